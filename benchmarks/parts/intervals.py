"""Each interval's coverage and width.

A case draws two disjoint samples and some further rows as queries, and tunes a model on each
sample. An interval that should hold a retrained model's answer is checked against the other model.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.models import Roles, read
from benchmarks.problems import ALL_FUNCTIONS, Function, Rows
from benchmarks.report import markdown
from benchmarks.scorecard.study import Figures, Results, Study, Table
from benchmarks.scorecard.summary import by_table, figure, geometric_mean, shown
from benchmarks.scores import coverage, ideal_width, interval_scores, rmse, split_coverage
from benchmarks.tables.cells import Cell, covering
from benchmarks.tables.combinations import World
from benchmarks.tables.dependent import PANELS, SERIES, panel, series, survey
from benchmarks.tables.files import ASSORTED, CLASSES, ROUGH

OF_OUTCOMES = 0.9
"""The level of the intervals for what really happens: a new row, its class, or a total."""
OF_ESTIMATES = 0.95
"""The level of those for a retrained model's answer, or for the truth."""

QUERIES = 2000
SMALL_TOTAL = 20
MOST_TIED_VALUES = 100

GROUPED = {
    "grouped/nhanes": Roles(group="cluster", weight="WTMEC2YR"),
    "grouped/parkinsons": Roles(group="subject"),
    "grouped/wage_panel": Roles(group="nr"),
}
TIMED = {"timed/bike_hourly": "date", "timed/injury_costs": "FinDate", "timed/kc_housing": "date"}
SURVEYS = ["by a hidden trait", "by the target", "by a feature"]


class Tally:
    """Collects a case's intervals by kind, each with its estimate and the value that it aims at."""

    def __init__(self) -> None:
        self._intervals: dict[str, list[np.ndarray]] = defaultdict(list)
        self._others: dict[str, list[float]] = defaultdict(list)

    def add(self, kind: str, lower: Any, upper: Any, estimate: Any, aim: Any) -> None:
        self._intervals[kind].append(np.array([*map(np.ravel, (lower, upper, estimate, aim))]))

    def note(self, name: str, value: float) -> None:
        self._others[name].append(value)

    def figures(self) -> Figures:
        found = {name: float(np.mean(values)) for name, values in self._others.items()}
        for kind, parts in self._intervals.items():
            lower, upper, estimate, aim = np.concatenate(parts, axis=1)
            found[f"{kind} %"] = coverage(lower, upper, aim)
            found[f"{kind} width"] = float(np.mean(upper - lower))
            found[f"{kind} error"] = rmse(estimate, aim)
        return found


def _outcomes(tally: Tally, model: Any, roles: Roles, queries: Rows) -> None:
    """Prediction intervals, or for classes prediction sets."""
    X, y, given = roles.X(queries), queries.y, roles.exposures(queries)
    if roles.classes:
        sets = model.predict_set(X, level=OF_OUTCOMES)
        tally.note("sets %", 100 * np.mean((sets & (y[:, None] == model.classes_)).any(axis=1)))
        tally.note("sets size", sets.sum(axis=1).mean())
        return
    lower, upper = model.predict_interval(X, level=OF_OUTCOMES, interval="prediction", **given)
    tally.add("prediction", lower, upper, model.predict(X, **given), y)
    tally.note("prediction score", interval_scores(lower, upper, y, OF_OUTCOMES).mean())
    values, place = np.unique(y, return_inverse=True)
    if (values % 1 == 0).all() and len(values) <= MOST_TIED_VALUES:
        below, up_to = (
            1 - model.predict_exceedance(X, thresholds.tolist(), **given)[np.arange(len(y)), place]
            for thresholds in (values - 1, values)
        )
        tally.note("ties split %", split_coverage(below, up_to, OF_OUTCOMES))


def _totals(tally: Tally, model: Any, roles: Roles, queries: Rows) -> None:
    """The sums of ten small batches of the queries, and the sum of them all."""
    starts = range(0, min(10 * SMALL_TOTAL, len(queries)), SMALL_TOTAL)
    batches = [("small total", queries[start : start + SMALL_TOTAL]) for start in starts]
    for kind, rows in [*batches, ("large total", queries)]:
        given = roles.exposures(rows) | roles.groups(rows)
        total = model.total(roles.X(rows), level=OF_OUTCOMES, **given)
        tally.add(kind, total.prediction_lower, total.prediction_upper, total.estimate, sum(rows.y))


def _means(model: Any, roles: Roles, queries: Rows) -> np.ndarray:
    """What `predict_interval` is about: estimates, or probabilities (of the second of two)."""
    if not roles.classes:
        return model.predict(roles.X(queries), **roles.exposures(queries))
    probabilities = model.predict_proba(roles.X(queries))
    return probabilities[:, 1] if len(model.classes_) == 2 else probabilities


