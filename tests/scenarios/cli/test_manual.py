"""The manual's `sh`, `python` and `toml` blocks are run page by page, with the examples only if they name one."""

import re
import shlex
import shutil

import pytest

from netsim import run
from scenarios.cli import manual
from tests.support import ROOT, command

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(name):
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", PAGES[name].read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name)])
def test_the_examples_run(name, tmp_path, monkeypatch):
    if any("examples/" in text for _, text in blocks(name)):
        shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for language, text in blocks(name):
        if language == "python":
            exec(text, {})
            continue
        if language == "toml":
            (tmp_path / "block.toml").write_text(text, "utf-8")
        for line in text.splitlines() if language == "sh" else ["netsim run block.toml"]:
            program, *arguments = shlex.split(line)
            outcome = command(*arguments)
            assert (program, outcome.status) == ("netsim", 0), outcome.err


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
