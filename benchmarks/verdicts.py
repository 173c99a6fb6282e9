"""How often `/compare` names a winner between equally good models, and finds a real one.

    python -m benchmarks.verdicts

The two models are equally good by symmetry: one sees the feature a and the other b, and the second
is the first with its column renamed.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.report import Check, averaged, print_checks, print_figures, repeat
from boulevard_core import inspection
from boulevard_core.params import Params
from boulevard_core.tables import Table, prepare
from boulevard_core.training import train

KINDS: dict[str, dict[str, str]] = {
    "independent rows": {},
    "heavy tails": {},
    "copied rows": {},
    "two classes": {},
    "weights": {"weight": "w"},
    "groups": {"group": "g"},
    "uneven groups": {"group": "g"},
    "time": {"time": "t"},
    "groups, time and weights": {"group": "g", "time": "t", "weight": "w"},
}
SIZES = (40, 400)


def draw(kind: str, n: int, rng: np.random.Generator, edge: float = 1.0) -> dict[str, np.ndarray]:
    """`edge` is how much more a matters than b."""
    roles, count = KINDS[kind], max(n // 20, 4)
    shares = rng.lognormal(0, "uneven" in kind, count)
    groups, x = rng.choice(count, n, p=shares / shares.sum()), rng.standard_normal((2, n))
    slopes = np.ones((2, n)) * [[edge], [1]]
    if "group" in roles:
        slopes += 0.7 * rng.standard_normal((2, count))[:, groups]
    if "time" in roles:  # They wander, over about a twentieth of the rows.
        memory = np.exp(-20 / n)
        shocks = rng.standard_normal((2, 2 * n)) * 0.7 * np.sqrt(1 - memory**2)
        slopes += lfilter([1], [1, -memory], shocks)[:, n:]
    noise = rng.standard_t(2.5, n) if kind == "heavy tails" else rng.standard_normal(n)
    y = (slopes * x).sum(axis=0) + noise
    table = {"a": x[0], "b": x[1], "g": groups, "t": np.arange(n), "w": rng.lognormal(0, 1, n)}
    table["y"] = 1.0 * (y > 0) if kind == "two classes" else y
    rows = np.arange(n) // 4 if kind == "copied rows" else np.arange(n)
    return {name: values[rows] for name, values in table.items()}


def wins(kind: str, seed: int, n: int, draws: int, edge: float = 1.0) -> float:
    """The percentage of comparisons that name a winner."""
    rng = np.random.default_rng(seed)
    known, models = draw(kind, 1000, rng), []
    for name in "ab":
        table = Table.from_any(known | {name: known["a"]})
        roles: dict = {"features": [name], "of_classes": kind == "two classes", **KINDS[kind]}
        models.append(train(prepare(table, "y", **roles), Params(n_estimators=40), threads=1))
    tables = (Table.from_any(draw(kind, n, rng, edge)) for _ in range(draws))
    found = (inspection.verdict(models[0], models[1], each, 0.95)[0]["better"] for each in tables)
    return 100 * float(np.mean([better is not None for better in found]))


def _trial(_: Path, kind: str, seed: int, draws: int) -> dict[str, float]:
    false = {str(n): wins(kind, seed, n, draws) for n in SIZES}
    return false | {"power": wins(kind, seed, SIZES[-1], draws // 5, edge=2.0)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500, help="for each of two pairs of models")
    figures = averaged(repeat(_trial, Path(), [*KINDS], range(2), parser.parse_args().draws))
    columns = {str(n): f"Equally good, {n} rows" for n in SIZES}
    print_figures("A winner is named, %", figures, columns | {"power": "One is better"}, digits=1)
    print_checks(figures, *(Check(title, key, 0, 7) for key, title in columns.items()))


if __name__ == "__main__":
    main()
