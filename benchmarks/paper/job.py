"""What a study is given: its data, its share of effort, and somewhere to write."""

import io
from collections.abc import Iterable, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.report import print_table

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7"]
"""From Okabe and Ito's palette, which colour-blind readers can tell apart."""


@dataclass
class Job:
    data: Path
    out: Path
    effort: float
    rng: np.random.Generator
    markdown: io.StringIO = field(default_factory=io.StringIO)

    def count(self, usual: int, least: int = 3) -> int:
        return max(least, round(usual * self.effort))

    def table(self, title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        with redirect_stdout(self.markdown):
            print_table(title, header, rows)

    def plot(self, name: str, figure: Figure) -> None:
        """Save with a palette, to keep the file small."""
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        image = image.quantize(128, Image.Quantize.MAXCOVERAGE)
        image.save(self.out / f"{name}.png", optimize=True)
        self.markdown.write(f"\n![{name}]({name}.png)\n")


def panels(rows: int, columns: int, height: float) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(10, height), dpi=100, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def legend_above(figure: Figure) -> None:
    """One legend for all panels, with each label once."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(),
        list(entries),
        loc="outside upper center",
        ncols=len(entries),
        frameon=False,
    )


def cells(values: Iterable[float], form: str) -> list[str]:
    return [format(value, form) for value in values]
