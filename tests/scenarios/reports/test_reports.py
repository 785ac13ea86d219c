import pytest

from netsim import Result, compare, run, sweep
from tests.support import from_files, rows

IDS = ["<script>", "$x^$", "=1+1", "</script><img src=x>"]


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


def drawing(page):
    return page.evaluate("[...document.querySelectorAll('canvas.map')].map(map => map.toDataURL())")


def played(page):
    page.select_option(".speed", "4")
    page.click(".play")
    page.wait_for_function("document.querySelector('.play').textContent === 'Play'")


@pytest.mark.slow
def test_the_replay_starts_at_the_beginning_and_plays_and_scrubs(folder, page):
    page.goto((folder / "run" / "report.html").as_uri())
    start, first_words = drawing(page), page.inner_text(".moment")
    assert first_words.startswith("0.1 s") and "lost" in first_words and "localized" in first_words
    played(page)
    assert drawing(page) != start
    assert f"{Result.load(folder / 'run').total.frames} frames sent" in page.inner_text(".moment")
    page.fill(".scrub", "0")
    assert (drawing(page), page.inner_text(".moment")) == (start, first_words)


@pytest.mark.slow
def test_contenders_that_move_play_side_by_side(tmp_path, page):
    short = {"motion.duration": 5, "network.unknowns": 3}
    compare("robots", {"protocol.name": ["ekf", "ci"]}, trials=2, overrides=short, out=tmp_path, jobs=1)
    page.goto((tmp_path / "report.html").as_uri())
    start = drawing(page)
    played(page)
    assert len(start) == 2 and not set(start) & set(drawing(page))
    assert [" 0 frames" in words for words in page.locator(".moment").all_inner_texts()] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("size", [(1200, 800), (390, 844)])
@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_the_first_screen_has_the_answer_and_a_picture_and_no_sideways_scroll(folder, page, kind, size):
    page.set_viewport_size({"width": size[0], "height": size[1]})
    page.goto((folder / kind / "report.html").as_uri())
    assert page.locator(".headline").bounding_box()["y"] < page.locator("img").first.bounding_box()["y"] < size[1]
    assert page.evaluate("document.documentElement.scrollWidth") <= size[0]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "ids", "images"), [("run", IDS, 1), ("sweep", IDS[:3], 3)])
def test_ids_stay_text_in_the_page(folder, page, kind, ids, images):
    page.goto((folder / kind / "report.html").as_uri())
    assert set(ids) <= set(page.locator("td").all_inner_texts())
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * images


def test_ids_stay_text_in_tables(folder):
    assert [row["id"] for row in rows(folder / "run" / "estimates.csv")][:4] == [*IDS[:2], "'=1+1", IDS[3]]
    for name in ("trials.csv", "summary.csv"):
        assert rows(folder / "sweep" / name)[-1]["network.source"] == "'=1+1"
