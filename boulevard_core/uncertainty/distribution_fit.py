"""Growing and calibrating the forest of a `Distribution`. See docs/method.md."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from boulevard_core.boosting.binning import edges_of
from boulevard_core.boosting.forest import Forest
from boulevard_core.boosting.losses import influence_of, root_mean_square
from boulevard_core.boosting.run import Tick
from boulevard_core.compiled.curves import leaf_quantiles, places_of
from boulevard_core.compiled.cuts import Shape
from boulevard_core.compiled.growing import grow_tree
from boulevard_core.compiled.nodes import NODE
from boulevard_core.compiled.products import leaf_totals
from boulevard_core.seeds import Stream, generator
from boulevard_core.tables import Support
from boulevard_core.uncertainty.distribution import Distribution, with_estimate
from boulevard_core.uncertainty.forecast import KNOTS, LEVELS, Forecast, expit, logit, pinball
from boulevard_core.uncertainty.quantiles import conformal_quantiles
from boulevard_core.validation.crossfit import CrossFit
from boulevard_core.validation.evidence import effective_rows

MOST_ROWS, MOST_JUDGED = 20_000, 6_000
TREES = 48
LEAF_SIZE = 0.25
"""Times the root of the rows: the fewest in a leaf, of the half that a tree is grown on."""

FEWEST_AT_A_BOUND = 3
LEARNING_SHARE = np.clip(1.4 - 0.17 * np.abs(KNOTS), 0.7, None)
"""How much of the fall in mean error is carried on. Small errors fall faster than large ones."""

FEW_PERIODS = 1.15
"""The drift's size is known from a few periods only, so the next is allowed this much more."""

LEAF_LEVELS = np.array([0.04, 0.08, 0.15, 0.25, 0.37, 0.5, 0.63, 0.75, 0.85, 0.92, 0.96])
"""As far as a leaf's few rows can see. Calibration carries them on into the tails."""

_MIXES = np.array(
    [(4 - b - c, b, c) for b, c in itertools.product(range(5), repeat=2) if b + c <= 4]
)
MIXES = 0.98 * _MIXES / 4 + [0, 0, 0.02]
"""Shares of a leaf's residuals, of its targets, and of all residuals."""

HANDICAPS = np.array([0.02, 0.0, 0.05])
"""The loss is mostly that of wide rows. Near ties go to the mix that fits narrow ones best too."""

MANY_COPIES = 0.05


@dataclass(frozen=True)
class DistributionFit:
    distribution: Distribution
    rows: np.ndarray
    forecast: Forecast
    """For `rows`, by the trees that were grown without them."""


