"""All that is remembered of a model's outcomes. Its size does not grow with their number."""

import io
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np
from pydantic import Field

from boulevard_core.model import Model
from boulevard_core.tracking.adaptation import Adaptation
from boulevard_core.tracking.alarm import MEMORY, Alarm, first_alarm
from boulevard_core.tracking.correction import Correction
from boulevard_core.tracking.history import Figures, History, Window
from boulevard_core.tracking.outcomes import ALONE, LEVEL, UNNAMED, Outcomes

Status = Literal["too_few", "holding", "drifted"]

FEWEST_OUTCOMES = 30
NEIGHBOURS, HEAVIEST_STEP, LIGHTEST = 100, 5.0, 1e-12
FORMAT = 1


class MonitorReport(Figures):
    status: Status = Field(description="`drifted` stays until the outcomes are deleted.")
    level: float | None = Field(description="Of `prediction_coverage`. Null for two classes.")
    expected_rmse: float = Field(description="On held-out rows, in training.")
    expected_log_loss: float | None = Field(description="The same; two-class models only.")
    drifted_after: int | None = Field(description="How many outcomes it took to raise the alarm.")
    windows: list[Window] = Field(description="Oldest first. All but the last have one length.")


@dataclass
class Monitor:
    model: Model
    history: History = field(default_factory=History)
    adaptation: Adaptation = field(default_factory=Adaptation)
    drifted_after: int = 0
    rise: float = 0.0
    """The alarm's CUSUM."""
    mean_weight: float = 0.0
    n_weighed: int = 0
    recent: np.ndarray | None = None
    """[kind, outcome]: the last outcomes' scores, weights and clusters."""

    @property
    def status(self) -> Status:
        if self.drifted_after:
            return "drifted"
        return "holding" if len(self.history) >= FEWEST_OUTCOMES else "too_few"

    @property
    def correction(self) -> Correction:
        if self.model.distribution is None or not len(self.history):
            return Correction()
        return self.adaptation.correction(self._unit)

    def add(self, outcomes: Outcomes, now: float) -> None:
        """`now` is in seconds since 1970."""
        alarm, before, n = Alarm.of(self.model), len(self.history), len(outcomes)
        weights = self._relative(outcomes)
        self.history.add(outcomes, weights, now)

        scores = alarm.scores(outcomes)
        rises = alarm.rises(self.rise, scores, weights)
        rows = np.vstack([scores, weights, self._clusters(outcomes, before)])
        if self.recent is not None:
            rows = np.concatenate([self.recent, rows], axis=1)
        self.rise, self.recent = float(rises[-1]), rows[:, -MEMORY:].copy()
        self.drifted_after = self.drifted_after or first_alarm(rises, rows, before + n) or 0

        if (forecast := outcomes.forecast) is not None:
            last = len(forecast.estimate)
            steps = np.minimum(weights[-last:], HEAVIEST_STEP)
            if self.model.schema.group:
                steps = steps / _company(rows[2], last)
            self.adaptation.add(forecast, outcomes.y[-last:], steps, self._unit, before + n - last)

    def report(self) -> MonitorReport:
        classes, expected = self.model.schema.classes is not None, self.model.metrics
        return MonitorReport(
            **self.history.overall(classes),
            status=self.status,
            level=None if classes else LEVEL,
            expected_rmse=expected.rmse,
            expected_log_loss=expected.log_loss,
            drifted_after=self.drifted_after or None,
            windows=self.history.over_time(classes),
        )

    def to_bytes(self) -> bytes:
        """Of a monitor that has outcomes. A change here needs a new FORMAT, and this one read."""
        assert self.recent is not None
        file = io.BytesIO()
        np.savez_compressed(
            file,
            numbers=[FORMAT, self.drifted_after, self.rise, self.mean_weight, self.n_weighed],
            windows=self.history.windows,
            recent=self.recent,
            **vars(self.adaptation),
        )
        return file.getvalue()

    @classmethod
    def from_bytes(cls, model: Model, data: bytes | None) -> Self:
        if data is None:
            return cls(model)
        with np.load(io.BytesIO(data), allow_pickle=False) as file:
            arrays = dict(file)
        _, drifted_after, rise, mean_weight, n_weighed = arrays.pop("numbers").tolist()
        history, recent = History(arrays.pop("windows")), arrays.pop("recent")
        numbers = (int(drifted_after), rise, mean_weight, int(n_weighed))
        return cls(model, history, Adaptation(**arrays), *numbers, recent)

    @property
    def _unit(self) -> float:
        """The size of an error. A model that made none takes it from the target's own size."""
        assert self.model.distribution is not None
        centre = abs(self.model.distribution.centre)
        return max(self.model.metrics.mae, centre * 1e-9) or 1e-9

    def _relative(self, outcomes: Outcomes) -> np.ndarray:
        """Weights over the mean of those so far. Rows that came without any are average."""
        if outcomes.weights is None:
            return np.ones(len(outcomes))
        self.n_weighed += len(outcomes)
        share = len(outcomes) / self.n_weighed
        mean = (1 - share) * self.mean_weight + share * float(outcomes.weights.mean())
        if self.mean_weight and self.recent is not None:  # the earlier rows go on the new scale
            factor = max(self.mean_weight / mean, LIGHTEST)
            self.history.reweigh(factor)
            self.recent[1] = np.maximum(self.recent[1] * factor, LIGHTEST)
            self.rise *= factor
        self.mean_weight = mean
        return np.maximum(outcomes.weights / mean, LIGHTEST)

    def _clusters(self, outcomes: Outcomes, before: int) -> np.ndarray:
        """Rows that lack the column are put in runs, as long as training's clusters were."""
        held = self.model.diagnostics.calibration
        counts = [count for count in (held.held_out_groups, held.held_out_times) if count]
        lengths = np.ceil(held.held_out_rows / np.array(counts))[:, None]
        position, given = np.arange(before, before + len(outcomes)), outcomes.clusters.T
        made_up = -1 - position // np.where(given == ALONE, 1, lengths)
        return np.where((given == UNNAMED) | (given == ALONE), made_up, given)


def _company(groups: np.ndarray, last: int) -> np.ndarray:
    """For the last rows, how many near each are of its group. Together they take one step."""
    groups = groups[-last - NEIGHBOURS :]
    span = len(groups) + NEIGHBOURS + 1
    keys = np.unique(groups, return_inverse=True)[1] * span + np.arange(len(groups))
    ordered, own = np.sort(keys), keys[-last:]
    ends = np.searchsorted(ordered, [own - NEIGHBOURS, own + NEIGHBOURS + 1])
    return ends[1] - ends[0]
