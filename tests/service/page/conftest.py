import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
# Chromium would otherwise call its maker's servers.
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("The page was not tested: there is no chromium on PATH.")
    expect.set_options(timeout=PATIENCE_MS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=FLAGS) as browser,
    ):
        yield browser


@pytest.fixture
def visit(browser):
    """Opens a server's page. A script's error, or a request to another host, fails the test."""
    faults = []
    context = browser.new_context()
    context.set_default_timeout(PATIENCE_MS)

    def on_console(message):
        # The browser also logs the refusals that tests provoke, which are not faults of the page.
        if message.type == "error" and "Failed to load resource" not in message.text:
            faults.append(message.text)

    def open_page(server, place="", width=1280):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", on_console)
        page.on("pageerror", faults.append)
        page.on("request", lambda r: r.url.startswith(f"{server.url}/") or faults.append(r.url))
        page.goto(f"{server.url}/{place}")
        return page

    yield open_page
    context.close()
    assert faults == []
