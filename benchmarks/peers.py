"""The other libraries that we are measured beside.

Each is imported only when it is used, so that it takes no memory in a process that measures ours.
"""

from typing import Any

import pandas as pd

from benchmarks.problems import Rows


def lightgbm(threads: int) -> Any:
    """Unfitted."""
    from lightgbm import LGBMRegressor

    return LGBMRegressor(n_estimators=500, learning_rate=0.05, n_jobs=threads, verbose=-1)


def mapie(threads: int) -> Any:
    """Five-fold CV+ on that LightGBM, unfitted."""
    from mapie.regression import CrossConformalRegressor

    return CrossConformalRegressor(lightgbm(threads), 0.9, method="plus", cv=5, random_state=0)


def quantile_forest() -> Any:
    """Unfitted."""
    from quantile_forest import RandomForestQuantileRegressor

    return RandomForestQuantileRegressor(
        200, min_samples_leaf=5, max_features=1 / 3, max_samples_leaf=None, random_state=0
    )


def catboost(rows: Rows, threads: int, classes: bool = False) -> Any:
    """Unfitted, with its defaults and its own handling of the table's categories."""
    from catboost import CatBoostClassifier, CatBoostRegressor

    kind = CatBoostClassifier if classes else CatBoostRegressor
    text = list(rows.X.select_dtypes("category"))
    return kind(cat_features=text, thread_count=threads, verbose=0, allow_writing_files=False)


def for_catboost(rows: Rows) -> pd.DataFrame:
    """The features. CatBoost takes no gaps among categories, so a gap becomes one more code."""
    codes = {name: rows.X[name].cat.codes for name in rows.X.select_dtypes("category")}
    return rows.X.assign(**codes)
