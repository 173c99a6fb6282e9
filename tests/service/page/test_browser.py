import re
import uuid

import pytest
from playwright.sync_api import expect

from service.examples import PATIENT
from tests.support.data import QUICK, as_csv, endless_job, records
from tests.support.page import answer, choose, drawn, fits, numbers, train

INTERVALS = ["prediction", "confidence", "reproduction"]


def test_from_a_file_to_three_intervals(visit, server):
    page, name = visit(server), f"flats-{uuid.uuid4().hex[:8]}"
    rows = [row | {"leak": row["y"]} for row in records()]
    choose(page, b"Flats in March\n\n" + as_csv(rows), f"{name}.csv")
    expect(page.get_by_text("200 rows and 5 columns")).to_be_visible()
    page.get_by_label("Use leak").uncheck()
    train(page, "y")

    drawn(page, features=3)
    model = server.model(name)
    expect(page.get_by_role("heading", level=1)).to_have_text(f"{name} version 1")
    expect(page.get_by_label("Accuracy")).to_contain_text(f"{model['metrics']['r2']:.3f}")
    expect(page.locator(".notice.warn")).to_contain_text("Skipped 1 line above the table")
    expect(page.get_by_role("img", name="Predicted against").locator("circle")).to_have_count(200)
    first = server.http.get(f"/models/{name}/diagnostics").json()["calibration"]["coverage"][0]
    tip = page.get_by_role("img", name="Calibration").locator("title").first.text_content()
    assert tip.startswith("50% reproduction")
    shares = [float(share) / 100 for share in re.findall(r"([\d.]+)%", tip)[1:]]
    assert shares == pytest.approx([first["coverage"], first["narrow_half"]], abs=0.001)
    expect(page.locator("figcaption").first).to_have_text("a")  # the most important

    page.get_by_label("Level", exact=True).select_option("80%")
    row = {"colour": "blue", "a": -1.5, "b": 0.25}
    expected = answer(page, server, name, row, intervals=INTERVALS, level=0.8)
    assert numbers(page.locator(".estimate strong")) == pytest.approx(
        [expected["estimate"]], abs=0.05
    )
    for kind in INTERVALS:
        shown, ends = page.locator(f".interval.{kind}"), expected[f"{kind}_interval"]
        assert numbers(shown.locator("b")) == pytest.approx(list(ends.values()), abs=0.05)
        expect(shown.locator("p")).to_contain_text("80%")

    page.get_by_label("a", exact=True).fill("lots")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("'lots' is not a number")
    expect(page.locator(".estimate")).to_have_count(0)


def test_two_classes_and_hostile_text_on_a_phone(visit, server):
    tag, long = "<img src=x onerror=alert(1)>", "km/h?#" + "w" * 80
    rows = [
        {long: row["a"], "__proto__": f"<b>{row['colour']}</b>", "day": f"2024-03-{i % 28 + 1:02}"}
        | {tag: "<i>yes</i>" if row["y"] > 2 else "<i>no</i>"}
        for i, row in enumerate(records())
    ]
    page, name = visit(server, width=320), uuid.uuid4().hex
    choose(page, as_csv(rows), f"{tag}.csv")
    page.get_by_label("Model name").fill(name)
    expect(page.get_by_role("cell", name="<b>red</b>").first).to_be_attached()
    fits(page)
    train(page, tag)

    drawn(page, features=3)
    expect(page.locator(".estimate")).to_contain_text(f"Probability that {tag} is <i>yes</i>")
    expect(page.locator(".interval h3")).to_have_text(
        ["Confidence interval", "Reproduction interval"]
    )
    expect(page.get_by_text("Prediction set")).to_be_visible()
    expect(page.get_by_role("img", name="Predicted probability against")).to_be_visible()
    assert page.locator("main :is(img, i)").count() == 0
    page.get_by_role("link", name="Models").click()
    expect(page.get_by_role("link", name=name)).to_contain_text(tag)
    fits(page)


