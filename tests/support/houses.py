import csv
import io
from datetime import date, timedelta

import numpy as np

from boulevard_core.tables import Table, prepare


class Houses:
    """A table with every kind of column, and ways to save it and to check how it was read."""

    def __init__(self, n_rows):
        rng = np.random.default_rng(0)
        self.records = [
            {
                "área": round(float(rng.uniform(20, 3000)), 2),
                "rooms": int(rng.integers(1, 7)),
                "city": str(rng.choice(["Zürich", "São Paulo", "New York", "Köln"])),
                "zip": str(rng.choice(["00701", "02134", "90210"])),
                "sold": date(2022, 1, 1) + timedelta(int(rng.integers(700))),
                "garden": bool(rng.integers(2)),
                "rate": None if row % 7 == 3 else round(float(rng.uniform()), 3),
                "price": int(rng.integers(900, 2_000_000)),
            }
            for row in range(n_rows)
        ]
        self.names = list(self.records[0])
        self.clean = prepare(Table.from_json(self.records), "price")

    def rows(self, **formats):
        """The header and rows as text, with a function for any column that is written otherwise."""
        return [self.names] + [
            ["" if value is None else formats.get(name, str)(value) for name, value in row.items()]
            for row in self.records
        ]

    def text(self, rows=None, **dialect):
        out = io.StringIO()
        csv.writer(out, **{"lineterminator": "\n"} | dialect).writerows(rows or self.rows())
        return out.getvalue()

    def check(self, read):
        """`read(schema)` gives the clean matrix, to train and to predict. Returns the warnings."""
        table = read(None)
        dataset = prepare(table, "x8" if table.positional else "price")
        np.testing.assert_array_equal(dataset.X, self.clean.X)
        np.testing.assert_array_equal(dataset.y, self.clean.y)
        assert dataset.schema.cardinalities == self.clean.schema.cardinalities
        assert dataset.schema.features[2].categories == self.clean.schema.features[2].categories
        X, y, _ = self.clean.schema.encode_labelled(read(self.clean.schema))
        np.testing.assert_array_equal(X, self.clean.X)
        np.testing.assert_array_equal(y, self.clean.y)
        return " ".join(dataset.warnings)
