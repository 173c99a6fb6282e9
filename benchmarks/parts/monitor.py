"""The service's judgements over HTTP: the alarm, adapted intervals, and comparing two versions."""

from statistics import fmean

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from benchmarks.models import Roles
from benchmarks.problems import ALL_FUNCTIONS, Rows
from benchmarks.report import markdown
from benchmarks.scorecard.study import Figures, Results, Study, Table
from benchmarks.scorecard.summary import by_table, shown
from benchmarks.scores import coverage, interval_scores
from benchmarks.server import Server, serving
from benchmarks.tables.rivals import KINDS, draw
from boulevard_core import BoulevardRegressor

LEVEL = 0.9
QUIET_STREAMS, QUIET_OUTCOMES = 25, 5000
SHIFTED_STREAMS, BEFORE_SHIFT, AFTER_SHIFT = 8, 1000, 1000
BATCH = 20
COMPARISONS = 100


def _post_outcomes(server: Server, rows: Rows) -> float:
    """Post them, and return how many outcomes it took to raise the alarm, if it has sounded."""
    answer = server.post("/models/watched/outcomes", rows.X.assign(y=rows.y))
    return answer["drifted_after"] or np.inf


def _alarm_after(server: Server, *posts: Rows) -> float:
    """The same for a new monitor that is given these posts in turn."""
    server.http.delete("/models/watched/outcomes").raise_for_status()
    return [_post_outcomes(server, rows) for rows in posts][-1]


def _shifted(model: BoulevardRegressor, rows: Rows, kind: str) -> Rows:
    """The rows with their level or their spread moved until the 90% interval covers 70%."""
    lower, upper = model.predict_interval(rows.X, level=LEVEL, interval="prediction")
    errors = rows.y - model.predict(rows.X)
    move = errors.std() if kind == "level" else errors
    size = brentq(lambda size: coverage(lower, upper, rows.y + size * move) - 70, 0, 10)
    return Rows(rows.X, rows.y + size * move)


def _adapted(server: Server, model: BoulevardRegressor, rows: Rows) -> tuple[float, float]:
    """The coverage of intervals that know the earlier batches, and their score over the plain."""
    _alarm_after(server, rows[:BATCH])
    ends = []
    for start in range(BATCH, len(rows), BATCH):
        batch = rows[start : start + BATCH]
        asked = {"intervals": ["prediction"], "level": LEVEL, "adapt": True}
        answer = server.post("/models/watched/predict", batch.X, **asked)
        ends += [each["prediction_interval"] for each in answer["predictions"]]
        _post_outcomes(server, batch)
    lower, upper = pd.DataFrame(ends)[["lower", "upper"]].to_numpy().T
    X, y = rows.X[BATCH:], rows.y[BATCH:]
    plain_lower, plain_upper = model.predict_interval(X, level=LEVEL, interval="prediction")
    plain = interval_scores(plain_lower, plain_upper, y, LEVEL).mean()
    return coverage(lower, upper, y), interval_scores(lower, upper, y, LEVEL).mean() / plain


def alarms(table: Table, seed: int) -> Figures:
    function, rng = ALL_FUNCTIONS[table.name], table.rng(seed)
    model = Roles().fit(function.draw(1000, rng))
    with serving("--no-worker") as server:
        server.take_in(model, "watched")
        streams = (function.draw(QUIET_OUTCOMES, rng) for _ in range(QUIET_STREAMS))
        quiet = [_alarm_after(server, rows) for rows in streams]
        found = {"false alarms %": 100 * float(np.isfinite(quiet).mean())}
        for kind in ("level", "spread"):
            delays = []
            for _ in range(SHIFTED_STREAMS):
                before = function.draw(BEFORE_SHIFT, rng)
                after = _shifted(model, function.draw(AFTER_SHIFT, rng), kind)
                delays.append(_alarm_after(server, before, after) - BEFORE_SHIFT)
            found[f"{kind} delay"] = float(np.median(np.clip(delays, 1, AFTER_SHIFT)))
        steady = function.draw(AFTER_SHIFT, rng)
        for kind, rows in [("steady", steady), ("shifted", _shifted(model, steady, "level"))]:
            found[f"adapted {kind} %"], found[f"adapted {kind} score"] = _adapted(
                server, model, rows
            )
    return found


def verdicts(table: Table, seed: int) -> Figures:
    """How often `/compare` names a winner between equal models, and the better of unequal ones."""
    rng, roles = table.rng(seed), KINDS[table.name]
    known = pd.DataFrame(draw(table.name, 1000, rng))
    # An estimator takes the names of its roles from the series that it is given.
    keywords = {"group": "groups", "time": "time", "weight": "sample_weight"}
    given = {keywords[role]: known[column] for role, column in roles.items()}
    with serving("--no-worker") as server:
        for name in "ab":
            model = BoulevardRegressor(n_estimators=40, n_jobs=1)
            server.take_in(model.fit(pd.DataFrame({name: known["a"]}), known["y"], **given), name)

        def better(edge: float) -> str | None:
            rows = pd.DataFrame(draw(table.name, 400, rng, edge))
            return server.post("/models/a/compare", rows, other="b")["better"]

        false = [better(edge=1) is not None for _ in range(COMPARISONS)]
        true = [better(edge=2) == "this" for _ in range(COMPARISONS // 4)]
    return {"false winner %": 100 * fmean(false), "true winner %": 100 * fmean(true)}


STUDIES = [
    Study("alarms", alarms, ["paper", "fan", "skewed"], seeds=2, subject="service", quick=1),
    Study(
        "verdicts",
        verdicts,
        ["independent rows", "heavy tails", "groups", "time"],
        subject="service",
        quick=0,
    ),
]

LEVELS = {"adapted steady %": LEVEL, "adapted shifted %": LEVEL}

# Each figure's heading, and the digits that it is shown with.
ALARMS = {
    "false alarms %": ("False alarms, %", 0),
    "level delay": ("Delay, shift in level", 0),
    "spread delay": ("Delay, shift in spread", 0),
    "adapted shifted %": ("Adapted coverage after a shift", 1),
    "adapted shifted score": ("Its score over that without", 2),
    "adapted steady score": ("The same with no shift", 2),
}
VERDICTS = {
    "false winner %": ("Equal models: a winner is named, %", 0),
    "true winner %": ("Unequal models: the better is named, %", 0),
}


def _table(cases: pd.DataFrame, columns: dict[str, tuple[str, int]]) -> str:
    rows = [
        [table, *(shown(by_table(cases, name)[table], n) for name, (_, n) in columns.items())]
        for table in cases.index.unique("table")
    ]
    return markdown(["", *(heading for heading, _ in columns.values())], rows)


def report(results: Results) -> dict[str, str]:
    return {
        "outcomes": _table(results["alarms"], ALARMS),
        "verdicts": _table(results["verdicts"], VERDICTS),
    }