def _estimates(tally: Tally, models: list[Any], roles: Roles, queries: Rows) -> None:
    """Reproduction intervals, and confidence intervals where the truth is known."""
    means = [_means(model, roles, queries) for model in models]
    for model, own, other in zip(models, means, means[::-1], strict=True):
        for kind, aim in [("reproduction", other), ("confidence", queries.truth)]:
            if aim is not None:
                lower, upper = model.predict_interval(
                    roles.X(queries), level=OF_ESTIMATES, interval=kind, **roles.exposures(queries)
                )
                tally.add(kind, lower, upper, own, aim)


def _contrasts(tally: Tally, models: list[Any], X: pd.DataFrame) -> None:
    """Between unrelated rows, and between rows that differ in one feature."""
    unrelated = X.iloc[np.roll(np.arange(len(X)), 1)].set_axis(X.index)
    changed = np.arange(len(X))[:, None] % X.shape[1] == np.arange(X.shape[1])
    for kind, baseline in [("contrast", unrelated), ("what-if", X.mask(changed, unrelated))]:
        answers = [model.contrast(X, baseline, level=OF_ESTIMATES) for model in models]
        for own, other in zip(answers, answers[::-1], strict=True):
            tally.add(kind, own.lower, own.upper, own.difference, other.difference)


def _effects(tally: Tally, models: list[Any], function: Function, queries: Rows) -> None:
    """The bands along the first two features, against the other model's curve and the true one."""
    for j, feature in enumerate(queries.X.columns[:2]):
        curves = [model.effect(feature, level=OF_ESTIMATES) for model in models]
        for own, other in zip(curves, curves[::-1], strict=True):
            # Each model takes its points from its own sample, so the other's are interpolated.
            again = np.interp(own.value, other.value, other.estimate)
            tally.add("effect", own.lower, own.upper, own.estimate, again)
            x, truth = queries.X.to_numpy().T.copy(), []
            for value in own.value:
                x[j] = value
                truth.append(function.mean(x).mean())
            ends = own.confidence_lower, own.confidence_upper
            tally.add("true effect", *ends, own.estimate, truth)


def _contributions(tally: Tally, models: list[Any], X: pd.DataFrame) -> None:
    answers = [model.explain(X, level=OF_ESTIMATES) for model in models]
    for own, other in zip(answers, answers[::-1], strict=True):
        tally.add("contribution", own.lower, own.upper, own.contribution, other.contribution)


def _trial(samples: list[Rows], queries: Rows, roles: Roles) -> tuple[Tally, list[Any]]:
    """Tune a model on each of one or two samples, and check all that any table allows."""
    tally = Tally()
    models = [roles.fit(sample, seed) for seed, sample in enumerate(samples)]
    for model in models:
        _outcomes(tally, model, roles, queries)
        if not roles.classes:
            _totals(tally, model, roles, queries)
    if len(models) == 2:
        _estimates(tally, models, roles, queries)
        if not roles.classes and not roles.exposure:
            _contrasts(tally, models, roles.X(queries[:200]))
    return tally, models


def real_rows(table: Table, seed: int) -> Figures:
    """Samples of 42% of a table. They have at most 1,600 rows, or 5,000 from a larger table."""
    rows = read(table)
    rows = rows[table.rng(seed).permutation(len(rows))]
    n = min(int(0.42 * len(rows)), 5000 if len(rows) > 10_000 else 1600)
    roles = Roles(classes=table.name.startswith("classes/"))
    return _trial([rows[:n], rows[n : 2 * n]], rows[2 * n :][:QUERIES], roles)[0].figures()


def functions(table: Table, seed: int) -> Figures:
    function, rng = ALL_FUNCTIONS[table.name], table.rng(seed)
    samples = [function.draw(1000, rng) for _ in range(2)]
    queries = function.draw(QUERIES, rng)
    tally, models = _trial(samples, queries, Roles())
    _effects(tally, models, function, function.draw(20_000, rng))
    _contributions(tally, models, queries.X[:5])
    return tally.figures()


