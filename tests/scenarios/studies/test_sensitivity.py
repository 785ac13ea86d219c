"""`--sensitivity`: which settings it varies, what it concludes, what it costs, and how it is stored."""

import json
import sqlite3
from contextlib import closing
from typing import Annotated

import numpy as np
import pytest

import netsim
from scenarios.runs.runner import instance_of
from scenarios.studies import sequential, sweeps
from scenarios.studies.claims import claims_of
from scenarios.studies.unchosen import unchosen_settings
from tests.support import command, flags

TINY = {"network.unknowns": 6, "network.radius": 150, "stop.rounds": 40, "stop.target_ratio": 2.5}
RADIO = {"link.phy": "ieee802154", "link.mac": "csma"}
CLEAR = {"protocol.name": ["collect", "ppb"]}


def tried(scenario, overrides):
    loaded = netsim.load(scenario, overrides)
    return {(change.key, value) for change, value in unchosen_settings(loaded, instance_of(loaded)).items()}


def keys_tried(scenario, overrides):
    return {key for key, _ in tried(scenario, overrides)}


def rows_of(study):
    return json.loads(study.to_json())["sensitivity"]


def stored_runs(folder):
    with closing(sqlite3.connect(folder / "sweep.sqlite")) as connection:
        return connection.execute("SELECT count(*) FROM runs").fetchone()[0]


def declaring(alternatives):
    class Own(netsim.BUILT_IN["ppb"]):
        class Parameters(netsim.BUILT_IN["ppb"].Parameters):
            gain: Annotated[float, alternatives] = 2.0

    return Own


def test_only_settings_that_are_unchosen_and_can_act_are_varied():
    assert {("link.backoff", 0.08), ("link.replace", False)} <= tried("sensors-los", TINY | RADIO)
    assert ("link.backoff", 0.8) in tried("sensors-los", TINY | RADIO | {"schedule.period": 1})
    assert not {"link.backoff", "link.replace", "stop.rounds"} & keys_tried("sensors-los", TINY)
    assert "link.backoff" not in keys_tried("sensors-los", TINY | RADIO | {"link.backoff": 0})
    assert "schedule.wake" not in keys_tried("sensors-los", TINY | {"schedule.mode": "sync"})
    assert ("stop.rounds", 900) in tried("sensors-los", {"network.unknowns": 6})  # the preset chose 300, not the user
    moving = keys_tried("robots", {"motion.duration": 5})
    assert "schedule.period" in moving
    assert not {"stop.rounds", "network.start_from"} & moving


def test_a_users_model_takes_part():
    own = declaring(netsim.Alternatives(0.5, 1, times="protocol.gain"))
    gains = [value for key, value in tried("sensors-los", TINY | {"protocol.name": own}) if key == "protocol.gain"]
    assert gains == [1.0]


@pytest.mark.parametrize("bad", [netsim.Alternatives("high"), netsim.Alternatives(2, times="schedule.perod")])
def test_a_bad_alternative_is_refused_before_any_trial(bad, tmp_path):
    candidates = {"protocol.name": [declaring(bad), "ppb"]}
    with pytest.raises(netsim.InputError, match=r"Own: the Alternatives of protocol\.gain"):
        netsim.compare("sensors-los", candidates, overrides=TINY, sensitivity=True, out=tmp_path / "out", jobs=1)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("null_share", [0.2, 0.5, 0.8])
def test_looking_after_every_trial_keeps_the_error_rates(null_share):
    # The exact chance of each outcome at the null share, by following every path of up to 120 trials.
    undecided = np.array([1.0])  # by the number of agreeing trials
    chances = {"holds": 0.0, "reverses": 0.0}
    for trials in range(1, 121):
        undecided = np.convolve(undecided, [1 - null_share, null_share])
        for agreeing in np.flatnonzero(undecided):
            outcome = sequential.outcome(agreeing, trials - agreeing, null_share)
            if outcome != "unclear":
                chances[outcome] += undecided[agreeing]
                undecided[agreeing] = 0
    assert 0.01 < chances["holds"] <= 0.05
    assert 0.005 < chances["reverses"] <= 0.025


