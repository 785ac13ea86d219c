import sys

import cvxpy
import numpy as np
import pytest

from netsim import InputError, load, run
from scenarios.runs.runner import instance_of
from tests.support import CASES, from_files

CASE = from_files(CASES / "ppm", protocol={"name": "admm"}, ranging={"sigma": 0})


def ball_cost(instance, result, sigma):
    ends = np.array(list(result.estimates.values()))[instance.pairs]
    excess = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) - np.maximum(instance.ranges - sigma, 0)
    return (np.maximum(excess, 0) ** 2).sum() / 2


def conic_optimum(instance, sigma):
    x, anchors = cvxpy.Variable(instance.goal.shape), instance.layout.is_anchor
    lengths = cvxpy.norm(x[instance.pairs[:, 0]] - x[instance.pairs[:, 1]], axis=1)
    cost = cvxpy.sum_squares(cvxpy.pos(lengths - np.maximum(instance.ranges - sigma, 0))) / 2
    return cvxpy.Problem(cvxpy.Minimize(cost), [x[anchors] == instance.goal[anchors]]).solve()


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "loss"), [("sync", 0), ("sync", 0.3), ("async", 0.3)])
@pytest.mark.parametrize(("name", "sigma"), [("admm", 0), ("admm", 1), ("disk-nesterov", 0)])
def test_the_convex_optimum_is_reached(name, sigma, mode, loss):
    settings = {"protocol.name": name, "ranging.sigma": sigma, "schedule.mode": mode, "link.loss": loss}
    instance = instance_of(load(CASE))
    optimum = conic_optimum(instance, sigma)
    assert sigma or optimum == pytest.approx(1.74692, rel=1e-5)
    assert ball_cost(instance, run(CASE, settings | {"stop.rounds": 400}), sigma) == pytest.approx(optimum, rel=0.01)


@pytest.mark.slow
def test_the_printed_exchange_is_right_only_without_loss():
    instance, printed = instance_of(load(CASE)), {"protocol.exchange": "printed", "schedule.mode": "sync"}
    assert ball_cost(instance, run(CASE, printed), 0) == pytest.approx(1.74692, rel=0.01)
    assert ball_cost(instance, run(CASE, printed | {"link.loss": 0.3}), 0) > 10 * 1.74692


def test_a_round_of_admm_is_a_unicast_for_each_link_and_a_broadcast_for_each_node():
    total = run(CASE, {"schedule.mode": "sync", "stop.rounds": 10}).total
    assert total.messages == 34 + 10 * (2 * 160 + 34)
    assert total.bytes == total.messages * (7 + 16)


def test_retry_repeats_each_neighbours_own_copy():
    settings = {"schedule.mode": "sync", "stop.rounds": 15}
    assert (
        run(CASE, settings | {"link.loss": 0.2, "schedule.on_loss": "retry"}).estimates == run(CASE, settings).estimates
    )


@pytest.mark.parametrize("name", ["sdp-midpoint", "sdp-bias", "edm"])
@pytest.mark.parametrize("network", [{}, {"size": [100, 100, 20], "known_heights": True}])
def test_semidefinite_relaxations_are_exact_on_a_rigid_noise_free_network(name, network):
    result = run(
        "sensors-los", {"protocol.name": name, "ranging.sigma": 0, "network": network | {"unknowns": 10, "radius": 120}}
    )
    assert result.rmse < 0.05
    assert result.total.messages == 0


def test_a_missing_cvxpy_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(InputError, match=r"pip install .*\[sdp\]"):
        run("harsh-nlos", {"protocol.name": "edm"})
