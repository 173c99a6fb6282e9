"""A seeded table for each kind of model, with the rows that the model is then asked about."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np

Rows = list[dict[str, Any]]
Columns = dict[str, np.ndarray]

ONE_RUN = {
    "n_estimators": 14,
    "learning_rate": 2.0,
    "min_samples_leaf": 4,
    "max_depth": 4,
    "max_features": 1.0,
}
SHALLOW = {"learning_rate": 4.0, "min_samples_leaf": 2, "max_depth": 2, "max_features": 1.0}
TWO_RUNS = ONE_RUN | {"blend": [SHALLOW | {"weight": 0.4, "trees": 0.5, "symmetric": 0.5}]}
N_LATER, N_SEEN = 120, 50
COLOURS = np.array(["red", "green", "blue"])


@dataclass(frozen=True)
class Case:
    """What a model is asked about. All of it is JSON, and the target is always `y`."""

    fields: dict[str, Any]
    """The fields of `POST /models` that it was trained with, such as `params` and `group`."""
    rows: Rows
    """A few rows without targets: ordinary ones first, then each kind of doubtful one."""
    later: Rows
    """New rows with their targets, for totals, evaluation and outcomes."""
    seen: Rows
    """The last training rows, with their targets."""


def kinds() -> dict[str, tuple[Rows, Case]]:
    """Each kind's training table and its case, by name."""
    return {
        "squared_error": _independent(_numbers),
        "huber": _independent(_outliers, loss="huber"),
        "poisson": _independent(_counts, loss="poisson"),
        "gamma": _independent(_amounts, loss="gamma"),
        "tweedie": _independent(_claims, loss="tweedie"),
        "two_classes": _independent(_two_classes, loss="log_loss"),
        "several_classes": _independent(_several_classes, loss="log_loss"),
        "rare_class": _independent(_rare_class, loss="log_loss"),
        "exposure": _independent(_exposed, {"exposure": "years"}, loss="poisson"),
        "exposed_amounts": _independent(_exposed_claims, {"exposure": "years"}, loss="tweedie"),
        "monotone": _independent(_numbers, {"monotone": {"a": 1, "b": -1}}),
        "bounded": _independent(_shares),
        "weights": _independent(_weighted, {"weight": "w"}),
        "groups": _independent(_grouped, {"group": "customer"}),
        "copies": _independent(_copied),
        "blanks": _independent(_blanks),
        "many_levels": _independent(_many_levels, n=400),
        "crossed_levels": _independent(_crossed_levels, n=600),
        "dates_and_tags": _independent(_dates_and_tags),
        "careless": _independent(_careless),
        "few_rows": _independent(_numbers, n=14),
        "many_columns": _independent(_many_columns, n=120),
        "many_rows": _independent(_numbers, n=2100),
        "random": _independent(_numbers, base=ONE_RUN, structure="random"),
        "held_out": _independent(_numbers, base=ONE_RUN, structure="held_out"),
        "snapshot": _independent(_numbers, base=ONE_RUN, structure="snapshot"),
        "accumulate": _independent(_numbers, base=ONE_RUN, structure="accumulate"),
        "best_splits": _independent(_numbers, base=ONE_RUN, splitter="best"),
        "tuned": _independent(_numbers, base={}),
        "tuned_classes": _independent(_two_classes, base={}, loss="log_loss"),
        "chosen_loss": _independent(_claims, base={}),
        "trend": _independent(_growing, {"time": "day"}),
        "trend_with_a_step": _independent(_stepping, {"time": "day"}),
        "log_trend": _independent(_growing_counts, {"time": "day"}, loss="poisson"),
        "exposure_in_time": _independent(
            _growing_exposed, {"time": "day", "exposure": "years"}, loss="poisson"
        ),
        "classes_in_time": _independent(_growing_classes, {"time": "day"}, loss="log_loss"),
        "groups_in_time": _independent(
            _growing_groups, {"time": "day", "group": "customer", "weight": "w"}
        ),
        "series": _monthly_series(TWO_RUNS, promotions=False),
        "series_with_features": _monthly_series(TWO_RUNS, promotions=True),
        "daily_counts": _daily_counts(exposure=False),
        "daily_rates": _daily_counts(exposure=True),
        "one_series": _one_series(),
        "tuned_series": _monthly_series({}, promotions=False),
    }


