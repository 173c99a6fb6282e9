"""A spreadsheet user's jobs, each from start to end in the browser."""

import re

import polars as pl
import pytest
from playwright.sync_api import expect

from tests.support.data import QUICK, as_csv, claims, records, sales, species, visits
from tests.support.page import answer, choose, drawn, fits, numbers, train
from tests.support.processes import problem


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def test_a_suspect_asks_what_will_be_predicted_and_trains_for_it_in_one_click(visit, server, name):
    page = visit(server)
    choose(page, as_csv(visits()), f"{name}.csv")
    page.get_by_label("Use b").uncheck()
    train(page, "y")
    expect(page.locator(".notice.warn")).to_have_text([re.compile("alike. What will you predict")])
    expect(page.locator(".suspect")).to_contain_text("Nothing needs changing")
    expect(page.locator(".baseline")).to_contain_text("less error than")
    button(page, "Train again for a new shop id").click()
    expect(page.locator(".checked")).to_contain_text("values of shop id that it had not seen")
    cured = server.model(f"{name}@2")
    assert [each["name"] for each in cured["features"]] == ["a", "colour"]

    # Another tab does not have the file, so it asks, and notices a wrong one.
    page = visit(server, f"#/models/{name}@1")
    with page.expect_file_chooser() as asking:
        button(page, "Train again for a new shop id").click()
    asking.value.set_files({"name": "a.csv", "mimeType": "text/csv", "buffer": as_csv(records())})
    expect(page.get_by_role("alert")).to_contain_text("Is it the right file?")
    choose(page, as_csv(visits()))
    expect(page.get_by_label("that are not in this table")).to_have_value("shop id")
    expect(page.get_by_label("Model name")).to_have_value(name)


