"""The monitor's false alarms, how soon it catches a shift, and what `adapt` gains and costs.

Training is the dear part, so each model is given many streams of outcomes. An adapted interval
knows only the batches before its own. The monitor is the service's, without HTTP or a database.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.coverage import Trial, fit, matrix
from benchmarks.dependence import tables
from benchmarks.problems import FUNCTIONS, MORE_FUNCTIONS, Rows, read_table
from benchmarks.report import Check, averaged, machine, print_checks, print_figures, repeat
from boulevard_core.families.links import expit
from boulevard_core.model import Model
from boulevard_core.tables import Table
from boulevard_core.tracking import Monitor, Outcomes, read_outcomes

POOL, QUIET, BEFORE, WITHIN, ADAPTED = 20_000, 5000, 1000, 300, 2000
BATCHES = (20, 1, 500)
Found = dict[str, float]

# Processes that do not change, with the rows to train on.
STEADY = {
    **{"paper": 100, "fan": 300, "flat": 300, "friedman": 1000, "skewed": 500},
    **{"diamonds": 1000, "california": 1000},
    **{"counts": 1000, "two classes": 1000, "groups": 1500, "days": 1500, "weights": 1000},
}
# The others' rows each carry less evidence, or have no 70% to fall to.
PLAIN = ("paper", "fan", "flat", "friedman", "skewed", "diamonds", "california")

# What becomes of an error, at a share t of the stream, in deviations of the errors.
DRIFTS: dict[str, Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]] = {
    "a jump": lambda e, t, rng: e + 3 * (t > 0.2),
    "a slide": lambda e, t, rng: e - 8 * t,
    "a walk": lambda e, t, rng: e + np.cumsum(rng.normal(0, 0.07, len(t))),
    "waves": lambda e, t, rng: e + 2 * np.sin(6 * np.pi * t),
    "more noise": lambda e, t, rng: e * np.where(t > 0.2, 3, 1),
    "less noise": lambda e, t, rng: e * np.where(t > 0.2, 0.4, 1),
    "growing noise": lambda e, t, rng: e * (1 + 4 * t),
}
SERIES = ("trend", "walk with seasons", "growth")


def draw(folder: Path, name: str, rng: np.random.Generator) -> tuple[Model, Rows]:
    """A model, and a pool of further rows from the process that it was trained on."""
    n, params = STEADY[name], {}
    roles: dict[str, Any] = {}
    if name == "groups":
        first, pool = (tables.panel(k, 10, 1.5, 1.0, rng) for k in (n // 10, POOL // 10))
        return fit(first, {}, group="customer"), pool[np.argsort(pool.X["customer"].to_numpy())]
    if name in ("diamonds", "california"):
        rows = read_table(folder, name)
        rows = rows[rng.permutation(len(rows))[: n + POOL]]
    else:
        rows = (FUNCTIONS | MORE_FUNCTIONS).get(name, FUNCTIONS["paper"]).draw(n + POOL, rng)
    if name == "counts":
        rows = Rows(rows.X, rng.poisson(np.exp(rows.y - 3.5)).astype(float))
    elif name == "two classes":
        rows = Rows(rows.X, 1.0 * (rng.random(len(rows)) < expit(2 * (rows.y - 3.5))))
        params, roles = {"loss": "log_loss"}, {"of_classes": True}
    elif name == "days":  # of ten rows each, which share some of their noise
        day = np.arange(len(rows)) // 10
        rows = Rows(rows.X.assign(day=day), rows.y + rng.normal(0, 0.3, len(rows))[day])
        roles = {"time": "day"}
    elif name == "weights":
        rows = Rows(rows.X.assign(weight=rng.lognormal(0, 0.7, len(rows))), rows.y)
        roles = {"weight": "weight"}
    return fit(rows[:n], params, **roles), rows[n:]


def outcomes_of(model: Model, rows: Rows) -> Outcomes:
    """Without the forecast, since adapting takes most of a monitor's time."""
    frame = rows.X.astype(dict.fromkeys(rows.X.select_dtypes("category"), object))
    table = Table.from_any(frame).with_column("target", rows.y)
    outcomes = replace(read_outcomes(model, table)[0], forecast=None)
    return take(outcomes, np.argsort(outcomes.places))  # in the order of the stream


