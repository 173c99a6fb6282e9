"""How often a comparison names a winner between two models."""

import numpy as np

from benchmarks.tables.rivals import KINDS, draw
from boulevard_core import inspection
from boulevard_core.params import Params
from boulevard_core.tables import Table, prepare
from boulevard_core.training import train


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
