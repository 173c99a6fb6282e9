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
from boulevard_core.modelfile.requiring import require, require_finite, require_sizes, within
from boulevard_core.modelfile.timeline_checks import validate_timeline
from boulevard_core.novelty.relations import TERMS, Relations
from boulevard_core.params import MOST_MEMBERS
from boulevard_core.uncertainty.blanks import Blanks
from boulevard_core.uncertainty.distribution import TABLE_COLUMNS, Distribution
from boulevard_core.uncertainty.errors import Errors
from boulevard_core.uncertainty.forecast import KNOTS
from boulevard_core.uncertainty.quantiles import RARITY
from boulevard_core.uncertainty.rates import GRID, Rates
from boulevard_core.uncertainty.sets import Sets
from boulevard_core.uncertainty.sharing import Correlations


def _validate_forest(forest: Forest, width: int) -> None:
    nodes, starts = forest.nodes, forest.starts
    require(len(starts) > 1 and starts[0] == 0 and within(starts, len(nodes) + 1), "tree sizes")
    counts = np.diff(starts)
    require(counts.min() > 0 and forest.roots[-1] == len(nodes), "tree sizes")
    require(nodes["feature"].max() < width and nodes["shift"].max() <= LEAF, "splits")
    # A split must point forward and stay in its tree, so that every walk ends at one of its leaves.
    link = nodes["link"].astype(np.int64)
    leaves = np.repeat(counts, 2 * counts - 1)
    room = np.repeat(forest.roots[1:], 2 * counts - 1) - np.arange(len(nodes))
    sound = np.where(nodes["shift"] == LEAF, link < leaves, (link > 0) & (link + 1 < room))
    require(sound.all(), "links between nodes")
    # With two ways to a node, the ways through a tree could be without number.
    splits, owners = nodes["shift"] != LEAF, np.repeat(starts[:-1], 2 * counts - 1)
    lefts = (np.arange(len(nodes)) + link)[splits]
    ways = np.bincount(np.concatenate([lefts, lefts + 1, forest.roots[:-1]]), minlength=len(nodes))
    require((ways == 1).all() and np.bincount((owners + link)[~splits]).max() == 1, "trees")


def _validate_edges(edges: np.ndarray) -> None:
    require((edges[:, -1] == np.inf).all() and (edges > -np.inf).all(), "bin edges")


def _validate_ensemble(ensemble: Ensemble, cardinalities: Sequence[int], outputs: int = 1) -> None:
    binning, response = ensemble.binning, ensemble.response
    require(binning.edges.shape == (len(cardinalities), EDGES), "bin edges")
    _validate_edges(binning.edges)
    require(np.array_equal(binning.level_starts, starts_of(np.array(cardinalities))), "categories")
    require(
        len(binning.level_bins) == len(binning.level_doubts) == sum(cardinalities), "categories"
    )
    require(((binning.level_doubts >= 0) & (binning.level_doubts <= 1)).all(), "categories")
    if (proxies := binning.proxies) is not None:
        count = len(proxies.columns)
        shapes = proxies.moments.shape, proxies.precision.shape, proxies.nearest.shape
        require(shapes == ((2, count), (count, count), (count, 256)), "proxies")
        require(within(proxies.columns, len(cardinalities)), "proxies")
        require(np.isfinite([*proxies.moments, *proxies.precision]).all(), "proxies")
        require(min(*proxies.moments[1], *np.linalg.eigvalsh(proxies.precision)) > 0, "proxies")
    _validate_forest(ensemble.forest, len(cardinalities))
    several = (outputs,) * (outputs > 1)
    require(ensemble.values.shape == (*several, ensemble.forest.starts[-1]), "leaf values")
    if several:
        require(response.baseline.shape == (outputs, 1), "classes")
        require(np.abs(response.baseline).max() + response.truncation < 200, "classes")
    require_finite(ensemble.values, response.baseline)
    require_sizes(response.scale, response.truncation)
    require(ensemble.blend.shape[1] == 3 and len(ensemble.blend) <= 1 + MOST_MEMBERS, "blend")
    require_finite(ensemble.blend)
    _, counts, rates, weights = zip(*ensemble.parts, strict=True)
    require(0 < min(rates) <= max(rates) <= 1e6 and rates[0] == ensemble.rate, "scales")
    require(min(counts) > 0 and sum(counts) == len(ensemble.forest), "blend")
    require(min(weights) > 0 and abs(sum(weights) - 1) < 1e-6, "blend")


