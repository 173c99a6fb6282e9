"""The shapes of tree that tuning may try."""

from typing import Any, NamedTuple

from boulevard_core.boosting.structures import RAMP, subsample_size
from boulevard_core.compiled.symmetric import SYMMETRIC_DEPTH
from boulevard_core.params import Params, Settled
from boulevard_core.validation.budget import MOST_DEPTH, MOST_TREES, default_subsample

DEAR_ROUNDS, ROUNDS, LONG_ROUNDS = 150, 300, 600
LADDERS: dict[str, list[Any]] = {
    "max_depth": [1, 2, 3, 5, 8, MOST_DEPTH],
    "min_samples_leaf": [1, 10, 40, 150, 500, 1500],
    "max_features": [1.0, 0.5],
    "n_thresholds": [1, 5],
    "symmetric": [None, 0.5, 1.0],
}
FEW_ROWS = 3000
MIXED = 0.75
"""The share of symmetric trees beside ones of any depth. A few of those find what is local."""


class Point(NamedTuple):
    """A rung of each ladder, counted from 0."""

    max_depth: int = 0
    min_samples_leaf: int = 0
    max_features: int = 0
    n_thresholds: int = 0
    symmetric: int = 0

    def at(self, **values: Any) -> "Point":
        return self._replace(**{name: LADDERS[name].index(value) for name, value in values.items()})


MIDDLE = Point().at(max_depth=5, max_features=0.5, n_thresholds=5, symmetric=0.5)
FREE = Point().at(max_depth=8, min_samples_leaf=10)


def may_blend(given: Params) -> bool:
    """Not where a value that was given could only be obeyed by one run."""
    of_one_run = given.learning_rate, given.n_estimators, given.max_depth, given.blend
    usual = given.structure == "adaptive" and given.splitter == "random"
    return usual and all(value is None for value in of_one_run)


class Ladders:
    """Those that the given parameters leave open, for folds of n rows."""

    def __init__(self, given: Params, n: int) -> None:
        self._given, share = given, given.subsample or default_subsample(given, n)
        # Deep trees alone differ most from the other shapes, but are too dear for many rows.
        self._all_free = n < FEW_ROWS and may_blend(given)
        self.rounds = min(given.n_estimators or ROUNDS, ROUNDS)
        self._fixed = {"subsample": share, "learning_rate": RAMP * MOST_TREES} | given.given()
        largest_leaf = max(2, subsample_size(share, n) / 3)
        leaves = [size for size in LADDERS["min_samples_leaf"] if size <= largest_leaf]
        self._rungs = LADDERS | {"min_samples_leaf": leaves}
        if given.structure == "random":
            self._rungs |= {"max_depth": [MOST_DEPTH], "max_features": [1.0]}
        if given.structure == "random" or given.splitter == "best" or given.max_depth:
            self._rungs |= {"n_thresholds": [1], "symmetric": [None]}
        for name in self._rungs.keys() & self._fixed.keys():
            self._rungs[name] = [self._fixed[name]]
        self.top = Point(*(len(rungs) - 1 for rungs in self._rungs.values()))

    def inside(self, point: Point) -> Point:
        return Point(*map(min, point, self.top))

    def settle(self, point: Point) -> Settled:
        values = {name: rungs[getattr(point, name)] for name, rungs in self._rungs.items()}
        rounds = self.rounds
        if values["max_depth"] == MOST_DEPTH and values["symmetric"] and not self._given.symmetric:
            values["symmetric"] = MIXED
            if self._all_free:
                values["symmetric"], values["max_features"] = None, self._rungs["max_features"][-1]
                rounds = DEAR_ROUNDS
        if values["symmetric"] in (None, MIXED) and self._given.min_samples_leaf is None:
            values["min_samples_leaf"] = max(values["min_samples_leaf"], 2)
        return Settled(**self._fixed | values | {"n_estimators": rounds, "blend": None})

    def first(self) -> Settled:
        return self.settle(Point())

    def lengthened(self, shape: Settled) -> Settled:
        """For these rows, which are more than it was tried on."""
        rounds = LONG_ROUNDS if shape.max_depth <= 5 else ROUNDS
        rounds = DEAR_ROUNDS if shape.max_depth > SYMMETRIC_DEPTH else rounds
        rounds = rounds if self._given.n_estimators is None else self.rounds
        return Settled(**shape.given() | self._fixed | {"n_estimators": rounds, "blend": None})
