"""Checking `monotone` against a table's features."""

from collections.abc import Mapping

from boulevard_core.errors import InputError
from boulevard_core.tables.feature import Feature
from boulevard_core.tables.table import Table
from boulevard_core.tables.wording import quote


def find_directions(
    table: Table, given: Mapping[str, int], features: list[Feature], classes: list[str] | None
) -> dict[str, int] | None:
    """By the features' own names, and without those that are left free."""
    types, directions = {feature.name: feature.type for feature in features}, {}
    for name, direction in given.items():
        if direction not in (-1, 0, 1):
            raise _fault(f"{quote(name)} has {direction!r}. Give 1 to rise, or -1 to fall.")
        name = table.names[table.find([name], "monotone")[0]]
        if direction and name not in types:
            raise _fault(f"{quote(name)} is not one of the features.")
        if direction and types[name] != "numeric":
            raise _fault(
                f"{quote(name)} is {types[name]}, and only numbers have a direction. Write its "
                "values as numbers in their order, or name it in `numeric` if they are."
            )
        if direction:
            directions[name] = int(direction)
    if directions and len(classes or ()) > 2:
        raise _fault("with more than two classes there is no one estimate to constrain.")
    return directions or None


def _fault(text: str) -> InputError:
    return InputError("invalid_monotone", f"In `monotone`, {text}")
