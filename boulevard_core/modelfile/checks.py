"""Every index that compiled code will follow is checked here first, since that code checks none."""

from collections.abc import Sequence

import numpy as np

from boulevard_core.boosting.binning import EDGES, padded_width
from boulevard_core.boosting.ensemble import Ensemble
from boulevard_core.boosting.forest import Forest, starts_of
from boulevard_core.compiled.nodes import LEAF
from boulevard_core.kernel.sketch import COLUMNS
from boulevard_core.model import Model
from boulevard_core.modelfile.conformal import Conformal
from boulevard_core.novelty.relations import TERMS, Relations
from boulevard_core.uncertainty.blanks import Blanks
from boulevard_core.uncertainty.distribution import TABLE_COLUMNS, Distribution
from boulevard_core.uncertainty.errors import Errors
from boulevard_core.uncertainty.forecast import KNOTS
from boulevard_core.uncertainty.quantiles import RARITY
from boulevard_core.uncertainty.rates import GRID, Rates
from boulevard_core.uncertainty.sets import Sets


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"inconsistent {what}")


def _require_finite(*numbers: np.ndarray | float) -> None:
    _require(all(np.isfinite(each).all() for each in numbers), "numbers")


def _require_sizes(*numbers: np.ndarray | float) -> None:
    _require(all(np.all((each >= 0) & (each < np.inf)) for each in numbers), "sizes")


def _within(values: np.ndarray, end: int) -> bool:
    return len(values) > 0 and values.min() >= 0 and values.max() < end


def _validate_forest(forest: Forest, width: int) -> None:
    nodes, starts = forest.nodes, forest.starts
    _require(len(starts) > 1 and starts[0] == 0 and _within(starts, len(nodes) + 1), "tree sizes")
    counts = np.diff(starts)
    _require(counts.min() > 0 and forest.roots[-1] == len(nodes), "tree sizes")
    _require(nodes["feature"].max() < width and nodes["shift"].max() <= LEAF, "splits")
    # A split must point forward and stay in its tree, so that every walk ends at one of its leaves.
    link = nodes["link"].astype(np.int64)
    leaves = np.repeat(counts, 2 * counts - 1)
    room = np.repeat(forest.roots[1:], 2 * counts - 1) - np.arange(len(nodes))
    sound = np.where(nodes["shift"] == LEAF, link < leaves, (link > 0) & (link + 1 < room))
    _require(sound.all(), "links between nodes")


def _validate_ensemble(ensemble: Ensemble, cardinalities: Sequence[int], outputs: int = 1) -> None:
    binning, response = ensemble.binning, ensemble.response
    _require(binning.edges.shape == (len(cardinalities), EDGES), "bin edges")
    _require(np.array_equal(binning.level_starts, starts_of(np.array(cardinalities))), "categories")
    _require(
        len(binning.level_bins) == len(binning.level_doubts) == sum(cardinalities), "categories"
    )
    _require(((binning.level_doubts >= 0) & (binning.level_doubts <= 1)).all(), "categories")
    if (proxies := binning.proxies) is not None:
        count = len(proxies.columns)
        shapes = proxies.moments.shape, proxies.precision.shape, proxies.nearest.shape
        _require(shapes == ((2, count), (count, count), (count, 256)), "proxies")
        _require(_within(proxies.columns, len(cardinalities)), "proxies")
        _require(np.isfinite([*proxies.moments, *proxies.precision]).all(), "proxies")
        _require(min(*proxies.moments[1], *np.linalg.eigvalsh(proxies.precision)) > 0, "proxies")
    _validate_forest(ensemble.forest, len(cardinalities))
    several = (outputs,) * (outputs > 1)
    _require(ensemble.values.shape == (*several, ensemble.forest.starts[-1]), "leaf values")
    if several:
        _require(response.baseline.shape == (outputs, 1), "classes")
        _require(np.abs(response.baseline).max() + response.truncation < 200, "classes")
    _require_finite(ensemble.values, response.baseline)
    _require_sizes(response.scale, response.truncation)
    _require(0 < ensemble.rate <= 1e6, "scales")


def _validate_distribution(distribution: Distribution) -> None:
    forest, table, edges = distribution.forest, distribution.table, distribution.edges
    _validate_forest(forest, distribution.width + 2)
    _require(edges.shape == (2, EDGES) and (edges[:, -1] == np.inf).all(), "bin edges")
    _require(table.shape == (forest.starts[-1], TABLE_COLUMNS), "distribution")
    _require(distribution.odds.shape == (2, 2) and table[:, 2].min() > 0, "distribution")
    _require(
        len(distribution.inner) == 2 and not np.isnan(distribution.inner).any(), "distribution"
    )
    _require_finite(table, distribution.odds, distribution.centre)
    _require_sizes(distribution.unit, distribution.estimate_share)
    _require(0 <= distribution.size_power <= 1, "distribution")


def _validate_blanks(blanks: Blanks, features: int) -> None:
    shifts, shares = (blanks.shifts, blanks.filled_shifts), (blanks.harmful, blanks.unforeseen)
    _require(all(each.shape == (features, len(blanks.errors)) for each in shifts), "blanks")
    _require(all(each.shape == (2, features) for each in shares), "blanks")
    _require(len(blanks.bound_chances) == 2 and len(blanks.errors) and blanks.unit, "blanks")
    _require(len(blanks.to_score) == len(blanks.lifts) == features, "blanks")
    _require(np.abs(blanks.lifts).max() < 50, "blanks")
    _require_finite(blanks.errors, *shifts, blanks.to_score)
    _require_sizes(*shares, blanks.bound_chances, blanks.unit, blanks.margin)


