"""What a release stored must open whole in every later one. The files under stored/ are never regenerated."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from netsim import InputError, Result, Sweep, compare, load, run
from scenarios.schema.overrides import flattened
from tests.support import ROOT, command, rows


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "stored")


def test_a_scenario_opens_and_runs(stored):
    scenario = load(stored / "scenario.toml")
    assert [scenario[key] for key in ("seed", "link.burst", "link.mac", "protocol.penalty")] == [7, 3, "tdma", 0.2]
    assert run(scenario).recovery[0].fault == "restart of cart"


def test_a_result_opens_whole_redraws_and_runs_again(stored):
    written = dict(flattened(json.loads((stored / "result/result.json").read_text())))
    opened = dict(flattened(json.loads(Result.load(stored / "result").to_json())))
    assert {key: opened[key] for key in written} == written
    assert command("report", stored / "result").status == 0
    assert 'class="scrub"' in (stored / "result/report.html").read_text(encoding="utf-8")
    assert run(stored / "result/result.json").reference_rmse == pytest.approx(written["reference_rmse"])


@pytest.mark.slow
def test_a_sweep_opens_whole_and_extends(stored):
    written = rows(stored / "sweep/trials.csv")
    assert command("report", stored / "sweep").status == 0
    assert [{key: row[key] for key in written[0]} for row in rows(stored / "sweep/trials.csv")] == written
    settings = {
        "network": {"unknowns": 4, "radius": 150},
        "protocol.name": "ppb",
        "stop": {"rounds": 40, "target_ratio": 2},
    }
    assert len(compare("sensors-los", trials=4, overrides=settings, out=stored / "sweep", jobs=1).trials) == 8


def test_newer_formats_are_refused(stored):
    (stored / "result/result.json").write_text('{"format": 99}')
    with closing(sqlite3.connect(stored / "sweep/sweep.sqlite")) as store:
        store.execute("PRAGMA user_version = 99")
    for kind, folder in ((Result, "result"), (Sweep, "sweep")):
        with pytest.raises(InputError, match="newer netsim"):
            kind.load(stored / folder)


def test_what_was_stored_without_placed_gets_it(stored):
    assert Result.load(stored / "result").placed == 1
    with closing(sqlite3.connect(stored / "sweep/sweep.sqlite")) as store, store:
        store.execute("UPDATE runs SET unplaced = 1 WHERE cell = 1 AND trial = 0")
    assert Sweep.load(stored / "sweep").trials["placed"].tolist() == [1, 1, 1, 0.75, 1, 1]
