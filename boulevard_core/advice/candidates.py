"""Columns whose shape is that of a group or a time. `suspects` measures whether they matter."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from boulevard_core.evidence import label_means, mid_ranks
from boulevard_core.tables import Dataset, Values
from boulevard_core.tables.dates import DAY

GLANCE = 20_000
FEWEST_LEVELS, MANY_LEVELS, FEWEST_KEYS = 8, 20, 3
MOST_PERIODS_TRIED, MOST_TRAITS_TRIED = 4, 60


def _words(text: str) -> re.Pattern[str]:
    return re.compile(rf"\b({'|'.join(text.split())})\b")


_ENTITY = _words("""
    id uid uuid guid key nr no ref customer cust client user account member subscriber person
    patient subject participant respondent student pupil employee worker driver player household
    family firm company device machine sensor engine unit vehicle animal session batch lot cluster
    group panel entity kunde cliente \\w{4,}id store shop branch school class classroom clinic
    hospital site station seller supplier merchant sku item product
""")
_ORDINARY = _words("category type kind colou?r brand make segment age size state country")
_TIME = _words("date time timestamp t year yr month day week period quarter step epoch tick")
_CYCLE = _words("hour hr minute month mnth day weekday time")
_ALSO_MEASURED = _words("engine unit batch lot class group no nr \\w{4,}id")
_NOT_THE_ROWS_TIME = _words("birth birthday birthdate born dob built model")
_SERIAL = re.compile(r"\D*\d+|[0-9a-fA-F-]{8,}|\S+@\S+")
_CYCLES = {7, 12, 23, 24, 31, 59}
"""The last weekday, month, hour, day and minute."""


@dataclass(frozen=True)
class Candidate:
    column: str | None
    role: Literal["group", "time"]
    values: np.ndarray
    """Codes of groups, or times. None is missing."""
    open_ended: bool = True
    """Whether new values are likely to come. A plain category may have no more levels."""
    plain_to_see: bool = False
    """Whether its type, its name or a panel's shape says what it is."""


