import numpy as np

from boulevard_core.params import Params
from boulevard_core.tables import Table, prepare
from boulevard_core.training import train

QUICK = {
    "learning_rate": 4.0,
    "n_estimators": 60,
    "max_depth": 6,
    "max_features": 0.5,
    "min_samples_leaf": 4,
}
STRUCTURES = ["adaptive", "random", "held_out", "snapshot", "accumulate"]
ALL_INTERVALS = ["reproduction", "confidence", "prediction"]


def signal(X):
    return X[:, 0] + 3 * X[:, 1] + X[:, 2] ** 2 + 2 * X[:, 3] * X[:, 4]


def draw(n, seed=0):
    """The paper's function, with its uniform noise."""
    rng = np.random.default_rng(seed)
    X = rng.random((n, 5))
    return X, signal(X) + rng.uniform(-1, 1, n)


def fit(X, y, threads=1, progress=None, **params):
    table = Table.from_any(X).with_column("y", y)
    dataset = prepare(table, "y", of_classes=params.get("loss") == "log_loss")
    return train(dataset, Params(**params), threads=threads, progress=progress)


def quick(X, y, **params):
    return fit(X, y, **QUICK | params)


def encode(model, rows):
    return model.schema.encode(Table.from_any(rows))[0]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def share_inside(bounds, values):
    return np.mean((bounds[0] <= values) & (values <= bounds[1]))


def prepared(columns, **roles):
    return prepare(Table.from_any(columns), "y", **roles)


def fit_table(columns, loss=None, params=QUICK, **roles):
    dataset = prepared(columns, of_classes=loss == "log_loss", **roles)
    return train(dataset, Params(**params | ({"loss": loss} if loss else {})), threads=1)
