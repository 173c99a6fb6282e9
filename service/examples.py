"""The OpenAPI page's examples. Those that predict fit the `demo` model."""

from typing import Any

_NAMES = ("age", "sex", "bmi", "bp", "s1", "s2", "s3", "s4", "s5", "s6")
PATIENT = dict(zip(_NAMES, (50, 1, 26.0, 93, 186, 113, 48, 4, 4.6, 91), strict=True))
HEAVIER_PATIENT = PATIENT | {"bmi": 32.0}
LABELLED_PATIENTS = [PATIENT | {"progression": 140}, HEAVIER_PATIENT | {"progression": 195}]

_AREAS = range(30, 150, 4)
FLATS = {
    "area": list(_AREAS),
    "floor": [area * 7 % 5 for area in _AREAS],
    "rent": [300 + 9 * area + area * 37 % 90 for area in _AREAS],
}


def as_csv(table: list[dict[str, Any]] | dict[str, list[int]]) -> str:
    if isinstance(table, dict):
        lines = [table.keys(), *zip(*table.values(), strict=True)]
    else:
        lines = [table[0].keys(), *(row.values() for row in table)]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)