def new_groups(table: Table, seed: int) -> Figures:
    """The two samples and the queries have no group in common."""
    rng = table.rng(seed)
    if table.path:
        rows, roles = read(table), GROUPED[table.name]
        codes, labels = pd.factorize(rows.X[roles.group])
        place = rng.permutation(len(labels))[codes] / len(labels)
        samples = [rows[place < 0.42], rows[(place >= 0.42) & (place < 0.84)]]
        queries = rows[rng.permutation(np.flatnonzero(place >= 0.84))[:QUERIES]]
    else:
        groups, size, level, slope = PANELS[table.name]
        samples = [panel(groups, size, level, slope, rng) for _ in range(2)]
        queries, roles = panel(QUERIES // 4, 4, level, slope, rng), Roles(group="customer")
        queries.X["customer"] += groups
    return _trial(samples, queries, roles)[0].figures()


def later_rows(table: Table, seed: int) -> Figures:
    """The seed picks the origin: after 90, 80, 70 or 60% of the rows. The next tenth is queried."""
    rng = table.rng(seed)
    if table.path:
        rows, time = read(table), TIMED[table.name]
        rows = rows[np.argsort(rows.X[time].astype(str).to_numpy(), kind="stable")]
    else:
        rows, time = series(table.name, 2000, rng), "date"
    tenth = len(rows) // 10
    origin = (9 - seed % 4) * tenth
    queries = rows[origin + rng.permutation(tenth)]
    return _trial([rows[:origin]], queries, Roles(time=time))[0].figures()


def weighted(table: Table, seed: int) -> Figures:
    """Biased samples, with the weights that undo the bias. The queries are of the population."""
    rng = table.rng(seed)
    (first, population), (second, _) = (survey(table.name, 1000, rng) for _ in range(2))
    return _trial([first, second], population[:QUERIES], Roles(weight="weight"))[0].figures()


def combinations(table: Table, seed: int) -> Figures:
    world = World(Cell(*table.name.split(", ")), table.rng(seed))
    samples = [world.sample(1000) for _ in range(2)]
    return _trial(samples, world.queries(1000), world.roles)[0].figures()


STUDIES = [
    Study("everyday tables", real_rows, ASSORTED, seeds=3, quick=4),
    Study("rough targets", real_rows, ROUGH, seeds=2, quick=0),
    Study("tables of classes", real_rows, CLASSES, seeds=2, quick=1),
    Study("functions", functions, list(ALL_FUNCTIONS), seeds=4, quick=4),
    Study("new groups", new_groups, [*PANELS, *GROUPED], seeds=4),
    Study("later rows", later_rows, [*SERIES, *TIMED], seeds=4),
    Study("weights", weighted, SURVEYS, seeds=3, quick=1),
    Study("features meet", combinations, [str(cell) for cell in covering()], seeds=2, quick=4),
]

LEVELS = {
    "prediction %": OF_OUTCOMES,
    "ties split %": OF_OUTCOMES,
    "sets %": OF_OUTCOMES,
    "small total %": OF_OUTCOMES,
    "large total %": OF_OUTCOMES,
    "reproduction %": OF_ESTIMATES,
    "confidence %": OF_ESTIMATES,
    "contrast %": OF_ESTIMATES,
    "what-if %": OF_ESTIMATES,
    "effect %": OF_ESTIMATES,
    "true effect %": OF_ESTIMATES,
    "contribution %": OF_ESTIMATES,
}

# The report's rows: each one's study, and a pattern for the names of the tables that it takes.
ROWS = {
    "Everyday tables, a to l": ("everyday tables", "/[a-l]"),
    "Everyday tables, m to z": ("everyday tables", "/[m-z]"),
    "Rough targets": ("rough targets", ""),
    "Classes": ("tables of classes", ""),
    "Functions": ("functions", ""),
    "New groups, real": ("new groups", "/"),
    "New groups, made up": ("new groups", "^[^/]*$"),
    "Later rows, real": ("later rows", "/"),
    "Later rows, made up": ("later rows", "^[^/]*$"),
    "Weighted samples": ("weights", ""),
    "Features meet, independent rows": ("features meet", "^rows"),
    "Features meet, groups": ("features meet", "^groups"),
    "Features meet, time": ("features meet", "^time"),
    "Features meet, groups and time": ("features meet", "^both"),
}


def _cases(results: Results, row: str) -> pd.DataFrame:
    study, pattern = ROWS[row]
    tables = results[study].index.get_level_values("table").astype(str)
    return results[study][tables.str.contains(pattern)]


def _cell(cases: pd.DataFrame, kind: str) -> str:
    """The mean coverage, that of the lowest table in brackets, and the width over the ideal."""
    covered = by_table(cases, f"{kind} %")
    if covered.empty:
        return ""
    text = f"{covered.mean():.1f} ({covered.min():.0f})"
    if f"{kind} width" not in cases:
        return text
    error = np.sqrt((figure(cases, f"{kind} error") ** 2).groupby("table").mean())
    widths = by_table(cases, f"{kind} width") / ideal_width(error, LEVELS[f"{kind} %"])
    return f"{text} × {shown(geometric_mean(widths), 2)}"


def _table(results: Results, kinds: list[str]) -> str:
    rows = [[row, *(_cell(_cases(results, row), kind) for kind in kinds)] for row in ROWS]
    return markdown(["", *map(str.capitalize, kinds)], [row for row in rows if any(row[1:])])


def report(results: Results) -> dict[str, str]:
    outcomes = ["prediction", "ties split", "sets", "small total", "large total"]
    return {
        "intervals for outcomes": _table(results, outcomes),
        "intervals for estimates": _table(
            results, ["reproduction", "confidence", "contrast", "what-if"]
        ),
        "intervals for explanations": _table(results, ["effect", "true effect", "contribution"]),
    }


def headline(results: Results) -> list[list[str]]:
    unseen = by_table(_cases(results, "Everyday tables, m to z"), "reproduction %")
    plain, groups, later = (
        by_table(results[study], "prediction %").mean()
        for study in ("everyday tables", "new groups", "later rows")
    )
    return [
        [
            "95% reproduction intervals on those everyday tables, with both models tuned afresh",
            f"cover {unseen.mean():.1f}% on average, and {unseen.min():.0f}% at worst",
        ],
        [
            "90% prediction intervals cover, on average",
            f"{plain:.0f}% of independent rows, {groups:.0f}% in new groups,"
            f" and {later:.0f}% of later rows",
        ],
    ]
