"""What release 0.3.0 stored must open whole, report and resume. tests/stored/record.py wrote these files."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from netsim import Result, Sweep, compare, load, run, sweep
from tests.scenarios.runs.test_released_results import RELEASE, TIGHT, Tolerance, as_reported, differences
from tests.support import command, rows

RESULTS = ["static-result", "moving-result", "recording-result"]

# By its folder: the function that made each study, its scenario, what it varied, and its number of trials.
STUDIES = {
    "sweep": (sweep, "static.toml", {"link.loss": [0.1, 0.3]}, 2),
    "compare": (compare, "static.toml", {"protocol.name": ["gbp", "ppb"]}, 3),
    "tracking": (compare, "moving.toml", {"protocol.name": ["luft", "ekf"]}, 3),
}
EXACT = Tolerance(relative=0, absolute=0)


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(RELEASE / "files", tmp_path / "stored")


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def figures_of(result):
    """The keys that a second run must repeat."""
    keys = ("rmse", "reference_rmse", "total", "receptions", "estimates", "recovery")
    return {key: value for key, value in as_reported(result).items() if key in keys}


def stored_trials(folder):
    """Every column of every trial in a sweep store, by the trial's configuration and number."""
    with closing(sqlite3.connect(folder / "sweep.sqlite")) as store:
        store.row_factory = sqlite3.Row
        return {f"{row['cell']}/{row['trial']}": dict(row) for row in store.execute("SELECT * FROM runs")}


@pytest.mark.parametrize("kind", ["static", "moving"])
def test_a_scenario_opens_and_gives_its_stored_result(stored, kind):
    result = json.loads(run(load(stored / f"{kind}.toml")).to_json())
    written = read_json(stored / f"{kind}-result/result.json")
    assert list(differences(figures_of(written), result, TIGHT)) == []


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole_and_runs_again(stored, name):
    written = read_json(stored / name / "result.json")
    opened = json.loads(Result.load(stored / name).to_json())
    assert list(differences(written, opened, EXACT)) == []
    repeated = json.loads(run(stored / name / "result.json").to_json())
    assert list(differences(figures_of(written), repeated, TIGHT)) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS[:2])
def test_a_result_is_reported_with_its_replay(stored, name):
    assert command("report", stored / name).status == 0
    assert 'class="scrub"' in (stored / name / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_a_study_opens_whole_and_is_reported(stored, name):
    folder = stored / name
    with closing(sqlite3.connect(folder / "sweep.sqlite")) as store:
        assert store.execute("PRAGMA user_version").fetchone() == (2,)
    written = rows(folder / "trials.csv")
    (folder / "trials.csv").unlink()
    assert Sweep.load(folder).trials["rmse"].tolist() == [float(row["rmse"]) for row in written]
    assert command("report", folder).status == 0
    assert (folder / "report.html").exists()
    assert list(differences(written, rows(folder / "trials.csv"), EXACT)) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_a_study_resumes_and_keeps_its_trials(stored, name):
    study, scenario, vary, trials = STUDIES[name]
    folder = stored / name
    written = stored_trials(folder)
    # The mark shows that a stored trial is kept, and not run again.
    with closing(sqlite3.connect(folder / "sweep.sqlite")) as store, store:
        store.execute("UPDATE runs SET rmse = 123.0 WHERE cell = 0 AND trial = 0")
    written["0/0"]["rmse"] = 123.0
    resumed = study(stored / scenario, vary, trials=trials + 1, out=folder, jobs=1)
    assert len(resumed.trials) == 2 * (trials + 1)
    assert resumed.trials["rmse"].notna().all()
    assert list(differences(written, stored_trials(folder), EXACT)) == []
