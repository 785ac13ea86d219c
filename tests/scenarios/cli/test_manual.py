"""The manual's examples run and print what it shows, and its links lead somewhere. See tests/manual_examples.py."""

import re

import pytest

from netsim import run
from scenarios.cli import manual
from tests.manual_examples import BLOCK, PAGES, refresh, run_page
from tests.support import ROOT, command

COUNTING = "```python\nfor word in ('one', 'two', 'three'): print('This is line', word)\n```\n\n```output\n{}```\n"


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, path in PAGES.items() if BLOCK.search(path.read_text("utf-8"))])
def test_the_examples_run_and_print_what_is_shown(name, tmp_path):
    for output in run_page(PAGES[name].read_text("utf-8"), tmp_path):
        assert output.shown == output.refreshed(), f"Run: python -m tests.manual_examples {name}"


@pytest.mark.parametrize(
    ("stale", "current"),
    [
        ("", "This is line one\nThis is line two\nThis is line three\n"),
        ("This is line one\n", "This is line one\nThis is line two\nThis is line three\n"),
        ("...\nHere is line two\n...\n", "...\nThis is line two\n...\n"),
        ("This is line two\n...\n", "...\nThis is line two\n...\n"),
        ("Line one\n...\nLine three\n", "This is line one\n...\nThis is line three\n"),
    ],
)
def test_stale_output_is_noticed_and_refreshed(stale, current, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(COUNTING.format(stale))
    assert not run_page(page.read_text(), tmp_path)[0].is_current()
    refresh(page)
    assert page.read_text() == COUNTING.format(current)
    assert run_page(page.read_text(), tmp_path)[0].is_current()


def test_the_tutorial_describes_what_check_prints():
    printed = command("check", ROOT / "examples/warehouse/site.toml").out
    assert re.search(r"door +2 +mirror", printed)
    assert "Left out 1 of" in printed
    assert "4 anchor, 6 ok" in command("check", ROOT / "examples/warehouse/mended.toml").out


def test_the_own_protocol_tutorial_converges():
    own = f"{ROOT}/examples/gauss_newton.py:GaussNewton"
    settings = {"protocol.name": own, "network.start_from": "dv-distance", "stop": {"target_ratio": 1.1, "rounds": 100}}
    assert run("sensors-los", settings).converged


def test_the_generated_pages_are_current():
    assert all(path.read_text("utf-8") == text for path, text in manual.regenerated(ROOT / "docs").items())


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", PAGES[name].read_text("utf-8")):
        path = PAGES[name].parent / target
        assert path.exists()
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", line).strip().lower().replace(" ", "-")
            for line in path.read_text("utf-8").splitlines()
            if line.startswith("#")
        ]
