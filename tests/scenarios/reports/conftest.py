import shutil

import pytest
from playwright.sync_api import sync_playwright

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module", autouse=True)
def pages_as_users_get_them(real_pictures):
    """These tests look at the pages."""


@pytest.fixture(scope="module")
def browser():
    """It lasts for one file and no longer, because Playwright's event loop would be in the way of other tests'."""
    if BROWSER is None:
        pytest.skip("no Chromium or Chrome on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    page = browser.new_page()
    troubles = []
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("pageerror", troubles.append)
    page.on("request", lambda request: request.url.endswith("report.html") or troubles.append(request.url))
    yield page
    page.close()
    assert troubles == []