@pytest.mark.slow
def test_the_back_off_that_reverses_sync_against_async_is_named():
    settings = {"network.unknowns": 20, "network.radius": 60, "protocol.name": "ppb", "stop.rounds": 130}
    settings |= RADIO | {"stop.target_ratio": 2.5}
    # Choosing the other settings at their defaults leaves the back-off alone to vary, which keeps this test short.
    settings |= {"link.latency": 0, "link.replace": "true", "clock.offset": 0, "network.start_from": "none"}
    settings |= {"schedule.period": 0.1, "schedule.wake": "poisson"}
    arguments = ["sensors-los", "--schedules", "sync,async", *flags(settings), "--trials", 20, "--jobs", 1]
    answer = json.loads(command("compare", *arguments, "--sensitivity", "--json").out)
    (row,) = answer["sensitivity"]
    assert (row["key"], row["value"], row["outcome"]) == ("link.backoff", 0.08, "reverses")
    assert 'The verdict "async beats sync" reverses with link.backoff=0.08.' in answer["answers"]


@pytest.mark.slow
def test_a_clear_winner_holds_and_the_check_resumes_and_redraws(tmp_path, monkeypatch):
    def compare(out):
        return netsim.compare("sensors-los", CLEAR, overrides=TINY, trials=8, sensitivity=True, out=out, jobs=1)

    whole = compare(None)
    assert {row["outcome"] for row in rows_of(whole)} == {"holds"}

    run_job = sweeps.run_job
    made = []

    def interrupted_once(job):
        if len(made) > 20 and "interrupt" not in made:
            made.append("interrupt")
            raise KeyboardInterrupt
        made.extend(job.tasks)
        return run_job(job)

    monkeypatch.setattr(sweeps, "run_job", interrupted_once)
    monkeypatch.setattr(
        "scenarios.reports.page.Page.files", lambda page, *_: {"report.html": str(page.answers).encode()}
    )
    with pytest.raises(KeyboardInterrupt):
        compare(tmp_path)
    assert stored_runs(tmp_path / "sensitivity") > 0
    assert rows_of(compare(tmp_path)) == rows_of(whole)
    runs = stored_runs(tmp_path) + stored_runs(tmp_path / "sensitivity")
    assert len(made) - 1 == runs  # none was made twice
    assert runs <= 10 * stored_runs(tmp_path)

    redrawn = command("report", tmp_path).out
    assert 'The verdict "collect beats ppb" holds with every change.' in redrawn
    assert "--sensitivity" in netsim.Sweep.load(tmp_path)._study.command()
    assert netsim.Sweep.load(tmp_path).plot("verdict-1").get_title() == "collect beats ppb"


@pytest.mark.slow
def test_a_setting_is_not_blamed_for_failures_that_the_study_had_already():
    dead_sink = {"network.unknowns": 5, "stop.rounds": 20}
    study = netsim.scale("sensors-los", sizes=[5], vary=CLEAR, overrides=TINY | dead_sink, trials=8, jobs=1)
    (claim,) = [claim for claim in claims_of(study._study) if "die" in claim.text]
    assert claim.text.startswith("collect needs fewer frames than ppb")


def test_without_the_flag_the_answer_says_so():
    study = netsim.compare("sensors-los", CLEAR, overrides=TINY, trials=2, jobs=1)
    assert any("Add --sensitivity" in answer for answer in study.answers)
    assert "sensitivity" not in json.loads(study.to_json())


def test_no_verdict_needs_no_trials():
    study = netsim.compare("sensors-los", CLEAR, overrides=TINY, trials=2, sensitivity=True, jobs=1)
    assert rows_of(study) == []
    assert any("nothing to test" in answer for answer in study.answers)


@pytest.mark.slow
def test_a_tolerated_loss_is_checked_on_both_sides():
    settings = TINY | {"protocol.name": "collect"}
    study = netsim.stress(
        "sensors-los", losses=[0, 1], bursts=[], level=0.5, overrides=settings, trials=6, sensitivity=True, jobs=1
    )
    assert {(row["verdict"], row["outcome"]) for row in rows_of(study)} == {
        ("over 50 % of runs succeed at 0 % loss (independent loss)", "holds"),
        ("under 50 % of runs succeed at 100 % loss (independent loss)", "holds"),
    }


@pytest.mark.slow
def test_a_verdict_on_moving_nodes_is_checked():
    few = {"motion.duration": 10, "network.unknowns": 3}
    study = netsim.cost("robots", rmses=[5], periods=[1], overrides=few, trials=20, sensitivity=True, jobs=1)
    rows = rows_of(study)
    assert {row["verdict"] for row in rows} == {"a period of 1 s holds an RMSE of 5 m"}
    assert {row["outcome"] for row in rows} == {"holds"}
