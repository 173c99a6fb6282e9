"""Rows and batches that are unlike the training rows, or are among them."""

import numpy as np
import pytest

from boulevard_core import modelfile
from boulevard_core.tables import Table
from boulevard_core.tracking import Monitor, read_outcomes
from tests.core.support import ALL_INTERVALS, encode, fit_table, share_inside


def trips(n, seed):
    rng = np.random.default_rng(seed)
    km = rng.uniform(5, 100, n)
    rows = {"km": km, "minutes": km * rng.normal(1, 0.05, n), "discount": rng.uniform(0, 40, n)}
    return priced(rows | {"car": rng.choice(["van", "cab"], n)}, rng)


def priced(rows, rng):
    fare = 1.5 * rows["km"] + 0.5 * rows["minutes"] - rows["discount"] / 2
    return rows | {"y": fare + rng.normal(0, 2, len(fare))}


@pytest.fixture(scope="module")
def model():
    return modelfile.loads(modelfile.dumps(fit_table(trips(1500, 0), params={})))


def ask(model, rows):
    found = model.predict(encode(model, rows), level=0.9, intervals=ALL_INTERVALS, flags=True)
    return found, [list(flags) for flags in found.flag_lists()]


def test_ordinary_rows_get_hardly_a_flag_and_no_warning(model):
    rows = trips(2000, 1)
    found, flags = ask(model, rows)
    assert np.mean(["unusual_combination" in each for each in flags]) <= 0.02
    assert model.batch_warnings(encode(model, rows)) == []
    assert not any("combin" in text for text in found.warnings)


def test_values_that_never_occur_together_get_a_flag_a_warning_and_room(model):
    rng, usual = np.random.default_rng(2), trips(200, 2)
    slow = priced(usual | {"km": rng.uniform(15, 25, 200), "minutes": np.full(200, 60.0)}, rng)
    found, flags = ask(model, slow)
    assert all(each == ["unusual_combination"] for each in flags)
    assert "'km'" in " ".join(found.warnings)
    assert share_inside(found.intervals["prediction"], slow["y"]) > 0.85


def test_each_doubt_has_its_code(model):
    row = {"km": 50, "minutes": 50, "discount": 10, "car": "van"}
    changes = [{}, {"discount": 400}, {"car": "bus"}, {"discount": None}]
    _, flags = ask(model, [row | change for change in changes])
    assert flags == [[], ["out_of_range"], ["unseen_category"], ["blank"]]


def test_a_row_past_the_horizon_says_so():
    rng = np.random.default_rng(0)
    model = fit_table({"t": np.arange(300), "y": rng.normal(size=300)}, time="t")
    assert ask(model, {"t": [301, 3000]})[1] == [[], ["beyond_horizon"]]


def test_a_batch_in_another_unit_is_named(model):
    rows = trips(100, 3)
    [warning] = model.batch_warnings(encode(model, rows | {"discount": rows["discount"] / 100}))
    assert "'discount'" in warning


def test_training_rows_and_repeated_outcomes_are_pointed_out(model):
    def posted(monitor, rows):
        outcomes, _, warnings = read_outcomes(model, Table.from_any(rows))
        return " ".join(warnings + monitor.add(outcomes, 0))

    seen, new, monitor = trips(1500, 0), trips(300, 4), Monitor(model)
    assert "training rows" in posted(Monitor(model), seen)
    assert "training rows" not in posted(monitor, new)
    assert "count twice" in posted(monitor, new)
