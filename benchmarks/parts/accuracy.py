"""The error of the estimates and of the predictive distribution, on real tables beside peers."""

import pandas as pd

from benchmarks.models import Roles, fold_of
from benchmarks.peers import catboost, for_catboost, lightgbm, quantile_forest
from benchmarks.problems import as_rows
from benchmarks.report import markdown
from benchmarks.scorecard.study import Figures, Results, Study, Table
from benchmarks.scorecard.summary import by_table, geometric_mean, ratios, short, shown
from benchmarks.scores import CRPS_LEVELS, crps, log_loss, rmse
from benchmarks.tables.files import ASSORTED, CLASSES, LARGE, ROUGH

TABARENA = [
    "tabarena/Another-Dataset-on-used-Fiat-500",
    "tabarena/Food_Delivery_Time",
    "tabarena/QSAR_fish_toxicity",
    "tabarena/airfoil_self_noise",
    "tabarena/concrete_compressive_strength",
    "tabarena/diamonds",
    "tabarena/healthcare_insurance_expenses",
    "tabarena/houses",
    "tabarena/miami_housing",
    "tabarena/physiochemical_protein",
    "tabarena/wine_quality",
]


def ours(table: Table, fold: int) -> Figures:
    train, test = fold_of(table, fold)
    roles = Roles()
    model = roles.fit(train)
    quantiles = model.predict_quantiles(roles.X(test), CRPS_LEVELS.tolist())
    return {"RMSE": rmse(model.predict(roles.X(test)), test.y), "CRPS": crps(quantiles, test.y)}


def of_catboost(table: Table, fold: int) -> Figures:
    train, test = fold_of(table, fold)
    model = catboost(train, threads=1).fit(for_catboost(train), train.y)
    return {"RMSE": rmse(model.predict(for_catboost(test)), test.y)}


def of_lightgbm(table: Table, fold: int) -> Figures:
    train, test = fold_of(table, fold)
    return {"RMSE": rmse(lightgbm(threads=1).fit(train.X, train.y).predict(test.X), test.y)}


def of_quantile_forest(table: Table, fold: int) -> Figures:
    train, test = fold_of(table, fold)
    model = quantile_forest().fit(train.numbers(), train.y)
    return {"CRPS": crps(model.predict(test.numbers(), quantiles=list(CRPS_LEVELS)), test.y)}


def ours_on_classes(table: Table, fold: int) -> Figures:
    train, test = fold_of(table, fold)
    roles = Roles(classes=True)
    model = roles.fit(train)
    return {"log loss": log_loss(model.predict_proba(roles.X(test)), model.classes_, test.y)}


def of_catboost_on_classes(table: Table, fold: int) -> Figures:
    train, test = fold_of(table, fold)
    model = catboost(train, threads=1, classes=True).fit(for_catboost(train), train.y)
    return {"log loss": log_loss(model.predict_proba(for_catboost(test)), model.classes_, test.y)}


def ours_on_tabarena(table: Table, seed: int) -> Figures:
    """On TabArena's own split, which the column `test` marks."""
    frame = pd.read_csv(table.path)
    is_test = frame.pop("test").to_numpy(bool)
    rows, roles = as_rows(frame), Roles()
    model = roles.fit(rows[~is_test], seed)
    return {"RMSE": rmse(model.predict(roles.X(rows[is_test])), rows.y[is_test])}


def published(table: Table, _seed: int) -> Figures:
    """The RMSEs that TabArena has published, each named `table|method`."""
    errors = pd.read_csv(table.path, index_col=0).stack()
    return {f"tabarena/{name}|{method}": error for (method, name), error in errors.items()}