def _ranks(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values)
    return (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / (
        2 * len(values)
    )


class _Rows:
    """Rows with an out-of-sample estimate, the held ones first. Values are in `unit`s."""

    def __init__(self, fits: CrossFit, support: Support, rng: np.random.Generator) -> None:
        sample, full, held = fits.sample, fits.full, np.unique(fits.held)
        rows = rng.permutation(held)[:MOST_ROWS]
        self.judged = min(len(rows), MOST_JUDGED)
        if not fits.scheme.drifts:
            others = rng.choice(len(sample.y), min(len(sample.y), MOST_ROWS), replace=False)
            rows = np.concatenate([rows, others[~np.isin(others, held)]])[:MOST_ROWS]
        self.rows, self.estimate, y = rows, fits.estimates[rows], sample.y[rows]
        self.weights = np.ones(len(rows)) if sample.weights is None else sample.weights[rows]
        self.labels = [labels[rows] for labels in fits.scheme.clusterings]

        self.width, self.edges = sample.X.shape[1], edges_of(self.estimate)
        bins = full.ensemble.binning.transform(sample.X[rows])
        # As the fit saw them, where a rare category does not know the row's own target.
        places = np.minimum(np.searchsorted(full.rows, rows), len(full.rows) - 1)
        fitted = full.rows[places] == rows
        bins[fitted] = full.bins[places[fitted]]
        self.bins = with_estimate(bins, self.width, self.edges, self.estimate)

        at_bound = np.column_stack([y == end for end in support.span])
        self.at_bound = at_bound & (at_bound.sum(axis=0) >= FEWEST_AT_A_BOUND)
        self.between = ~self.at_bound.any(axis=1)
        self.inner = _inner_span(support, y[self.between], self.at_bound.any(axis=0))

        residuals = fits.residuals[rows]
        # Whole numbers are spread over the stretch that rounds to them.
        moves = rng.uniform(-0.5, 0.5, len(rows)) * (support.whole and np.ptp(y) > 0)
        if fits.scheme.drifts:
            moves += self._mirrored_drift(influence_of(residuals, fits.params.loss), rng)
        self.centre, self.unit = float(np.median(y)), root_mean_square(residuals + moves)
        scale = self.unit or 1.0
        self.residuals, self.y = (residuals + moves) / scale, (y + moves - self.centre) / scale
        self.fitted = (self.estimate - self.centre) / scale
        self.guides = [_ranks(y), _ranks(np.abs(residuals))]

    def _mirrored_drift(self, residuals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Moves that reverse a period's bias for half of its rows. The next may go either way."""
        band = (_ranks(self.estimate) * min(10, 1 + len(residuals) // 100)).astype(np.int64)

        def means(values: np.ndarray, by: np.ndarray) -> np.ndarray:
            return np.bincount(by, values * self.weights)[by] / np.bincount(by, self.weights)[by]

        sizes, period = means(np.abs(residuals), band), self.labels[0]
        bias = means(residuals, period) * sizes / np.maximum(means(sizes, period), 1e-300)
        return bias * (rng.choice([-FEW_PERIODS, FEW_PERIODS], len(bias)) - 1)

    def worth(self, rows: np.ndarray, *values: np.ndarray) -> float:
        return effective_rows(values, rows, self.weights, self.labels)


def _inner_span(support: Support, between: np.ndarray, massed: np.ndarray) -> tuple[float, float]:
    low, high = support.span
    if support.whole:
        low, high = float(np.ceil(low)), float(np.floor(high))
    if len(between):
        low = float(between.min()) if massed[0] else low
        high = float(between.max()) if massed[1] else high
    return low, high


class _Forest:
    """Each tree is grown on half of the rows, or of their clusters, and judged on the others."""

    def __init__(self, rows: _Rows, rng: np.random.Generator, tick: Tick) -> None:
        n = len(rows.rows)
        labels = np.unique(rows.labels[0], return_inverse=True)[1] if rows.labels else np.arange(n)
        if not labels.any():
            labels = np.arange(n)
        least = max(3, LEAF_SIZE * math.sqrt(n / max(rows.between.mean(), 0.1)))
        shape = Shape(rows.width + 1, rows.width + 1, int(least), 64, 1, False)
        nodes, self.drawn = [], np.empty((TREES, n), bool)
        for t in range(TREES):
            # In pairs that share no row, so that every row is judged by half of the trees.
            if t % 2 == 0:
                first = (rng.permutation(labels.max() + 1) % 2 == 0)[labels]
            self.drawn[t] = first if t % 2 == 0 or n == 1 else ~first
            drawn = np.flatnonzero(self.drawn[t]).astype(np.uint32)
            tree = np.empty(2 * (len(drawn) // shape.min_leaf) + 1, NODE)
            # Most trees part rows by the size of their error. The rest find floors and lumps.
            guide = rows.guides[t // 2 % 4 > 0].astype(np.float32)
            state = rng.integers(2**64, size=1, dtype=np.uint64)
            count = len(grow_tree(rows.bins, drawn, guide, shape, state, tree))
            nodes.append(tree[: 2 * count - 1])
            tick(0)
        self.forest = Forest.join(nodes, [np.array([(len(tree) + 1) // 2 for tree in nodes])])
        self.leaves, self._rows = self.forest.route(rows.bins), rows

    def shares(self) -> np.ndarray:
        """[leaf, 3]: at the lower bound, at the upper, and between. None is quite 0."""
        rows, parts = self._rows, []
        kinds = np.where(rows.between, 2, rows.at_bound.argmax(axis=1))
        prior = 0.02 * np.bincount(kinds, rows.weights, 3) / rows.weights.sum() + [0, 0, 1e-6]
        for leaf, drawn, count in zip(
            self.leaves, self.drawn, np.diff(self.forest.starts), strict=True
        ):
            parts.append(np.bincount(3 * leaf + kinds, rows.weights * drawn, 3 * count))
        totals = np.concatenate(parts).reshape(-1, 3) + prior
        # A leaf's say grows with its rows' weight, as it would if they were repeated.
        sizes = [
            np.bincount(leaf, drawn, count)
            for leaf, drawn, count in zip(
                self.leaves, self.drawn, np.diff(self.forest.starts), strict=True
            )
        ]
        return totals / np.maximum(np.concatenate(sizes), 1)[:, None]

    def quantiles(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the rows between the bounds: [leaf, level], and those of all such rows."""
        rows, parts = self._rows, []
        order = np.argsort(values)
        order = order[rows.between[order]] if rows.between.any() else order
        root = np.zeros(len(order), np.uint32)
        [overall] = leaf_quantiles(root, values[order], rows.weights[order], LEAF_LEVELS, 1)
        for leaf, drawn, count in zip(
            self.leaves, self.drawn, np.diff(self.forest.starts), strict=True
        ):
            own = order[drawn[order]]
            table = leaf_quantiles(leaf[own], values[own], rows.weights[own], LEAF_LEVELS, count)
            table[np.bincount(leaf[own], minlength=count) == 0] = overall
            parts.append(table)
        return np.concatenate(parts), overall

    def judge(self, table: np.ndarray) -> np.ndarray:
        """For each judged row, the table's sum over its leaves in the trees grown without it."""
        judged, starts = slice(self._rows.judged), self.forest.starts
        unseen = ~self.drawn[:, judged] | self.drawn[:, judged].all(axis=0)
        # The others are sent to a row of zeros at the table's end.
        nowhere = (starts[-1] - starts[:-1, None]).astype(np.uint32)
        table = np.concatenate([table, np.zeros((1, table.shape[1]))]).astype(np.float32)
        return leaf_totals(np.where(unseen, self.leaves[:, judged], nowhere), starts, table)


def _calibrated_odds(shares: np.ndarray, hits: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A logistic regression on the shares' logit, drawn toward leaving them as they are."""
    neutral = np.array([0.0, 1.0])
    if not hits.any():
        return neutral
    design = np.column_stack([np.ones(len(shares)), logit(shares)])
    odds, stiffness = neutral.copy(), np.diag([1.0, 4.0])
    for _ in range(30):
        chance = expit(design @ odds)
        slope = design.T @ (weights * (hits - chance)) - stiffness @ (odds - neutral)
        curvature = (design.T * (weights * chance * (1 - chance))) @ design + stiffness
        step = np.linalg.solve(curvature, slope)
        odds += step / max(1.0, 2 * np.abs(step).max())
    return odds


def _stretched(lines: np.ndarray, far: float) -> np.ndarray:
    """With a knot at ±far. A tail goes on at its mean slope, since its last step may be flat."""
    middle, ends = lines[:, len(LEAF_LEVELS) // 2, None], lines[:, [0, -1]]
    beyond = middle + (ends - middle) * (far / logit(LEAF_LEVELS[-1]))
    return np.column_stack([beyond[:, 0], lines, beyond[:, 1]])


def _calibrated(
    leaves: np.ndarray,
    lines: np.ndarray,
    rows: _Rows,
    between: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The leaves' quantiles at LEVELS: each at the place that so many judged rows fell below."""
    far, places = 1e4, logit(LEVELS)
    knots = np.concatenate([[-far], logit(LEAF_LEVELS), [far]])
    if len(between):
        # Just below the value and just above, so that a tie takes a place at random.
        found = places_of(knots, _stretched(lines, far), rows.y[between, None] + [-1e-6, 1e-6])
        below, above = np.clip(found, -far / 100, far / 100).T
        scores = below + rng.random(len(between)) * (above - below)
        low, high = np.quantile(scores, [0.1, 0.9])
        worth = rows.worth(between, scores < low, scores > high)
        places = conformal_quantiles(scores, rows.weights[between], worth, LEVELS)
    blend = np.array([np.interp(places, knots, knot) for knot in np.eye(len(knots))])
    return np.maximum.accumulate(_stretched(leaves, far) @ blend, axis=1)


def fit_distribution(fits: CrossFit, support: Support, tick: Tick) -> DistributionFit:
    rng = generator(fits.params, Stream.NOISE)
    rows = _Rows(fits, support, rng)
    forest = _Forest(rows, rng, tick)
    shares, judged = forest.shares(), slice(rows.judged)
    (residuals, overall), (targets, _) = forest.quantiles(rows.residuals), forest.quantiles(rows.y)
    between, totals = np.flatnonzero(rows.between[judged]), forest.judge(shares).astype(np.float64)

    def judge(table: np.ndarray) -> np.ndarray:
        return (forest.judge(table * shares[:, 2:]) / totals[:, 2:])[between]

    fitted = rows.fitted[between, None]
    views = np.array([fitted + judge(residuals), judge(targets), fitted + overall])
    weights = rows.weights[between]
    losses = [
        weights @ pinball(rows.y[between], np.tensordot(mix, views, 1), LEAF_LEVELS)
        for mix in MIXES
    ]
    # Where new rows are often copies, the estimate is worth more than held rows can show.
    handicaps = HANDICAPS * (fits.scheme.copied < MANY_COPIES)
    mix = MIXES[np.argmin(losses * (1 + MIXES @ handicaps))]

    chances = totals[:, :2] / totals.sum(axis=1, keepdims=True)
    odds = [
        _calibrated_odds(chances[:, i], rows.at_bound[judged, i], rows.weights[judged])
        for i in (0, 1)
    ]
    leaves = mix[0] * residuals + mix[1] * targets + mix[2] * overall
    lines = _calibrated(leaves, np.tensordot(mix, views, 1), rows, between, rng)
    table = np.column_stack([shares, lines * shares[:, 2:]]).astype(np.float32)
    distribution = Distribution(
        forest.forest, rows.width, rows.edges, table, rows.centre, rows.unit,
        float(1 - mix[1]), np.array(odds), support, rows.inner,
    )  # fmt: skip
    forecast = distribution.from_totals(forest.judge(table), rows.estimate[judged])

    # The model has more rows than the fits that gave these residuals.
    if not fits.scheme.drifts:
        worth = fits.worth(fits.residuals[fits.held])
        power = (
            LEARNING_SHARE * fits.doublings_from_rest * distribution.follow * worth / (worth + 100)
        )
        middle = lines[:, len(LEVELS) // 2, None]
        table = table.copy()
        # A spread that few groups showed is itself uncertain, which ranks alone cannot tell.
        stretch = fits.learning**power * (1 + 1 / worth)
        table[:, 3:] = np.sort(middle + (lines - middle) * stretch) * shares[:, 2:]
    return DistributionFit(replace(distribution, table=table), rows.rows[judged], forecast)
