"""Centralized semidefinite relaxations. They are this project's formulations of the paper's comparators."""

import warnings
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field
from scipy.linalg import orthogonal_procrustes

import nodes
from protocols.central import RangeData, Solver, SolverError

MOST_NODES = 200  # the lifted matrix has a row and a column for each


@dataclass(frozen=True)
class Scaled:
    """The problem around the origin and in units of its size, with the unknown nodes first."""

    unknowns: int
    anchors: np.ndarray
    pairs: np.ndarray
    ranges: np.ndarray
    sigma: float


def _cvxpy() -> Any:
    try:
        import cvxpy
    except ImportError:
        raise SolverError('this solver needs CVXPY. In netsim\'s folder, run: pip install ".[sdp]"') from None
    return cvxpy


def _minimize(cost: Any, constraints: list[Any]) -> None:
    cvxpy = _cvxpy()
    problem = cvxpy.Problem(cvxpy.Minimize(cost), constraints)
    try:
        with warnings.catch_warnings(action="ignore"):  # about an inaccurate optimum, which is accepted below
            problem.solve(solver="SCS", eps=1e-6, max_iters=5_000)
    except cvxpy.SolverError as error:
        raise SolverError(f"CVXPY failed ({error}). Check the ranges with `netsim check`.") from None
    if not problem.status.startswith("optimal"):
        raise SolverError(f"CVXPY found the problem {problem.status}. Check the ranges with `netsim check`.")


def _squared_distances(gram: Any, vectors: np.ndarray, pairs: np.ndarray) -> Any:
    """vᵀ·gram·v for the difference v of each pair's vectors."""
    differences = vectors[pairs[:, 0]] - vectors[pairs[:, 1]]
    return _cvxpy().sum(_cvxpy().multiply(differences @ gram, differences), axis=1)


class Relaxation(Solver):
    def solve(self, data: RangeData) -> np.ndarray:
        _cvxpy()
        estimates, unknown = data.positions.copy(), data.free.any(axis=1)
        if not unknown.any():
            return estimates
        order = np.r_[np.flatnonzero(unknown), np.setdiff1d(data.pairs, np.flatnonzero(unknown))]
        if len(order) > MOST_NODES:
            raise SolverError(f"this solver takes up to {MOST_NODES} nodes, not {len(order):,}. Use admm.")
        count, free = int(unknown.sum()), int(data.free[order[0]].sum())
        rise = np.diff(data.positions[data.pairs, free:], axis=1)[:, 0]  # known heights leave a level problem
        ranges = np.sqrt(np.maximum(data.ranges**2 - (rise**2).sum(axis=1), 0))
        anchors = data.positions[order[count:], :free]
        centre, size = anchors.mean(axis=0), float(np.median(ranges)) or 1.0
        place = np.zeros(len(estimates), int)
        place[order] = np.arange(len(order))
        scaled = Scaled(count, (anchors - centre) / size, place[data.pairs], ranges / size, data.sigma / size)
        estimates[order[:count], :free] = centre + size * self.relax(scaled)
        return estimates

    @abstractmethod
    def relax(self, problem: Scaled) -> np.ndarray: ...


class Lifting(Relaxation):
    """Biswas and Ye's: in Z = [[I, Xᵀ], [X, Y]] ⪰ 0, where Y stands for XXᵀ, each squared distance is linear."""

    def relax(self, problem: Scaled) -> np.ndarray:
        dimensions, count = problem.anchors.shape[1], problem.unknowns
        lifted = _cvxpy().Variable((dimensions + count,) * 2, PSD=True)
        vectors = np.vstack(
            [np.eye(count, dimensions + count, dimensions), np.pad(problem.anchors, ((0, 0), (0, count)))]
        )
        cost = self.cost(_squared_distances(lifted, vectors, problem.pairs), problem)
        _minimize(cost, [lifted[:dimensions, :dimensions] == np.eye(dimensions)])
        return lifted.value[dimensions:, :dimensions]

    @abstractmethod
    def cost(self, squares: Any, problem: Scaled) -> Any: ...


class SdpMidpoint(Lifting, name="sdp-midpoint"):
    """Centralized: a semidefinite lifting of least squares on the shortened ranges max(r − σ, 0)."""

    def cost(self, squares: Any, problem: Scaled) -> Any:
        """(√h − m)² is h − 2m√h + m², which is convex in h."""
        midpoints = np.maximum(problem.ranges - problem.sigma, 0)
        return _cvxpy().sum(squares) - 2 * midpoints @ _cvxpy().sqrt(squares)


class SdpBias(Lifting, name="sdp-bias"):
    """Centralized: a semidefinite lifting with a penalized, non-negative bias on each range."""

    class Parameters(nodes.Parameters):
        bias_penalty: float = Field(default=1.0, gt=0)
        """The weight of the squared biases against that of the squared residuals."""

    def cost(self, squares: Any, problem: Scaled) -> Any:
        cvxpy = _cvxpy()
        bias = cvxpy.Variable(len(problem.ranges), nonneg=True)
        residuals = _range_residuals(squares, problem.ranges) + bias
        return cvxpy.sum_squares(residuals) + self.parameters.bias_penalty * cvxpy.sum_squares(bias)


class Edm(Relaxation, name="edm"):
    """Centralized: a convex fit of a Euclidean distance matrix, laid onto the anchors."""

    def relax(self, problem: Scaled) -> np.ndarray:
        cvxpy, anchors, count = _cvxpy(), problem.anchors, problem.unknowns
        size = count + len(anchors)
        gram = cvxpy.Variable((size, size), PSD=True)  # the matrix is Euclidean exactly when this exists
        residuals = _range_residuals(_squared_distances(gram, np.eye(size), problem.pairs), problem.ranges)
        about_anchors = cvxpy.sum(gram[:, count:], axis=1) == 0
        _minimize(cvxpy.sum_squares(residuals), [gram[count:, count:] == anchors @ anchors.T, about_anchors])
        values, vectors = np.linalg.eigh(gram.value)
        flat = (vectors * np.sqrt(np.maximum(values, 0)))[:, -anchors.shape[1] :]  # classical scaling
        return flat[:count] @ orthogonal_procrustes(flat[count:], anchors)[0]


def _range_residuals(squares: Any, ranges: np.ndarray) -> Any:
    """(h − r²)/2r is about √h − r. The floor keeps a range near 0 from outweighing all others."""
    return _cvxpy().multiply(squares - ranges**2, 1 / (2 * np.maximum(ranges, 0.1)))
