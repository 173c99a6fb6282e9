"""Writes the made-up tables in examples/ that the guides use, but for the flats."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

FOLDER = Path(__file__).parents[1] / "examples"


def sales(rng: np.random.Generator) -> pl.DataFrame:
    shops = {"airport": 1900, "centre": 1400, "harbour": 800, "mall": 1100, "station": 450}
    months, age = [date(2021 + i // 12, 1 + i % 12, 1) for i in range(60)], np.arange(60)
    shape = (1 + age / 120) * (1 + np.sin((age - 3) * np.pi / 6) / 5 + (age % 12 == 11) / 4)
    sold = np.outer([*shops.values()], shape) * rng.normal(1, 0.04, (len(shops), 60))
    names = np.repeat([*shops], 60)
    return pl.DataFrame({"shop": names, "month": months * 5, "sold": sold.ravel().astype(int)})


def customers(rng: np.random.Generator, n: int) -> pl.DataFrame:
    months, calls, plan = rng.integers(1, 72, n), rng.poisson(1.2, n), rng.integers(3, size=n)
    odds = -0.6 - months / 22 + 0.8 * calls - 0.9 * plan
    return pl.DataFrame(
        {
            "customer": [f"c{i:04}" for i in range(n)],
            "months": months,
            "plan": np.array(["monthly", "yearly", "two years"])[plan],
            "complaints": calls,
            "bill": rng.integers(15, 110, n),
            "left": np.where(rng.logistic(size=n) < odds, "yes", "no"),
        }
    )


def policies(rng: np.random.Generator, n: int) -> pl.DataFrame:
    age, urban = rng.integers(18, 85, n), rng.random(n) < 0.5
    years = np.minimum(rng.uniform(0.1, 1.6, n), 1).round(2)
    rate = (0.12 + 0.5 * np.exp((18 - age) / 9)) * (1 + 0.6 * urban)
    area = np.where(urban, "city", "country")
    return pl.DataFrame(
        {"age": age, "area": area, "years": years, "claims": rng.poisson(rate * years)}
    )


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    sales(rng).write_csv(FOLDER / "sales.csv")
    people = customers(rng, 1206)
    people[:1200].write_csv(FOLDER / "customers.csv")
    people[1200:].drop("left").write_csv(FOLDER / "new-customers.csv")
    policies(rng, 3000).write_csv(FOLDER / "policies.csv")
