import polars as pl

from tests.support.data import as_csv, claims, species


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