def rival_of(name: str) -> str:
    """The kind that a model is compared with, which can read the same rows.

    Some have the same loss and some another. A few are compared with themselves.
    """
    if name in ("several_classes", "daily_counts", "one_series"):
        return name
    others = {
        "squared_error": "random",
        "two_classes": "tuned_classes",
        "rare_class": "two_classes",
        "tuned_classes": "two_classes",
        "classes_in_time": "two_classes",
        "exposure": "poisson",
        "log_trend": "poisson",
        "series": "tuned_series",
        "series_with_features": "series",
        "tuned_series": "series",
        "daily_rates": "daily_counts",
    }
    return others.get(name, "squared_error")


def _as_rows(columns: Columns) -> Rows:
    cells = [
        (values.round(3) if values.dtype.kind == "f" else values).tolist()
        for values in columns.values()
    ]
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def _without_target(rows: Rows) -> Rows:
    return [{name: cell for name, cell in row.items() if name != "y"} for row in rows]


def _independent(
    target: Callable[[Columns, np.ndarray, np.random.Generator], Columns],
    fields: dict[str, Any] | None = None,
    *,
    n: int = 200,
    base: dict[str, Any] = TWO_RUNS,
    **params: Any,
) -> tuple[Rows, Case]:
    """A table that is no panel. `target` makes `y`, and any other columns, from the signal."""
    rng, size = np.random.default_rng(0), n + N_LATER
    a, b = rng.uniform(-2, 2, (2, size))
    shade = rng.integers(3, size=size)
    columns = {"a": a, "near_a": a + rng.normal(0, 0.15, size), "b": b, "colour": COLOURS[shade]}
    signal = 0.6 * a - 0.4 * b + 0.3 * np.sin(2 * b) * a + 0.4 * (shade - 1)
    rows = _as_rows(columns | target(columns, signal, rng))

    seen, first, second, last = _without_target([rows[0], rows[n], rows[n + 1], rows[-1]])
    asked = [
        first,
        last,
        seen,
        second | {"a": None},
        second | {"b": None, "colour": None},
        second | {name: "unseen" for name in ("colour", "town", "tags") if name in second},
        second | {"b": 9.0},
        second | {"a": 1.8, "near_a": -1.8},
    ]
    fields = (fields or {}) | {"params": base | params}
    return rows[:n], Case(fields, asked, rows[n:], rows[:n][-N_SEEN:])


def _numbers(columns, signal, rng):
    """The noise grows along `a`."""
    return {"y": 3 * signal + rng.normal(0, 0.5 + 0.15 * columns["a"])}


def _outliers(columns, signal, rng):
    return {"y": 3 * signal + 0.5 * rng.standard_t(2, len(signal))}


def _counts(columns, signal, rng):
    return {"y": rng.poisson(2 * np.exp(signal))}


def _amounts(columns, signal, rng):
    return {"y": rng.gamma(4, 25 * np.exp(signal))}


def _claims(columns, signal, rng):
    return {"y": rng.gamma(2 * rng.poisson(0.7 * np.exp(signal)), 50)}


def _two_classes(columns, signal, rng):
    return {"y": np.where(3 * signal + rng.logistic(size=len(signal)) > 0.5, "yes", "no")}


def _rare_class(columns, signal, rng):
    return {"y": np.where(signal + rng.logistic(size=len(signal)) > 3.2, "yes", "no")}


def _several_classes(columns, signal, rng):
    codes = np.digitize(signal + rng.normal(0, 0.4, len(signal)), [-0.5, 0.4, 1.5])
    return {"y": np.array(["ash", "birch", "fir", "oak"])[codes]}


def _exposed(columns, signal, rng):
    years = rng.uniform(0.1, 3, len(signal))
    return {"years": years, "y": rng.poisson(0.8 * years * np.exp(signal))}


