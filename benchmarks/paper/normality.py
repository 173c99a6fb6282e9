"""Whether the estimate at a fixed point is normal over training samples."""

import numpy as np
from scipy import stats

from benchmarks.paper.design import Setting, refits
from benchmarks.paper.job import COLOURS, Job, cells, legend_above, panels

SETTING = Setting(1000, 0.8, 2000, 10, 0.5)
LAWS = ["N(0, 1)", "U[−1, 1]", "±1", "−1 or U[0, 2]"]


def _tests(scores: np.ndarray) -> list[str]:
    """Kolmogorov-Smirnov is the paper's test, but is lenient when mean and spread are fitted."""
    found = []
    for p in (stats.kstest(scores, stats.norm.cdf).pvalue, stats.shapiro(scores, axis=0).pvalue):
        found += [f"{np.sum(p < 0.05)} of {len(p)}", f"{p.min():.3f}"]
    return found


def run(job: Job) -> None:
    count, rows = job.count(120, least=8), []
    expected = stats.norm.ppf((np.arange(count) + 0.5) / count)
    figure, grid = panels(2, len(LAWS), height=5.2)
    line = np.linspace(-4, 4, 200)
    for (top, bottom), law in zip(grid.T, LAWS, strict=True):
        scores = stats.zscore(refits(SETTING, law, count, job.rng), ddof=1)
        shape = [stats.skew(scores).mean(), stats.kurtosis(scores).mean()]
        rows.append([law, *_tests(scores), *cells(shape, "z.2f")])
        label = "Estimates, standardised at each of the ten points"
        top.hist(scores.ravel(), 24, (-4, 4), density=True, color=COLOURS[0], label=label)
        top.plot(line, stats.norm.pdf(line), color=COLOURS[1], label="Standard normal")
        top.set(title=f"Noise {law}", xlabel="Standardised estimate")
        bottom.plot(expected, np.sort(scores, axis=0), color=COLOURS[0], linewidth=0.6)
        bottom.axline((0, 0), slope=1, color=COLOURS[1])
        bottom.set(xlabel="Normal quantile", ylim=(-4, 4))
    grid[0, 0].set_ylabel("Density, points pooled")
    grid[1, 0].set_ylabel("Quantile, a line a point")
    legend_above(figure)
    header = ["Noise", "KS rejects", "Least p", "Shapiro-Wilk rejects", "Least p"]
    title = f"Tests of normality at the 5% level at ten points, over {count} samples"
    job.table(title, [*header, "Mean skewness", "Mean excess kurtosis"], rows)
    job.plot("normality", figure)
