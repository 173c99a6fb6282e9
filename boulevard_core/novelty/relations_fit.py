"""Finding the features that follow from others. The target plays no part.

Relations are fitted on half of the units, and their limits set on the other half.
"""

from typing import NamedTuple

import numpy as np

from boulevard_core.boosting.ensemble import Ensemble
from boulevard_core.compiled.nodes import MISSING
from boulevard_core.evidence import normal_scores
from boulevard_core.kernel.training_rows import TrainingRows
from boulevard_core.novelty.relations import TERMS, USUAL_SHARE, Relations
from boulevard_core.tables import Schema

FEWEST_ROWS, MOST_ROWS, MOST_COLUMNS, MOST_RELATIONS = 100, 5000, 150, 48
FEW_LEVELS, ROWS_A_KNOT, MOST_KNOTS = 12, 40, 8
MOST_UNEXPLAINED = 0.5
WORTH_A_TERM = 0.6
"""A further feature must leave no more than this of what was unexplained."""

LEAST_SPREAD, LEAST_LIMIT, NORMAL_AT_99 = 0.02, 3.0, 2.576


class _Column(NamedTuple):
    scores: np.ndarray
    """By bin, with a deviation of about 1. NaN for a blank."""
    basis: np.ndarray
    """[bin, knot]: tents, of which a smooth curve along the column is a sum."""


