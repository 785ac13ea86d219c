"""The death of an anchor among moving nodes."""

import numpy as np
import pytest

import netsim
from netsim.ledger import Cost
from nodes.faults import Happened
from scenarios.runs.tracking_recovery import recoveries

SITE = {
    "network": {"layout": "random", "unknowns": 2, "size": [20, 20], "cooperate": False},
    "ranging": {"sigma": 0.05},
    "motion": {"duration": 12},
    "schedule": {"period": 0.25, "mode": "sequential"},
    "protocol": {"name": "ekf"},
}


def time_to_recover(bad_from, bad_until, bad_error=2.0, **targets):
    """For a fault at 20 s, among errors of about 0.1 m that are larger for a while."""
    times = np.arange(0.125, 60, 0.25)
    errors = np.random.default_rng(1).rayleigh(0.07, (len(times), 3))
    errors[(times > bad_from) & (times < bad_until), 0] = bad_error
    targets = {"target_rmse": None, "target_p95": None} | targets
    [recovery] = recoveries([Happened(20, "", Cost(20))], [Cost(time) for time in times], errors, 1.0, **targets)
    return recovery.to_recover and recovery.to_recover.time


@pytest.mark.parametrize(
    "targets", [{}, {"target_rmse": 0.2}, {"target_p95": 0.3}, {"target_p95": 0.01}, {"target_rmse": 0.01}]
)
def test_the_time_to_recover_is_the_end_of_the_large_errors(targets):
    assert time_to_recover(21, 27, **targets) == pytest.approx(7, abs=0.5)
    assert time_to_recover(21, 27, np.inf, **targets) == pytest.approx(7, abs=0.5)
    assert time_to_recover(21, 60, **targets) is None
    assert time_to_recover(0, 0, **targets) == 0


@pytest.mark.parametrize("method", [None, "alternative"])
def test_a_run_reports_the_death_of_anchors_and_their_return(method):
    crash = {"kind": "crash", "nodes": ["a0", "a1", "a2", "a3"], "at": 3, "until": 7}
    result = netsim.run(SITE, {"ranging.method": method, "faults": [crash]})
    death, restart = result.recovery
    assert (death.at, death.to_recover) == (3, None)
    assert restart.to_recover.time < 2
    assert "did not recover from the fault at 3 s (crash of a0" in str(result)


@pytest.mark.parametrize("method", [None, "alternative"])
def test_tags_turn_from_a_dead_anchor_to_another(method):
    anchors = [[0, 0], [20, 0], [0, 20], [20, 20], [10, 10]]
    settings = {"network.anchors": anchors, "measure.nearest": 4, "ranging.method": method}
    result = netsim.run(SITE, settings | {"faults": [{"kind": "crash", "node": "a4", "at": 3}]})
    assert result.per_second.readings > 0.95 * 4 / 0.25
    assert result.recovery[0].to_recover is not None
