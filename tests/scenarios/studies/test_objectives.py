"""One planner and one page serve both objectives."""

import numpy as np
import pytest

from netsim import InputError, compare, cost, load, run, stress
from scenarios.reports.answers import page_for
from scenarios.runs.objective import Convergence, Tracking, objective_of, objective_of_result
from scenarios.schema.scenario import setup_of
from tests.scenarios.studies.synthetic import SPREAD, duel, runs, study

STATIC = {"network.unknowns": 6, "network.radius": 90, "protocol.name": "ppb", "stop.rounds": 30, "stop.target_rmse": 5}
MOVING = {"network.unknowns": 2, "motion.duration": 3, "stop.target_rmse": 1}


def tracked(rmse, **columns):
    """A cell of a tracker that gives no NEES and has no centralized reference."""
    defaults = {"availability": 1.0, "frames_a_second": 10.0, "reference_rmse": None}
    return runs(rmse=rmse, **defaults | columns)


@pytest.mark.parametrize(
    ("preset", "settings", "kind"), [("sensors-los", STATIC, Convergence), ("robots", MOVING, Tracking)]
)
def test_a_scenario_and_its_result_have_the_same_objective(preset, settings, kind):
    result = run(preset, settings)
    assert isinstance(objective_of(setup_of(load(preset, settings))), kind)
    assert isinstance(objective_of_result(result), kind)
    estimates, truth = kind().positions(result)
    squared_errors = np.sum((estimates - truth) ** 2, axis=-1)
    assert np.sqrt(np.nanmean(squared_errors)) == pytest.approx(result.rmse, rel=1e-3)


def test_latency_is_tried_on_static_nodes():
    found = stress("sensors-los", losses=[0], bursts=[], latencies=[0, 1000], trials=2, overrides=STATIC, jobs=1)
    assert found.summary["link.latency"].tolist() == [0, 1000]
    assert found.summary["success_rate"].tolist() == [1, 0]
    assert found.answers[1].startswith("With no loss, the success rate falls below 80 % at a latency of")


def test_options_that_do_not_apply_are_named():
    found = stress("robots", losses=[0.9], bursts=[2], latencies=[], longer=9, trials=1, overrides=MOVING, jobs=1)
    assert found.answers[-2].startswith("--longer has no effect")
    assert found.answers[-1].startswith("Bursts too short")
    with pytest.raises(InputError, match="periods: are tried only where nodes move"):
        cost("sensors-los", periods=[1], overrides=STATIC)


def test_trackers_get_paired_differences():
    found = compare("robots", {"protocol.name": ["ekf", "ci"]}, trials=1, overrides=MOVING, jobs=1)
    assert "ci − ekf" in str(found)


def test_a_tracker_needs_no_nees_and_no_reference():
    page = page_for(duel(tracked(0.5 + SPREAD / 100), tracked(0.2)))
    assert page.headline == "B tracks best, with an RMSE of 0.2 m at 10 frames per second. With A, the RMSE is 0.5 m."
    assert "NEES" not in page.as_text()
    question = {"periods": 1, "own": 0, "ratios": [2], "rmses": []}
    page = page_for(study("cost", [{"schedule.period": 1.0}], [tracked(0.2)], **question))
    assert page.answers[0] == "These runs have no centralized reference, so ratios give no target. Use --rmses."


def test_a_tracker_that_seldom_has_an_estimate_does_not_win():
    assert page_for(duel(tracked(0.5), tracked(0.2, availability=0.5))).headline.startswith("A tracks best")
