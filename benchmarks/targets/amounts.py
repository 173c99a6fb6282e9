"""Counts and costs with an exposure, prices of every size, and the choice of loss."""

import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from lightgbm import LGBMRegressor, early_stopping
from sklearn.metrics import mean_poisson_deviance

from benchmarks.report import Check, averaged, print_checks, print_figures, repeat
from benchmarks.targets.folds import geometric_mean, split
from boulevard_core import BoulevardRegressor

DECADES = ("0.01 to 0.1", "0.1 to 1", "1 to 10")


def _claims(kind: str, n: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Features, exposure, target, its mean, and the chance that it is above 0."""
    X, years = rng.random((n, 6)), 10 ** rng.uniform(-2, 1, n)
    events = years * 0.4 * np.exp(1.2 * X[:, 0] + 0.6 * np.sin(5 * X[:, 1]) - X[:, 2] * X[:, 3])
    shape = 1e9 if kind == "counts" else 2.0
    counts = rng.poisson(events * rng.gamma(shape, 1 / shape, n))
    y, size = (rng.gamma(counts, 900.0), 900) if kind == "costs" else (1.0 * counts, 1)
    return X, years, y, size * events, -np.expm1(-shape * np.log1p(events / shape))


def _exposure(_folder: Path, kind: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    (X, years, y, *_), (new, their_years, true, mean, any_claim) = (
        _claims(kind, n, rng) for n in (6000, 20_000)
    )
    model = BoulevardRegressor(n_jobs=1).fit(X, y, exposure=years)
    estimate = model.predict(new, exposure=their_years)
    chance = model.predict_exceedance(new, 0, exposure=their_years)
    low, high = model.predict_interval(new, level=0.9, interval="prediction", exposure=their_years)
    lower, upper = model.predict_interval(new, interval="confidence", exposure=their_years)
    offset, cut = np.log(years * y.sum() / years.sum()), len(y) // 5
    peer = LGBMRegressor(
        objective="poisson", n_estimators=2000, learning_rate=0.05, verbose=-1, n_jobs=1
    )
    peer.fit(
        X[cut:], y[cut:], init_score=offset[cut:], eval_set=[(X[:cut], y[:cut])],
        eval_init_score=[offset[:cut]], callbacks=[early_stopping(50, verbose=False)],
    )  # fmt: skip
    theirs = peer.predict(new) * their_years * y.sum() / years.sum()
    decades = np.floor(np.log10(their_years)).astype(int) + 2
    found = {
        "deviance": mean_poisson_deviance(true, estimate) / mean_poisson_deviance(true, theirs),
        "prediction": 100 * np.mean((low <= true) & (true <= high)),
        "confidence": 100 * np.mean((lower <= mean) & (mean <= upper)),
    }
    for name, own, truth in [("mean", estimate, mean), ("chance", chance, any_claim)]:
        ratios = np.bincount(decades, own) / np.bincount(decades, truth)
        found |= {f"{name} {each}": ratio for each, ratio in zip(DECADES, ratios, strict=True)}
    return found


def exposure(folder: Path, seeds: Sequence[int]) -> None:
    figures = averaged(repeat(_exposure, folder, ["counts", "uneven counts", "costs"], seeds))
    columns = {f"mean {each}": f"Mean over the truth, {each}" for each in DECADES}
    columns |= {f"chance {each}": f"Chance of any over the truth, {each}" for each in DECADES}
    columns |= {"deviance": "Deviance over LightGBM's"}
    columns |= {"prediction": "Prediction 90%", "confidence": "Confidence 95%"}
    print_figures("Exposure", figures, columns)
    means = (Check(f"Mean over the truth, {d}", f"mean {d}", 0.9, 1.1) for d in DECADES)
    print_checks(figures, *means, Check("Deviance over LightGBM's", "deviance", 0, 1))


PRICES = {
    "normal features, 20% noise": (lambda rng, n: rng.standard_normal((n, 4)), 0.2),
    "normal features, 60% noise": (lambda rng, n: rng.standard_normal((n, 4)), 0.6),
    "even features, 30% noise": (lambda rng, n: rng.uniform(-2, 2, (n, 4)), 0.3),
    "a narrow range, 10% noise": (lambda rng, n: rng.uniform(-1, 1, (n, 4)), 0.1),
}


def _prices(_: Path, kind: str, seed: int) -> dict[str, float]:
    (draw, noise), rng, n = PRICES[kind], np.random.default_rng(seed), 2000
    X = draw(rng, 3 * n)
    mean = np.exp(5 + 1.3 * X[:, 0] + 0.8 * X[:, 1])
    y = mean * rng.lognormal(-(noise**2) / 2, noise, len(X))
    model = BoulevardRegressor(n_jobs=1).fit(X[:n], y[:n])
    X, mean, y = X[n:], mean[n:], y[n:]
    errors, fifths = np.abs(model.predict(X) / mean - 1), np.argsort(mean).reshape(5, -1)
    low, high = model.predict_interval(X, level=0.9, interval="prediction")
    inside = 100 * ((low <= y) & (y <= high))[fifths].mean(axis=1)
    return {
        "log": 100.0 * (model.params_["loss"] != "squared_error"),
        "ratio": np.median(errors[fifths[0]]) / np.median(errors[fifths[2]]),
        "smallest": inside[0],
        "largest": inside[-1],
    }


def multiplicative(folder: Path, seeds: Sequence[int]) -> None:
    figures = averaged(repeat(_prices, folder, list(PRICES), seeds))
    columns = {
        "log": "A log link chosen, %",
        "ratio": "Median relative error, smallest fifth over middle",
        "smallest": "Prediction 90%, smallest fifth",
        "largest": "Largest fifth",
    }
    print_figures("Multiplicative targets", figures, columns)
    print_checks(figures, Check("Smallest fifth over middle, each", "ratio", 0, 1.5))


def _choice(folder: Path, name: str, seed: int) -> dict[str, float]:
    (X, y), (new, true) = split(folder / f"{name}.csv", seed)
    found = {}
    for key, loss in [("chosen", None), ("plain", "squared_error")]:
        start = time.process_time()
        model = BoulevardRegressor(loss=loss, n_jobs=1).fit(X, y)
        found[f"{key} time"] = time.process_time() - start
        found[key] = float(np.mean((model.predict(new) - true) ** 2))
        found.setdefault("log", 100.0 * (model.params_["loss"] != "squared_error"))
    return found


def choosing(folder: Path, seeds: Sequence[int]) -> None:
    paths = sorted([*folder.glob("assorted/*.csv"), *folder.glob("rough/*.csv")])
    names = [f"{path.parent.name}/{path.stem}" for path in paths]
    figures = averaged(repeat(_choice, folder, names, seeds))
    for row in figures.values():
        row["rmse"] = (row["chosen"] / row["plain"]) ** 0.5
        row["time"] = row["chosen time"] / row["plain time"]
    columns = {"log": "A log link chosen, %", "rmse": "RMSE over squared error's", "time": "Time"}
    print_figures("Choosing the loss", {k: v for k, v in figures.items() if v["log"]}, columns, 3)
    print_checks(
        figures,
        Check(f"RMSE over squared error's, worst of {len(names)}", "rmse", 0, 1.01, np.max),
        Check("Time over squared error's, geometric mean", "time", 0, 1.15, geometric_mean),
    )
