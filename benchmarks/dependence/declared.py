"""Coverage and honest metrics on new groups, on later rows, and on a weighted population."""

from collections.abc import Container, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.coverage import Trial, fit, matrix
from benchmarks.dependence import tables
from benchmarks.problems import Rows, read_table
from benchmarks.report import Check, Figures, averaged, print_checks, print_figures, repeat
from boulevard_core.model import Model

ORIGINS = (0.6, 0.7, 0.8, 0.9)
SURVEYS = ("by a hidden trait", "by the target", "by a feature", "nhanes")
Found = dict[str, float]


def _without(rows: Rows, *columns: str | None) -> Rows:
    return replace(rows, X=rows.X.drop(columns=[name for name in columns if name]))


def _judge(model: Model, queries: Rows, weights: np.ndarray | None = None) -> Found:
    answer = model.predict(matrix(model, queries), level=0.9, intervals=["prediction"])
    trial = Trial(*answer.intervals["prediction"], queries.y)
    return {
        "prediction": 100 * np.average(trial.inside, None, weights),
        "score": trial.score(0.9),
        "rmse": np.average((answer.estimate - queries.y) ** 2, None, weights) ** 0.5,
        "reported": model.metrics.rmse,
    }


def _mapie(sample: Rows, queries: Rows) -> Found:
    """As its users run it by default, with random folds. It is slow, so it gets four splits."""
    from benchmarks.peers import mapie_bounds

    lower, upper = mapie_bounds(sample.numbers(), sample.y, queries[:500].numbers())
    return {"mapie": Trial(lower, upper, queries.y[:500]).coverage()}


def _three_parts(folder: Path, name: str, seed: int) -> tuple[str, Rows, Rows, Rows]:
    """The group column, two disjoint sets of groups, and rows of further groups."""
    rng = np.random.default_rng(seed)
    if name in tables.PANELS:
        groups, size, level, slope = tables.PANELS[name]
        first, second, others = (
            tables.panel(n, size, level, slope, rng) for n in (groups, groups, 600)
        )
        return "customer", first, second, others[:1500]
    rows, column = read_table(folder / "grouped", name), tables.GROUPED[name]
    codes = np.unique(rows.X[column], return_inverse=True)[1]
    place = (rng.permutation(codes.max() + 1) / (codes.max() + 1))[codes]
    left = rng.permutation(np.flatnonzero(place >= 0.8))[:1500]
    return column, rows[place < 0.4], rows[(place >= 0.4) & (place < 0.8)], rows[left]


def on_new_groups(folder: Path, name: str, seed: int, peers: Container[int]) -> Found:
    column, *parts = _three_parts(folder, name, seed)
    sample, other, queries = (_without(part, tables.WEIGHTS.get(name)) for part in parts)
    first = fit(sample, {}, group=column)
    second = fit(other, first.params.given() | {"random_state": 1 + seed}, group=column)
    bounds = first.predict(matrix(first, queries), intervals=["reproduction", "confidence"])
    again = second.estimates(matrix(second, queries))
    found = _judge(first, queries)
    found["reproduction"] = Trial(*bounds.intervals["reproduction"], again).coverage()
    if queries.truth is not None:
        found["confidence"] = Trial(*bounds.intervals["confidence"], queries.truth).coverage()
    return found | (
        _mapie(_without(sample, column), _without(queries, column)) if seed in peers else {}
    )


def on_later_rows(folder: Path, name: str, seed: int, peers: Container[int]) -> Found:
    """Each seed takes the next origin."""
    if name in tables.SERIES:
        rows, column = tables.series(name, 2000, np.random.default_rng(seed)), "date"
    else:
        rows, column = read_table(folder / "timed", name), tables.TIMED[name]
        rows = rows[np.argsort(rows.X[column].astype(str).to_numpy(), kind="stable")]
    end = int(ORIGINS[seed % len(ORIGINS)] * len(rows))
    later = end + np.random.default_rng(seed).permutation(len(rows) // 10)
    sample, queries = rows[:end], rows[later]
    found = _judge(fit(sample, {}, time=column), queries)
    return found | (_mapie(sample, queries) if seed in peers else {})


def on_a_population(folder: Path, name: str, seed: int) -> Found:
    roles: dict[str, Any] = {}
    if name in tables.WEIGHTS:
        roles["group"], sample, _, queries = _three_parts(folder, name, seed)
        column = tables.WEIGHTS[name]
        weights = queries.X[column].to_numpy()
    else:
        column, weights = "weight", None
        sample, queries = tables.survey(name, 1500, np.random.default_rng(seed))
    found = _judge(fit(sample, {}, weight=column, **roles), queries, weights)
    plain = _judge(fit(_without(sample, column), {}, **roles), queries, weights)
    return found | {"plain": plain["prediction"], "plain rmse": plain["rmse"]}


def _averaged(results: dict[str, list[Found]]) -> Figures:
    figures = averaged(results)
    for row in figures.values():
        row["honesty"] = row["rmse"] / row["reported"]
        if "plain rmse" in row:
            row["gain"] = row["rmse"] / row["plain rmse"]
    return figures


_COLUMNS = {
    "reproduction": "Reproduction 95%",
    "confidence": "Confidence 95%",
    "prediction": "Prediction 90%",
    "mapie": "MAPIE's",
    "plain": "Unweighted",
    "honesty": "True RMSE / reported",
    "gain": "RMSE / unweighted",
}


def groups(folder: Path, seeds: Sequence[int], peers: bool) -> None:
    figures = _averaged(
        repeat(on_new_groups, folder, [*tables.GROUPED, *tables.PANELS], seeds, seeds[: 4 * peers])
    )
    print_figures("New groups", figures, _COLUMNS)
    print_checks(
        figures,
        Check("95% reproduction coverage, each", "reproduction", 90, 100),
        Check("95% reproduction coverage, mean", "reproduction", 93, 97, np.mean),
        Check("90% prediction coverage, each", "prediction", 86, 94),
        Check("95% confidence coverage, each", "confidence", 88, 100),
        Check("True RMSE over the reported one, each", "honesty", 0.85, 1.15),
    )


def time(folder: Path, seeds: Sequence[int], peers: bool) -> None:
    origins = range(len(ORIGINS))
    results = repeat(on_later_rows, folder, list(tables.TIMED), origins, origins if peers else ())
    figures = _averaged(
        results | repeat(on_later_rows, folder, tables.SERIES, seeds, seeds[: 4 * peers])
    )
    print_figures("Later rows", figures, _COLUMNS)
    print_checks(
        figures,
        Check("90% prediction coverage, each", "prediction", 80, 100),
        Check("90% prediction coverage, mean", "prediction", 86, 93, np.mean),
        Check("True RMSE over the reported one, each", "honesty", 0.75, 1.3),
    )


def weights(folder: Path, seeds: Sequence[int], _peers: bool) -> None:
    figures = _averaged(repeat(on_a_population, folder, SURVEYS, seeds[:6]))
    print_figures("A weighted population", figures, _COLUMNS)
    print_checks(figures, Check("90% prediction coverage, each", "prediction", 88, 93))
