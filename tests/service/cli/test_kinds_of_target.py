import polars as pl

from tests.support.data import as_csv, claims, sales, species


def test_classes_from_training_to_a_confusion_matrix(run, name):
    trained = run("train", "-", "--target", "y", "--name", name, stdin=as_csv(species()))
    assert "3 classes: birch" in trained.stdout
    new = as_csv(species(40, seed=1))
    run("predict", name, "-", "-o", "out.csv", stdin=new)
    assert {"class", "prediction_set", "probability_birch"} <= set(pl.read_csv("out.csv").columns)
    assert "True class" in run("evaluate", name, "-", stdin=new).stdout
    assert "for ölm" in run("explain", name, "-", "--class", "ölm", stdin=new).stdout


def test_exposure_and_directions(run, server, name):
    flags = ["--target", "y", "--name", name, "--exposure", "years", "--rises-with", "a"]
    assert "poisson" in run("train", "-", *flags, stdin=as_csv(claims())).stdout
    assert server.model(name)["monotone"] == {"a": 1}
    run("predict", name, "-", "-o", "out.csv", stdin=as_csv(claims(5, seed=1)))
    assert len(pl.read_csv("out.csv")) == 5
    assert "both" in run("train", "-", *flags, "--falls-with", "a", stdin=b"a", code=2).stderr


def test_series_from_a_hint_to_a_forecast_and_its_total(run, name):
    flags, rows = ["--target", "y", "--name", name, "--time", "month"], as_csv(sales())
    assert "add: --series shop" in run("train", "-", *flags, stdin=rows).stderr
    trained = run("train", "-", *flags, "--series", "shop", "--horizon", "92", stdin=rows)
    assert f"Next: boulevard forecast {name}@2" in trained.stderr
    run("forecast", name, "-o", "next.csv")
    coming = pl.read_csv("next.csv")
    assert (coming.columns[:3], len(coming)) == (["shop", "month", "estimate"], 36)
    shown = run("total", name, "next.csv", "--by", "month").stdout
    assert "2024-03-01" in shown
    assert f"{coming['estimate'].sum():,.0f}" in shown