def _exposed_claims(columns, signal, rng):
    exposed = _exposed(columns, signal, rng)
    return exposed | {"y": rng.gamma(2 * exposed["y"], 50)}


def _shares(columns, signal, rng):
    """Values pile up at 0 and at 1."""
    return {"y": np.clip(0.5 + 0.4 * signal + rng.normal(0, 0.1, len(signal)), 0, 1)}


def _weighted(columns, signal, rng):
    return _numbers(columns, signal, rng) | {"w": rng.gamma(2, 1, len(signal)) + 0.1}


def _grouped(columns, signal, rng):
    customer = np.arange(len(signal)) // 5
    y = _numbers(columns, signal, rng)["y"] + rng.normal(0, 1.5, len(signal))[customer]
    return {"customer": np.char.add("c", customer.astype(str)), "y": y}


def _copied(columns, signal, rng):
    """Every row comes twice."""
    pair = np.arange(len(signal)) // 2
    whole = columns | _numbers(columns, signal, rng)
    return {name: values[pair] for name, values in whole.items()}


def _blanks(columns, signal, rng):
    """`a` is blank at random, and `b` more often where it is large."""
    a_is_blank = rng.random(len(signal)) < 0.15
    b_is_blank = rng.random(len(signal)) < 0.15 + 0.07 * columns["b"]
    return _numbers(columns, signal, rng) | {
        "a": np.where(a_is_blank, None, columns["a"].round(3)),
        "b": np.where(b_is_blank, None, columns["b"].round(3)),
    }


def _many_levels(columns, signal, rng):
    town = (90 * rng.random(len(signal)) ** 2).astype(int)
    y = _numbers(columns, signal, rng)["y"] + rng.normal(0, 2, 90)[town]
    return {"town": np.char.add("town ", town.astype(str)), "y": y}


def _crossed_levels(columns, signal, rng):
    seller, towns = rng.integers(60, size=len(signal)), _many_levels(columns, signal, rng)
    y = towns["y"] + rng.normal(0, 2, 60)[seller]
    return towns | {"seller": np.char.add("seller ", seller.astype(str)), "y": y}


def _careless(columns, signal, rng):
    """Groups and a drift that are not declared, a key, and a number that marks blanks."""
    row, grouped = np.arange(len(signal)), _grouped(columns, signal, rng)
    marked = np.where(rng.random(len(signal)) < 0.1, -999.0, columns["b"])
    return grouped | {"b": marked, "row": row, "day": _dates(row), "y": grouped["y"] + row / 30}


def _many_columns(columns, signal, rng):
    idle = {f"idle{j}": rng.normal(size=len(signal)) for j in range(12)}
    return idle | _numbers(columns, signal, rng)


def _dates_and_tags(columns, signal, rng):
    days = rng.integers(700, size=len(signal))
    has = rng.random((len(signal), 4)) < 0.45
    extras = np.array(["lift", "garden", "garage", "cellar"])
    return {
        "built": _dates(days),
        "tags": np.array(["; ".join(extras[row]) for row in has]),
        "y": _numbers(columns, signal, rng)["y"] + days / 300 + 2 * has[:, 0],
    }


def _dates(days: np.ndarray) -> np.ndarray:
    return np.array([str(date(2021, 1, 4) + timedelta(day)) for day in days.tolist()])


def _growing(columns, signal, rng):
    day = np.arange(len(signal))
    return {"day": _dates(day), "y": _numbers(columns, signal, rng)["y"] + day / 15}


def _stepping(columns, signal, rng):
    growing = _growing(columns, signal, rng)
    return growing | {"y": growing["y"] + 25 * (np.arange(len(signal)) > 150)}


def _growing_counts(columns, signal, rng):
    day = np.arange(len(signal)) // 2
    return {"day": day, "y": rng.poisson(5 * np.exp(0.4 * signal + day / 45))}


def _growing_exposed(columns, signal, rng):
    day = np.arange(len(signal))
    return {"day": day} | _exposed(columns, 0.4 * signal + 1 + day / 90, rng)


def _growing_classes(columns, signal, rng):
    day = np.arange(len(signal))
    return {"day": day} | _two_classes(columns, signal + (day - 100) / 150, rng)


