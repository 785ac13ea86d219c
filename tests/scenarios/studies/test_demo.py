"""`netsim demo`, on smaller networks than its own."""

import pytest

from scenarios.cli import demo
from scenarios.studies.study import Study
from tests.support import command


@pytest.mark.slow
def test_the_demo_is_fair_and_prints_only_verdicts_that_survive(tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "SMALL", demo.SMALL | {"network.unknowns": 4, "network.radius": 150})
    monkeypatch.setattr(demo, "FEW_ROBOTS", {"motion.duration": 10, "network.unknowns": 3})
    for name, chapter in demo.CHAPTERS.items():
        monkeypatch.setitem(demo.CHAPTERS, name, chapter._replace(trials=2 if name == "stress" else 6))
    monkeypatch.setattr(demo, "write_study", lambda *_, **__: None)  # the chapters' own reports are tested elsewhere
    printed = command("demo", "--out", tmp_path, "--jobs", 1).out

    studies = {name: Study.load(tmp_path / name) for name in demo.CHAPTERS}
    assert all("sensitivity" in study.header for study in studies.values())
    assert [studies["cost"].setting(cell, "network.start_error") for cell in (0, 1)] == [10, 10]
    assert {"schedule.mode": "sync"} in studies["compare"].cells
    for answer in ("frugal needs the fewest", "same guesses", "success rate"):
        assert answer in printed

    page = (tmp_path / "report.html").read_bytes()
    assert command("report", tmp_path).status == 0
    assert (tmp_path / "report.html").read_bytes() == page

    cost = studies["cost"]
    row = cost.header["sensitivity"]["rows"][0]
    row |= {"key": "link.latency", "value": 0.05, "outcome": "reverses"}
    headline = demo._checked_headline(cost, "frugal needs the fewest frames.")
    assert "frugal" not in headline
    assert "reverses with link.latency=0.05" in headline