def _validate_distribution(distribution: Distribution) -> None:
    forest, table, edges = distribution.forest, distribution.table, distribution.edges
    _validate_forest(forest, distribution.width + 2)
    require(edges.shape == (2, EDGES), "bin edges")
    _validate_edges(edges)
    require(table.shape == (forest.starts[-1], TABLE_COLUMNS), "distribution")
    require(distribution.odds.shape == (2, 2) and table[:, 2].min() > 0, "distribution")
    require(len(distribution.inner) == 2 and not np.isnan(distribution.inner).any(), "distribution")
    require_finite(table, distribution.odds, distribution.centre)
    require_sizes(distribution.unit, distribution.estimate_share)
    require(0 <= distribution.size_power <= 1, "distribution")


def _validate_blanks(blanks: Blanks, features: int) -> None:
    shifts, shares = (blanks.shifts, blanks.filled_shifts), (blanks.harmful, blanks.unforeseen)
    require(all(each.shape == (features, len(blanks.errors)) for each in shifts), "blanks")
    require(all(each.shape == (2, features) for each in shares), "blanks")
    require(len(blanks.bound_chances) == 2 and len(blanks.errors) and blanks.unit, "blanks")
    require(len(blanks.to_score) == len(blanks.lifts) == features, "blanks")
    require(np.abs(blanks.lifts).max() < 50, "blanks")
    require_finite(blanks.errors, *shifts, blanks.to_score)
    require_sizes(*shares, blanks.bound_chances, blanks.unit, blanks.margin)


def _validate_relations(relations: Relations, width: int, n_rows: int) -> None:
    count = len(relations.columns)
    shapes = [each.shape for each in vars(relations).values()]
    expected = [(count, TERMS), (count, TERMS, 256), (count, 256), (count, 256), (width,)]
    require(shapes == expected, "relations")
    if count:
        require(within(relations.columns, width) and within(relations.donors, n_rows), "relations")
        require_finite(relations.tables[:, :, 1:], relations.limits)
        require(relations.limits.min() > 0, "relations")


def _validate_training(model: Model) -> None:
    training, rows, n = model.training, model.training.rows, len(model.training.rows)
    require(training.bins.shape == (n, padded_width(model.schema.width)), "training rows")
    require(len(training.positions) == len(training.table_rows) == n, "training rows")
    places = training.positions, rows.copies, rows.groups
    require(all(within(each, model.n_rows) for each in places), "training rows")
    require_finite(rows.y, rows.times, rows.weights, rows.offset)
    require(rows.weights.min() > 1e-30 and rows.weights.max() < 1e12, "weights")
    require(np.abs(rows.y).max() < 1e200 and training.table_rows.min() >= 0, "training rows")
    require(not model.params.family.invalid(rows.y)[0].any(), "training rows")
    require(len(np.unique(training.positions)) == n, "training rows")
    require(len(training.targets) == n * bool(model.panel and model.panel.framed), "training rows")
    require(len(training.exposures) == n * bool(model.schema.exposure), "exposure")
    require_finite(training.targets, training.exposures)
    if classes := model.schema.classes:
        require(within(rows.y, len(classes)), "classes")
    levels = [size for size in model.schema.cardinalities if size]
    require(training.codes.shape == (n, len(levels)), "categories")
    require(((training.codes >= -1) & (training.codes < levels)).all(), "categories")


