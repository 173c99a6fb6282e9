"""What `adapt` does to a forecast. The answer is a forecast too, so its readings still agree."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from boulevard_core.compiled.curves import values_at
from boulevard_core.uncertainty.forecast import KNOTS, LEVELS, Forecast, expit, logit

MIDDLE = len(LEVELS) // 2
_LOW, _HIGH = np.searchsorted(LEVELS, [0.099, 0.899])
_DEVIATIONS = 2.563
"""Between those two quantiles of a normal."""


def spreads(lines: np.ndarray) -> np.ndarray:
    """Each row's deviation, as a normal's would be."""
    return (lines[:, _HIGH] - lines[:, _LOW]) / _DEVIATIONS


def with_odds(masses: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """With these added to the logits. A bound that has no mass gets none."""
    moved = np.where(masses > 0, expit(logit(masses) + odds), 0)
    return moved / np.maximum(moved[:, :1] + moved[:, 1:], 1)


@dataclass(frozen=True)
class Correction:
    """Each row's line is moved and stretched about its median, and read at other places."""

    shift: float = 0.0
    """In the target's units."""
    lean: float = 0.0
    """A further shift, in the row's own deviations."""
    stretch: float = 1.0
    least: float = 0.0
    """A deviation that every row is given on top of its own."""
    odds: tuple[float, ...] = (0.0, 0.0)
    """Added to the logits of the masses at the bounds."""
    places: tuple[float, ...] = ()
    """Where to read the line for each of LEVELS. With none, nothing is corrected."""

    def __call__(self, forecast: Forecast) -> Forecast:
        if not self.places:
            return forecast
        lines = forecast.lines + self.least * KNOTS
        middle = lines[:, MIDDLE, None]
        centre = middle + self.shift + self.lean * spreads(lines)[:, None]
        read = values_at(KNOTS, lines, np.tile(self.places, (len(lines), 1)))
        masses = with_odds(forecast.masses, np.array(self.odds))
        moved = replace(forecast, lines=centre + self.stretch * (read - middle), masses=masses)
        # An interval is stretched to reach the estimate, and the model's own may now be far off.
        return replace(moved, estimate=moved.quantiles([0.5])[:, 0])

    def to_bytes(self) -> bytes:
        numbers = [self.shift, self.lean, self.stretch, self.least, *self.odds, *self.places]
        return np.array(numbers, "<f8").tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        shift, lean, stretch, least, *rest = np.frombuffer(data, "<f8").tolist()
        return cls(shift, lean, stretch, least, tuple(rest[:2]), tuple(rest[2:]))
