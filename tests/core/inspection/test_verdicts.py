"""Which of two models is better."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.verdicts import wins
from boulevard_core import inspection
from boulevard_core.tables import Table
from tests.core.support import encode, fit_table
from tests.support.data import records


@pytest.fixture(scope="module")
def pair():
    rows = pd.DataFrame(records(300)).assign(w=[1, 2] * 150)
    return fit_table(rows, weight="w"), fit_table(rows[:30], features=["a"])


def verdict(model, other, rows):
    return inspection.verdict(model, other, Table.from_any(rows), 0.95)


@pytest.mark.parametrize("kind", ["copied rows", "weights", "groups", "time"])
def test_equally_good_models_seldom_have_a_winner_and_a_better_one_is_found(kind):
    assert wins(kind, 0, 400, 200) <= 8
    assert wins(kind, 0, 1000, 20, edge=2.5) >= 80


def test_the_difference_is_that_of_the_weighted_losses_and_turns_with_the_order(pair):
    rows = pd.DataFrame(records(200, seed=1)).assign(w=[1, 9] * 100)
    (found, warnings), (turned, _) = verdict(*pair, rows), verdict(*pair[::-1], rows)
    own, theirs = ((m.estimates(encode(m, rows)) - rows.y) ** 2 for m in pair)
    gap = found["loss_difference"]
    assert gap.estimate == pytest.approx(np.average(own - theirs, None, rows.w))
    assert (found["better"], turned["better"], warnings) == ("this", "other", [])
    assert turned["loss_difference"].lower == pytest.approx(-gap.upper)


def test_a_model_is_no_better_than_itself_and_one_row_decides_nothing(pair):
    rows = pd.DataFrame(records(50, seed=1)).assign(w=1)
    assert verdict(pair[0], pair[0], rows)[0]["better"] is None
    assert verdict(*pair, rows[:1])[0]["better"] is None
    assert verdict(*pair, rows.drop(columns="y")) == ({}, [])


def test_training_rows_are_pointed_out(pair):
    found, warnings = verdict(*pair, pd.DataFrame(records(300)[100:]).assign(w=1))
    assert found["trained_on"] == ["this"]
    assert "This model was trained on" in warnings[0]