def test_the_answers_reach_the_model_which_can_then_be_deleted(visit, server, name):
    rows = [
        row | {"week": i // 4, "w": 1 + i % 2, "zone": i % 3, "size": f"0{i % 7}"}
        for i, row in enumerate(records())
    ]
    rows[0]["a"] = -999
    page = visit(server)
    choose(page, as_csv(rows), f"{name}.csv")
    page.get_by_label("Type of zone").select_option("Category")
    page.get_by_label("Type of size").select_option("Number")
    page.get_by_label("Will you predict rows").select_option("Yes, later by week")
    page.get_by_label("Do some rows count").select_option("Yes, weighted by w")
    page.get_by_text("Bounds and unknown values").click()
    page.get_by_label("Highest possible").fill("50")
    page.get_by_label("Values that mean").fill("-999")
    train(page, "y")
    expect(page.locator(".checked")).to_contain_text(re.compile("by week.* by w. .* above 50"))
    model = server.model(name)
    features = {each["name"]: each for each in model["features"]}
    assert (features["zone"]["type"], features["size"]["type"]) == ("categorical", "numeric")
    assert (model["bounds"], features["a"]["missing"]) == ([None, 50], 1)

    button(page, "Delete").click()
    button(page, "Keep").click()
    assert server.model(name)["status"] == "ready"
    button(page, "Delete").click()
    button(page, "Delete for good").click()
    expect(page.get_by_label("Table file")).to_be_attached()
    problem(server.http.get(f"/models/{name}"), 404)


def test_new_rows_come_back_with_their_text_and_their_estimates(visit, server, model):
    rows = [{"id": f"00{i}", "note": "=1+1", **row} for i, row in enumerate(records(5))]
    page = visit(server, f"#/models/{model}", width=360)
    choose(page, as_csv([rows[0] | {"a": "lots"}]), box="File of new rows")
    button(page, "Download Excel").click()
    expect(page.get_by_role("alert")).to_contain_text("'lots' is not a number")

    choose(page, as_csv(rows), "März.csv", box="File of new rows")
    page.get_by_text("Columns to add").click()
    page.get_by_label("Add percentiles").fill("10, 97.5%")
    page.get_by_label("Add the chance").fill("0")
    fits(page)
    with page.expect_download() as saving:
        button(page, "Download Excel").click()
    assert saving.value.suggested_filename == "März-estimates.xlsx"
    found = pl.read_excel(saving.value.path().read_bytes())
    assert found["id", "note"].rows() == [(row["id"], "=1+1") for row in rows]
    assert found.columns[-4:] == ["quantile_0.1", "quantile_0.975", "above_0", "flags"]
    expected = server.predict(model, rows)["predictions"]
    assert found["estimate"].to_list() == pytest.approx([row["estimate"] for row in expected])
    with page.expect_download() as saving:
        button(page, "Download CSV").click()
    assert saving.value.path().read_text().splitlines()[1].startswith("000,'=1+1,")


def test_a_real_row_is_drawn_and_explained(visit, server, model):
    page = visit(server, f"#/models/{model}")
    drawn(page, features=3)
    ranked = server.http.get(f"/models/{model}/importance").json()["features"]
    names = [each["name"] for each in ranked]
    expect(page.locator(".card > .spans li > span")).to_have_text(names)
    expect(page.locator(".effects figcaption")).to_have_text(names)
    shown = {name: page.get_by_label(name, exact=True).input_value() for name in names}
    row = shown | {name: float(shown[name]) for name in "ab"}
    assert any(row.items() <= each.items() for each in records())

    row["a"] = 1.5
    page.get_by_label("Chance above").fill("6")
    expected = answer(page, server, model, row, thresholds=[6])
    chance = 100 * expected["probability_above"][0]
    assert numbers(page.locator(".chance b")) == pytest.approx([chance], abs=0.5)
    expect(page.locator(".shape .bar").first).to_be_attached()
    tips = page.locator(".shape .bar title").all_text_contents()
    assert 97 < sum(float(tip.split()[1][:-1]) for tip in tips) < 100.1
    expect(page.locator(".why li")).to_have_count(3)
    base = float(re.search(r"estimate, (\S+), with", page.locator(".why > p").inner_text())[1])
    parts = [numbers(each)[0] for each in page.locator(".why li b").all()]
    assert base + sum(parts) == pytest.approx(expected["estimate"], abs=0.05)


def test_outcomes_raise_the_alarm_and_adapt_the_form(visit, server):
    model = server.train(records(), params=QUICK)["id"]
    page = visit(server, f"#/models/{model}")
    upper = page.locator(".interval.prediction b")
    before = numbers(upper)[1]
    shifted = [row | {"y": row["y"] + 20} for row in records(150, seed=1)]
    choose(page, as_csv(shifted), box="File of outcomes")
    button(page, "Add the outcomes").click()
    expect(page.get_by_text("This model has drifted")).to_be_visible()
    expect(page.get_by_role("img", name="Coverage over time").locator("circle")).to_have_count(3)
    expect(page.get_by_role("img", name="RMSE over time")).to_be_visible()
    page.get_by_label("Adapt this page").check()
    expect(page.get_by_text("are adapted to the outcomes")).to_be_visible()
    assert numbers(upper)[1] > before + 10
    drawn(page, features=3)

    button(page, "Start afresh").click()
    button(page, "Forget them").click()
    expect(page.get_by_text("has drifted")).to_have_count(0)
    assert numbers(upper)[1] == before


def test_several_classes_need_no_setting_and_each_has_its_effects(visit, server, name):
    page = visit(server)
    choose(page, as_csv(species()), f"{name}.csv")
    train(page, "y")
    expect(page.locator(".answer .set")).to_contain_text("Prediction set")
    expect(page.locator(".answer")).to_contain_text("Each class's probability")
    expect(page.locator(".effects figure")).to_have_count(2)
    with page.expect_response(re.compile("effects/b.*class=%C3%B6lm")):
        page.get_by_label("The probability of").select_option("ölm")


def test_exposure_and_a_direction_are_asked_for_in_plain_words(visit, server, name):
    page = visit(server)
    choose(page, as_csv(claims()), f"{name}.csv")
    page.get_by_label("observed for longer").select_option("years")
    page.get_by_text("Directions that the estimate must keep").click()
    page.get_by_label("Along a,").select_option("Never falls as it grows")
    train(page, "y")
    expect(page.locator(".checked")).to_contain_text("in proportion to years. It never falls as a")
    expect(page.locator(".answer .estimate")).to_be_visible()
    assert server.model(name)["params"]["loss"] == "poisson"


@pytest.mark.parametrize("width", [1280, 375])
def test_a_panel_is_trained_as_series_and_drawn_and_added_up(visit, server, name, width):
    page = visit(server, width=width)
    choose(page, as_csv(sales()), f"{name}.csv")
    page.get_by_label("Will you predict rows").select_option("Yes, later by month")
    page.get_by_label("How far ahead").fill("183")
    train(page, "y")
    button(page, "Train again as series").click()
    expect(page.locator(".checked")).to_contain_text("for each shop, up to 6 months")
    card = page.locator("section", has=page.get_by_role("heading", name="Forecast"))
    card.get_by_label("shop").select_option("s00")
    first = server.predict(name, {"shop": "s00", "month": "2024-01-01"})["predictions"][0]
    expect(card.locator(".point").first).to_contain_text(f"2024-01: {first['estimate']:.1f}")
    with page.expect_download() as download:
        button(page, "Download every series' forecast").click()
    coming = pl.read_csv(download.value.path())
    choose(page, coming.write_csv().encode(), box="File of new rows")
    button(page, "Total").click()
    page.get_by_label("Split by").select_option("month")
    expect(page.locator(".totals tbody tr")).to_have_count(7)
    assert numbers(page.locator(".totals tbody tr").first)[:2] == [
        72,
        round(coming["estimate"].sum()),
    ]
    expect(card).to_contain_text("Together they should come to")
    drawn(page, 0)
