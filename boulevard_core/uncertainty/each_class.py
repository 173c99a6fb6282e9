"""Several classes are measured one against the rest, each as the second of two would be."""

from dataclasses import replace

import numpy as np

from boulevard_core.boosting.forest import spread
from boulevard_core.boosting.run import Fit
from boulevard_core.kernel.sketch import tree_count
from boulevard_core.rows import Rows
from boulevard_core.tables import Schema
from boulevard_core.uncertainty.blanks import Blanks
from boulevard_core.uncertainty.errors import Errors
from boulevard_core.uncertainty.measuring import Uncertainty, measure_uncertainty
from boulevard_core.uncertainty.questions import Questions
from boulevard_core.validation.crossfit import CrossFit, FoldFits, Judge
from boulevard_core.workers import Workers

MOST_MEASURED, FEWEST_ROWS = 3, 20


def measure_each_class(final: Fit, fits: CrossFit, schema: Schema, workers: Workers) -> Uncertainty:
    """Each class has its own sketch. A few are calibrated, and lend that to those of like size."""
    rows = fits.sample.rows
    sizes = np.bincount(rows.y.astype(np.intp), minlength=rows.outputs)
    ranked = np.argsort(-sizes, kind="stable")[: max(np.count_nonzero(sizes >= FEWEST_ROWS), 1)]
    measured, kernel = dict[int, Uncertainty](), None
    for k in ranked[spread(len(ranked), MOST_MEASURED)].tolist():
        measured[k] = measure_uncertainty(*_of_class(final, fits, k), schema, workers, kernel)
        kernel = measured[k].kernel_summary

    def errors(k: int) -> Errors:
        nearest = min(measured, key=lambda j: (j != k, abs(np.log(sizes[j] / (sizes[k] + 0.5)))))
        [lent] = measured[nearest].errors
        if nearest == k:
            return lent
        own_final, own_fits = _of_class(final, fits, k)
        sketch = Questions(own_fits, tree_count(final), workers.check_in).sketch(own_final)
        evenly = np.full_like(lent.bias.jump_values, lent.bias.jump_values.mean())
        return Errors(sketch, lent.calibration, replace(lent.bias, jump_values=evenly))

    found = list(measured.values())
    blanks = Blanks.pooled([each.blanks for each in found])
    return replace(found[0], errors=tuple(workers.map(errors, range(rows.outputs))), blanks=blanks)


def _of_class(final: Fit, fits: CrossFit, k: int) -> tuple[Fit, CrossFit]:
    def rows(each: Rows) -> Rows:
        return each.but(y=1.0 * (each.y == k), outputs=1)

    def fit(each: Fit) -> Fit:
        ensemble = each.ensemble.of_class(k)
        return replace(each, ensemble=ensemble, rows=rows(each.rows), fitted=each.fitted[k])

    def judge(each: Judge) -> Judge:
        return Judge(fit(each.fit), rows(each.sampled), rows(each.rows), each.estimates[k])

    folds = [FoldFits(rows(held), *map(judge, judges)) for held, *judges in fits.folds]
    return fit(final), replace(fits, sample=fits.sample.at(rows(fits.sample.rows)), folds=folds)
