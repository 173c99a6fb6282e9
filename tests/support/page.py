"""Steps on the page that its tests share."""

import re

from playwright.sync_api import expect


def choose(page, content, name="rows.csv", box="Table file"):
    file = {"name": name, "mimeType": "text/csv", "buffer": content}
    page.get_by_label(box).set_input_files(file)


def train(page, target):
    page.get_by_label("Column to predict").select_option(target)
    page.get_by_role("button", name="Train", exact=True).click()


def numbers(locator):
    text = locator.inner_text().replace(",", "").replace("−", "-")
    return [float(each) for each in re.findall(r"-?[\d.]+(?:e[-+]\d+)?", text)]


def drawn(page, features):
    """Wait for every chart, and check that each is made of numbers and fits the window."""
    expect(page.locator(".effects figure:has(.band, .span)")).to_have_count(features)
    assert not re.search(r"NaN|Infinity|undefined|\[object", page.locator("main").inner_html())
    fits(page)


def fits(page):
    assert page.locator("html").evaluate("html => html.scrollWidth <= html.clientWidth")


def answer(page, server, ref, row, **options):
    """Fill in the form, and return what the server predicts for that row."""
    for name, value in row.items():
        control = page.get_by_label(name, exact=True)
        control.select_option(value) if isinstance(value, str) else control.fill(str(value))
    page.get_by_role("button", name="Predict").press("Enter")
    expect(page.locator(".answer:not(.stale) .estimate")).to_be_visible()
    return server.predict(ref, row, **options)["predictions"][0]
