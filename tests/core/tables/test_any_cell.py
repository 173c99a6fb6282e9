"""Whatever a cell holds, reading it gives a matrix or an InputError."""

import random
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction

import numpy as np
import polars as pl
import pytest

from boulevard_core.errors import InputError
from boulevard_core.tables import Dataset, Table, prepare
from tests.support.odd_tables import ROLES, ordinary_table, spoiled

OBJECTS = [
    *[b"\xff", 1j, object(), float("inf"), np.float16("inf"), np.bool_(True), np.zeros(2)],
    *[Decimal("sNaN"), Decimal("1e999"), Fraction(10**400), 10**5000],
    *[date.min, datetime.max, time.max, timedelta.max, np.datetime64("NaT", "s")],
    *[np.timedelta64(1, "D"), np.datetime64("20000-01-01"), pl.Series([1]), range(2)],
]


def as_table(rng, columns):
    """As JSON gives it, as a file does, or with an object of Python's in one cell."""
    form = rng.randrange(5)
    if form == 0 and columns["a"]:
        columns[rng.choice("aby")][0] = rng.choice(OBJECTS)
    if form < 3:
        return Table.from_json(columns)
    texts = {
        name: [str(cell).encode(errors="replace").decode() for cell in cells]
        for name, cells in columns.items()
    }
    return Table.from_any(pl.DataFrame(texts, dict.fromkeys(texts, pl.String)))


def read(seed):
    """Train on an odd table or an ordinary one, and read odd rows. Says if it got so far."""
    rng = random.Random(seed)
    ordinary = ordinary_table(rng)
    training = as_table(rng, spoiled(rng, ordinary)) if seed % 3 else Table.from_json(ordinary)
    try:
        dataset = prepare(training, "y", of_classes=None, **rng.choice(ROLES))
    except InputError:
        return False
    assert not np.isinf(dataset.X).any()
    schema = Dataset.from_bytes(dataset.to_bytes()).schema
    for encode in (schema.encode, schema.encode_labelled):
        with suppress(InputError):
            assert not np.isinf(encode(as_table(rng, spoiled(rng, ordinary)))[0]).any()
    return True


@pytest.mark.parametrize("first", range(0, 1500, 500))
def test_no_cell_raises_anything_but_an_input_error(first):
    assert sum(map(read, range(first, first + 500))) > 200


@pytest.mark.parametrize("code", ["4e512b", "1e300b", "9" * 400 + "h"], ids=lambda code: code[-6:])
def test_a_code_that_looks_like_a_vast_amount_is_a_category(code):
    table = Table.from_json({"a": ["red", "blue", code] * 4, "y": list(range(12))})
    assert set(prepare(table, "y").schema.features[0].categories) == {"red", "blue", code}


@pytest.mark.parametrize(("offset", "end"), [("+01:00", "0001-01-01"), ("-05:00", "9999-12-31")])
def test_a_date_that_the_usual_offset_moves_off_the_calendar_is_named(offset, end):
    days = [f"2024-03-0{day}T12:00{offset}" for day in range(1, 6)]
    with pytest.raises(InputError, match=f"row 5: '{end}' is outside the years"):
        prepare(Table.from_json({"a": [*days, end], "y": list(range(6))}), "y")
