"""One Boulevard fit, which can be watched and stopped between rounds."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from boulevard_core.boosting.binning import Binning
from boulevard_core.boosting.ensemble import Ensemble
from boulevard_core.boosting.forest import Forest
from boulevard_core.boosting.losses import standardise
from boulevard_core.boosting.sample import Sample
from boulevard_core.boosting.structures import make_plan, split_for_isolation
from boulevard_core.compiled.rounds import boost_rounds
from boulevard_core.compiled.routing import tiles_of
from boulevard_core.params import Settled

Tick = Callable[[float], None]
"""Told of work done, in rows times trees. It may raise to stop the fit."""

WORK_BETWEEN_TICKS = 1_000_000
NO_TREES = Forest.join([], [])


@dataclass(frozen=True)
class Fit:
    ensemble: Ensemble
    rows: np.ndarray
    """The rows that gave the leaves their values."""
    bins: np.ndarray
    fitted: np.ndarray
    watched: np.ndarray
    snapshot_iteration: int
    weights: np.ndarray | None

    def at(self, places: np.ndarray) -> "Fit":
        """With only some of its rows, to stand for all."""
        weights = None if self.weights is None else self.weights[places]
        rows, bins, fitted = self.rows[places], self.bins[places], self.fitted[places]
        return replace(self, rows=rows, bins=bins, fitted=fitted, weights=weights)


class Run:
    """A fit in progress. The rows `watched` are predicted along the way, and never fitted."""

    def __init__(
        self,
        sample: Sample,
        params: Settled,
        rng: np.random.Generator,
        tick: Tick,
        watched: np.ndarray | None = None,
    ) -> None:
        self._tick = tick
        self._shaper: Run | None = None
        if params.structure == "held_out":
            shaping, self.rows = split_for_isolation(sample.rows, sample.groups, rng)
            # A forest is boosting whose structures never stop fitting the first residuals, y.
            frozen = 0 if params.held_out_source == "forest" else None
            other = params.but(structure="snapshot", snapshot_iteration=frozen)
            # Partners were chosen with the targets of both halves.
            self._shaper = Run(replace(sample, rows=shaping, partners={}), other, rng, tick)
            self.binning: Binning = self._shaper.binning
            bins = sample.bins_of(self.rows, self.binning)
        else:
            self.rows = sample.rows
            self.binning, bins = sample.binned(rng, blind=params.structure == "random")
        n = len(self.rows)
        if watched is not None:
            bins = np.concatenate([bins, sample.bins_of(watched, self.binning)])
        self._bins, self._tiles = bins, tiles_of(bins)
        self._weights = sample.weights_of(self.rows)
        y = sample.y[self.rows]
        self._target, self.link = standardise(y, self._weights, params.loss, sample.span)
        self._plan = make_plan(params, n, sample.X.shape[1], rng)
        self._f, self._guide = np.zeros(len(bins)), np.zeros(n, np.float32)
        self._nodes: list[np.ndarray] = []
        self._values: list[np.ndarray] = []
        self._leaf_counts: list[np.ndarray] = []
        self._threshold = params.snapshot_threshold if params.snapshot_iteration is None else None
        self.rounds = 0

    @property
    def rate(self) -> float:
        return float(self._plan.rates[self.rounds - 1])

    def estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """The current estimates for the fitted rows, and for the watched ones."""
        estimates = self.link((1 + 1 / self.rate) * self._f)
        return estimates[: len(self.rows)], estimates[len(self.rows) :]

    def advance(self, until: int | None = None) -> "Run":
        until = len(self._plan.rates) if until is None else until
        while self.rounds < until:
            step = max(4, WORK_BETWEEN_TICKS // len(self._bins)) if self._threshold is None else 1
            last = min(until, self.rounds + step)
            self._boost(last)
            self._tick((last - self.rounds) * len(self.rows))
            self.rounds = last
            if self._threshold is not None and self._snapshot_loss() < self._threshold:
                self._plan, self._threshold = self._plan._replace(frozen_after=last), None
        return self

    def finish(self) -> Fit:
        self.advance()
        values = np.concatenate(self._values)
        ensemble = Ensemble(self.binning, self._forest(), values, self.link, self.rate)
        frozen_after = min(self._plan.frozen_after, self.rounds)
        bins = self._bins[: len(self.rows)]
        return Fit(ensemble, self.rows, bins, *self.estimates(), frozen_after, self._weights)

    def _forest(self, first_part: int = 0) -> Forest:
        return Forest.join(self._nodes[first_part:], self._leaf_counts[first_part:])

    def _boost(self, last: int) -> None:
        first, borrowed = self.rounds, self._plan.borrowed
        pool = NO_TREES
        if self._shaper is not None:
            parts = len(self._shaper._nodes)
            pool = self._shaper.advance(last)._forest(parts)
            borrowed[first:last] = np.arange(last - first)
        elif borrowed.max() >= 0:
            pool = self._forest()
        nodes, values, leaf_counts = boost_rounds(
            self._bins, self._tiles, self._target, self._plan, pool.nodes, pool.roots,
            first, last, self._f, self._guide,
        )  # fmt: skip
        self._nodes.append(nodes)
        self._values.append(values)
        self._leaf_counts.append(leaf_counts)

    def _snapshot_loss(self) -> float:
        """The paper's L_b (Algorithm 3), in the target's units."""
        gap = self._target.y / (1 + 1 / self.rate) - self._f[: len(self.rows)]
        return float(np.mean(gap**2)) / 2 * self.link.scale**2
