"""The numbers that built-in protocols log, against their definitions over the whole network."""

import numpy as np
import pytest

from netsim import load, run
from protocols.nlos.admm import copies_step
from protocols.survey.vectors import ESTIMATED, Vector, mix, pack
from scenarios.runs.runner import instance_of
from tests.support import CASES, from_files

SYNC = {"mode": "sync"}
SOURCE = from_files(CASES / "dsrl", network={"radius": 25}, protocol={"name": "dsrl"}, schedule=SYNC)
NETWORK = from_files(CASES / "ppm", protocol={"name": "admm"}, schedule=SYNC)


def after(case, name, rounds):
    result = run(case, {"protocol.name": name, "stop.rounds": rounds})
    return result, np.array(list(result.estimates.values()))


def norms_over_links(adjacency, vectors):
    """For each node i, the norm of vectors[i, j] over its neighbours j."""
    return np.sqrt((adjacency * (vectors**2).sum(axis=-1)).sum(axis=1))


def test_dsrl_logs_the_distance_to_its_neighbours():
    adjacency = instance_of(load(SOURCE)).topology.matrix().toarray()
    _, x = after(SOURCE, "dsrl", 5)
    result, _ = after(SOURCE, "dsrl", 6)
    expected = norms_over_links(adjacency, x[:, None] - x) / np.sqrt(adjacency.sum(axis=1))
    assert result.logged["disagreement"][-1] == pytest.approx(expected.mean())


def test_el_admm_logs_the_residuals_of_the_matrix_form():
    adjacency = instance_of(load(SOURCE)).topology.matrix().toarray()
    _, earlier = after(SOURCE, "el-admm", 4)
    _, x = after(SOURCE, "el-admm", 5)
    result, _ = after(SOURCE, "el-admm", 6)
    agreed = (x[:, None] + x) / 2
    agreed_earlier = (earlier[:, None] + earlier) / 2
    primal = norms_over_links(adjacency, x[:, None] - agreed)
    dual = 2 * 0.2 * norms_over_links(adjacency, agreed - agreed_earlier)
    assert result.logged["primal_residual"][-1] == pytest.approx(primal.mean())
    assert result.logged["dual_residual"][-1] == pytest.approx(dual.mean())


@pytest.mark.parametrize("name", ["admm", "admm-hybrid"])
def test_admm_logs_its_dual_residual_and_labels_its_exchanges(name):
    instance = instance_of(load(NETWORK))
    copies = instance.topology.matrix().toarray().sum(axis=1) + 1
    _, earlier = after(NETWORK, name, 5)
    result, x = after(NETWORK, name, 6)
    dual = 0.1 * np.sqrt(copies) * np.linalg.norm(x - earlier, axis=1)
    assert result.logged["dual_residual"][-1] == pytest.approx(dual[~instance.layout.is_anchor].mean())
    assert result.cost_by_label["copies"].messages == 6 * 2 * len(instance.pairs)
    assert result.cost_by_label["average"].messages == 6 * len(x)


@pytest.mark.slow
def test_the_primal_residual_of_admm_is_the_gap_between_copies_and_owners():
    random = np.random.default_rng(1)
    copies, duals, owners = random.normal(size=(3, 5, 2))
    copies[1] = owners[1] = np.nan  # a neighbour that has not been heard
    expected = np.sqrt(np.nansum((copies - owners) ** 2))
    fresh = np.ones(4, bool)
    residual = copies_step(copies, duals, owners[-1], owners[:-1], fresh, np.ones(4), 0.1, 2, False, False)
    assert residual == pytest.approx(expected)


@pytest.mark.slow
def test_consensus_measures_the_distance_to_the_copies_of_its_own_position():
    positions = np.random.default_rng(2).normal(size=(3, 3, 2))  # by holder, and then by owner
    addresses = np.arange(3)
    vectors = [
        Vector(addresses, positions[own].copy(), np.full(3, ESTIMATED), np.delete(addresses, own), own, 2)
        for own in range(3)
    ]
    messages = np.zeros((2, 11))
    for vector, message in zip(vectors[1:], messages, strict=True):
        pack(vector, False, message)
    distances = np.linalg.norm(positions[1:, 0] - positions[0, 0], axis=1)
    assert mix(vectors[0], messages, np.ones(2, bool), False) == pytest.approx(np.sqrt(np.mean(distances**2)))
