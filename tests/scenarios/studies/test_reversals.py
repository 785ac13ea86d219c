"""Answers that reverse on a setting, on the demo's network."""

import numpy as np
import pytest

from netsim import Sweep, compare, run, stress, sweep
from scenarios.studies.statistics import median_difference
from tests.support import command, warned

DEMO = {"protocol.name": "ppb", "network.unknowns": 20, "network.radius": 60, "stop.target_ratio": 1.5}


@pytest.mark.slow
def test_sync_beats_poisson_clocks_and_loses_to_periodic_ones():
    schedules = {"schedule": [{"mode": "sync"}, {"wake": "poisson"}, {"wake": "periodic"}]}
    settings = DEMO | {"stop.rounds": 175}  # more rounds give the same figures
    trials = sweep("sensors-los", schedules, trials=120, overrides=settings, jobs=1).trials
    sync, *others = trials["frames_to_converge"].to_numpy(float, na_value=np.inf).reshape(3, 120)
    poisson, periodic = (median_difference(frames, sync) for frames in others)
    assert (poisson.value, periodic.value) == (301.5, -110)  # the first is half way between two pairs, 285 and 318
    assert poisson.low > max(0, periodic.high)
    assert (periodic.low, periodic.high) == (-236, 2)  # so that even 120 trials do not quite show the second


@pytest.mark.slow
def test_the_default_comparison_has_four_schedules_under_four_conditions():
    small = DEMO | {"network.unknowns": 4, "network.radius": 150, "stop.rounds": 30}
    found = compare("sensors-los", trials=11, overrides=small, jobs=1)
    assert len(found.summary) == 16
    assert [answer.split(",")[0] for answer in found.answers[1:5]] == [
        "With no loss",
        "With 20 % loss",
        "With 90 ms of latency",
        "With slow nodes",
    ]
    assert "apart from the barrier" in found.answers[1]
    assert "(0 s)" not in found.answers[1]
    assert "barrier" not in found.answers[2].split("frames. ")[0]  # it pays for every lost frame
    slowed = found.trials[(found.trials["clock.compute"] > 0) & (found.trials["schedule.mode"] == "barrier")]
    assert slowed["total_time"].tolist() == pytest.approx([30 * 0.2] * 11, abs=0.2)  # it waits for the slowest


@pytest.mark.slow
def test_retry_is_not_called_cheaper_for_its_few_messages():
    lossy = DEMO | {"protocol.name": "frugal", "schedule.mode": "sync", "link.loss": 0.3, "stop.rounds": 80}
    found = compare("sensors-los", {"schedule.on_loss": ["stale", "retry"]}, trials=6, overrides=lossy, jobs=1)
    assert found.answers[0].startswith("stale converges with fewer frames than retry")
    assert found.summary["frames_to_converge"][1] > 10 * found.summary["frames_to_converge"][0]


@pytest.mark.slow
def test_a_short_budget_is_not_taken_for_a_low_tolerance_of_loss():
    settings = DEMO | {"stop.rounds": 100}
    found = stress("sensors-los", losses=[0, 0.5], bursts=[], longer=5, trials=10, overrides=settings, jobs=1)
    assert found.answers[0].startswith("With independent loss, the success rate is already below 80 % at 0 % loss")
    assert "With 500 rounds, the success rate stays at 80 % or more up to 50 % loss" in found.answers[0]
    assert "converged late" in found.answers[0]


def test_a_protocol_that_cannot_get_there_is_stuck():
    small = DEMO | {"network.unknowns": 8, "stop.rounds": 50}
    found = stress("sensors-los", losses=[0.1], vary={"protocol.name": ["pocs"]}, trials=3, overrides=small, jobs=1)
    assert found.answers[1].startswith("With pocs and bursts of 1 s")
    assert "Of the 2 failed runs, 2 got stuck" in found.answers[0]


@pytest.mark.slow
def test_success_among_a_few_nodes_stands_beside_its_coverage(tmp_path):
    sparse = {"network.radius": 11, "stop": {"rounds": 30, "target_rmse": 50.0}}
    found = sweep("sensors-los", trials=6, overrides=sparse, jobs=1, out=tmp_path)
    placed = 1 - found.trials["unplaced"] / 60
    assert found.trials["placed"].tolist() == pytest.approx(placed.tolist())
    assert Sweep.load(tmp_path).summary["placed"][0] == pytest.approx(placed.mean())
    assert f"with {100 * placed.mean():.0f} % of the nodes localized" in found.answers[0]
    assert placed.mean() < 0.3


def test_a_target_that_is_met_in_passing():
    """Under NLOS, least squares passes nearer the truth than where it ends."""
    passing = {
        "protocol.name": "ppb",
        "network": {"unknowns": 20, "radius": 60, "start_error": 1},
        "schedule.mode": "sync",
    }
    curve = run("sensors-nlos", passing | {"stop.rounds": 90}).history["rmse"]
    short, long = (
        run("sensors-nlos", passing | {"stop": {"rounds": n, "target_rmse": (curve[30] + curve[90]) / 2}})
        for n in (30, 90)
    )
    assert (short.converged, short.held_briefly, long.converged) == (True, True, False)
    assert warned(short, "held only briefly") and warned(long, "in passing")


def test_loss_during_ranging_does_not_move_the_target():
    ranging = DEMO | {
        "network.unknowns": 8,
        "ranging": {"method": "single-sided", "attempts": 1},
        "clock.drift": 5,
        "stop.rounds": 5,
    }
    trials = sweep("sensors-los", {"link.loss": [0, 0.1, 0.4]}, trials=2, overrides=ranging, jobs=1).trials
    assert (trials.groupby("trial")[["target", "crlb"]].nunique() == 1).all(axis=None)
    assert "failed to range" in trials["warnings"].iloc[-1]


@pytest.mark.slow
def test_a_resume_never_mixes_revisions_and_the_old_store_still_reports(tmp_path, monkeypatch):
    arguments = ["sweep", "sensors-los", "--set", "stop.rounds=2", "--jobs", 1, "--out", tmp_path, "--trials"]
    assert command(*arguments, 1).status == 0
    monkeypatch.setattr("protocols.projections.Ppm.revision", 2)
    refused = command(*arguments, 2)
    assert (refused.status, "revision 1 of ppm, which has since changed to revision 2" in refused.err) == (2, True)
    assert command("report", tmp_path).status == 0
    assert len(Sweep.load(tmp_path).trials) == 1