def _validate_relations(relations: Relations, width: int, n_rows: int) -> None:
    count = len(relations.columns)
    shapes = [each.shape for each in vars(relations).values()]
    expected = [(count, TERMS), (count, TERMS, 256), (count, 256), (count, 256), (width,)]
    _require(shapes == expected, "relations")
    if count:
        _require(
            _within(relations.columns, width) and _within(relations.donors, n_rows), "relations"
        )
        _require_finite(relations.tables[:, :, 1:], relations.limits)
        _require(relations.limits.min() > 0, "relations")


def _validate_training(model: Model) -> None:
    training, rows, n = model.training, model.training.rows, len(model.training.rows)
    _require(training.bins.shape == (n, padded_width(model.schema.width)), "training rows")
    _require(len(training.positions) == len(training.table_rows) == n, "training rows")
    places = training.positions, rows.copies, rows.groups
    _require(all(_within(each, model.n_rows) for each in places), "training rows")
    _require_finite(rows.y, rows.times, rows.weights, rows.offset)
    _require(rows.weights.min() > 0, "weights")
    if classes := model.schema.classes:
        _require(_within(rows.y, len(classes)), "classes")
    levels = [size for size in model.schema.cardinalities if size]
    _require(training.codes.shape == (n, len(levels)), "categories")
    _require(((training.codes >= -1) & (training.codes < levels)).all(), "categories")


def _validate_rates(rates: Rates) -> None:
    _require(rates.table.shape == (len(GRID), len(KNOTS)), "rates")
    _require_finite(np.array(rates.process))
    _require_sizes(rates.table, rates.process.frailty, rates.process.clumping)


def _validate_sets(sets: Sets, classes: int) -> None:
    _require(len(sets.chances) == len(sets.classes) == len(sets.weights), "sets")
    _require(_within(sets.classes, classes) and min(sets.independent, *sets.weights) > 0, "sets")
    _require_sizes(sets.chances, sets.weights, sets.independent)


def _validate_widths(model: Model, errors: Errors) -> None:
    sketch, calibration, bias = errors.sketch, errors.calibration, errors.bias
    forest = model.ensemble.forest
    _require(sketch.link is model.ensemble.response.link or not sketch.link.curved, "sketch")
    _require(_within(sketch.trees, len(forest)), "sketched trees")
    _require(
        np.array_equal(sketch.starts, starts_of(np.diff(forest.starts)[sketch.trees])), "sketch"
    )
    _require(sketch.table.shape == (sketch.starts[-1], COLUMNS), "sketch")
    for sizing in (calibration.rows, calibration.contrasts, calibration.averages):
        _require(
            sizing.curve.shape == RARITY.shape and sizing.typical and sizing.power <= 2,
            "calibration",
        )
        _require_sizes(sizing.curve, sizing.floor, sizing.typical, sizing.power)
    _validate_forest(bias.jumps, model.schema.width)
    _require(len(bias.jump_values) == bias.jumps.starts[-1], "bias")
    _require(len(bias.level_spreads) == len(model.ensemble.binning.categories), "bias")
    _require_finite(sketch.table, bias.jump_values)
    _require_sizes(sketch.unit, sketch.common, model.sigma, calibration.contribution_floor)
    _require_sizes(bias.factor, bias.shrinkage, bias.drift, bias.resolution, bias.level_spreads)
    _require(max(bias.factor, bias.drift) < 1e100, "bias")


def validate(model: Model) -> None:
    """Raises ValueError at the first part that does not fit the others."""
    schema, family, observations = model.schema, model.params.family, model.observations
    _validate_ensemble(model.ensemble, schema.cardinalities, schema.outputs)
    _require(model.ensemble.response.link is family.link, "loss")
    of_classes = isinstance(observations, Sets | None)
    _require(family.classes == (schema.classes is not None) == of_classes, "loss")
    _require(observations is not None or "prediction" in model.refusals, "refusals")
    _require(bool(schema.exposure) == isinstance(observations, Rates), "exposure")
    _validate_training(model)
    for errors in model.errors:
        _validate_widths(model, errors)
    _validate_relations(model.relations, schema.width, len(model.training.rows))
    _require(len(model.held_errors) and np.isfinite(model.held_errors).all(), "held-out errors")
    _validate_blanks(model.blanks, len(schema.features))
    _require(len(model.reliance) == len(schema.features), "blanks")
    _require_sizes(model.reliance)
    if isinstance(observations, Distribution):
        _validate_distribution(observations)
    elif isinstance(observations, Rates):
        _validate_rates(observations)
    elif isinstance(observations, Sets):
        _validate_sets(observations, len(schema.classes or ()))
    elif isinstance(observations, Conformal):
        _validate_ensemble(observations.noise, [*schema.cardinalities, 0])
        _require(observations.below.shape == observations.above.shape == RARITY.shape, "curves")
        _require("distribution" in model.refusals, "refusals")
        _require_finite(observations.below, observations.above)
        _require_sizes(observations.weight, observations.floor)
