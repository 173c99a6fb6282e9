"""Seeded tables and files with odd cells, for the tests that no input gives a crash."""

import random
from typing import Any

ODD_TEXTS = [
    *["", " ", "NA", "null", "?", "nan", "inf", "-inf", "∞", "true", "no", "0", "-0", "007"],
    *["4e512b", "1e308k", "1e999", "1e-999", "1e+400", "1e150", "-1e150", "1e151", "5e-324"],
    *["9" * 400, "9" * 5000, "9" * 400 + "h", "9" * 400 + " kg", "0." + "0" * 400 + "1"],
    *["1,234", "1.234", "1,5", "(5)", "$5", "€5", "5%", "10+", "2h 50m", "19M", "²", "٣", "５"],
    *["0001-01-01", "9999-12-31", "9999-12-31 23:59:59", "0000-00-00", "2024-02-30", "01/02/03"],
    *["0001-01-01T00:00+14:00", "9999-12-30T23:59-99:99", "2024-01-01T00:00Z", "1970-01-01"],
    *["99:59", "24:00", "00:00+01:00", "11:34", "2024-W54", "2024Q0", "Jan-60", "20240131"],
    *["\0", "a\0b", "\ud800", "\ufeff", '="', '=""', '="="1""', "a\nb", '"', "a,b", "[a]", ","],
]  # fmt: skip
ODD_VALUES = [None, True, 0, -1, 2**63, 10**400, 1e308, -1e308, 1e150, 5e-324, [], [1], {"a": 1}]

# Each gives a column's ordinary cell in row i.
KINDS = [
    lambda i: i * 7 % 23 + 0.5,
    lambda i: i,
    lambda i: i % 2,
    lambda i: f"{i},5",
    lambda i: f"${i}",
    lambda i: f"{i} kg",
    lambda i: f"{i}k",
    lambda i: f"{i}h {i}m",
    lambda i: "abc"[i % 3],
    lambda i: ["no", "yes"][i % 2],
    lambda i: ", ".join(tag for k, tag in enumerate("abcde") if i >> k & 1),
    lambda i: f"{2020 + i // 12}-{i % 12 + 1:02}-01",
    lambda i: f"{i % 28 + 1}/{i % 12 + 1}/2024",
    lambda i: f"2024-03-{i % 28 + 1:02}T{i % 24:02}:00+0{1 + i // 20 % 2}:00",
    lambda i: f"{i % 24}:30",
    lambda i: 20240101 + i % 28,
    lambda i: 202001 + i // 12 * 100 + i % 12,
]
ROLES = [
    {},
    {},
    {"group": "b"},
    {"time": "a"},
    {"time": "a", "features": ["a"]},
    {"time": "a", "series": ["b"]},
    {"weight": "b"},
    {"exposure": "b"},
    {"categorical": ["a", "y"]},
    {"numeric": ["a"]},
    {"missing_values": [-1, "x"]},
]


def odd_cell(rng: random.Random) -> Any:
    """An odd value, an odd text, or two odd texts run together."""
    draw = rng.random()
    if draw < 0.2:
        return rng.choice(ODD_VALUES)
    return "".join(rng.choices(ODD_TEXTS, k=1 if draw < 0.8 else 2))


def ordinary_table(rng: random.Random, n_rows: int = 40) -> dict[str, list[Any]]:
    """The columns a, b and y, each of some kind. The target is most often a number."""
    kinds = rng.choice(KINDS), rng.choice(KINDS), rng.choice([*KINDS[:2] * 20, *KINDS])
    return {
        name: [*map(kind, range(1, n_rows + 1))] for name, kind in zip("aby", kinds, strict=True)
    }


def spoiled(rng: random.Random, table: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """The table, at times cut short, with one, a few or all cells of one column made odd."""
    n_rows = rng.choice([0, 1, 2, 3, *[len(table["a"])] * 12])
    columns = {name: cells[:n_rows] for name, cells in table.items()}
    cells, odd = columns[rng.choice(list(columns))], [odd_cell(rng), odd_cell(rng)]
    for row in rng.sample(range(n_rows), min(n_rows, rng.choice([1, 1, 1, 3, n_rows]))):
        cells[row] = rng.choice(odd)
    return columns


def damaged(rng: random.Random, file: bytes) -> bytes:
    """The file cut off, or with a stretch of it removed, repeated or replaced."""
    start = rng.randrange(len(file))
    stop = start + rng.choice([1, 8, len(file)])
    filling = rng.choice([b"", file[start:stop] * 2, rng.randbytes(4), b'"', b"\n\n", b"\0"])
    return file[:start] + filling + file[stop:]
