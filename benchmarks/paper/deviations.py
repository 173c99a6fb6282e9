"""The standard deviation of the estimate as the noise grows, beside the paper's table."""

from dataclasses import replace

import numpy as np
from scipy.stats import gmean

from benchmarks.paper.design import POINT_NAMES, Setting, refits
from benchmarks.paper.job import Job, cells
from benchmarks.report import verdict

SETTING = Setting(5000, 0.8, 3000, 20, 0.5)
PUBLISHED = {
    "none": [0.030, 0.044, 0.044, 0.049, 0.050, 0.037, 0.038, 0.033, 0.032, 0.040],
    "U[−1, 1]": [0.067, 0.089, 0.096, 0.087, 0.096, 0.083, 0.081, 0.074, 0.071, 0.082],
    "U[−2, 2]": [0.119, 0.154, 0.172, 0.158, 0.162, 0.152, 0.122, 0.139, 0.137, 0.145],
    "U[−4, 4]": [0.243, 0.271, 0.278, 0.278, 0.288, 0.317, 0.284, 0.289, 0.318, 0.254],
}
LOWEST, HIGHEST = 0.7, 1.4


def _ratio(estimates: np.ndarray, noise: str) -> float:
    return float(gmean(estimates.std(axis=0, ddof=1) / PUBLISHED[noise]))


def _jackknife_error(estimates: np.ndarray, noise: str) -> float:
    ratios = [_ratio(np.delete(estimates, i, axis=0), noise) for i in range(len(estimates))]
    return float(np.sqrt((len(ratios) - 1) * np.var(ratios)))


def run(job: Job) -> None:
    count, deviations, ratios = job.count(30), [], []
    cases = [(SETTING, noise) for noise in PUBLISHED]
    # One row again, to show how much rests on the reading of k.
    cases.append((replace(SETTING, leaf_share=1), "U[−1, 1]"))
    for setting, noise in cases:
        # The noise-free ratio lies near a limit, so it needs more samples to be told from it.
        estimates = refits(setting, noise, count * (5 if noise == "none" else 1), job.rng)
        ratio = _ratio(estimates, noise)
        shown = f"{ratio:.2f} ± {_jackknife_error(estimates, noise):.2f}"
        ratios.append([noise, str(setting.leaf), shown, verdict(LOWEST <= ratio <= HIGHEST)])
        if setting == SETTING:
            deviations.append([noise, "paper", *cells(PUBLISHED[noise], ".3f")])
            deviations.append(["", "ours", *cells(estimates.std(axis=0, ddof=1), ".3f")])
    title = f"Standard deviations at the ten points, over {count} samples ({5 * count} if no noise)"
    job.table(title, ["Noise", "", *POINT_NAMES], deviations)
    header = ["Noise", "`min_samples_leaf`", "Ratio", f"{LOWEST} to {HIGHEST}"]
    job.table("Ours over the paper's: geometric mean ± standard error", header, ratios)
