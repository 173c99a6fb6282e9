"""The target column: numbers, or classes. Unlike a feature, it tolerates no strays."""

import numpy as np

from boulevard_core.errors import CellError, InputError
from boulevard_core.families import FOR_CLASSES
from boulevard_core.tables import cells, parsing, units
from boulevard_core.tables.column import Column
from boulevard_core.tables.feature import BOOLEAN_LABELS, Codes
from boulevard_core.tables.inference import distinct_labels
from boulevard_core.tables.parsing import Floats
from boulevard_core.tables.wording import Notes, count, listing, quote

MOST_CLASSES = 100


def holds_labels(column: Column) -> bool:
    """Whether it is text. Numbers with a few words are slips, and true and false are 1 and 0."""
    found = parsing.read_numbers(column)
    numbers = found.values[~np.isnan(found.values)]
    # Many different numbers beside "<0.5" are a measurement, however often it is censored.
    if found.strays.sum() <= len(numbers) or len(np.unique(numbers)) > 10:
        return False
    labels = {label for label in parsing.read_labels(column)[0] if not cells.is_gap(label)}
    return not (labels <= set(BOOLEAN_LABELS) or units.find(column, found))


def find_classes(column: Column, notes: Notes, *, guessed: bool) -> list[str]:
    """A target's labels. Of two, the second is the one whose probability is estimated."""
    texts, places = parsing.read_labels(column)
    labels = distinct_labels(texts, column.name, notes)
    if cells.are_booleans(labels):
        uses = dict(zip(texts, np.bincount(places, minlength=len(texts)).tolist(), strict=True))
        by_truth = {cells.boolean(label): label for label in sorted(labels, key=uses.__getitem__)}
        labels = [by_truth[truth] for truth in (0, 1) if truth in by_truth]
    if len(labels) < 2:
        cure = "A model of classes needs two or more. Choose another target."
    elif len(labels) > MOST_CLASSES:
        cure = (
            f"A model takes {MOST_CLASSES} classes at most: merge the rare ones. If these are "
            "amounts, write them as numbers, and give neither a loss for classes nor `categorical`."
        )
    elif guessed and len(labels) > max(len(column) / 2, 2):
        cure = (
            "So few rows share one that they seem to be no classes. If they are, name the target "
            "in `categorical`. If they are amounts, write them as numbers."
        )
    else:
        return labels
    fault = f"has {count(len(labels), 'different value')}"
    raise InputError(
        "invalid_target",
        f"The target {quote(column.name)} {fault}{f' ({listing(labels)})' if labels else ''}. "
        f"{cure}",
        [CellError(row=None, column=column.name, message=fault)],
    )


def find_unit(column: Column, notes: Notes) -> str | None:
    """The unit that a numeric target is written with, if it has one."""
    if unit := units.find(column, parsing.read_numbers(column)):
        notes.add(column.name, units.remark(unit))
    return unit


def read_target(column: Column, classes: list[str] | None, notes: Notes) -> Floats:
    """The target's values, NaN where a row has none."""
    if classes:
        codes = Codes(classes).read(column)
        cure = f"The classes are {listing(classes)}."
        unseen = codes == Codes.UNSEEN
        column.refuse("invalid_target", unseen, "is not one of the model's classes", cure)
        return codes
    found = parsing.read_numbers(column)
    if found.strays.any():
        labels = {label for label in parsing.read_labels(column)[0] if not cells.is_gap(label)}
        if labels <= set(BOOLEAN_LABELS):
            notes.add(
                column.name,
                "true was read as 1 and false as 0; for classes, name it in `categorical`",
            )
            return Codes(BOOLEAN_LABELS).read(column)
        cure = "The target must be numeric: correct the cell, or empty it to leave the row out."
        if len(labels) <= min(MOST_CLASSES, max(len(column) / 10, 2)):
            cure += f" If it holds classes, set the parameter loss to {FOR_CLASSES.name!r}."
        column.refuse("invalid_target", found.strays, "is not a number", cure)
    notes.add(column.name, *found.remarks)
    return parsing.accept(column, found)


def dropped_rows(column: Column, y: Floats) -> list[str]:
    """The warning, if any rows have no target."""
    absent = np.flatnonzero(np.isnan(y))
    if not len(absent):
        return []
    return [
        f"Dropped {count(len(absent), 'row')} with a missing target {quote(column.name)} "
        f"(first: row {column.row(int(absent[0]))})."
    ]
