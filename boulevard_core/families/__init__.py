"""The losses, a module each. No other code names one: it asks the `Family`."""

from boulevard_core.families.family import Family, Response
from boulevard_core.families.huber import Huber
from boulevard_core.families.log_loss import LogLoss
from boulevard_core.families.poisson import Poisson
from boulevard_core.families.squared_error import SquaredError

__all__ = ["FAMILIES", "FOR_CLASSES", "FOR_NUMBERS", "FOR_WILD_VALUES", "Family", "Response"]

FOR_NUMBERS, FOR_WILD_VALUES, FOR_CLASSES = SquaredError(), Huber(), LogLoss()
FAMILIES = {
    family.name: family for family in (FOR_NUMBERS, FOR_WILD_VALUES, FOR_CLASSES, Poisson())
}