def take(outcomes: Outcomes, rows: slice | np.ndarray) -> Outcomes:
    parts = {name: part for name, part in vars(outcomes).items() if part is not None}
    return replace(outcomes, **{name: part[rows] for name, part in parts.items()})


def streams(pool: Outcomes, n: int, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Rows of the pool in random order, but for those of one group or day, which stay together."""
    labels = pool.clusters[:, 0] if pool.clusters.size else np.arange(len(pool))
    run = np.cumsum(np.diff(labels, prepend=labels[0]) != 0)
    for _ in range(count):
        yield np.argsort(rng.permutation(run[-1] + 1)[run], kind="stable")[:n]


def alarm_after(model: Model, *posts: Outcomes) -> float:
    monitor = Monitor(model)
    for post in posts:
        monitor.add(post, 0)
    return monitor.drifted_after or np.inf


def shifted(model: Model, rows: Rows, kind: str) -> Rows:
    """With the level or the spread moved until the 90% interval covers 70%.

    Of two classes, every fifth label is turned over.
    """
    if kind == "labels":
        return Rows(rows.X, np.where(np.arange(len(rows)) % 5, rows.y, 1 - rows.y))
    forecast = model.forecast(matrix(model, rows))
    bounds, errors = forecast.interval(0.9), rows.y - forecast.estimate
    move, low, high = errors.std() if kind == "level" else errors, 0.0, 10.0
    for _ in range(30):
        size = (low + high) / 2
        too_small = Trial(*bounds, rows.y + size * move).coverage() > 70
        low, high = (size, high) if too_small else (low, size)
    return Rows(rows.X, rows.y + high * move)


def adapting(model: Model, rows: Rows, batch: int) -> tuple[Trial, Trial]:
    """The 90% intervals with `adapt`, and without."""
    forecast, monitor, bounds = model.forecast(matrix(model, rows)), Monitor(model), []
    outcomes = replace(outcomes_of(model, rows), forecast=forecast)
    for start in range(0, len(rows), batch):
        part = slice(start, start + batch)
        bounds.append(monitor.correction(forecast[part]).interval(0.9))
        monitor.add(take(outcomes, part), 0)
    lower, upper = np.concatenate(bounds, axis=1)
    return Trial(lower, upper, rows.y), Trial(*forecast.interval(0.9), rows.y)


def gains(model: Model, rows: Rows, batches: tuple[int, ...] = BATCHES) -> Found:
    found = {}
    for batch in batches:
        adapted, plain = adapting(model, rows, batch)
        found["plain"], found[f"coverage {batch}"] = plain.coverage(), adapted.coverage()
        found[f"score {batch}"] = adapted.score(0.9) / plain.score(0.9)
    return found


def steady(folder: Path, name: str, seed: int, count: int) -> Found:
    rng = np.random.default_rng([seed, *name.encode()])
    model, rows = draw(folder, name, rng)
    pool = outcomes_of(model, rows)
    alarms = [alarm_after(model, take(pool, each)) for each in streams(pool, QUIET, count, rng)]
    found = {"false": 100 * float(np.isfinite(alarms).mean())}
    for kind in ["labels"] if name == "two classes" else ["level", "spread"]:
        moved = outcomes_of(model, shifted(model, rows, kind))
        delays = [
            alarm_after(model, take(pool, each[:BEFORE]), take(moved, each[BEFORE:])) - BEFORE
            for each in streams(pool, QUIET, count, rng)
        ]
        caught = 100 * float(np.mean([0 < delay <= WITHIN for delay in delays]))
        found[kind if name in PLAIN else f"{kind}, other"] = caught
        found[f"{kind} delay"] = float(np.median(delays))
    return found if name == "two classes" else found | gains(model, rows[:ADAPTED], (20, 500))


def made_up_drift(folder: Path, name: str, seed: int) -> dict[str, Found]:
    """The model is not told of time."""
    rng = np.random.default_rng(seed)
    model, pool = draw(folder, name, rng)
    found = {}
    for kind, drift in DRIFTS.items():
        rows = pool[rng.permutation(len(pool))[:ADAPTED]]
        assert rows.truth is not None
        unit, t = np.std(rows.y - rows.truth), np.linspace(0, 1, len(rows))
        y = rows.truth + unit * drift((rows.y - rows.truth) / unit, t, rng)
        found[kind] = gains(model, Rows(rows.X, y))
    return found


def later_rows(folder: Path, name: str, seed: int, most_rows: int) -> Found:
    """Trained with `time` on the rows just before an origin, and tried on the next 20% of all."""
    if name in SERIES:
        rows, column = tables.series(name, 5000, np.random.default_rng(seed)), "date"
    else:
        rows, column = read_table(folder / "timed", name), tables.TIMED[name]
        rows = rows[np.argsort(rows.X[column].astype(str).to_numpy(), kind="stable")]
    end = int((0.6, 0.8, 0.4)[seed % 3] * len(rows))
    model = fit(rows[max(0, end - most_rows) : end], {}, time=column)
    return gains(model, rows[end : end + len(rows) // 5])


ADAPTED_COLUMNS = {"plain": "Coverage without"} | {
    f"{figure} {batch}": f"{title}, batches of {batch}"
    for batch in BATCHES
    for figure, title in [("coverage", "Coverage"), ("score", "Score over that without")]
}


NOISES: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "Student's t, 3 degrees": lambda rng, n: rng.standard_t(3, n),
    "Student's t, 2 degrees": lambda rng, n: rng.standard_t(2, n),
    "lognormal": lambda rng, n: rng.lognormal(0, 1, n),
    "Pareto, index 2.5": lambda rng, n: rng.pareto(2.5, n),
}
SHARES = (1.0, 0.3, 0.1, 0.03, 0.01, 0.003)


def sizes(_folder: Path, name: str, seed: int, count: int) -> Found:
    """Some rows get an error that doubles the expected RMSE."""
    rng = np.random.default_rng([seed, *name.encode()])
    X = FUNCTIONS["paper"].draw(1500 + 10 * POOL, rng)
    rows = Rows(X.X, X.truth + NOISES[name](rng, len(X)))
    model = fit(rows[:1500], {})
    pool, found = outcomes_of(model, rows[1500:]), {}
    quiet = [alarm_after(model, take(pool, rng.choice(len(pool), QUIET))) for _ in range(count)]
    for share in SHARES:
        caught = []
        for _ in range(count // 4):
            some = rows[1500 + rng.choice(len(pool), 500)]
            moves = rng.choice([-1, 1], 500) * (rng.random(500) < share) * (3 / share) ** 0.5
            moved = outcomes_of(model, Rows(some.X, some.y + moves * model.metrics.rmse))
            caught.append(alarm_after(model, take(pool, rng.choice(len(pool), BEFORE)), moved))
        found[str(share)] = 100 * float(np.mean(np.isfinite(caught)))
    return found | {"false": 100 * float(np.isfinite(quiet).mean())}


def rates(_folder: Path, name: str, seed: int, count: int) -> Found:
    """Events at 5%, of which the model knows a little."""
    rng, n = np.random.default_rng([seed, *name.encode()]), int(name.split()[0].replace(",", ""))
    X = FUNCTIONS["paper"].draw(n + 10 * POOL, rng).X
    chance, luck = 0.02 + 0.06 * X["x1"].to_numpy(), rng.random(len(X))
    amounts = rng.lognormal(0, 1, len(X)) if "amounts" in name else 1.0
    how: Any = ({}, {}) if "amounts" in name else ({"loss": "log_loss"}, {"of_classes": True})
    model, found = fit(Rows(X, (luck < chance) * amounts)[:n], how[0], **how[1]), {}
    for key, factor, length in [("false", 1, QUIET), ("halved", 0.5, 3000), ("doubled", 2, 3000)]:
        pool = outcomes_of(model, Rows(X, (luck < factor * chance) * amounts)[n:])
        alarms = [
            alarm_after(model, take(pool, rng.choice(len(pool), length))) for _ in range(count)
        ]
        found[key] = 100 * float(np.isfinite(alarms).mean())
    return found


def report_errors(folder: Path, seeds: range, count: int) -> None:
    columns = {"false": f"False alarms in {QUIET:,}"} | {str(s): f"{s:.1%}" for s in SHARES}
    figures = averaged(repeat(sizes, folder, list(NOISES), seeds, count))
    print_figures(
        "RMSE doubled by this share of the rows: caught within 500, %", figures, columns, 1
    )
    tables = ["2,000 rows", "5,000 rows", "20,000 rows", "5,000 rows of amounts"]
    columns = {"false": f"False alarms in {QUIET:,}", "halved": "Halved", "doubled": "Doubled"}
    figures = averaged(repeat(rates, folder, tables, seeds, count))
    print_figures("An event rate of 5% changed: caught within 3,000, %", figures, columns, 1)


def report_steady(folder: Path, seeds: range, count: int) -> None:
    figures = averaged(repeat(steady, folder, list(STEADY), seeds, count))
    columns = {"false": "False alarms, %"}
    for kind in ("level", "spread", "labels"):
        caught = f"Shifts in {kind} caught within {WITHIN}, %"
        columns |= {kind: caught, f"{kind}, other": caught, f"{kind} delay": "Median delay"}
    plain = {name: figures[name] for name in PLAIN}
    print_figures("The alarm", plain, columns)
    others = {name: row for name, row in figures.items() if name not in PLAIN}
    print_figures("The alarm on other kinds of rows", others, columns)
    print_figures("Adapting where nothing has changed", figures, ADAPTED_COLUMNS)
    print_checks(
        figures,
        Check(f"False alarms in {QUIET:,} outcomes, % of models", "false", 0, 2, np.mean),
        Check(f"Shifts in level caught within {WITHIN}, %, each", "level", 95, 100),
        Check(f"Shifts in spread caught within {WITHIN}, %, each", "spread", 95, 100),
        Check("Score adapted over not, with no change, each", "score 20", 0, 1.05),
    )


def report_drift(folder: Path, seeds: range, most_rows: int) -> None:
    by_model = repeat(made_up_drift, folder, ["friedman", "fan"], seeds)
    runs = [run for each in by_model.values() for run in each]
    results = repeat(later_rows, folder, [*tables.TIMED, *SERIES], seeds, most_rows)
    figures = averaged(results | {kind: [run[kind] for run in runs] for kind in DRIFTS})
    print_figures("Adapted 90% intervals under drift", figures, ADAPTED_COLUMNS)
    print_checks(
        figures,
        Check("Adapted coverage, batches of 20, each", "coverage 20", 88, 92),
        Check("Score adapted over not, batches of 20, each", "score 20", 0, 1),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="tables, with more under timed/")
    parser.add_argument("--only", choices=["steady", "errors", "drift"])
    parser.add_argument("--models", type=int, default=2, help="for each process or table")
    parser.add_argument("--streams", type=int, default=100, help="for each model and alarm")
    parser.add_argument("--rows", type=int, default=3000, help="the most to train on, with `time`")
    args = parser.parse_args()
    print(f"{args.models} model(s) of each kind, {args.streams} streams each. {machine()}")
    if args.only in (None, "errors"):
        report_errors(args.data, range(args.models), args.streams)
    if args.only in (None, "steady"):
        report_steady(args.data, range(args.models), args.streams)
    if args.only in (None, "drift"):
        report_drift(args.data, range(args.models), args.rows)


if __name__ == "__main__":
    main()