STUDIES = [
    Study("assorted", ours, ASSORTED, seeds=3, quick=6),
    Study("assorted, CatBoost", of_catboost, ASSORTED, seeds=2, subject="peer", quick=6),
    Study("assorted, forest", of_quantile_forest, ASSORTED, seeds=2, subject="peer", quick=6),
    Study("rough", ours, ROUGH, quick=0),
    Study("rough, CatBoost", of_catboost, ROUGH, subject="peer", quick=0),
    Study("rough, forest", of_quantile_forest, ROUGH, subject="peer", quick=0),
    Study("large", ours, LARGE, quick=0),
    Study("large, LightGBM", of_lightgbm, LARGE, subject="peer", quick=0),
    Study("classes", ours_on_classes, CLASSES, quick=1),
    Study("classes, CatBoost", of_catboost_on_classes, CLASSES, subject="peer", quick=1),
    Study("TabArena", ours_on_tabarena, TABARENA, quick=1),
    Study("TabArena, published", published, ["tabarena/published/rmse"], subject="peer"),
]

BAGGED_CATBOOST = "CAT (default)"


def _assorted(results: Results, peer: str, name: str) -> tuple[pd.Series, pd.Series]:
    """The ratios on the tables named a to l, which constants are chosen on, and on the rest."""
    found = ratios(results["assorted"], results[f"assorted, {peer}"], name)
    is_early = found.index < "assorted/m"
    return found[is_early], found[~is_early]


def _tabarena(results: Results) -> tuple[pd.Series, str]:
    """Our RMSE over bagged CatBoost's on each table, and the place that it would take."""
    own = by_table(results["TabArena"], "RMSE")
    if own.empty or results["TabArena, published"].empty:
        return pd.Series(dtype=float), ""
    errors = results["TabArena, published"].iloc[0]
    errors = errors.set_axis(errors.index.str.split("|", expand=True)).unstack().loc[own.index]
    place = 1 + (errors.apply(geometric_mean) < geometric_mean(own)).sum()
    return own / errors[BAGGED_CATBOOST], f"place {place} of {len(errors.columns) + 1}"


def report(results: Results) -> dict[str, str]:
    def over(study: str, peer: str, name: str) -> pd.Series:
        return ratios(results[study], results[f"{study}, {peer}"], name)

    early, late = _assorted(results, "CatBoost", "RMSE")
    early_crps, late_crps = _assorted(results, "forest", "CRPS")
    arena, place = _tabarena(results)
    lines = [
        ("Everyday, a to l", "RMSE over CatBoost's", early),
        ("Everyday, m to z", "RMSE over CatBoost's", late),
        ("Rough targets", "RMSE over CatBoost's", over("rough", "CatBoost", "RMSE")),
        (f"TabArena: {place}", "RMSE over bagged CatBoost's", arena),
        ("TabArena without airfoil", "The same", arena.filter(regex="^(?!.*airfoil)")),
        ("Large", "RMSE over LightGBM's", over("large", "LightGBM", "RMSE")),
        ("Classes", "Log loss over CatBoost's", over("classes", "CatBoost", "log loss")),
        ("Everyday, a to l", "CRPS over quantile-forest's", early_crps),
        ("Everyday, m to z", "CRPS over quantile-forest's", late_crps),
        ("Rough targets", "CRPS over quantile-forest's", over("rough", "forest", "CRPS")),
    ]
    rows = []
    for tables, measure, found in lines:
        if len(found):
            ends = [f"{found[end]:.3f}, {short(end)}" for end in (found.idxmin(), found.idxmax())]
            rows.append([tables, str(len(found)), measure, shown(geometric_mean(found), 3), *ends])
    header = ["Tables", "Count", "Measure", "Geometric mean", "Best", "Worst"]
    return {"accuracy": markdown(header, rows)}


def headline(results: Results) -> list[list[str]]:
    _, late = _assorted(results, "CatBoost", "RMSE")
    arena, place = _tabarena(results)
    return [
        [
            f"RMSE over CatBoost's, on {len(late)} everyday tables (m to z)",
            f"{geometric_mean(late):.3f} (geometric mean), and {late.max():.2f} at worst",
        ],
        [
            "RMSE over bagged CatBoost's, on TabArena",
            f"{geometric_mean(arena):.3f}, which would be {place}",
        ],
    ]
