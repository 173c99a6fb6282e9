"""Local hours, periods, durations, short numbers, ranges, currencies and lists of tags."""

import numpy as np
import pandas as pd
import pytest

from boulevard_core import inspection, modelfile
from boulevard_core.errors import InputError
from boulevard_core.tables import Table
from tests.core.support import encode, fit_table, prepared, rms


def of_cells(cells, **roles):
    return prepared({"a": cells, "y": np.arange(len(cells)) % 7 * 1.5}, **roles)


@pytest.mark.parametrize(("zone", "offset"), [("Berlin", "+02:00"), ("London", "+01:00")])
def test_the_hour_is_the_local_one_after_the_clocks_change(zone, offset):
    times = pd.date_range("2024-02-26", "2024-03-20", freq="h", tz=f"Europe/{zone}")
    load = np.where((times.hour >= 8) & (times.hour < 18), 40.0, 10.0)
    noise = np.random.default_rng(0).normal(size=len(times))
    model = fit_table({"at": [t.isoformat() for t in times], "y": load + noise}, params={})
    summer = {"at": [f"2024-04-03T07:00:00{offset}", f"2024-04-03T08:00:00{offset}"]}
    assert model.predict(encode(model, summer)).estimate == pytest.approx([10, 40], abs=5)


@pytest.mark.parametrize(
    ("form", "first"),
    [
        ("{year}Q{n}", "2019-01-01"),
        ("{year} Q{n}", "2019-01-01"),
        ("{year}-Q{n}", "2019-01-01"),
        ("Q{n} {year}", "2019-01-01"),
        ("{year}-W0{n}", "2018-12-31"),
        ("{month}-{short}", "2019-01-01"),
        ("{year} {month}", "2019-01-01"),
    ],
)
def test_a_period_is_the_date_of_its_start(form, first):
    cells = [
        form.format(year=year, short=year % 100, n=n, month=month)
        for year in range(2019, 2024)
        for n, month in enumerate(["Jan", "Apr", "Jul", "Oct"], 1)
    ]
    [feature] = of_cells(cells * 2, time="a").schema.features
    assert (feature.type, feature.minimum) == ("datetime", first)


@pytest.mark.parametrize(
    "read",
    [
        {"2h 50m": 170, "19h": 1140, "5m": 5, "1h 5m": 65, "7h 25m": 445, "3h": 180},
        {"19M": 19e6, "8.7M": 8.7e6, "201k": 201e3, "14M": 14e6, "25M": 25e6, "500": 500},
        {"19M": 19, "8.7M": 8.7, "2.8M": 2.8, "14M": 14, "25M": 25},
        {"10,000+": 1e4, "500,000+": 5e5, "5,000,000+": 5e6, "100+": 100, "1,000+": 1e3, "0": 0},
        {"10.000+": 1e4, "500+": 500, "1.000+": 1e3, "100+": 100, "50.000+": 5e4},
        {"1,5k": 1500, "2,25k": 2250, "1,250k": 1250, "3k": 3000, "1,2M": 1.2e6},
    ],
    ids=["durations", "short", "one unit", "at least", "points", "commas"],
)
def test_numbers_in_parts_or_cut_short_are_numbers_in_training_and_later(read):
    dataset = of_cells([*read] * 3)
    values = [*read.values()]
    assert dataset.X[: len(read), 0] == pytest.approx(values)
    assert dataset.schema.encode(Table.from_any({"a": [*read]}))[0][:, 0] == pytest.approx(values)


def test_a_new_range_is_read_as_those_in_training_were():
    cells = [str(area) for area in range(900, 1300)] + [f"{n} - {n + 90}" for n in range(900, 908)]
    dataset = of_cells(cells)
    X, warnings = dataset.schema.encode(Table.from_any({"a": ["1000", "1020 - 1130"]}))
    assert np.isnan(X[:, 0]).tolist() == [False, True] == np.isnan(dataset.X[[0, -1], 0]).tolist()
    assert "1020 - 1130" in " ".join(warnings)


@pytest.mark.parametrize("ends", [["", ""], ["K", "M"]])
def test_another_currency_is_refused(ends):
    schema = of_cells([f"${n}{ends[n % 2]}" for n in range(10, 60)]).schema
    assert schema.encode(Table.from_any({"a": ["$30", "30"]}))[0].tolist() == [[30], [30]]
    with pytest.raises(InputError, match="¥"):
        schema.encode(Table.from_any({"a": ["¥30"]}))


def test_each_common_tag_counts_in_any_order():
    rng, worth = np.random.default_rng(0), {"pool": 150, "garden": 80, "lift": 40, "garage": 100}
    worth |= dict.fromkeys(["sauna", "view", "cellar", "attic"], 0)

    def flats(n):
        lists = [rng.permutation([*worth])[: rng.integers(1, 6)] for _ in range(n)]
        y = [sum(map(worth.get, tags)) for tags in lists] + rng.normal(0, 30, n)
        return {"has": [", ".join(tags) for tags in lists], "y": y}

    model, new = modelfile.loads(modelfile.dumps(fit_table(flats(1000)))), flats(500)
    assert rms(model.predict(encode(model, new)).estimate - new["y"]) < 38
    points = inspection.effect(model, "has", 0.9).points
    assert max(points, key=lambda point: point.estimate).value == "pool"


@pytest.mark.parametrize(
    "labels",
    [
        [f"Town {i}, {['England', 'Wales', 'Scotland'][i % 3]}" for i in range(12)],
        [f"{a}|{b}" for a in "ABCDE" for b in "ABCDE" if a != b],
        [f"{a},{b},{c}" for a in (10, 20, 30) for b in (10, 20, 30) for c in (10, 30)],
        ["1D", "7D", "14D", "1M", "3M", "6M", "9M"],
        ["100m", "200m", "400m", "800m", "1500m", "5k", "10k"],
    ],
    ids=["places", "routes", "sizes", "tenors", "races"],
)
def test_what_only_resembles_these_stays_a_category(labels):
    assert of_cells(labels * 10).schema.features[0].cardinalities == [len(labels)]
