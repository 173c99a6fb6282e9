"""One Boulevard fit, which can be watched and stopped between rounds."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from boulevard_core.boosting.binning import Binning
from boulevard_core.boosting.ensemble import Ensemble
from boulevard_core.boosting.forest import Forest
from boulevard_core.boosting.sample import Sample
from boulevard_core.boosting.structures import make_plan, split_for_isolation
from boulevard_core.compiled.jit import address_of
from boulevard_core.compiled.residuals import Target
from boulevard_core.compiled.rounds import boost_rounds
from boulevard_core.compiled.routing import tiles_of
from boulevard_core.families import Family, Response
from boulevard_core.params import Settled
from boulevard_core.rows import Rows

Tick = Callable[[float], None]
"""Told of work done, in rows times trees. It may raise to stop the fit."""

WORK_BETWEEN_TICKS = 1_000_000
NO_TREES = Forest.join([], [])


@dataclass(frozen=True)
class Fit:
    ensemble: Ensemble
    rows: Rows
    """Those that gave the leaves their values."""
    bins: np.ndarray
    fitted: np.ndarray
    snapshot_iteration: int

    def thinned(self, most: int, rng: np.random.Generator) -> tuple["Fit", np.ndarray]:
        """With only so many of its rows, to stand for all; and their places."""
        places, weights = self.rows.thinned(most, rng)
        if len(places) == len(self.rows):
            return self, places
        rows, fitted = self.rows[places].but(weights=weights), self.fitted[..., places]
        return replace(self, rows=rows, bins=self.bins[places], fitted=fitted), places


def compile_family(family: Family) -> int:
    row, table = np.zeros(1), np.zeros((1, 1))
    return address_of(family.derivatives, row, table, row, (table, table))


def _target(rows: Rows, response: Response, family: Family, directions: np.ndarray) -> Target:
    centre = 0.0 if family.link.curved else response.baseline  # it would cost y its last digits
    y, weights = rows.y - centre, np.array(rows.weights, np.float64)
    base = np.atleast_2d(response.baseline - centre + rows.offset)
    return Target(
        y, weights, base, compile_family(family), response.scale or 1.0, response.truncation,
        family.largest_step, rows.weighted, family.linear, family.reweighted, directions,
    )  # fmt: skip


class Run:
    """A fit in progress. The rows `watched` are predicted along the way, and never fitted."""

    def __init__(
        self,
        sample: Sample,
        params: Settled,
        rng: np.random.Generator,
        tick: Tick,
        watched: Rows | None = None,
    ) -> None:
        self._tick, self._family, self.rounds = tick, params.family, 0
        self._shaper: Run | None = None
        if params.structure == "held_out":
            shaping, self.rows = split_for_isolation(sample.rows, rng)
            # A forest is boosting whose structures never stop fitting the first residuals, y.
            frozen = 0 if params.held_out_source == "forest" else None
            other = params.but(structure="snapshot", snapshot_iteration=frozen)
            # Partners were chosen with the targets of both halves.
            self._shaper = Run(replace(sample, rows=shaping, partners={}), other, rng, tick)
            self.binning: Binning = self._shaper.binning
            bins = sample.bins_of(self.rows, self.binning)
        else:
            self.rows = sample.rows
            blind = params.structure == "random"
            self.binning, bins = sample.binned(params.family.link, rng, blind=blind)
        self._watched = self.rows[:0] if watched is None else watched
        if len(self._watched):
            bins = np.concatenate([bins, sample.bins_of(self._watched, self.binning)])
        self._bins, self._tiles = bins, tiles_of(bins)
        self.response = replace(params.family.start(self.rows), span=sample.span)
        self._target = _target(self.rows, self.response, params.family, sample.directions)
        self._plan = make_plan(params, self.rows, sample.X.shape[1], rng)
        self._f = np.zeros((len(self._target.base), len(bins)))
        self._frozen = np.zeros_like(self._f)
        self._nodes: list[np.ndarray] = []
        self._values: list[np.ndarray] = []
        self._leaf_counts: list[np.ndarray] = []
        self._threshold = params.snapshot_threshold if params.snapshot_iteration is None else None

    @property
    def rate(self) -> float:
        return float(self._plan.rates[self.rounds - 1])

    def fitted(self) -> np.ndarray:
        """The current estimates for the rows that are fitted."""
        return self._estimates(self._f[:, : len(self.rows)], self.rows)

    def watched(self) -> np.ndarray:
        return self._estimates(self._f[:, len(self.rows) :], self._watched)

    def advance(self, until: int | None = None) -> "Run":
        until = len(self._plan.rates) if until is None else until
        while self.rounds < until:
            step = max(4, WORK_BETWEEN_TICKS // len(self._bins)) if self._threshold is None else 1
            last, freezes = min(until, self.rounds + step), self._plan.frozen_after
            if self.rounds == freezes:
                self._frozen = self._f.copy()
            last = freezes if self.rounds < freezes < last else last
            self._boost(last)
            self._tick((last - self.rounds) * len(self.rows))
            self.rounds = last
            if self._threshold is not None and self._snapshot_loss() < self._threshold:
                self._plan, self._threshold = self._plan._replace(frozen_after=last), None
        return self

    def finish(self) -> Fit:
        self.advance()
        values = _plain(np.concatenate(self._values, axis=1))
        ensemble = Ensemble(self.binning, self._forest(), values, self.response, self.rate)
        frozen_after = min(self._plan.frozen_after, self.rounds)
        return Fit(ensemble, self.rows, self._bins[: len(self.rows)], self.fitted(), frozen_after)

    def _estimates(self, f: np.ndarray, rows: Rows) -> np.ndarray:
        return self.response((1 + 1 / self.rate) * _plain(f), rows.offset)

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
            first, last, self._f, self._frozen,
        )  # fmt: skip
        self._nodes.append(nodes)
        self._values.append(values)
        self._leaf_counts.append(leaf_counts)

    def _snapshot_loss(self) -> float:
        """The paper's L_b (Algorithm 3), in the target's units."""
        misses = self._family.misses(self.rows.y, self.fitted())
        return self.rows.mean((misses / (1 + 1 / self.rate)) ** 2) / 2


def _plain(by_output: np.ndarray) -> np.ndarray:
    """One output needs no axis of its own."""
    return by_output[0] if len(by_output) == 1 else by_output
