"""Questions put to a model, a module each."""

from boulevard_core.inspection.comparison import compare
from boulevard_core.inspection.contrasts import contrast
from boulevard_core.inspection.effects import effect
from boulevard_core.inspection.evaluation import evaluate
from boulevard_core.inspection.weights import influence, kernel_matrix

__all__ = ["compare", "contrast", "effect", "evaluate", "influence", "kernel_matrix"]
