"""Two commits' figures side by side, with the noise of each change.

Both commits ran the same tables with the same seeds, so the changes are paired case by case.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import t as student

from benchmarks.report import markdown
from benchmarks.scorecard.product import CORE, Product
from benchmarks.scorecard.size import size_of
from benchmarks.scorecard.study import Results, Study
from benchmarks.scorecard.summary import figure, short

FEWEST_TABLES = 5
"""With fewer, the spread between tables says too little, and the cases are the units."""


class Change(NamedTuple):
    """Percentages are compared as they are. For amounts, every field is of their logarithms."""

    is_percentage: bool
    before: float
    after: float
    noise: float
    """Half the width of the change's 95% interval. It is NaN for a single case."""
    tables: pd.Series
    """Each table's own change."""

    @property
    def moved(self) -> bool:
        # The allowance is for rounding, which may differ between commits that agree.
        return abs(self.after - self.before) > self.noise + 1e-9

    def text(self, change: float) -> str:
        return f"{change:+.2f} points" if self.is_percentage else f"× {np.exp(change):.3f}"

    def cells(self) -> list[str]:
        """Before, after, the change and its noise."""
        if self.is_percentage:
            ends, noise = [f"{self.before:.2f}", f"{self.after:.2f}"], self.noise
        else:
            ends = [f"{np.exp(self.before):.4g}", f"{np.exp(self.after):.4g}"]
            noise = np.exp(self.after - self.before) * np.expm1(self.noise)
        digits = 2 if self.is_percentage else 3
        margin = "unknown" if np.isnan(noise) else f"± {noise:.{digits}f}"
        return [*ends, self.text(self.after - self.before), margin]


def change_of(before: pd.DataFrame, after: pd.DataFrame, name: str) -> Change | None:
    """The mean change of a figure, with each table counting once. None if no case has both."""
    pairs = pd.DataFrame({"before": figure(before, name), "after": figure(after, name)}).dropna()
    is_percentage = name.endswith("%")
    if not is_percentage:
        pairs = np.log(pairs[(pairs > 0).all(axis="columns")])
    if pairs.empty:
        return None
    tables = pairs.groupby(pairs.index.names[:-1]).mean()  # over the seeds, which come last
    units = tables if len(tables) >= FEWEST_TABLES else pairs
    noise = student.ppf(0.975, len(units) - 1) * (units["after"] - units["before"]).sem()
    changes = tables["after"] - tables["before"]
    return Change(is_percentage, tables["before"].mean(), tables["after"].mean(), noise, changes)


def movements(before: Results, after: Results, studies: Sequence[Study]) -> str:
    """A table of the figures that moved by more than their noise, and of every timed one."""
    rows, count = [], 0
    for study in studies:
        for name in after[study.name] if study.subject != "peer" else []:
            change = change_of(before[study.name], after[study.name], name)
            count += change is not None
            if change and (change.moved or study.timed):
                most = change.tables.abs().idxmax()
                largest = f"{short(most)}: {change.text(change.tables[most])}"
                moved = "yes" if change.moved else ""
                rows.append([study.name, name, *change.cells(), moved, largest])
    header = ["Study", "Figure", "Before", "After", "Change", "Noise", "Moved", "Largest change"]
    caution = f"Of {count} figures. Among those that vary, one in twenty moves by chance."
    return f"{markdown(header, rows)}\n\n{caution}"


def measures(
    products: Sequence[Product],
    results: Sequence[Results],
    studies: Sequence[Study],
    levels: Mapping[str, float],
) -> str:
    """The few measures that sum a change up. The earlier commit comes first in each pair.

    `levels` gives the level of each figure that is a coverage.
    """
    rows = []
    old_size, new_size = (size_of(product.folder / CORE) for product in products)
    for name in new_size:
        old, new = old_size[name], new_size[name]
        rows.append([name, f"{old:,}", f"{new:,}", f"× {new / old:.3f}", ""])

    ours = [study.name for study in studies if study.subject != "peer"]
    before, after = (pd.concat({n: each[n] for n in ours}, names=["study"]) for each in results)
    for name in ["RMSE", "CRPS", "MASE", "log loss", "training time on assorted"]:
        if change := change_of(before, after, name):
            title = f"{name[0].upper()}{name[1:]}, geometric mean of {len(change.tables)} tables"
            rows.append([title, *change.cells()])
    for name, level in levels.items():
        if change := change_of(before, after, name):
            further = abs(change.after - 100 * level) - abs(change.before - 100 * level)
            old_mean, new_mean, _, noise = change.cells()
            title = f"Mean coverage at {level:.0%}: {name.removesuffix(' %')}"
            rows.append([title, old_mean, new_mean, f"{further:+.2f} points further off", noise])

    lines = [str(len(product.page.splitlines())) for product in products]
    rows.append(["Lines of docs/benchmarks.md", *lines, "", ""])
    return markdown(["Measure", *(each.label for each in products), "Change", "Noise"], rows)
