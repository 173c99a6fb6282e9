"""Frames, summaries and plots."""

import io

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.feature_selection import SelectFromModel

from boulevard_core import BoulevardClassifier, BoulevardRegressor, plots
from tests.support.data import QUICK, records, sales, species

matplotlib.use("Agg")
TABLE = pd.DataFrame(records(500)).assign(**{"<lift> $": ["No", "Yes"] * 250})
X, Y = TABLE.drop(columns="y"), TABLE.y


@pytest.fixture(scope="module")
def model():
    return BoulevardRegressor(**QUICK).fit(X[:300], Y[:300])


def drawn(display):
    display.figure_.savefig(io.BytesIO())
    plt.close(display.figure_)
    return [label.get_text() for label in display.ax_.get_yticklabels()]


def test_results_become_frames(model):
    assert model.importance().to_frame().name[0] == "a"
    parts = model.explain(X[:3]).to_frame().groupby("row")
    assert np.allclose(parts.contribution.sum() + parts.base.first(), model.predict(X[:3]))
    assert model.effect("colour").to_frame("polars").height == 3
    total = model.total(X[:50], by="colour")
    assert total.to_frame().estimate.sum() == pytest.approx(total.estimate)
    assert len(model.total(X[:50]).to_frame()) == 1


def test_a_summary_and_importances_come_with_the_fit(model):
    html = model._repr_mimebundle_()["text/html"]
    assert "RMSE" in html
    assert "&lt;lift&gt;" in html
    assert "BoulevardRegressor" in BoulevardRegressor()._repr_html_()
    assert not hasattr(BoulevardRegressor(), "feature_importances_")
    assert model.feature_importances_.sum() == pytest.approx(1)
    assert SelectFromModel(model, prefit=True, threshold=0.02).get_support()[
        [0, 1, 3]
    ].tolist() == [1, 1, 0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_plot_draws_the_models_own_figures(model):
    assert drawn(plots.ImportanceDisplay.from_estimator(model))[0] == "a"
    assert sorted(drawn(plots.EffectDisplay.from_estimator(model, 3))) == ["No", "Yes"]
    assert f"colour = {X.colour[0]}" in drawn(
        plots.ContributionDisplay.from_estimator(model, X[:1])
    )
    drawn(curve := plots.EffectDisplay.from_estimator(model, "a"))
    assert np.array_equal(curve.ax_.lines[0].get_ydata(), model.effect("a", points=30).estimate)
    drawn(checked := plots.CalibrationDisplay.from_estimator(model, X[300:], Y[300:]))
    assert checked.result.seen == pytest.approx(checked.result.promised, abs=0.15)


def test_classes_and_forecasts_are_drawn():
    trees, shops = pd.DataFrame(species(600)), pd.DataFrame(sales(4))
    rows, labels = trees[["a", "b"]], trees.y
    model = BoulevardClassifier(**QUICK).fit(rows[:400], labels[:400])
    drawn(why := plots.ContributionDisplay.from_estimator(model, rows[:1]))
    assert model.predict(rows[:1])[0] in why.ax_.get_title()
    drawn(checked := plots.CalibrationDisplay.from_estimator(model, rows[400:], labels[400:]))
    assert checked.result.seen.mean() == pytest.approx(model.score(rows[400:], labels[400:]))

    model = BoulevardRegressor().fit(shops[["shop", "month"]], shops.y, time="month", series="shop")
    drawn(ahead := plots.ForecastDisplay.from_estimator(model, "s00"))
    coming = model.forecast().to_frame().query("shop == 's00'")
    assert ahead.result.estimate[48:] == pytest.approx(coming.estimate.to_numpy())
