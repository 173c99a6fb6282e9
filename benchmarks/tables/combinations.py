"""Made-up tables for a cell. The truth is the population's mean, given what a row shows."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit, softmax

from benchmarks.models import Roles
from benchmarks.problems import Rows
from benchmarks.tables.cells import LOG_LINKED, Cell

DAYS, AHEAD, ROWS_A_GROUP = 400, 50, 10
LEVELS = {"none": 1, "the group": 1, "few": 8, "long tail": 300, "passing": 60}
GROUP_EFFECT, DAY_EFFECT, LEVEL_EFFECT, TRAIT_EFFECT = 1.0, 0.4, 1.0, 1.5

# For each loss: the score that the signal is added to, its scale, and how a target is drawn.
TARGETS: dict[str, tuple[float, float, Any]] = {
    "squared_error": (0.0, 1.0, lambda mean, rng: mean + rng.standard_normal(len(mean))),
    "huber": (0.0, 1.0, lambda mean, rng: mean + 0.8 * rng.standard_t(3, len(mean))),
    "poisson": (1.0, 0.35, lambda mean, rng: rng.poisson(mean).astype(float)),
    "gamma": (3.0, 0.6, lambda mean, rng: mean * rng.gamma(4, 1 / 4, len(mean))),
    "tweedie": (1.0, 0.35, lambda mean, rng: rng.gamma(rng.poisson(mean**0.5), mean**0.5)),
    "log_loss": (-0.7, 0.8, lambda mean, rng: (rng.random(len(mean)) < mean).astype(float)),
}


class World:
    """What all samples of one draw share: the effects of the categories."""

    def __init__(self, cell: Cell, rng: np.random.Generator) -> None:
        self.cell, self._rng, self._groups = cell, rng, 0
        levels = LEVELS[cell.category]
        self._effects = LEVEL_EFFECT * rng.standard_normal(levels) * (levels > 1)

    @property
    def roles(self) -> Roles:
        cell = self.cell
        features = ["x1", "x2", "x3", "x4", *["age"] * cell.grouped, *["day"] * cell.timed]
        features += {"none": [], "the group": ["shop"]}.get(cell.category, ["product"])
        params: dict[str, Any] = {} if cell.classes else {"loss": cell.loss}
        if cell.extra == "monotone":
            params["monotonic_cst"] = {"x1": 1, "x3": 1}
        return Roles(
            classes=cell.classes,
            features=features,
            group="shop" if cell.grouped else None,
            time="day" if cell.timed else None,
            weight=None if cell.weights == "none" else "weight",
            exposure="years" if cell.extra == "exposure" else None,
            params=params,
        )

    def sample(self, n: int) -> Rows:
        """So many different rows, some of which are then copied."""
        cell, rng = self.cell, self._rng
        rows = self._draw(
            n, rng.integers(DAYS, size=n), n // ROWS_A_GROUP, cell.weights == "survey"
        )
        if cell.copies == "none":
            return rows
        copies = rows[np.repeat(np.arange(n), rng.integers(3, size=n))]
        if cell.copies == "scattered":
            filed = {name: rng.choice(rows.X[name], len(copies)) for name in ("shop", "day")}
            copies = Rows(copies.X.assign(**filed), copies.y)
        both = Rows(pd.concat([rows.X, copies.X]), np.append(rows.y, copies.y))
        return both[rng.permutation(len(both))]

    def queries(self, n: int) -> Rows:
        """Of the population: new groups and, with time, later days."""
        days = self._rng.integers(*((DAYS, DAYS + AHEAD) if self.cell.timed else (0, DAYS)), n)
        return self._draw(n, days, n // 2, False)

    def _draw(self, n: int, days: np.ndarray, groups: int, biased: bool) -> Rows:
        cell, rng = self.cell, self._rng
        x, codes, sizes = rng.random((4, n)), self._codes(days), rng.lognormal(0, 0.6, groups)
        shop, age = rng.choice(groups, n, p=sizes / sizes.sum()), rng.uniform(20, 80, groups)
        trait = rng.random(n) < (0.2 if biased else 0.5)
        others = 2 * np.sin(5 * x[1]) + 2 * x[2] - 2.8 + cell.grouped * (age[shop] - 50) / 30
        slow = lfilter([0.19**0.5], [1, -0.9], rng.standard_normal(DAYS + AHEAD + 50))[50:]
        unseen = cell.grouped * GROUP_EFFECT * rng.standard_normal(groups)[shop]
        unseen += cell.timed * DAY_EFFECT * slow[days] + self._trait * (trait - 0.5)
        mean = self._mean(3 * x[0] + others + self._effects[codes] + unseen)

        blank = (rng.random((2, n)) < 0.15) & (cell.blanks == "some")
        weights = {"idle": rng.lognormal(0, 0.8, n), "survey": np.where(trait, 4.0, 1.0)}
        frame = pd.DataFrame({f"x{j + 1}": column for j, column in enumerate(x)}).assign(
            x1=np.where(blank[0], np.nan, x[0]),
            age=age[shop].round(1),
            day=days,
            shop=[f"s{self._groups + code}" for code in shop],
            product=[
                None if gap else f"p{code}" for code, gap in zip(codes, blank[1], strict=True)
            ],
            weight=weights.get(cell.weights, 1.0),
        )
        self._groups += groups
        truth = self._truth(x[0], others, codes, days, blank)
        if cell.extra == "four classes":
            return Rows(
                frame, 1.0 * (rng.random(n) > mean.cumsum(axis=0)[:-1]).sum(axis=0), truth.T
            )
        if cell.extra == "exposure":
            years = 10 ** rng.uniform(-1.5, 1, n)
            return Rows(frame.assign(years=years), self._over(years, mean), truth * years)
        return Rows(frame, TARGETS[cell.loss][2](mean, rng), truth)

    def _over(self, years: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """The sum of what each moment of the exposure brings."""
        rng = self._rng
        if self.cell.loss == "gamma":
            return np.maximum(rate * rng.gamma(10 * years, 1 / 10), 1e-9)
        if self.cell.loss == "tweedie":
            return rng.gamma(rng.poisson(years * rate**0.5), rate**0.5)
        return 1.0 * rng.poisson(years * rate)

    @property
    def _trait(self) -> float:
        return TRAIT_EFFECT * (self.cell.weights == "survey")

    def _codes(self, days: np.ndarray) -> np.ndarray:
        levels = len(self._effects)
        if self.cell.category == "passing":  # a fifth of them are sold at any one time
            return days * 48 // (DAYS + AHEAD) + self._rng.integers(12, size=len(days))
        shares = 1 / np.arange(1, levels + 1) ** (self.cell.category == "long tail")
        return self._rng.choice(levels, len(days), p=shares / shares.sum())

    def _mean(self, signal: np.ndarray) -> np.ndarray:
        baseline, scale, _ = TARGETS[self.cell.loss]
        if self.cell.extra == "four classes":
            scores = np.outer([-1, 0, 0.4, 1], scale * signal) + np.c_[[-0.5, 0.5, 0, -1]]
            return softmax(scores, axis=0)
        score = baseline + scale * signal
        if self.cell.classes:
            return expit(score)
        return np.exp(score) if self.cell.loss in LOG_LINKED else score

    def _truth(
        self,
        x1: np.ndarray,
        others: np.ndarray,
        codes: np.ndarray,
        days: np.ndarray,
        blank: np.ndarray,
    ) -> np.ndarray:
        """The mean over many draws of all that a row does not show, in pairs that cancel."""
        cell, rng, total, draws = self.cell, self._rng, np.zeros(len(x1)), 200
        spread = np.hypot(cell.grouped * GROUP_EFFECT, cell.timed * DAY_EFFECT)
        for _ in range(draws):
            level = self._effects[np.where(blank[1], self._codes(days), codes)]
            unseen = spread * rng.standard_normal(len(x1)) + self._trait / 2
            unseen += 3 * blank[0] * (rng.random(len(x1)) - 0.5)
            shown = 3 * np.where(blank[0], 0.5, x1) + others + level
            total = total + self._mean(shown + unseen) + self._mean(shown - unseen)
        return total / (2 * draws)
