"""The losses, a module each. No other code names one: it asks the `Family`."""

import numpy as np

from boulevard_core.families.family import Family, Response
from boulevard_core.families.gamma import Gamma
from boulevard_core.families.huber import Huber
from boulevard_core.families.log_loss import LogLoss
from boulevard_core.families.poisson import Poisson
from boulevard_core.families.squared_error import SquaredError
from boulevard_core.families.tweedie import Tweedie

__all__ = [
    "FAMILIES",
    "FOR_CLASSES",
    "FOR_NUMBERS",
    "FOR_WILD_VALUES",
    "Family",
    "Response",
    "are_counts",
    "in_proportion",
]

FOR_NUMBERS, FOR_WILD_VALUES, FOR_CLASSES = SquaredError(), Huber(), LogLoss()
_COUNTS, _POSITIVE, _OFTEN_ZERO = Poisson(), Gamma(), Tweedie()
FAMILIES = {
    family.name: family
    for family in (FOR_NUMBERS, FOR_WILD_VALUES, FOR_CLASSES, _COUNTS, _POSITIVE, _OFTEN_ZERO)
}


def in_proportion(y: np.ndarray, *, exposed: bool = False) -> Family:
    """The family with a log link that suits a target which is never negative."""
    if are_counts(y, exposed=exposed):
        return _COUNTS
    return _OFTEN_ZERO if _POSITIVE.invalid(y)[0].any() else _POSITIVE


def are_counts(y: np.ndarray, *, exposed: bool = False) -> bool:
    """Whole amounts of money are not: they are seldom 1, even where they are often 0.

    With an exposure, whole numbers that are never 0 may be so over a shorter one.
    """
    zeros, ones, twos = (np.count_nonzero(y == value) for value in (0, 1, 2))
    is_small = ones >= 0.02 * (len(y) - zeros) or ones >= 0.2 * zeros > 0 or (exposed and not zeros)
    is_small = is_small or min(ones, twos) >= max(0.003 * len(y), 5)
    return bool(is_small and (np.floor(y) == y).all())
