import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import boulevard_core
from boulevard_core import BoulevardClassifier, BoulevardRegressor, load
from tests.core.support import QUICK, draw

X, Y = draw(200)
FRAME = pd.DataFrame(X, columns=list("abcde")).assign(kind=["low", "high"] * 100)
PRICE = pd.Series(Y + 2 * (FRAME["kind"] == "high"), name="price")


def test_the_public_names():
    names = ["BoulevardClassifier", "BoulevardRegressor", "InputError", "ModelFileError", "load"]
    assert boulevard_core.__all__ == names


@pytest.mark.filterwarnings("ignore::UserWarning")  # its tables are tiny, and we say so
@pytest.mark.parametrize("estimator", [BoulevardRegressor, BoulevardClassifier])
def test_scikit_learns_checks(estimator):
    # As for scikit-learn's own forests: a row of weight 2 is not two rows to draw from.
    excused = {"check_sample_weight_equivalence_on_dense_data": "rows are subsampled"}
    results = check_estimator(estimator(n_estimators=40, n_jobs=1), expected_failed_checks=excused)
    assert sum(result["status"] == "passed" for result in results) > 40


def test_a_pipeline_in_a_grid_search():
    grid = {"boulevardregressor__max_depth": np.array([1, 4])}
    search = GridSearchCV(make_pipeline(StandardScaler(), BoulevardRegressor(**QUICK)), grid, cv=2)
    assert search.fit(*draw(400)).best_params_ == {"boulevardregressor__max_depth": 4}


def test_frames_are_matched_by_name():
    model = BoulevardRegressor(**QUICK).fit(FRAME, PRICE)
    assert list(model.feature_names_in_) == list(FRAME)
    assert model.score(FRAME, PRICE) > 0.8
    shuffled = FRAME[FRAME.columns[::-1]].assign(extra=1)
    assert np.array_equal(model.predict(shuffled), model.predict(FRAME))
    with pytest.raises(ValueError, match="lacks the feature column 'kind'"):
        model.predict(FRAME.drop(columns="kind"))
    with pytest.warns(UserWarning, match="Unseen categories"):
        model.predict_interval(FRAME.assign(kind="new"))


def test_a_saved_model_predicts_the_same(tmp_path):
    model = BoulevardRegressor(**QUICK).fit(FRAME, PRICE)
    model.save(tmp_path / "model")
    loaded, records = load(tmp_path / "model"), FRAME.to_dict("records")
    assert loaded.params_ == model.params_
    assert np.array_equal(loaded.predict(records, True), model.predict(FRAME, return_std=True))
    for interval in ("reproduction", "confidence", "prediction"):
        bounds = model.predict_interval(FRAME, interval=interval, level=0.9)
        assert np.array_equal(
            loaded.predict_interval(records, interval=interval, level=0.9), bounds
        )


@pytest.mark.parametrize("labels", [["no", "yes"], [False, True], [-1, 1], ["cat", "dog"]])
def test_a_classifier_keeps_its_labels(tmp_path, labels):
    y = np.array(labels)[(X[:, 1] > 0.5).astype(int)]
    BoulevardClassifier(**QUICK).fit(X, y).save(tmp_path / "model")
    model = load(tmp_path / "model")
    assert model.classes_.tolist() == labels
    assert model.score(X, y) > 0.95
    lower, upper = model.predict_interval(X)
    assert ((lower <= model.predict_proba(X)[:, 1]) & (upper <= 1)).all()


@pytest.mark.parametrize(
    "wrong",
    [{"learning_rate": 0}, {"subsample": 1.5}, {"structure": "x"}, {"snapshot_iteration": 3}],
)
def test_a_wrong_parameter_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        BoulevardRegressor(**wrong).fit(X, Y)
