import shutil

import pytest
from playwright.sync_api import sync_playwright

from netsim import run, sweep
from tests.support import from_files, rows

IDS = ["<script>", "$x^$", "=1+1", "</script><img src=x>"]
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    places = zip([*IDS, "A", "B", "C"], [(3, 4), (6, 2), (5, 7), (8, 8), (0, 0), (10, 0), (0, 10)], strict=True)
    lines = [f"{name},{x},{y},{int(name not in IDS)}" for name, (x, y) in places]
    (folder / "nodes.csv").write_text("\n".join(["id,x,y,anchor", *lines]))
    scenario = from_files(folder, network={"ranges": None}, ranging={"sigma": 0.1}, stop={"rounds": 40})
    run(scenario, {"link.loss": 0.3, "protocol.name": "ppb"}).save(folder / "run")
    sweep(
        scenario,
        {"network.source": IDS[:3]},
        trials=2,
        overrides={"protocol.name": "dsrl"},
        out=folder / "sweep",
        jobs=1,
    )
    return folder


@pytest.fixture
def page():
    if BROWSER is None:
        pytest.skip("no Chromium or Chrome on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=QUIET)
        page, troubles = browser.new_page(), []
        page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
        page.on("pageerror", troubles.append)
        page.on("request", lambda request: request.url.endswith("report.html") or troubles.append(request.url))
        yield page
        browser.close()
    assert troubles == []


def drawing(page):
    return page.evaluate("document.getElementById('map').toDataURL()")


def test_the_replay_scrubs_and_plays(folder, page):
    page.goto((folder / "run" / "report.html").as_uri())
    end, last_words = drawing(page), page.inner_text("#moment")
    page.fill("#scrub", "0")
    assert drawing(page) != end
    assert page.inner_text("#moment").startswith("0.1 s")
    page.click("#play")
    page.wait_for_function("document.getElementById('play').textContent === 'Play'")
    assert (drawing(page), page.inner_text("#moment")) == (end, last_words)


@pytest.mark.parametrize(("kind", "ids", "images"), [("run", IDS, 2), ("sweep", IDS[:3], 1)])
def test_ids_stay_text_in_the_page(folder, page, kind, ids, images):
    page.goto((folder / kind / "report.html").as_uri())
    assert set(ids) <= set(page.locator("td").all_inner_texts())
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * images


def test_ids_stay_text_in_tables(folder):
    assert [row["id"] for row in rows(folder / "run" / "estimates.csv")][:4] == [*IDS[:2], "'=1+1", IDS[3]]
    for name in ("trials.csv", "summary.csv"):
        assert rows(folder / "sweep" / name)[-1]["network.source"] == "'=1+1"
