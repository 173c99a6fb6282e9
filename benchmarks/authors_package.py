"""Runs boulevard-boosting for benchmarks.peers, in an environment that has only that package."""

import sys
import time
from importlib import import_module
from typing import Any

import numpy as np

README_SETTINGS = {
    "max_iter": 700,
    "learning_rate": 0.8,
    "dropout_rate": 0.1,
    "subsample_rate": 0.8,
    "max_depth": 6,
    "max_leaf_nodes": 64,
    "min_samples_leaf": 2,
    "max_bins": 64,
}


def main(given_path: str, answer_path: str) -> None:
    booster, given = import_module("boulevard").DropoutBooster, np.load(given_path)
    start = time.perf_counter()
    model = booster(**README_SETTINGS, random_state=0).fit(given["X"], given["y"])
    # Its README prefers held-out rows for the noise's variance, so it gets some where there are.
    model.prepare_inference(*(given[name] for name in ("second_X", "second_y") if name in given))
    answer: dict[str, Any] = {"seconds": time.perf_counter() - start}
    if "queries" in given:
        queries = given["queries"]
        for mode, level in [("reproduction", 0.95), ("confidence", 0.95), ("prediction", 0.9)]:
            answer[mode] = model.predict_intervals(queries, level=level, mode=mode)[:2]
        second = booster(**README_SETTINGS, random_state=1).fit(
            given["second_X"], given["second_y"]
        )
        answer |= {"estimate": model.predict(queries), "second": second.predict(queries)}
    np.savez(answer_path, **answer)


if __name__ == "__main__":
    main(*sys.argv[1:])
