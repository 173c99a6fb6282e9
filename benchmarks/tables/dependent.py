"""Made-up tables whose rows depend on each other, or are weighted."""

import numpy as np
import pandas as pd

from benchmarks.problems import Rows

# The number of groups, their mean size, and the deviations of a group's level and of its slope.
PANELS = {
    "20 large groups": (20, 50, 1.5, 0.0),
    "20 distinct groups": (20, 15, 4.0, 0.0),
    "40 sloping groups": (40, 25, 1.0, 3.0),
    "60 alike groups": (60, 20, 0.5, 0.0),
    "150 distinct groups": (150, 10, 2.5, 1.0),
    "500 small groups": (500, 4, 1.5, 0.0),
}
SERIES = ("trend", "seasons", "random walk", "walk with seasons", "slow noise", "growth", "steady")


def _signal(x: np.ndarray) -> np.ndarray:
    return 3 * x[0] + 2 * np.sin(5 * x[1]) + 2 * x[0] * x[2]


def _frame(x: np.ndarray, **more: object) -> pd.DataFrame:
    return pd.DataFrame({f"x{j + 1}": column for j, column in enumerate(x)} | more)


def panel(groups: int, size: float, level: float, slope: float, rng: np.random.Generator) -> Rows:
    """Customers of unequal size, each with a fixed age. The truth leaves out their own effects."""
    sizes = 1 + rng.poisson((size - 1) * rng.lognormal(-0.32, 0.8, groups))
    customer = rng.permutation(np.repeat(np.arange(groups), sizes))
    age, x = rng.uniform(20, 80, groups).round(1)[customer], rng.random((4, len(customer)))
    levels, slopes = rng.standard_normal((2, groups))[:, customer]
    truth = _signal(x) + age / 30
    y = truth + level * levels + slope * slopes * (x[0] - 0.5) + rng.standard_normal(len(age))
    return Rows(_frame(x, age=age, customer=customer), y, truth)


def series(kind: str, n: int, rng: np.random.Generator) -> Rows:
    """One row a day, in order."""
    day, x, noise = np.arange(n), rng.random((4, n)), rng.standard_normal(n)
    walk = np.cumsum(rng.standard_normal(n)) * 8 / n**0.5
    seasons = 2 * np.sin(2 * np.pi * day / 365.25) + (day % 7 >= 5)
    slow = np.convolve(rng.standard_normal(n + 149), 0.97 ** np.arange(150), "valid") * 0.35
    y = _signal(x) + noise
    if kind == "growth":
        y = (y + 10) * np.exp(day / n)
    else:
        drifts = {"trend": 12 * day / n, "seasons": seasons, "random walk": walk, "steady": 0}
        y += (drifts | {"walk with seasons": walk + seasons, "slow noise": slow})[kind]
    return Rows(_frame(x, date=(np.datetime64("2019-01-01") + day).astype(str)), y)


def independent(n: int, rng: np.random.Generator) -> Rows:
    """With an id, a date, a district that matters and a customer that does not."""
    x, district = rng.random((4, n)), rng.integers(rng.integers(5, 40), size=n)
    noise = rng.standard_t(rng.choice([3, 30]), n) * rng.choice([0.3, 1, 3])
    days = np.sort(rng.integers(700, size=n))
    frame = _frame(
        x,
        id=np.arange(n),
        date=(np.datetime64("2023-01-01") + days).astype(str),
        district=[f"d{code}" for code in district],
        customer_id=rng.integers(n // 5, size=n),
    )
    return Rows(frame, _signal(x) + 2 * rng.standard_normal(40)[district] + noise)


def survey(kind: str, n: int, rng: np.random.Generator) -> tuple[Rows, Rows]:
    """A biased sample with the weights that undo its bias, and rows of the population."""
    x, hidden = rng.random((4, 40 * n)), rng.random(40 * n) < 0.5
    noise = rng.standard_normal(40 * n) * (0.5 + 1.5 * x[0])
    y = _signal(x) + 3 * hidden * x[1] + noise
    chance = {
        "by a hidden trait": np.where(hidden, 0.12, 1.0),
        "by the target": 0.1 + 0.9 / (1 + np.exp(y - y.mean())),
        "by a feature": 1.05 - x[0],
    }[kind]
    rows = Rows(_frame(x, weight=1 / chance), y)
    return rows[5000:][rng.random(len(y) - 5000) < chance[5000:]][:n], rows[:5000]
