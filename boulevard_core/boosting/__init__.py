"""One fit: bins, structures, the loop, and the trees that it gives."""

from boulevard_core.boosting.run import Fit, Run, Tick

__all__ = ["Fit", "Run", "Tick"]
