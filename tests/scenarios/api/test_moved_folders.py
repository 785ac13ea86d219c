import html
import json
import re
import shlex
import shutil

import pytest

from netsim import Result, Sweep, run
from tests.support import ROOT, command, rows


@pytest.fixture
def site(tmp_path):
    folder = shutil.copytree(ROOT / "examples/warehouse", tmp_path / "private")
    shutil.copy(ROOT / "examples/gauss_newton.py", folder)
    return folder


def sent(folder, site):
    """To a colleague, who has none of the originals."""
    shutil.rmtree(site)
    for path in folder.rglob("*"):
        assert not path.is_file() or str(site.parent).encode() not in path.read_bytes(), path
    return folder.rename(site.parent / "theirs")


@pytest.mark.slow
def test_a_result_repeats_wherever_its_folder_goes(site, tmp_path):
    result = run(site / "site.toml", {"protocol.name": f"{site}/gauss_newton.py:GaussNewton", "stop.rounds": 20})
    assert run(result.scenario).estimates == result.estimates
    result.save(tmp_path / "out")
    theirs = sent(tmp_path / "out", site)
    again = command("run", theirs / "result.json", "--json", "--out", tmp_path / "again")
    assert json.loads(again.out) == json.loads((theirs / "result.json").read_text())
    loaded = Result.load(theirs)
    assert loaded == result
    assert json.loads(loaded.to_json()) == json.loads(again.out)
    assert run(loaded.scenario).estimates == result.estimates
    loaded.save(tmp_path / "copy")
    assert run(sent(tmp_path / "copy", theirs) / "result.json").warnings == result.warnings


def test_a_result_that_was_stored_with_absolute_paths_opens_and_is_saved_without(site, tmp_path):
    result = run(site / "site.toml", {"stop.rounds": 20})
    (tmp_path / "old.json").write_text(result.to_json())
    assert str(site) in (tmp_path / "old.json").read_text()
    assert run(tmp_path / "old.json").estimates == result.estimates
    Result.load(tmp_path / "old.json").save(tmp_path / "out")
    assert run(sent(tmp_path / "out", site) / "result.json").estimates == result.estimates


@pytest.mark.slow
def test_a_study_repeats_and_resumes_from_its_own_folder(site, tmp_path, monkeypatch):
    contenders = f"protocol.name=ppb,{site}/gauss_newton.py:GaussNewton"
    arguments = ["--vary", contenders, "--set", "stop.rounds=10", "--trials", 2, "--jobs", 1, "--out", tmp_path / "out"]
    assert command("sweep", site / "site.toml", *arguments).status == 0
    monkeypatch.chdir(theirs := sent(tmp_path / "out", site))
    before = rows(theirs / "trials.csv")
    assert before[-1]["protocol.name"] == "gauss_newton.py:GaussNewton"
    words = shlex.split(html.unescape(re.search("<pre>(netsim .*?) --trials", (theirs / "report.html").read_text())[1]))
    assert command(*words[1:], "--trials", 3, "--jobs", 1, "--out", ".").status == 0
    assert len(Sweep.load(".").trials) == 6
    assert rows(theirs / "trials.csv")[0] == before[0]
