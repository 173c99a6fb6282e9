"""Which of two models is better."""

import numpy as np
import pandas as pd
import pytest

from boulevard_core import inspection
from boulevard_core.tables import Table
from tests.core.support import encode, fit_table
from tests.support.data import records
from tests.support.verdicts import wins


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


def test_training_rows_are_known_after_an_export_has_rounded_them():
    rows = pd.DataFrame(records(300)).assign(y=lambda table: table.y / 3)
    model = fit_table(rows)
    assert verdict(model, model, rows.round(4))[0]["trained_on"] == ["this", "other"]


@pytest.mark.parametrize("loss", ["log_loss", "poisson"])
def test_rows_without_the_rare_event_do_not_favour_the_model_that_missed_it(loss):
    rows = pd.DataFrame(records(3000))
    good, blind = (fit_table(rows.assign(y=1 * (rows.index % k == 0)), loss) for k in (50, 250))
    assert verdict(blind, good, pd.DataFrame(records(80, seed=1)).assign(y=0))[0]["better"] is None


def test_a_time_that_cannot_be_read_gives_no_verdict():
    rows = pd.DataFrame(records(100)).assign(day=range(100))
    model = fit_table(rows, time="day")
    found, [warning] = verdict(model, model, rows.assign(day=rows.day.where(rows.day != 7)))
    assert found == {}
    assert "row 7" in warning
