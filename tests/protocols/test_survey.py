from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from netsim import load, run
from netsim.errors import InputError
from scenarios.runs.runner import instance_of
from tests.support import CASES, MODES, assert_balanced, distance_from_expected, from_files, warned, without_truth

SYNC = {"schedule.mode": "sync"}
CASE = from_files(CASES / "ncsg", protocol={"name": "ncsg"}, schedule={"mode": "sync"}, stop={"rounds": 100})
EXPECTED = CASES / "ncsg" / "expected-sync-100.csv"
DISTRIBUTED = ["csg", "ncsg", "ncsg-bls", "ncsg-tbls", "nclm"]
SIXTEEN = {"network.unknowns": 13, "network.start_error": 2}


class DenseNode:
    """One node's step, written from the equations with a dense Jacobian."""

    def __init__(self, data, node, name):
        mine = (data.pairs == node).any(axis=1)
        self.pairs, self.ranges, self.free, self.name = data.pairs[mine], data.ranges[mine], data.free, name
        self.step, self.damping = 0.01, 1.0

    def residuals(self, x):
        return ((x[self.pairs[:, 0]] - x[self.pairs[:, 1]]) ** 2).sum(axis=1) - self.ranges**2

    def cost(self, x):
        return self.residuals(x) @ self.residuals(x) / 2

    def update(self, x):
        jacobian = np.zeros((len(self.pairs), *x.shape))
        for row, (i, j) in enumerate(self.pairs):
            jacobian[row, i], jacobian[row, j] = 2 * (x[i] - x[j]), 2 * (x[j] - x[i])
        jacobian *= self.free
        gradient = np.tensordot(self.residuals(x), jacobian, 1)
        if self.name == "nclm":
            return self.marquardt(x, jacobian, gradient)
        return x - (self.search(x, gradient) if "bls" in self.name else 0.001) * gradient

    def search(self, x, gradient):
        def enough(step):
            return self.cost(x - step * gradient) <= self.cost(x) - step * (gradient**2).sum() / 2

        self.step = self.step if self.name == "ncsg-tbls" else 0.01
        while self.step < 0.01 and enough(self.step) and enough(2 * self.step):
            self.step *= 2
        while not enough(self.step):
            self.step /= 2
        return self.step

    def marquardt(self, x, jacobian, gradient):
        diagonal = (jacobian**2).sum(axis=0)
        diagonal = np.maximum(diagonal, 0.1 * diagonal.sum(axis=1, keepdims=True)).ravel()
        flat = jacobian.reshape(len(jacobian), -1)
        while True:
            normal = flat.T @ flat + self.damping * np.diag(np.where(diagonal > 0, diagonal, 1))
            u = x - np.linalg.solve(normal, gradient.ravel()).reshape(x.shape)
            if self.cost(u) <= self.cost(x):
                self.damping = max(self.damping / 10, 1e-6)
                return u
            self.damping *= 10


def matrix_form(scenario, name, rounds, mixes=1):
    """x[i, e] is node i's copy of position e."""
    instance = instance_of(scenario)
    data = replace(instance.gathered(), pairs=instance.pairs, ranges=instance.ranges)  # links of fixed anchors too
    n = len(data.positions)
    linked = np.zeros((n, n), bool)
    linked[tuple(data.pairs.T)] = linked[tuple(data.pairs.T[::-1])] = True
    weights = linked / np.maximum.outer(linked.sum(axis=1), linked.sum(axis=1))
    holds = linked | np.eye(n, dtype=bool)
    nodes, x = [DenseNode(data, node, name) for node in range(n)], np.tile(data.positions, (n, 1, 1))
    for _ in range(rounds):
        x = np.array([node.update(own) for node, own in zip(nodes, x, strict=True)])
        for _ in range(mixes):
            share, total = (weights @ holds)[..., None], np.tensordot(weights, x * holds[..., None], 1)
            mixed = np.where(holds[..., None], x + total - share * x, total / np.where(share > 0, share, 1))
            x = np.where(data.free, mixed, data.positions)
            if name == "csg":
                holds = holds | (share[..., 0] > 0)
    return x[range(n), range(n)]


def estimates(result):
    return np.array(list(result.estimates.values()))


@pytest.mark.parametrize("link", [{}, {"schedule.on_loss": "retry", "link.loss": 0.2}])
def test_ncsg_matches_the_known_answer(link):
    result = run(CASE, link)
    assert distance_from_expected(result, EXPECTED) < 1e-6
    assert warned(result, "squared ranges") and not warned(result, "shortened")


def test_the_truth_is_not_used(tmp_path):
    blind = CASE | from_files(without_truth(CASES / "ncsg", tmp_path))
    assert distance_from_expected(run(blind), EXPECTED) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("mixes", "known"), [(1, False), (3, False), (1, True)])
@pytest.mark.parametrize("name", DISTRIBUTED)
def test_lossless_runs_match_the_matrix_form(name, mixes, known):
    heights = {"network.height_error": 1, "network.known_heights": known}
    protocol = {"protocol.name": name, "protocol.consensus_steps": mixes, "stop.rounds": 12}
    scenario = load("survey-grid", SYNC | SIXTEEN | heights | protocol)
    result = run(scenario)
    expected = matrix_form(scenario, name, 12, mixes)
    assert np.abs(estimates(result) - expected).max() < 1e-6
    assert result.total.messages == 16 * (1 + 12 * mixes)


