"""How a deployed model's predictions turn out: the figures, the alarm, and the correction."""

from boulevard_core.tracking.correction import Correction
from boulevard_core.tracking.monitor import Monitor, MonitorReport, Status
from boulevard_core.tracking.outcomes import Outcomes, read_outcomes

__all__ = ["Correction", "Monitor", "MonitorReport", "Outcomes", "Status", "read_outcomes"]
