from dataclasses import dataclass

from boulevard_core.kernel.sketch import Sketch
from boulevard_core.uncertainty.bias import Bias
from boulevard_core.uncertainty.calibration import Calibration


@dataclass(frozen=True)
class Errors:
    """All that sizes the intervals of one estimate: a number, or one class's probability."""

    sketch: Sketch
    calibration: Calibration
    bias: Bias
