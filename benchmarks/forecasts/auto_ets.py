"""Runs statsforecast's AutoETS, in an environment of its own, since it needs an older pandas."""

import sys
import time
from importlib import import_module

import numpy as np


def main(given_path: str, answer_path: str) -> None:
    models, given = import_module("statsforecast.models"), np.load(given_path)
    model, horizon = models.AutoETS(season_length=int(given["season"])), int(given["horizon"])
    histories = np.split(given["y"], given["ends"][:-1])
    model.forecast(histories[0], horizon)  # whatever it loads once is not counted
    start = time.perf_counter()
    forecast = [model.forecast(y, horizon)["mean"] for y in histories]
    np.savez(answer_path, forecast=forecast, seconds=time.perf_counter() - start)


if __name__ == "__main__":
    main(*sys.argv[1:])
