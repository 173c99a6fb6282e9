"""What training and predicting warn of: how often on sound tables, and whether faults are named."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.models import Roles, fold_of, read
from benchmarks.problems import Rows
from benchmarks.report import markdown
from benchmarks.scorecard.study import Figures, Results, Study, Table
from benchmarks.scorecard.summary import figure
from benchmarks.tables.dependent import independent, panel, series
from benchmarks.tables.files import ASSORTED

# Leaks are looked for before the trees are tuned, so a small fixed model will do.
UNTUNED = Roles(
    params={
        "loss": "squared_error",
        "n_estimators": 20,
        "learning_rate": 5,
        "max_depth": 3,
        "min_samples_leaf": 5,
        "max_features": 1.0,
    }
)


def _noisy_copy(y: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    return 0.03 * (y + noise * y.std() * rng.standard_normal(len(y)))


def _bands(y: np.ndarray, _: np.random.Generator) -> np.ndarray:
    return np.array([*"dbca"])[np.searchsorted(np.quantile(y, [0.25, 0.5, 0.75]), y)]


def _filled_at_top(y: np.ndarray, rng: np.random.Generator) -> pd.Series:
    is_filled = (y > np.quantile(y, 2 / 3)) & (rng.random(len(y)) < 0.8)
    return pd.Series(rng.choice(["price", "moved", "service"], len(y))).where(is_filled)


PLANTS: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray | pd.Series]] = {
    "close copy": lambda y, rng: _noisy_copy(y, 0.1, rng),
    "rough copy": lambda y, rng: _noisy_copy(y, 0.3, rng),
    "bands": _bands,
    "filled at top": _filled_at_top,
    "innocent": lambda y, rng: rng.standard_normal(len(y)),
}


def leaks(table: Table, seed: int) -> Figures:
    """Whether a warning names a column that was made from the target, or an innocent one."""
    rows, rng = read(table), table.rng(seed)
    rows = rows[rng.permutation(len(rows))[:1000]]
    found = {}
    for kind, plant in PLANTS.items():
        model = UNTUNED.fit(Rows(rows.X.assign(planted=np.asarray(plant(rows.y, rng))), rows.y))
        found[f"{kind} named %"] = 100.0 * any("planted" in text for text in model.warnings_)
    return found


def _broken(train: pd.DataFrame, test: pd.DataFrame) -> list[pd.DataFrame]:
    """Test rows in which one of two strongly correlated columns is moved to its other end."""
    numbers = train.select_dtypes("number")
    numbers = numbers.loc[:, numbers.nunique() > 10]
    parts = []
    for (a, b), correlation in numbers.corr("spearman").stack().items():
        if a < b and abs(correlation) > 0.9:
            place = np.searchsorted(np.sort(numbers[a].dropna()), test[a]) / numbers[a].count()
            is_far = (np.abs(place - 0.5) > 0.3) & test[[a, b]].notna().all(axis=1).to_numpy()
            moved = numbers[a].quantile(1 - place[is_far]).to_numpy()
            parts.append(test[is_far].assign(**{a: moved}))
    return parts


def _unusual(flags: list[list[str]]) -> float:
    """The percentage that are flagged as an unusual combination, of the rows that are in range."""
    in_range = [each for each in flags if "out_of_range" not in each]
    return 100 * float(np.mean(["unusual_combination" in each for each in in_range]))


def sound_tables(table: Table, fold: int) -> Figures:
    """Warnings on a table as it is, and flags on its held-out rows."""
    (train, test), roles = fold_of(table, fold), Roles()
    model = roles.fit(train)
    found = {
        "warned %": 100.0 * bool(model.warnings_),
        "held-out rows flagged %": _unusual(model.predict_flags(roles.X(test))),
    }
    if broken := _broken(roles.X(train), roles.X(test)):
        found["broken rows flagged %"] = _unusual(model.predict_flags(pd.concat(broken)))
    return found


UNDECLARED: dict[str, Callable[[np.random.Generator], Rows]] = {
    "groups": lambda rng: panel(100, 10, 2.5, 1.0, rng),
    "time": lambda rng: series("random walk", 1000, rng),
    "neither": lambda rng: independent(1000, rng),
}


def dependence(table: Table, seed: int) -> Figures:
    """Whether training suspects groups or a time that it was not told of."""
    model = Roles().fit(UNDECLARED[table.name](table.rng(seed)))
    return {"suspected %": 100.0 * bool(model.validation_["suspects"])}


def importance(_table: Table, seed: int) -> Figures:
    """Which features are significant at 5%. Three are idle, and one has a tenth of the variance."""
    rng, n = np.random.default_rng(seed), 1000
    strong, weak, noise, other = rng.standard_normal((4, n))
    idle = {
        "noise": noise,
        "correlated": 0.9 * strong + np.sqrt(1 - 0.9**2) * other,
        "levels": [f"level {code}" for code in rng.integers(200, size=n)],
    }
    y = np.sqrt(0.5) * strong + np.sqrt(0.1) * weak + np.sqrt(0.4) * rng.standard_normal(n)
    found = Roles().fit(Rows(pd.DataFrame({"strong": strong, "weak": weak} | idle), y)).importance()
    significant = 100.0 * pd.Series(found.p_value < 0.05, found.name)
    return {"idle found %": significant[list(idle)].mean(), "weak found %": significant["weak"]}


STUDIES = [
    Study("leaks", leaks, ASSORTED),
    Study("sound tables", sound_tables, ASSORTED),
    Study("undeclared", dependence, list(UNDECLARED), seeds=12, quick=3),
    Study("importance", importance, ["three idle features"], seeds=20),
]


def report(results: Results) -> dict[str, str]:
    sound, leaky = results["sound tables"], results["leaks"]
    suspected = figure(results["undeclared"], "suspected %")
    lines = {
        "An everyday table gets any warning": figure(sound, "warned %"),
        "A held-out row is flagged `unusual_combination`": figure(sound, "held-out rows flagged %"),
        "So is a row that breaks a strong correlation": figure(sound, "broken rows flagged %"),
        "A rescaled copy of the target with 10% noise is named": figure(
            leaky, "close copy named %"
        ),
        "So is one with 30% noise": figure(leaky, "rough copy named %"),
        "So are four bands of the target, as words": figure(leaky, "bands named %"),
        "So is a column filled in for most of the top third": figure(
            leaky, "filled at top named %"
        ),
        "So is a column of noise": figure(leaky, "innocent named %"),
        "Undeclared groups are suspected": suspected.filter(like="groups"),
        "So is an undeclared time": suspected.filter(like="time"),
        "So are independent rows that have an id and a date": suspected.filter(like="neither"),
        "An idle feature's importance has p < 0.05": figure(results["importance"], "idle found %"),
        "So has one with a tenth of the variance": figure(results["importance"], "weak found %"),
    }
    rows = [
        [text, f"{each.mean():.1f}", str(len(each))] for text, each in lines.items() if len(each)
    ]
    return {"advice": markdown(["", "How often, %", "Models"], rows)}
