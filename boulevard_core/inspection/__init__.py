"""Questions put to a model, a module each."""

from boulevard_core.inspection.comparison import compare
from boulevard_core.inspection.contrasts import check_baseline, contrast
from boulevard_core.inspection.effects import effect
from boulevard_core.inspection.evaluation import evaluate
from boulevard_core.inspection.examples import as_record, stored_row, typical_record, typical_row
from boulevard_core.inspection.explanations import explain, explain_work
from boulevard_core.inspection.importances import Savings, importance, measure_savings
from boulevard_core.inspection.of_class import find_class
from boulevard_core.inspection.series import Coming, history
from boulevard_core.inspection.sways import sways
from boulevard_core.inspection.totals import Statistic, Tally
from boulevard_core.inspection.trial import try_out
from boulevard_core.inspection.verdicts import verdict
from boulevard_core.inspection.weights import influence, kernel_matrix

__all__ = [
    "Coming",
    "Savings",
    "Statistic",
    "Tally",
    "as_record",
    "check_baseline",
    "compare",
    "contrast",
    "effect",
    "evaluate",
    "explain",
    "explain_work",
    "find_class",
    "history",
    "importance",
    "influence",
    "kernel_matrix",
    "measure_savings",
    "stored_row",
    "sways",
    "try_out",
    "typical_record",
    "typical_row",
    "verdict",
]
