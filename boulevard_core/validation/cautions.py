"""What the fits found that deserves a warning, in plain words."""

from boulevard_core.boosting.structures import RAMP
from boulevard_core.params import Params
from boulevard_core.reports import CalibrationReport
from boulevard_core.validation.crossfit import CrossFit

FEW_ROWS = 100
FEW_UNITS = 20


def training_warnings(
    fits: CrossFit, given: Params, report: CalibrationReport, r2: float
) -> list[str]:
    n, params, full = len(fits.sample.rows), fits.params, fits.full
    warnings, duplicates = [], report.duplicate_rows
    if n - duplicates < FEW_ROWS:
        warnings.append(
            f"With too few rows ({n - duplicates} distinct, under {FEW_ROWS}), calibration is "
            "weak: treat the intervals and the metrics as rough."
        )
    held, noun = report.evidence
    if noun != "rows" and held < FEW_UNITS:
        warnings.append(
            f"With too few {noun} to check on ({held}, under {FEW_UNITS}), calibration is weak: no "
            f"level above {report.highest_level:.0%} can be vouched for. Treat the intervals and "
            "the metrics as rough."
        )
    if r2 < 0:
        warnings.append(
            f"On held-out rows the model did worse than their own mean would (R² is {r2:.2g}). Its "
            "intervals allow for that, but its estimates say little. Look for wild values in the "
            "target, or add features that explain it."
        )
    if duplicates > 0.01 * n:
        warnings.append(
            f"{duplicates:,} of {n:,} rows are duplicates of another row. All were used, and "
            "copies were held out together, so that they do not flatter the metrics."
        )
    if full.ensemble.rate < params.learning_rate:
        warnings.append(
            f"The learning rate is ramped up, and in {params.n_estimators:,} trees it reached only "
            f"{full.ensemble.rate:g} of {params.learning_rate:g}. "
            f"Set n_estimators to {params.learning_rate / RAMP:,.0f} or more."
        )
    by_threshold = given.snapshot_threshold is not None and given.snapshot_iteration is None
    if by_threshold and full.snapshot_iteration == params.n_estimators:
        warnings.append(
            "The training loss did not fall below snapshot_threshold before the last tree, so the "
            "structures stayed adaptive. Raise the threshold, or set snapshot_iteration."
        )
    return warnings
