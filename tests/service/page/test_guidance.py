"""What the page does for someone who is new to it."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.data import QUICK, as_csv, records
from tests.support.page import choose, drawn, fits, numbers


@pytest.mark.parametrize("width", [1280, 375])
def test_from_the_sample_to_an_answer_before_and_after_a_change(visit, server, name, width):
    page = visit(server, width=width)
    page.get_by_role("button", name="Try a sample table").click()
    page.get_by_label("Model name").fill(name)
    expect(page.get_by_role("row").filter(has_text="balcony")).to_contain_text("no, yes")
    fits(page)
    page.get_by_role("button", name="Train", exact=True).click()
    expect(page.locator(".card > :first-child.baseline")).to_contain_text("less error than simply")
    if width < 480:
        page.get_by_role("button", name="Show more features (1 left)").click()
    drawn(page, features=5)
    expect(page.locator("figure", has_text="balcony")).to_contain_text("yes")

    first = numbers(page.locator(".estimate strong"))
    balcony = page.get_by_label("balcony", exact=True)
    balcony.evaluate("control => control.focus()")
    balcony.select_option(label="no" if balcony.input_value() == "true" else "yes")
    expect(page.locator(".before")).to_be_in_viewport()
    expect(balcony).to_be_in_viewport()
    assert numbers(page.locator(".before"))[0] == pytest.approx(first[0], abs=1)
    assert numbers(page.locator(".estimate strong")) != first

    area = page.get_by_role("textbox", name="area")
    for typed, said in [("900", "outside what training saw"), ("abc", "'abc'")]:
        area.fill(typed)
        area.press("Enter")
        top = page.locator(".doubt" if typed.isdigit() else ".predict .notice.bad")
        expect(top).to_contain_text(said)
        expect(top).to_be_in_viewport()


def test_a_wide_file_is_set_up_in_a_few_keys(visit, server, name):
    values = np.random.default_rng(0).random((60, 82)).round(3).tolist()
    page = visit(server)
    choose(page, as_csv([{f"c{j}": v for j, v in enumerate(row)} for row in values]), f"{name}.csv")
    page.get_by_label("Column to predict").select_option("c0")
    page.get_by_label("Table file").focus()
    stops = []
    while "Train" not in stops and len(stops) < 25:
        page.keyboard.press("Tab")
        stops.append(
            page.evaluate("(e => (e.labels?.[0] ?? e).textContent)(document.activeElement)")
        )
    assert (stops.index("Column to predict"), stops[-1]) == (1, "Train")

    page.get_by_role("button", name="None").click()
    page.get_by_label("Find a column").fill("c8")
    page.get_by_role("button", name="All").click()
    page.get_by_label("Use c8", exact=True).focus()
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Space")
    page.get_by_role("button", name="Train", exact=True).click()
    expect(page.locator(".baseline.doubted")).to_contain_text("no clear gain")
    assert [each["name"] for each in server.model(name)["features"]] == ["c8", "c81"]
    page.get_by_role("link", name="Models").click()
    expect(page.get_by_role("link", name=name).locator(".badge.doubted")).to_contain_text("R²")


def test_effects_do_not_wait_for_importance(visit, server):
    model, page = server.train(records(), params=QUICK)["id"], visit(server)
    page.route("**/importance", lambda _: None)
    page.goto(f"{server.url}/#/models/{model}")
    drawn(page, features=3)
    expect(page.get_by_text("Working this out")).to_be_visible()