def _growing_groups(columns, signal, rng):
    day, grouped = np.arange(len(signal)), _grouped(columns, signal, rng)
    return grouped | {"day": day, "w": 1 + day % 2, "y": grouped["y"] + day / 10}


def _monthly_series(params: dict[str, Any], *, promotions: bool) -> tuple[Rows, Case]:
    """Shops of all sizes with a season and growth. One opens late, and one has a gap."""
    rng, n_shops, n_months = np.random.default_rng(0), 8, 40
    month, shop = np.divmod(np.arange(n_shops * (n_months + 10)), n_shops)
    y = np.exp(3 + 0.6 * shop) * (1 + 0.25 * np.sin(month * np.pi / 6)) * (1 + 0.01 * month)
    y *= 1 + rng.normal(0, 0.05, len(y)) + rng.normal(0, 0.02, len(y))[month]
    columns = {
        "shop": np.char.add("s", shop.astype(str)),
        "month": np.array([f"{2020 + t // 12}-{t % 12 + 1:02}-01" for t in month]),
    }
    if promotions:
        columns["discount"] = rng.uniform(0, 0.3, len(y))
        columns["colour"] = COLOURS[rng.integers(3, size=len(y))]
        y *= 1 + 2 * columns["discount"] + 0.1 * (columns["colour"] == "red")
    absent = ((shop == 2) & (month < 26)) | ((shop == 4) & (month // 2 == 10))
    rows = _as_rows({name: values[~absent] for name, values in (columns | {"y": y}).items()})
    n = np.count_nonzero(month[~absent] < n_months)

    doubts = [{"shop": "new"}, {"shop": None}, {"month": "2027-03-01"}]
    if promotions:
        doubts += [{"discount": None}, {"discount": 0.9, "colour": "unseen"}]
    fields = {"time": "month", "series": ["shop"], "params": params}
    return _panel(rows, n, doubts, fields)


def _daily_counts(*, exposure: bool) -> tuple[Rows, Case]:
    """Small counts with a weekly pattern, in series that two columns name."""
    rng, n_series, n_days = np.random.default_rng(0), 6, 70
    day, series = np.divmod(np.arange(n_series * (n_days + 14)), n_series)
    mean = 0.4 * 2.0**series * (1 + 0.6 * (day % 7 >= 5))
    columns = {
        "shop": np.char.add("s", (series // 3).astype(str)),
        "colour": COLOURS[series % 3],
        "day": _dates(day),
        "y": rng.poisson(mean),
    }
    fields = {"time": "day", "series": ["shop", "colour"], "horizon": 7}
    fields["params"] = TWO_RUNS | {"loss": "poisson"}
    if exposure:
        columns["hours"] = rng.uniform(4, 12, len(day))
        columns["y"] = rng.poisson(mean * columns["hours"])
        fields["exposure"] = "hours"
    doubts = [{"shop": "new"}, {"day": "2022-01-01"}]
    return _panel(_as_rows(columns), n_series * n_days, doubts, fields)


def _one_series() -> tuple[Rows, Case]:
    """A random walk with a season, which crosses 0. No column names it."""
    rng, month = np.random.default_rng(0), np.arange(150)
    y = rng.normal(0, 1, len(month)).cumsum() + 6 * np.sin(month * np.pi / 6)
    months = np.array([f"{2005 + t // 12}-{t % 12 + 1:02}-01" for t in month])
    rows = _as_rows({"month": months, "y": y})
    return _panel(rows, 96, [{"month": "2040-01-01"}], {"time": "month", "params": TWO_RUNS})


def _panel(rows: Rows, n: int, doubts: Rows, fields: dict[str, Any]) -> tuple[Rows, Case]:
    """The first `n` rows are for training. Each of `doubts` is a change to a later row."""
    first, second, last, seen = _without_target([rows[n], rows[n + 2], rows[-1], rows[n // 2]])
    asked = [first, last, seen, second, *(second | doubt for doubt in doubts)]
    return rows[:n], Case(fields, asked, rows[n:], rows[n - N_SEEN : n])
