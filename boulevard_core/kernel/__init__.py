"""K = E[S_n]: the operator, its summary, and the variance sketch."""

from boulevard_core.kernel.operator import FEWEST_TREES, Kernel

__all__ = ["FEWEST_TREES", "Kernel"]
