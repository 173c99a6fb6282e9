"""Draws the docs' pictures: python -m scripts.make_pictures. It needs what the tests need."""

import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
from playwright.sync_api import sync_playwright

from boulevard_core import BoulevardRegressor
from tests.service.page.conftest import BROWSERS, FLAGS
from tests.support.examples import ROOT, run_examples
from tests.support.processes import Server

IMAGES = ROOT / "docs/images"
INTERVALS = {
    "prediction": ("#c2620a", "What will this one flat let for?"),
    "confidence": ("#3c62c9", "What is the true average for such flats?"),
    "reproduction": ("#0b6e5f", "What would a model trained on fresh data estimate?"),
}


def intervals() -> None:
    flats, row = (pl.read_csv(ROOT / "examples" / name) for name in ("flats.csv", "new-flats.csv"))
    model = BoulevardRegressor().fit(flats.drop("rent"), flats["rent"])
    [estimate], (figure, ax) = (
        model.predict(row[:1]),
        plt.subplots(figsize=(8, 2.9), layout="tight"),
    )
    for place, (name, (colour, question)) in enumerate(INTERVALS.items()):
        low, high = np.ravel(model.predict_interval(row[:1], interval=name))
        ax.hlines(-place, low, high, colour, linewidth=11, alpha=0.5)
        ax.plot(estimate, -place, "o", color=colour)
        ax.text(estimate, 0.24 - place, question, ha="center", color=colour, fontsize=11)
        for end, side, gap in ((low, "right", -6), (high, "left", 6)):
            ax.text(end + gap, -place, f"{end:,.0f}", ha=side, va="center")
    ax.set_yticks(
        [0, -1, -2], [name.capitalize() for name in INTERVALS], fontweight="bold", fontsize=11
    )
    ax.set(
        ylim=(-2.4, 0.6),
        xlabel=f"95% intervals for one flat, whose estimated rent is {estimate:,.0f}",
    )
    ax.margins(x=0.14)
    ax.tick_params(left=False)
    ax.spines[["top", "right", "left"]].set_visible(False)
    figure.savefig(IMAGES / "intervals.png", dpi=100)


def page(folder: Path) -> None:
    with Server(folder) as server, sync_playwright() as playwright:
        path = next(filter(None, map(shutil.which, BROWSERS)))
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        tab = browser.new_page(viewport={"width": 1280, "height": 900})
        tab.goto(server.start().ready().url)
        for label in ("Try a sample table", "Train"):
            tab.get_by_role("button", name=label, exact=True).click()
        tab.locator(".card > .spans").wait_for()
        tab.get_by_label("area", exact=True).fill("80")
        tab.keyboard.press("Enter")
        tab.locator(".before").wait_for()
        tab.screenshot(path=IMAGES / "page.png")


if __name__ == "__main__":
    intervals()
    with tempfile.TemporaryDirectory() as scratch:
        run_examples("docs/estimator.md", "python", Path(scratch))
        for name in ("plots.png", "forecast.png"):
            shutil.copy(Path(scratch, name), IMAGES)
        page(Path(scratch))
