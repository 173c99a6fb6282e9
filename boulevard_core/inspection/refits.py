"""A table to fit on again, made from the training rows that a model keeps."""

from dataclasses import replace

import numpy as np

from boulevard_core.boosting.binning import EDGES, Binning
from boulevard_core.boosting.forest import starts_of
from boulevard_core.boosting.sample import Sample
from boulevard_core.compiled.nodes import MISSING
from boulevard_core.model import Model


def stored_sample(model: Model, rows: np.ndarray) -> Sample:
    """Numbers are their bins. Categories are their codes, since their bins have seen all of y."""
    training, cardinalities = model.training, np.array(model.schema.cardinalities)
    bins = training.bins[rows, : len(cardinalities)]
    X = np.where(bins == MISSING, np.nan, bins)
    if training.codes is not None:
        X[:, cardinalities > 0] = np.where(training.codes[rows] < 0, np.nan, training.codes[rows])
    weights = None if training.weights is None else training.weights[rows]
    groups = None if training.groups is None else training.groups[rows]
    numbers = _unchanged(cardinalities)
    return Sample(
        X, training.y[rows], numbers, numbers.transform(X), np.arange(len(rows)),
        weights, groups, model.ensemble.link.span,
    ).partnered()  # fmt: skip


def with_columns(sample: Sample, columns: np.ndarray) -> Sample:
    X, numbers = sample.X[:, columns], _unchanged(np.diff(sample.numbers.level_starts)[columns])
    return replace(sample, X=X, numbers=numbers, number_bins=numbers.transform(X)).partnered()


def _unchanged(cardinalities: np.ndarray) -> Binning:
    """The binning that gives bins back as they are."""
    edges, starts = np.append(np.arange(1, EDGES) + 0.5, np.inf), starts_of(cardinalities)
    return Binning(
        np.tile(edges, (len(cardinalities), 1)), np.full(starts[-1], MISSING, np.uint8), starts
    )
