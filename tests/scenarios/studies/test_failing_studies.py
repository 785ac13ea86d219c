"""A study in which every trial fails."""

import pytest

import netsim
from scenarios.cli import demo
from tests.support import SMALL, command


class Broken(netsim.Protocol):
    def update(self, heard):
        raise ValueError("no such luck")


@pytest.mark.parametrize("study", [netsim.sweep, netsim.cost, netsim.stress])
def test_it_stops_early_and_says_why(study):
    with pytest.raises(netsim.RunError, match=r"(?s)every one of its first \d+ runs failed.*no such luck"):
        study("sensors-los", overrides=SMALL | {"protocol.name": Broken}, trials=1000, jobs=1)


def test_it_tries_every_trial_when_it_is_resumed(tmp_path):
    for tried in (5, 8):
        with pytest.raises(netsim.RunError, match=f"first {tried} runs failed"):
            netsim.sweep("sensors-los", overrides=SMALL | {"protocol.name": Broken}, trials=8, jobs=1, out=tmp_path)
        assert len(netsim.Sweep.load(tmp_path).failures) == tried


def test_one_broken_candidate_does_not_stop_the_others():
    found = netsim.sweep("sensors-los", {"protocol.name": [Broken, "ppb"]}, overrides=SMALL, trials=7, jobs=1)
    assert found.summary["failed"].tolist() == [7, 0]


def test_the_demo_says_so(tmp_path, monkeypatch):
    def fail(*_):
        raise ValueError("no such luck")

    monkeypatch.setattr("scenarios.studies.trials.outcome_of", fail)
    monkeypatch.setitem(demo.SMALL, "network.unknowns", 8)
    outcome = command("demo", "--out", tmp_path, "--jobs", 1)
    assert (outcome.status, "no such luck" in outcome.err) == (1, True)
    assert not (tmp_path / "report.html").exists()
