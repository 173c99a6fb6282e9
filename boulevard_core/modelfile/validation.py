"""Every index that compiled code will follow is checked here first, since that code checks none."""

from collections.abc import Sequence

import numpy as np

from boulevard_core.boosting.binning import EDGES, padded_width
from boulevard_core.boosting.ensemble import Ensemble
from boulevard_core.boosting.forest import Forest, starts_of
from boulevard_core.compiled.nodes import LEAF
from boulevard_core.kernel.sketch import COLUMNS
from boulevard_core.model import Model
from boulevard_core.uncertainty.blanks import Blanks
from boulevard_core.uncertainty.distribution import TABLE_COLUMNS, Distribution
from boulevard_core.uncertainty.quantiles import RARITY


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"inconsistent {what}")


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


def _validate_ensemble(ensemble: Ensemble, cardinalities: Sequence[int]) -> None:
    binning, link = ensemble.binning, ensemble.link
    _require(binning.edges.shape == (len(cardinalities), EDGES), "bin edges")
    _require(np.array_equal(binning.level_starts, starts_of(np.array(cardinalities))), "categories")
    _require(len(binning.level_bins) == sum(cardinalities), "categories")
    if (proxies := binning.proxies) is not None:
        count = len(proxies.columns)
        shapes = proxies.moments.shape, proxies.precision.shape, proxies.nearest.shape
        _require(shapes == ((2, count), (count, count), (count, 256)), "proxies")
        _require(_within(proxies.columns, len(cardinalities)), "proxies")
        _require(np.isfinite([*proxies.moments, *proxies.precision]).all(), "proxies")
        _require(min(*proxies.moments[1], *np.linalg.eigvalsh(proxies.precision)) > 0, "proxies")
    _validate_forest(ensemble.forest, len(cardinalities))
    _require(len(ensemble.values) == ensemble.forest.starts[-1], "leaf values")
    _require(np.isfinite(ensemble.values).all(), "leaf values")
    _require(np.isfinite([link.centre, link.scale]).all() and 0 < ensemble.rate <= 1e6, "scales")


def _validate_distribution(distribution: Distribution) -> None:
    forest, table = distribution.forest, distribution.table
    _validate_forest(forest, distribution.width + 1)
    _require(distribution.edges.shape == (EDGES,) and distribution.edges[-1] == np.inf, "bin edges")
    _require(table.shape == (forest.starts[-1], TABLE_COLUMNS), "distribution")
    _require(distribution.odds.shape == (2, 2) and table[:, 2].min() > 0, "distribution")
    scales = np.array([distribution.centre, distribution.unit, distribution.follow])
    _require(all(np.isfinite(a).all() for a in (table, distribution.odds, scales)), "numbers")


def _validate_blanks(blanks: Blanks, features: int) -> None:
    _require(
        blanks.shifts.shape == blanks.filled_shifts.shape == (features, len(blanks.errors)),
        "blanks",
    )
    _require(len(blanks.real) == len(blanks.unmet) == features, "blanks")
    _require(len(blanks.masses) == 2 and len(blanks.errors) and 0 < blanks.unit < np.inf, "blanks")
    arrays = (
        blanks.errors,
        blanks.shifts,
        blanks.filled_shifts,
        blanks.real,
        blanks.unmet,
        blanks.masses,
    )
    _require(all(np.isfinite(a).all() for a in arrays), "numbers")


def validate(model: Model) -> None:
    """Raises ValueError at the first part that does not fit the others."""
    schema, sketch, training = model.schema, model.sketch, model.training
    calibration, conformal, forest = model.calibration, model.conformal, model.ensemble.forest
    _validate_ensemble(model.ensemble, schema.cardinalities)
    classes = schema.classes is not None
    _require(
        classes
        == model.ensemble.link.logistic
        == (conformal is None and model.distribution is None),
        "loss",
    )

    _require(_within(sketch.trees, len(forest)), "sketched trees")
    _require(
        np.array_equal(sketch.starts, starts_of(np.diff(forest.starts)[sketch.trees])), "sketch"
    )
    _require(sketch.table.shape == (sketch.starts[-1], COLUMNS), "sketch")

    n = len(training.y)
    _require(training.bins.shape == (n, padded_width(schema.width)), "training rows")
    _require(len(training.positions) == len(training.table_rows) == n, "training rows")
    _require(_within(training.positions, model.n_rows), "training rows")
    for labels in (training.originals, training.groups):
        _require(labels is None or (len(labels) == n and _within(labels, model.n_rows)), "groups")
    for numbers in (training.times, training.weights):
        _require(numbers is None or (len(numbers) == n and np.isfinite(numbers).all()), "numbers")
    _require(training.weights is None or training.weights.min() > 0, "weights")
    if training.codes is not None:
        levels = [size for size in schema.cardinalities if size]
        _require(training.codes.shape == (n, len(levels)), "categories")
        _require(((training.codes >= -1) & (training.codes < levels)).all(), "categories")
    _require(0 < sketch.n < np.inf, "sketch")
    if model.distribution is not None:
        _validate_distribution(model.distribution)
    if model.blanks is not None:
        _validate_blanks(model.blanks, len(schema.features))

    curves = [calibration.rows, calibration.contrasts, calibration.averages]
    sizes = [model.sigma, sketch.unit, calibration.power, calibration.confidence_factor]
    sizes.append(calibration.contrast_floor)
    if conformal is not None:
        _validate_ensemble(conformal.noise, [*schema.cardinalities, 0])
        curves += [conformal.below, conformal.above]
        sizes += [conformal.weight, conformal.floor]
    _require(all(curve.shape == RARITY.shape for curve in curves), "calibration")
    _require(min(sizes) >= 0 and 0 < calibration.typical < np.inf, "calibration")
    for numbers in [*curves, sketch.table, training.y, np.array(sizes)]:
        _require(np.isfinite(numbers).all(), "numbers")
