"""Seeded tables with a known signal."""

import csv
import io
from typing import Any

import numpy as np

# Nothing is left to tune, so a fit on a few hundred rows takes a tenth of a second.
QUICK = {
    "n_estimators": 30,
    "learning_rate": 2.0,
    "min_samples_leaf": 3,
    "max_depth": 8,
    "max_features": 1.0,
}


def records(n_rows: int = 200, seed: int = 0) -> list[dict[str, Any]]:
    """y = 3a + b² + the colour's effect + noise with a deviation of 0.3."""
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-2, 2, (2, n_rows)).round(3)
    shade = rng.integers(3, size=n_rows)
    y = (3 * a + b**2 + shade + rng.normal(0, 0.3, n_rows)).round(3)
    colours = np.array(["red", "green", "blue"])[shade]
    columns = (a.tolist(), b.tolist(), colours.tolist(), y.tolist())
    return [
        dict(zip(("a", "b", "colour", "y"), row, strict=True)) for row in zip(*columns, strict=True)
    ]


def as_csv(rows: list[dict[str, Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def slow_job() -> dict[str, Any]:
    """Fields for `Server.post_model`: a fit of a second or two, long enough to interrupt."""
    return {"data": records(2_000), "params": QUICK | {"n_estimators": 1_200}}


def endless_job() -> dict[str, Any]:
    """A fit that lasts longer than any test waits."""
    params = QUICK | {"n_estimators": 20_000, "min_samples_leaf": 200, "splitter": "best"}
    return {"data": records(20_000), "params": params}


def visits(n_shops: int = 40, seed: int = 0) -> list[dict[str, Any]]:
    """`records`, ten for each `shop id` and in no order, with a large effect of the shop."""
    rng = np.random.default_rng(seed)
    effects, shops = rng.normal(0, 6, n_shops), rng.permutation(10 * n_shops) % n_shops
    return [
        {"shop id": f"s{shop:03}", **row, "y": round(row["y"] + effects[shop], 3)}
        for shop, row in zip(shops, records(len(shops), seed), strict=True)
    ]


def species(n_rows: int = 300, seed: int = 0) -> list[dict[str, Any]]:
    """Three classes, along a with some noise."""
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-2, 2, (2, n_rows)).round(3).tolist()
    codes = np.digitize(a + rng.normal(0, 0.6, n_rows), [-0.7, 0.7])
    labels = np.array(["birch", "fir, tall", "ölm"])[codes].tolist()
    return [{"a": x, "b": z, "y": y} for x, z, y in zip(a, b, labels, strict=True)]


def claims(n_rows: int = 1500, seed: int = 0) -> list[dict[str, Any]]:
    """Counts at a yearly rate of 0.4 · exp(a/2)."""
    rng = np.random.default_rng(seed)
    (a, b), years = rng.uniform(-2, 2, (2, n_rows)).round(3), rng.uniform(0.1, 3, n_rows).round(2)
    rows = np.column_stack([a, b, years, rng.poisson(0.4 * years * np.exp(a / 2))]).tolist()
    return [dict(zip(("a", "b", "years", "y"), row, strict=True)) for row in rows]


def sales(n_shops: int = 12, months: int = 48, seed: int = 0) -> list[dict[str, Any]]:
    """By shop and month from January 2020: shops of all sizes, a season, growth and 4% of noise."""
    rng, month = np.random.default_rng(seed), np.arange(months)
    sizes = np.exp(np.linspace(3, 9, n_shops))[:, None]
    y = sizes * (1 + 0.25 * np.sin(month * np.pi / 6)) * (1 + 0.01 * month)
    y *= 1 + 0.04 * rng.standard_normal((months, n_shops)).T
    return [
        {"shop": f"s{i:02}", "month": f"{2020 + t // 12}-{t % 12 + 1:02}-01", "y": round(value, 2)}
        for t in range(months)
        for i, value in enumerate(y[:, t].tolist())
    ]