def _column(bins: np.ndarray, edges: np.ndarray) -> _Column:
    counts, every = np.bincount(bins, minlength=256), np.arange(256)
    counts[MISSING] = 0
    seen = np.flatnonzero(counts)
    shares = (np.cumsum(counts) - counts / 2)[seen] / counts.sum()
    values = normal_scores(shares)
    if np.isfinite(edges[0]):  # Sums and differences are straight in the values themselves.
        own = edges[np.minimum(seen - 1, len(edges) - 2)]
        own = (own - own[0]) / (np.ptp(own) or 1.0)
        own -= np.average(own, None, counts[seen])
        own /= np.sqrt(np.average(own**2, None, counts[seen])) or 1.0
        values = own if 0 < np.abs(own).max() < 4 else values
    knots = seen
    if len(seen) > FEW_LEVELS:
        inner = np.linspace(0, 1, int(np.clip(len(bins) // ROWS_A_KNOT, 2, MOST_KNOTS)))
        knots = np.unique(seen[np.minimum(np.searchsorted(shares, inner), len(seen) - 1)])
    scores = np.interp(every, seen, values)
    basis = np.column_stack([np.interp(scores, scores[knots], tent) for tent in np.eye(len(knots))])
    return _Column(np.where(every == MISSING, np.nan, scores), basis * (every != MISSING)[:, None])


def _unexplained(columns: list[_Column], bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[j, k]: the share of j's variance that a curve along k leaves. Also their correlations."""
    scores = np.column_stack([each.scores[own] for each, own in zip(columns, bins.T, strict=True)])
    present = ~np.isnan(scores)
    scores = np.nan_to_num(scores - np.nanmean(scores, axis=0))
    both = present.T.astype("f4") @ present.astype("f4")
    totals = np.maximum((scores**2).T @ present, 1e-9)
    left = np.ones(totals.shape)
    for k, column in enumerate(columns):
        design = column.basis[bins[:, k]]
        pulls = design.T @ scores
        fitted = np.linalg.solve(design.T @ design + 1e-6 * np.eye(len(pulls)), pulls)
        freedom = both[:, k] / np.maximum(both[:, k] - len(pulls), 1)
        left[:, k] = (1 - np.sum(pulls * fitted, axis=0) / totals[:, k]) * freedom
    left[(both < FEWEST_ROWS / 2) | np.eye(len(left), dtype=bool)] = 1.0
    sizes = np.sqrt(np.maximum(np.sum(scores**2, axis=0), 1e-9))
    return left, scores.T @ scores / np.outer(sizes, sizes)


def _partners(j: int, left: np.ndarray, correlations: np.ndarray) -> tuple[float, list[int]]:
    """The best one alone, or a few by forward selection if they do far better."""
    best, chosen, rest = (float(left[j].min()), [int(left[j].argmin())]), [], correlations.copy()
    for _ in range(TERMS - 1):
        gains = rest[j] ** 2 / np.where(np.diag(rest) > 1e-6, np.diag(rest), np.inf)
        gains[j] = 0
        if not gains.any():
            break
        chosen.append(k := int(gains.argmax()))
        rest -= np.outer(rest[k], rest[k] / rest[k, k])
        if max(rest[j, j], LEAST_SPREAD**2) < WORTH_A_TERM * best[0]:
            best = float(rest[j, j]), [*chosen]
    return best


def _fitted(columns: list[_Column], bins: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """One relation's tables, and the spread of its misses along the second column."""
    bins = bins[(bins != MISSING).all(axis=1)]
    if len(bins) < FEWEST_ROWS / 2:
        return None
    own, bases = columns[0].scores[bins[:, 0]], [each.basis for each in columns[1:]]
    design = np.hstack([basis[bins[:, i + 1]] for i, basis in enumerate(bases)])
    heights = np.linalg.solve(design.T @ design + 1e-4 * np.eye(design.shape[1]), design.T @ own)
    tables = np.zeros((TERMS, 256), np.float32)
    tables[0], ends = columns[0].scores, np.cumsum([basis.shape[1] for basis in bases])
    for term, (basis, part) in enumerate(zip(bases, np.split(heights, ends[:-1]), strict=True), 1):
        tables[term] = -basis @ part
    tables[:, MISSING] = np.nan
    squares, tents = (own - design @ heights) ** 2, design[:, : ends[0]]
    local = (squares @ tents + ROWS_A_KNOT / 4 * squares.mean()) / (tents.sum(0) + ROWS_A_KNOT / 4)
    return tables, np.sqrt(bases[0] @ local + LEAST_SPREAD**2)


def find_relations(
    training: TrainingRows,
    ensemble: Ensemble,
    schema: Schema,
    reliance: np.ndarray,
    rng: np.random.Generator,
) -> Relations:
    bins, edges = training.as_new(ensemble), ensemble.binning.edges
    rows, none = training.rows, Relations.none(schema.width)
    order = np.argsort(rows.times, kind="stable") if rows.timed else rows.shuffled(rows.groups, rng)
    first, second = (rng.permutation(half)[: MOST_ROWS // 2] for half in np.array_split(order, 2))
    # Later dates are meant to be new, and the levels of a large category are too thin to judge.
    usable = [
        j
        for i in np.argsort(-reliance, kind="stable")
        if (feature := schema.features[i]).name not in (schema.time, schema.group)
        and not (feature.parts or feature.tags or len(feature.categories or ()) > FEW_LEVELS)
        and len(np.setdiff1d(bins[first, (j := schema.offsets[i])], [MISSING])) > 1
    ][:MOST_COLUMNS]
    if len(rows) < FEWEST_ROWS or len(usable) < 2:
        return none
    some = bins[first][:, usable]
    columns = [_column(own, edges[j]) for own, j in zip(some.T, usable, strict=True)]
    left, correlations = _unexplained(columns, some)
    numbers = [i for i, j in enumerate(usable) if schema.cardinalities[j] <= 2]
    strongest = sorted((*_partners(i, left, correlations), i) for i in numbers)
    found = []
    for unexplained, partners, i in strongest[:MOST_RELATIONS]:
        terms = [i, *partners]
        if unexplained <= MOST_UNEXPLAINED and (
            fit := _fitted([columns[k] for k in terms], some[:, terms])
        ):
            found.append((np.take(usable, terms + [terms[1]] * (TERMS - len(terms))), *fit))
    if not found:
        return none
    places, tables, spreads = map(np.array, zip(*found, strict=True))
    limits = _limits(places, tables, spreads, bins[first], bins[second])
    donors = np.array([_donors(bins[first, j], first) for j in places[:, 0]], np.int32)
    families = none.families
    for terms in places:
        families[np.isin(families, families[terms])] = families[terms[0]]
    return Relations(places.astype(np.int64), tables, limits, donors, families)


def _limits(
    places: np.ndarray,
    tables: np.ndarray,
    spreads: np.ndarray,
    fitted: np.ndarray,
    held: np.ndarray,
) -> np.ndarray:
    """So that no relation with wild misses blunts the others, each is scaled by its own tail."""
    bins, each = np.concatenate([fitted, held])[:, places], np.arange(len(places))
    misses = tables[each[:, None], np.arange(TERMS), bins].sum(axis=2)
    sizes = np.nan_to_num(np.abs(misses) / spreads[each, bins[:, :, 1]])
    tails = np.maximum(np.quantile(sizes, 0.995, axis=0) / NORMAL_AT_99, 1)
    largest = np.sort((sizes[len(fitted) :] / tails).max(axis=1))
    # The conformal rank. Beyond the last that these rows can vouch for, the limit goes on rising.
    rank = (len(held) + 1) * (1 - USUAL_SHARE)
    limit = largest[min(int(rank), len(held) - 1)] * (1 + max(rank - len(held), 0) / 2)
    return (spreads * tails[:, None] * max(limit * 1.001, LEAST_LIMIT)).astype(np.float32)


def _donors(bins: np.ndarray, rows: np.ndarray) -> np.ndarray:
    seen, first = np.unique(bins[bins != MISSING], return_index=True)
    nearest = np.searchsorted((seen[1:] + seen[:-1].astype(float)) / 2, np.arange(256))
    return rows[bins != MISSING][first][nearest]