def test_a_refusal_offers_the_option_that_settles_it(visit, server):
    page = visit(server)
    choose(page, b"")
    expect(page.get_by_role("alert")).to_contain_text("empty")
    choose(
        page, as_csv([row | {"day": f"0{i % 9 + 1}/03/2024"} for i, row in enumerate(records())])
    )
    train(page, "y")
    expect(page.get_by_role("alert")).to_contain_text("more than one date")
    page.get_by_label("Date order").select_option("Day first")
    expect(page.get_by_role("alert")).to_have_count(0)
    page.get_by_role("button", name="Train").click()
    expect(page.get_by_text("2024-03-01 to 2024-03-09")).to_be_visible()


def test_progress_is_shown_through_an_outage_and_can_be_cancelled(visit, server):
    model = server.post_model(**endless_job())
    try:
        page = visit(server, f"#/models/{model['id']}")
        expect(page.get_by_role("progressbar")).to_have_attribute("value", re.compile(r"0\.\d"))
        page.context.set_offline(True)
        expect(page.get_by_role("status")).to_contain_text("The server is away")
        page.context.set_offline(False)
        page.get_by_role("button", name="Cancel training").click()
        expect(page.get_by_text("The training was cancelled")).to_be_visible()
        assert server.model(model["id"])["status"] == "cancelled"
    finally:
        server.http.delete(f"/models/{model['id']}")
    page.reload()
    expect(page.get_by_role("alert")).to_contain_text("There is no model")


def test_keys_by_keyboard_alone(visit, keyed_server):
    page = visit(keyed_server)
    for key in ("wrong ключ", "full-key"):
        expect(page.get_by_label("API key")).to_be_focused()
        page.keyboard.type(key)
        page.keyboard.press("Enter")
        if key != "full-key":
            expect(page.get_by_text("That key was not accepted")).to_be_visible()
    demo = page.get_by_role("link", name="demo")
    expect(demo).to_be_visible()
    for _ in range(40):
        page.keyboard.press("Tab")
        if demo.evaluate("link => link === document.activeElement"):
            break
    page.keyboard.press("Enter")
    drawn(page, features=10)
    for _ in range(5):  # past the heading's three buttons, and the file
        page.keyboard.press("Tab")
    expect(page.get_by_label("age", exact=True)).to_be_focused()

    page.reload()
    drawn(page, features=10)
    assert "full-key" not in page.url + str(page.context.storage_state())
    page.get_by_role("button", name="Key").press("Enter")
    page.get_by_label("API key").fill("predict-key")
    page.keyboard.press("Enter")
    expect(page.get_by_text("This key may only predict")).to_be_visible()
    expect(page.get_by_label("age", exact=True)).to_have_value("")
    expect(page.get_by_role("button", name="Delete")).to_have_count(0)
    expect(page.get_by_label("File of outcomes")).to_have_count(0)
    expected = answer(page, keyed_server, "demo", PATIENT)["estimate"]
    assert numbers(page.locator(".estimate strong")) == pytest.approx([expected], abs=0.5)


@pytest.mark.parametrize(
    ("n_rows", "scale", "shift"),
    [(4, 1, 0), (60, 0, 5), (60, 1e-12, 0), (60, 1, 1e9), (60, 1e20, 0)],
)
def test_odd_models_are_drawn_and_keep_their_digits(visit, server, n_rows, scale, shift):
    rows = [row | {"b": 1, "y": row["y"] * scale + shift} for row in records(n_rows)]
    model = server.train(rows, params=QUICK)
    page = visit(server, f"#/models/{model['id']}", width=360)
    drawn(page, features=3)
    expected = answer(page, server, model["id"], {"colour": rows[0]["colour"], "a": 0.5, "b": 1})
    shown = numbers(page.locator(".estimate strong"))
    assert shown == pytest.approx([expected["estimate"]], rel=0, abs=scale / 2)