@pytest.mark.parametrize("name", ["ncsg-tbls", "nclm", "survey-lm"])
def test_known_heights_that_differ_are_kept_and_used(name):
    network = {"layout": "random", "unknowns": 8, "size": [12, 12, 4], "start_error": 1, "known_heights": True}
    result = run({"network": network, "ranging": {"sigma": 0}, "protocol": {"name": name}}, {"link.loss": 0.3})
    assert result.rmse < 1e-3
    assert all(result.estimates[node][2] == result.truth[node][2] for node in result.truth)


@pytest.mark.parametrize(("name", "known"), list(product(["csg", "ncsg"], [False, True])))
def test_payloads_hold_addresses_and_only_what_is_estimated(name, known):
    scenario = load("survey-grid", SYNC | SIXTEEN | {"protocol.name": name, "network.known_heights": known})
    instance, sent = instance_of(scenario), run(scenario, {"stop.rounds": 6}).history["bytes"]
    copies = 13 * 15 if name == "csg" else (~instance.layout.is_anchor[instance.pairs]).sum()
    bare = 7 + 3 * 2 + 3 * 8  # headers, three whole numbers, and the sender's position
    assert sent[0] == 16 * bare
    assert sent[-1] - sent[-2] == 16 * bare + copies * (2 + 8 * (3 - known))


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", DISTRIBUTED)
def test_every_schedule_survives_loss_and_delay(name, mode):
    link = {"link.loss": 0.3, "link.latency": 0.005, "link.jitter": 0.004}
    result = run("survey-grid", SIXTEEN | link | {"protocol.name": name, "schedule.mode": mode, "stop.rounds": 200})
    assert result.rmse < 0.6  # the guesses are 1.6 m off
    assert all(result.estimates[anchor] == result.truth[anchor] for anchor in result.anchors)
    assert_balanced(result.receptions)


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_nodes_without_a_guess_start_at_a_neighbour(mode):
    network = {"layout": "random", "unknowns": 8, "size": [10, 10], "radius": 9}
    scenario = {"network": network, "ranging": {"sigma": 0}, "protocol": {"name": "ncsg-tbls", "consensus_steps": 2}}
    assert run(scenario, {"schedule.mode": mode, "link.loss": 0.2}).rmse < 1e-3


def test_the_global_solver_needs_guesses():
    with pytest.raises(InputError, match="start_error"):
        run("sensors-los", {"protocol.name": "survey-lm"})


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", ["csg", "ncsg"])
def test_a_step_that_is_too_long_ends_as_diverged(name, mode):
    result = run("survey-grid", SIXTEEN | {"protocol.name": name, "protocol.step": 1.0, "schedule.mode": mode})
    assert result.diverged and result.rmse is None
    assert warned(result, "diverged", "protocol.step")


@pytest.mark.parametrize("change", [{"schedule.mode": "async"}, SYNC | {"link.loss": 0.3}])
def test_the_papers_step_needs_the_guard_on_a_real_network(change):
    guarded = run("survey-grid", change | {"stop.rounds": 40})
    assert not guarded.diverged and warned(guarded, "shortened")
    assert run("survey-grid", change | {"stop.rounds": 40, "protocol.guard": False}).diverged


@pytest.mark.slow
def test_an_unguarded_first_step_leaves_no_trace_under_async():
    """Nodes that wake first cannot tell that they are out of step. Kept, their step folds this grid to 1.9 m."""
    assert run("survey-grid", {"seed": 2}).rmse < 0.6


@pytest.mark.parametrize("placement", ["corner", "opposite", "middle"])
@pytest.mark.parametrize("layout", ["grid", "ladder", "random"])
def test_the_fixed_anchors_are_not_on_one_line(layout, placement):
    for seed in range(10):
        nodes = instance_of(load(f"survey-{layout}", {"network.placement": placement, "seed": seed})).layout
        a, b, c = nodes.positions[nodes.is_anchor]
        assert len(nodes.ids) == 100
        assert np.linalg.norm(np.cross(b - a, c - a)) / np.linalg.norm(b - a) > 3


@pytest.fixture
def michigan(field_data):
    sections = {"protocol": {"name": "ncsg-tbls"}, "schedule": {"mode": "sync"}, "stop": {"rounds": 500}}
    return load(from_files(field_data / "umich-uwb", network={"start_error": 1}, **sections))


@pytest.mark.parametrize("change", [{"protocol.name": "survey-lm"}, {"protocol.step": 0.0025}])
def test_measured_ranges_reach_the_optimum_of_the_squared_cost(michigan, change):
    """With that largest step no node backtracks at the end, so all links weigh the same."""
    result = run(michigan, change)
    assert result.rmse == pytest.approx(0.76, rel=0.05)
    assert result.reference_rmse == pytest.approx(0.335, abs=5e-4)


def test_the_default_step_ends_beside_that_optimum(michigan):
    """Two nodes settle on half the others' step, so the fixed point is that of a weighted cost."""
    assert run(michigan).rmse == pytest.approx(0.702, abs=1e-3)


def test_measured_ranges_match_the_matrix_form(michigan):
    expected = matrix_form(michigan, "ncsg-tbls", 500)
    assert np.abs(estimates(run(michigan)) - expected).max() < 1e-6
