"""What training and predicting warn of on real tables, and whether planted faults are named.

Thresholds were looked at on the tables of assorted/ named a to l only.
"""

import argparse
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.report import machine, print_table, repeat, verdict
from boulevard_core.model import Model
from boulevard_core.params import Params
from boulevard_core.tables import Dataset, Table, prepare
from boulevard_core.training import first_warnings, train

LEAK = re.compile("know it when you predict|seem more accurate")
Plant = Callable[[np.ndarray, np.random.Generator], object]


def _bands(y: np.ndarray, count: int) -> np.ndarray:
    return np.searchsorted(np.unique(np.quantile(y, np.arange(1, count) / count)), y, "left")


def _filled(where: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.where(where, rng.choice(["price", "moved", "service"], len(where)), None)  # type: ignore[call-overload]


def _noisy(share: float, factor: float = 1.0) -> Plant:
    return lambda y, rng: factor * (y + share * y.std() * rng.standard_normal(len(y)))


def _are_codes(y: np.ndarray) -> bool:
    return len(values := set(y)) <= 32 and values == {*range(len(values))}


def _high(y: np.ndarray, share: float) -> np.ndarray:
    return y == 1 if _are_codes(y) else y > np.quantile(y, 1 - share)


PLANTS: dict[str, Plant] = {
    "Filled in for the top third": lambda y, rng: _filled(_high(y, 1 / 3), rng),
    "The same, with a fifth forgotten": lambda y, rng: _filled(
        _high(y, 1 / 3) & (rng.random(len(y)) < 0.8), rng
    ),
    "Blank for the top tenth": lambda y, rng: np.where(_high(y, 0.1), np.nan, rng.random(len(y))),
    "Four bands, as words": lambda y, rng: np.array([*"dbca"])[
        y.astype(int) if _are_codes(y) and y.max() < 4 else _bands(y, 4)
    ],
    "Ten bands, one in twenty wrong": lambda y, rng: np.where(
        rng.random(len(y)) < 0.05,
        rng.permutation(own := y if _are_codes(y) else _bands(y, 10)),
        own,
    ),
    "A copy with 10% noise": _noisy(0.1),
    "The same in other units": _noisy(0.1, 0.03),
    "A copy with 30% noise": _noisy(0.3),
}


def read(folder: Path, name: str) -> tuple[pd.DataFrame, bool]:
    """Classes become their codes, so that leaks can be made from them."""
    frame = pd.read_csv(folder / f"{name}.csv")
    frame = frame.rename(columns={frame.columns[-1]: "target"})
    if classes := name.startswith("classes"):
        frame["target"] = frame["target"].astype("category").cat.codes.astype(float)
    return frame, classes


def dataset_of(frame: pd.DataFrame, classes: bool) -> Dataset:
    return prepare(Table.from_any(frame), "target", of_classes=classes)


def fit(frame: pd.DataFrame, classes: bool) -> Model:
    params = Params(loss="log_loss") if classes else Params()
    return train(dataset_of(frame, classes), params, threads=1)


def broken(frame: pd.DataFrame, held: pd.DataFrame) -> pd.DataFrame | None:
    """Held rows, with one of each strongly correlated pair of columns taken from the other end."""
    numbers = frame.drop(columns="target").select_dtypes("number")
    numbers = numbers.loc[:, numbers.nunique() > 10]
    ranks, parts = numbers.rank(pct=True), []
    for (a, b), r in ranks.corr().stack().items():
        if a < b and abs(r) > 0.9:
            place = np.searchsorted(np.sort(numbers[a].dropna()), held[a]) / numbers[a].count()
            far = (np.abs(place - 0.5) > 0.3) & held[[a, b]].notna().all(axis=1).to_numpy()
            parts.append(held[far].assign(**{a: numbers[a].quantile(1 - place[far]).to_numpy()}))
    return pd.concat(parts) if parts else None


def flagged(model: Model, rows: pd.DataFrame) -> float:
    """Among the rows that are in range."""
    X = model.schema.encode(Table.from_any(rows))[0]
    flags = model.predict(X, flags=True).flag_lists()
    return 100 * float(
        np.mean(["unusual_combination" in f for f in flags if "out_of_range" not in f])
    )


def trial(folder: Path, name: str, seed: int) -> dict:
    (frame, classes), rng = read(folder, name), np.random.default_rng(seed)
    whole, held = fit(frame, classes), rng.random(len(frame)) < 0.25
    model, y = fit(frame[~held], classes), frame["target"].to_numpy(float)
    named = {}
    for kind, plant in PLANTS.items():
        warnings = first_warnings(dataset_of(frame.assign(extra=plant(y, rng)), classes))
        named[kind] = any("'extra'" in text and LEAK.search(text) for text in warnings)
    X, made = model.schema.encode(Table.from_any(frame[held]))[0], broken(frame[~held], frame[held])
    return {
        "warnings": whole.warnings,
        "suspects": [f"`{s.column}` as {s.role}" for s in whole.validation.suspects],  # type: ignore[union-attr]
        "named": named,
        "held": flagged(model, frame[held]),
        "broken": None if made is None else flagged(model, made),
        "batch": len(model.batch_warnings(X)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="with assorted/ and classes/")
    parser.add_argument("--only", default="", help="a pattern for the tables' names")
    parser.add_argument("--show", action="store_true", help="print every warning")
    args = parser.parse_args()
    paths = [path for home in ("assorted", "classes") for path in (args.data / home).glob("*.csv")]
    names = sorted(f"{path.parent.name}/{path.stem}" for path in paths)
    names = [name for name in names if re.search(args.only, name)]
    found = {name: runs[0] for name, runs in repeat(trial, args.data, names, [0]).items()}
    print(machine())
    lines, doubted = [], 0
    for name, run in found.items():
        leaks = [text.partition(":")[0] for text in run["warnings"] if LEAK.search(text)]
        doubted += bool(leaks or run["suspects"])
        shares = ["" if run[key] is None else f"{run[key]:.1f}" for key in ("held", "broken")]
        lines.append([name, str(len(run["warnings"])), ", ".join(leaks + run["suspects"]), *shares])
        if args.show:
            print(name, *run["warnings"], [k for k, v in run["named"].items() if not v], sep="\n  ")
    header = ["", "Warnings", "Leaks and suspects", "Held rows flagged", "Broken rows flagged"]
    print_table("Real tables", header, lines)
    rates = {kind: 100 * np.mean([run["named"][kind] for run in found.values()]) for kind in PLANTS}
    print_table("Planted leaks", ["", "Named"], [[k, f"{rate:.0f}"] for k, rate in rates.items()])
    held, made = (
        [r[key] for r in found.values() if r[key] is not None] for key in ("held", "broken")
    )
    checks = [
        ("Tables with any suspect or leak, true ones too", "≤ 2", doubted, doubted <= 2),
        ("Planted leaks named", "≥ 90", (rate := np.mean([*rates.values()])), rate >= 90),
        ("Held rows flagged, mean", "≤ 2", np.mean(held), np.mean(held) <= 2),
        ("Broken rows flagged, mean", "≥ 90", np.mean(made), np.mean(made) >= 90),
        ("Held batches warned of", "0", (n := sum(r["batch"] for r in found.values())), n == 0),
    ]
    rows = [[text, aim, f"{value:.3g}", verdict(met)] for text, aim, value, met in checks]
    print_table("Targets", ["Measure", "Target", "Measured", ""], rows)


if __name__ == "__main__":
    main()