class _Shape:
    """Of a column's first rows."""

    def __init__(self, column: Values) -> None:
        self.column, head = column, column.values[:GLANCE]
        self.present = ~np.isnan(head)
        self.values = head[self.present]
        self.levels, self.codes, self.counts = np.unique(
            self.values, return_inverse=True, return_counts=True
        )
        self.is_label = column.type == "categorical"
        self.words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_\d]+", " ", column.name).lower().strip()

    def candidate(self, role: Literal["group", "time"], open_ended: bool, plain: bool) -> Candidate:
        values = self.column.values
        gaps, filled = np.isnan(values), values.copy()
        filled[gaps] = np.nanmin(values) - 1 - np.arange(gaps.sum())
        return Candidate(self.column.name, role, filled, open_ended, plain)

    @cached_property
    def is_sorted(self) -> bool:
        """Or nearly so, as a log is in which some rows came late."""
        steps = np.sign(np.diff(self.values[:: 1 + len(self.values) // 200]))
        return bool(abs(steps.sum()) >= 0.9 * np.abs(steps).sum() > 0)

    @cached_property
    def is_whole(self) -> bool:
        return bool((np.floor(self.levels) == self.levels).all())

    @cached_property
    def is_regular(self) -> bool:
        """Evenly spaced, with the same number of rows at each value, as no measurement is."""
        steps, inner = np.diff(self.levels), self.counts[1:-1]
        evenly = np.mean(np.abs(steps - np.median(steps)) <= 0.15 * np.median(steps)) >= 0.8
        return bool(evenly and inner.var() <= 0.25 * inner.mean() * (inner.mean() > 1.5))

    @cached_property
    def is_flat(self) -> bool:
        """As many rows in each stretch of its range. A measurement thins out toward its ends."""
        places = (self.levels - self.levels[0]) / np.ptp(self.levels)
        return bool(np.abs(np.cumsum(self.counts) / len(self.values) - places).max() < 0.17)

    @property
    def is_cycle(self) -> bool:
        return not self.is_label and self.levels[0] in (0, 1) and self.levels[-1] in _CYCLES

    def time_evidence(self, in_a_panel: bool = False) -> int:
        """From 2 up, the column is taken for each row's time."""
        low, high, levels = self.levels[0], self.levels[-1], len(self.levels)
        if self.is_label or levels < 5:
            return 0
        if self.column.type == "datetime":
            clock_only = low >= 0 and high < DAY
            excused = _NOT_THE_ROWS_TIME.search(self.words) and not self.is_sorted
            return 0 if clock_only or excused else 10 + self.is_sorted
        if self.is_cycle and not self.is_sorted and not in_a_panel:
            return 0
        named, many = bool(_TIME.fullmatch(self.words)), levels >= MANY_LEVELS and self.is_flat
        if _NOT_THE_ROWS_TIME.search(self.words) or (levels < FEWEST_LEVELS and not named):
            return 0
        stamps = any(1e9 <= low / unit < high / unit <= 2.2e9 for unit in (1, 1000))
        shapes = self.is_sorted + self.is_regular + stamps
        return shapes + many + named if shapes else 2 * named

    def is_once_in_each(self, period: np.ndarray) -> bool:
        """Whether no value comes twice in one period, where chance would have it do so often."""
        periods = np.unique(period[self.present], return_inverse=True)[1]
        cells = np.unique(self.codes * (periods.max() + 1) + periods)
        pairs = [np.sum(c * (c - 1.0)) for c in (self.counts, np.bincount(periods))]
        expected = pairs[0] * pairs[1] / len(periods) ** 2 / 2
        return bool(
            expected >= 10 and len(periods) - len(cells) <= min(expected, len(periods)) / 20
        )

    def shared(self, values: np.ndarray) -> float:
        """The share of the values' variance that lies between its levels, beyond chance."""
        values = values[: len(self.present)][self.present]
        if np.isnan(values).any():
            values = np.nan_to_num(values, nan=np.nanmin(values, initial=0.0))
        values = (values - values.min()) / (np.ptp(values) or 1.0)
        left = values - label_means(values, np.ones(len(values)), self.codes)
        within = np.sum(left**2) / (len(values) - len(self.levels))
        return 1 - within / values.var(ddof=1) if values.any() else 0.0

    def is_measurement(self, ranks: np.ndarray) -> bool:
        """Close values of a measurement have like targets, or are about as common. Keys' do not."""
        ranks = ranks[: len(self.present)][self.present]
        means, count = np.bincount(self.codes, ranks) / self.counts, len(self.levels)
        # Von Neumann's ratio, weighted so that a rare value's noise does not pass for roughness.
        weights = 2 / (1 / self.counts[1:] + 1 / self.counts[:-1])
        spread = np.average((means - ranks.mean()) ** 2, None, self.counts) or 1.0
        smooth = 1 - np.average(np.diff(means) ** 2, None, weights) / spread / 2
        if smooth > max(0.6, 2 * math.sqrt((count - 2) / (count**2 - 1))):
            return True
        if self.counts.max() > self.counts.sum() * (0.25 if self.levels[0] == 0 else 0.4):
            return True  # an amount that is often 0, or has one usual size
        steps = np.diff(self.levels)
        if count < MANY_LEVELS and self.levels[0] < 100 and steps.max() > 5 * np.median(steps):
            return True  # a few sizes with a tail, where so few keys would be numbered in a row
        roots = np.sqrt(self.counts)
        humped = roots.var() > 1 and np.mean(np.diff(roots) ** 2) < 0.6 * roots.var()
        return bool(humped and (smooth > 0.2 or count < 15))


def find_candidates(dataset: Dataset, least_shared: float, used: set[str]) -> list[Candidate]:
    """Times, the likeliest first; then groups, by how much of the target they share.

    A group must share `least_shared` of its variance, unless the model has `used` the column.
    """
    schema, features = dataset.schema, dataset.feature_values()
    columns = [c for c in features + dataset.unused if c.name not in (schema.group, schema.time)]
    shapes = [s for s in map(_Shape, columns) if s.present.mean() >= 0.5 and len(s.levels) > 2]
    clocks = sorted(
        (s for s in shapes if s.time_evidence(True)), key=lambda s: -s.time_evidence(True)
    )
    periods: list[tuple[_Shape | None, np.ndarray]]
    periods = [(None, dataset.times[:GLANCE])] if dataset.times is not None else []
    periods += [(s, s.column.values[:GLANCE]) for s in clocks[:MOST_PERIODS_TRIED]]
    ranks, labels = (
        mid_ranks(dataset.y[:GLANCE]),
        dict(zip(schema.names, schema.features, strict=True)),
    )
    traits = [c for c in features if c.type != "categorical"][:MOST_TRAITS_TRIED]

    groups, panel_periods = [], set[_Shape | None]()
    for shape in shapes if dataset.groups is None else ():
        name, count = shape.column.name, len(shape.levels)
        is_cycle = shape.is_cycle and _CYCLE.search(shape.words)
        if shape.column.type == "datetime" or is_cycle or count > 0.85 * len(shape.values):
            continue
        named = bool(_ENTITY.fullmatch(shape.words.rpartition(" ")[2]))
        named = named and not _ALSO_MEASURED.fullmatch(shape.words)
        if not (shape.is_whole or named):
            continue
        shared = max(shape.shared(dataset.y), shape.shared(ranks))
        if shared < least_shared and name not in used:
            continue
        within = [s for s, times in periods if s is not shape and shape.is_once_in_each(times)]
        is_dated = any(s is None or s.column.type == "datetime" for s in within)
        if count < (FEWEST_KEYS if within or (named and not shape.is_label) else FEWEST_LEVELS):
            continue
        is_key = (
            shape.is_label or named or (is_dated and count >= FEWEST_LEVELS and not shape.is_cycle)
        )
        # Codes of several classes have no order in which a measurement could seem smooth.
        unknowable = schema.outputs > 1 and count < MANY_LEVELS and not within
        if not is_key and (unknowable or shape.is_measurement(ranks)):
            continue
        panel_periods.update(within)
        texts = (labels[name].categories or []) if name in labels else []
        open_ended = not texts or bool(within) or _sounds_like_a_key(shape, texts)
        # A new category gets a wider interval anyway, unless other features stand in for it.
        if open_ended or any(c.name != name and shape.shared(c.values) > 0.95 for c in traits):
            plain = bool(within or _ENTITY.search(shape.words))
            groups.append((-shared, shape, shape.candidate("group", open_ended, plain)))

    times = [s for s in clocks if s.time_evidence(s in panel_periods) + (s in panel_periods) >= 2]
    # A key that is numbered in order has the shape of a clock too. The name breaks the tie.
    keys = {shape for _, shape, _ in groups if not _TIME.search(shape.words)}
    groups = [each for each in groups if each[1] in keys or each[1] not in times]
    times = [s for s in times if s not in keys] if dataset.times is None else []
    return [s.candidate("time", True, s.column.type == "datetime") for s in _distinct(times)] + [
        candidate for *_, candidate in sorted(groups, key=lambda each: each[0])
    ]


def _sounds_like_a_key(shape: _Shape, labels: list[str]) -> bool:
    if _ORDINARY.search(shape.words):
        return False
    serial = len(labels) > 50 and all(map(_SERIAL.fullmatch, labels[:50]))
    return serial or bool(_ENTITY.search(shape.words))


def _distinct(times: list[_Shape]) -> list[_Shape]:
    """A counter or a year beside a date is the same clock, whichever way it runs."""
    kept: dict[_Shape, np.ndarray] = {}
    for shape in times[: 2 * MOST_PERIODS_TRIED]:
        ranks = mid_ranks(np.nan_to_num(shape.column.values[:GLANCE], nan=shape.levels[0]))
        if all(abs(np.corrcoef(ranks, other)[0, 1]) < 0.9 for other in kept.values()):
            kept[shape] = ranks
    return list(kept)
