"""The solvers behind the reference and the bound, against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial import KDTree

from netsim import run
from protocols import bounds, dissection, least_squares, normal_equations
from protocols.cholesky import Cholesky
from protocols.least_squares import directions, fit_ranges, pair_jacobian

# The sides of the area, and the radius.
SHAPES = {
    "square": ([1, 1], 0.17),
    "corridor": ([12, 0.1], 0.25),
    "cube": ([1, 1, 1], 0.33),
    "all in range": ([1, 1], 2.0),
    "in pieces": ([1, 1], 0.06),
}


@pytest.fixture(autouse=True)
def small_fronts(monkeypatch):
    """So that a small network is cut as often as a large one."""
    monkeypatch.setattr(dissection, "LARGEST_UNCUT", 24)
    monkeypatch.setattr(dissection, "_latest", {})


def network(sides, radius, nodes=200, anchors=20):
    positions = np.random.default_rng(4).random((nodes, len(sides))) * sides
    pairs = KDTree(positions).query_pairs(radius, output_type="ndarray")
    free = np.repeat(np.arange(nodes)[:, None] >= anchors, len(sides), axis=1)
    return positions, free, pairs


def jacobian_of(positions, free, pairs):
    return pair_jacobian(pairs, directions(positions, pairs)[1], free)


def with_a_loose_node(sides, radius):
    """The last node keeps one range."""
    positions, free, pairs = network(sides, radius)
    spare = np.flatnonzero(pairs[:, 1] == len(positions) - 1)[1:]
    return jacobian_of(positions, free, np.delete(pairs, spare, axis=0)), free


@pytest.mark.parametrize("shape", SHAPES)
def test_the_factor_solves_and_inverts_as_a_dense_matrix_does(shape):
    jacobian = jacobian_of(*network(*SHAPES[shape]))
    matrix = jacobian.T @ jacobian + 0.01 * sparse.eye_array(jacobian.shape[1])
    factor = Cholesky(matrix, dissection.dissection_of(jacobian))
    inverse = np.linalg.inv(matrix.toarray())
    right_side = np.sin(np.arange(len(inverse)))
    np.testing.assert_allclose(factor.inverse_diagonal(), inverse.diagonal(), rtol=1e-9)
    np.testing.assert_allclose(factor.solve(right_side), inverse @ right_side, atol=1e-9)


def test_the_factor_of_a_flat_network_is_far_smaller_than_its_band():
    jacobian = jacobian_of(*network([1, 1], 0.035, nodes=3200))
    matrix = sparse.csr_array(jacobian.T @ jacobian)
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    band = matrix[order][:, order].tocoo()
    band_entries = len(order) * (band.row - band.col).max()
    assert dissection.dissection_of(jacobian).factor_entries < band_entries / 2


@pytest.mark.parametrize("shape", ["square", "cube"])
def test_a_loose_node_has_no_bound_and_leaves_the_others_theirs(shape):
    jacobian, free = with_a_loose_node(*SHAPES[shape])
    variances = np.linalg.pinv((jacobian.T @ jacobian).toarray(), hermitian=True, rtol=1e-12).diagonal()
    expected = np.sqrt(variances.reshape(-1, free.shape[1]).sum(axis=1))
    exact = bounds.node_bounds(jacobian, free)[free[:, 0]]
    assert np.isinf(exact[-1])
    np.testing.assert_allclose(exact[:-1], expected[:-1], rtol=1e-3)


def make_factorizing_too_costly(monkeypatch):
    monkeypatch.setattr(bounds, "FEW_OPERATIONS", 0)
    monkeypatch.setattr(bounds, "MOST_OPERATIONS_PER_ENTRY", 0)


def test_estimated_bounds_are_within_their_stated_error_and_find_the_same_loose_node(monkeypatch):
    jacobian, free = with_a_loose_node(*SHAPES["cube"])
    exact = bounds.node_bounds(jacobian, free)
    make_factorizing_too_costly(monkeypatch)
    estimated = bounds.node_bounds(jacobian, free)
    assert np.array_equal(np.isinf(estimated), np.isinf(exact))
    assert np.array_equal(bounds.unbounded_nodes(jacobian, free), np.isinf(exact))
    bounded = free[:, 0] & np.isfinite(exact)
    errors = estimated[bounded] / exact[bounded] - 1
    assert 0 < np.sqrt(np.mean(errors**2)) < bounds.SAMPLING_ERROR
    assert abs(errors.mean()) < 0.02


def test_a_result_says_when_its_bound_is_estimated(monkeypatch):
    exact = run("sensors-los", {"stop.rounds": 1})
    make_factorizing_too_costly(monkeypatch)
    estimated = run("sensors-los", {"stop.rounds": 1})
    assert "estimated from 32 random samples" not in str(exact)
    assert any("estimated from 32 random samples" in warning for warning in estimated.warnings)
    assert "random samples" in " ".join(str(estimated).split())
    assert estimated.crlb != exact.crlb
    assert estimated.crlb == pytest.approx(exact.crlb, rel=0.05)


@pytest.mark.parametrize(
    ("module", "constant", "value", "tolerance"),
    [
        (normal_equations, "COST_PER_ENTRY", 10_000, 1e-7),  # conjugate gradients
        (normal_equations, "COST_PER_ENTRY", 1, 1e-7),  # which give way to the factorization
        (least_squares, "MOST_FITTED_FULLY", 0, 1e-4),
    ],
)
def test_every_way_to_solve_for_a_step_finds_the_same_fit(monkeypatch, module, constant, value, tolerance):
    positions, free, pairs = network(*SHAPES["square"])
    ranges = directions(positions, pairs)[0] + np.random.default_rng(5).normal(0, 0.002, len(pairs))
    by_scipys_lu = fit_ranges(positions, free, pairs, ranges)
    monkeypatch.setattr(normal_equations, "FEW_ENTRIES", 0)
    monkeypatch.setattr(module, constant, value)
    np.testing.assert_allclose(fit_ranges(positions, free, pairs, ranges), by_scipys_lu, atol=tolerance)
