"""`stop.target_p95`, in runs and in studies."""

import numpy as np
import pytest

import netsim
from protocols.tracking.ekf import Ekf

SITE = {
    "network": {"layout": "random", "unknowns": 2, "size": [20, 20], "cooperate": False},
    "ranging": {"sigma": 0.1},
    "motion": {"duration": 5},
    "schedule": {"period": 0.1, "wake": "periodic"},
    "protocol": {"name": "ekf"},
}


class Withholding(Ekf):
    """Gives no estimate for 7 % of the run."""

    def belief(self, *arguments):
        return None if 3.0 <= self.now < 3.35 else super().belief(*arguments)


def test_the_target_is_held_if_95_percent_of_the_errors_are_within_it():
    paths = netsim.run(SITE).paths
    errors = [
        np.hypot(estimate[0] - truth[0], estimate[1] - truth[1])
        for name in paths.truth
        for estimate, truth in zip(paths.estimates[name], paths.truth[name], strict=True)
        if estimate
    ]
    p95 = np.quantile(errors, 0.95)
    held = netsim.run(SITE, {"stop.target_p95": 1.01 * p95})
    missed = netsim.run(SITE, {"stop.target_p95": 0.99 * p95})
    assert held.converged
    assert held.p95_all_time == pytest.approx(p95, rel=1e-4)
    assert "held the target" in str(held)
    assert not missed.converged
    assert any("95th percentile" in warning for warning in missed.warnings)


def test_withheld_estimates_count_as_misses():
    result = netsim.run(SITE, {"stop.target_p95": 5, "protocol.name": Withholding})
    assert result.availability > 0.9
    assert result.p95 < 5
    assert result.p95_all_time is None
    assert not result.converged


def test_a_node_that_is_down_misses_nothing():
    assert netsim.run(SITE, {"stop.target_p95": 5, "faults": [{"kind": "crash", "at": 2, "node": "n0"}]}).converged


def test_static_nodes_and_second_targets_are_refused():
    with pytest.raises(netsim.InputError, match=r"stop\.target_p95.*moving nodes"):
        netsim.run("first-run", {"stop.target_p95": 1})
    with pytest.raises(netsim.InputError, match="Keep one"):
        netsim.run(SITE | {"stop": {"target_p95": 1, "target_rmse": 1}})


def test_cost_judges_periods_by_the_percentile():
    study = netsim.cost(SITE, periods=[0.1, 0.4], trials=2, jobs=1, overrides={"stop.target_p95": 1e-3})
    assert "none of the periods tried holds a 95th percentile of 0.001 m" in str(study).lower()
    assert (study.summary["p95_all_time"] > study.summary["rmse"]).all()
    assert not study.summary["converged"].any()