def _validate_sharing(model: Model) -> None:
    if (sharing := model.sharing) is None:
        require("total" in model.refusals, "refusals")
        return
    n, outputs = len(sharing.places), model.schema.outputs
    require(within(sharing.places, len(model.training.rows)), "residuals")
    require(sharing.residuals.shape == (outputs, n) and sharing.unit, "residuals")
    require(len(sharing.periods) == n * model.training.rows.timed, "residuals")
    require(sharing.correlations.shape == (outputs, len(Correlations._fields)), "residuals")
    require_finite(sharing.residuals)
    require_sizes(sharing.correlations, 1 - sharing.correlations, sharing.unit, sharing.dispersion)


def _validate_rates(rates: Rates) -> None:
    require(rates.table.shape == (len(GRID), len(KNOTS)), "rates")
    require_finite(np.array(rates.process))
    require_sizes(rates.table, rates.process.frailty, rates.process.clumping)


def _validate_sets(sets: Sets, classes: int) -> None:
    require(len(sets.chances) == len(sets.classes) == len(sets.weights), "sets")
    require(within(sets.classes, classes) and min(sets.independent, *sets.weights) > 0, "sets")
    require_sizes(sets.chances, sets.weights, sets.independent)


def _validate_widths(model: Model, errors: Errors) -> None:
    sketch, calibration, bias = errors.sketch, errors.calibration, errors.bias
    forest = model.ensemble.forest
    require(sketch.link is model.ensemble.response.link or not sketch.link.curved, "sketch")
    require(within(sketch.trees, len(forest)), "sketched trees")
    require(
        np.array_equal(sketch.starts, starts_of(np.diff(forest.starts)[sketch.trees])), "sketch"
    )
    require(sketch.table.shape == (sketch.starts[-1], COLUMNS), "sketch")
    for sizing in (calibration.rows, calibration.contrasts, calibration.averages):
        require(
            sizing.curve.shape == RARITY.shape and sizing.typical and sizing.power <= 2,
            "calibration",
        )
        require_sizes(sizing.curve, sizing.floor, sizing.typical, sizing.power)
    _validate_forest(bias.jumps, model.schema.width)
    require(len(bias.jump_values) == bias.jumps.starts[-1], "bias")
    require(len(bias.level_spreads) == len(model.ensemble.binning.categories), "bias")
    require_finite(sketch.table, bias.jump_values)
    require_sizes(sketch.unit, sketch.common, model.sigma, calibration.contribution_floor)
    require_sizes(bias.factor, bias.shrinkage, bias.drift, bias.resolution, bias.level_spreads)
    require(max(bias.factor, bias.drift) < 1e100, "bias")


def validate(model: Model) -> None:
    """Raises ValueError at the first part that does not fit the others."""
    schema, family, observations = model.schema, model.params.family, model.observations
    _validate_ensemble(model.ensemble, schema.cardinalities, schema.outputs)
    require(model.params.n_estimators == len(model.ensemble.forest), "number of trees")
    require(model.ensemble.response.link is family.link, "loss")
    of_classes = isinstance(observations, Sets | None)
    require(family.classes == (schema.classes is not None) == of_classes, "loss")
    require(observations is not None or "prediction" in model.refusals, "refusals")
    require(bool(schema.exposure) == isinstance(observations, Rates), "exposure")
    _validate_training(model)
    validate_timeline(model)
    _validate_sharing(model)
    for errors in model.errors:
        _validate_widths(model, errors)
    _validate_relations(model.relations, schema.width, len(model.training.rows))
    require(len(model.held_errors) and np.isfinite(model.held_errors).all(), "held-out errors")
    _validate_blanks(model.blanks, len(schema.features))
    require(len(model.reliance) == len(schema.features), "blanks")
    require_sizes(model.reliance)
    if isinstance(observations, Distribution):
        _validate_distribution(observations)
    elif isinstance(observations, Rates):
        _validate_rates(observations)
    elif isinstance(observations, Sets):
        _validate_sets(observations, len(schema.classes or ()))
    elif isinstance(observations, Conformal):
        _validate_ensemble(observations.noise, [*schema.cardinalities, 0])
        require(observations.below.shape == observations.above.shape == RARITY.shape, "curves")
        require("distribution" in model.refusals, "refusals")
        require_finite(observations.below, observations.above)
        require_sizes(observations.weight, observations.floor)
