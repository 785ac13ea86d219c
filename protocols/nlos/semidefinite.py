"""Centralized semidefinite relaxations. They are this project's formulations of the paper's comparators."""

import warnings
from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.linalg import orthogonal_procrustes

import nodes
from nodes import Search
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
    """Return the CVXPY expression vᵀ·gram·v, where v is the difference of each pair's vectors."""
    differences = vectors[pairs[:, 0]] - vectors[pairs[:, 1]]
    return _cvxpy().sum(_cvxpy().multiply(differences @ gram, differences), axis=1)


class Relaxation(Solver):
    """The base of the semidefinite solvers. It scales the problem, and a subclass solves it in `relax`."""

    def solve(self, data: RangeData) -> np.ndarray:
        _cvxpy()  # fails early if it is not installed
        estimates = data.positions.copy()
        unknowns = np.flatnonzero(data.free.any(axis=1))
        if not len(unknowns):
            return estimates
        anchors = np.setdiff1d(data.pairs, unknowns)
        order = np.r_[unknowns, anchors]
        if len(order) > MOST_NODES:
            raise SolverError(f"this solver takes up to {MOST_NODES} nodes, not {len(order):,}. Use admm.")

        # Known heights are taken out of the ranges, which leaves a problem in the plane.
        free = int(data.free[unknowns[0]].sum())
        height_differences = np.diff(data.positions[data.pairs, free:], axis=1)[:, 0]
        ranges = np.sqrt(np.maximum(data.ranges**2 - (height_differences**2).sum(axis=1), 0))

        anchor_positions = data.positions[anchors, :free]
        centre = anchor_positions.mean(axis=0)
        scale = float(np.median(ranges)) or 1.0
        new_index = np.zeros(len(estimates), int)
        new_index[order] = np.arange(len(order))
        problem = Scaled(
            unknowns=len(unknowns),
            anchors=(anchor_positions - centre) / scale,
            pairs=new_index[data.pairs],
            ranges=ranges / scale,
            sigma=data.sigma / scale,
        )
        estimates[unknowns, :free] = centre + scale * self.relax(problem)
        return estimates

    @abstractmethod
    def relax(self, problem: Scaled) -> np.ndarray:
        """Return the positions of the unknown nodes, in the units of `problem`."""


class Lifting(Relaxation):
    """Biswas and Ye's relaxation. A squared distance is linear in Z = [[I, Xᵀ], [X, Y]] ⪰ 0, where Y replaces XXᵀ."""

    def relax(self, problem: Scaled) -> np.ndarray:
        dimensions = problem.anchors.shape[1]
        count = problem.unknowns
        lifted = _cvxpy().Variable((dimensions + count,) * 2, PSD=True)
        unknown_vectors = np.eye(count, dimensions + count, dimensions)
        anchor_vectors = np.pad(problem.anchors, ((0, 0), (0, count)))
        vectors = np.vstack([unknown_vectors, anchor_vectors])
        cost = self.cost(_squared_distances(lifted, vectors, problem.pairs), problem)
        _minimize(cost, [lifted[:dimensions, :dimensions] == np.eye(dimensions)])
        return lifted.value[dimensions:, :dimensions]

    @abstractmethod
    def cost(self, squares: Any, problem: Scaled) -> Any:
        """Return the CVXPY expression to minimize, given that of each pair's squared distance."""


class SdpMidpoint(Lifting, name="sdp-midpoint"):
    """Centralized: a semidefinite lifting of least squares on the shortened ranges max(r − σ, 0)."""

    def cost(self, squares: Any, problem: Scaled) -> Any:
        """Return Σ(√h − m)² without its constant. That is Σ(h − 2m√h), which is convex in the squared distances h."""
        midpoints = np.maximum(problem.ranges - problem.sigma, 0)
        return _cvxpy().sum(squares) - 2 * midpoints @ _cvxpy().sqrt(squares)


class SdpBias(Lifting, name="sdp-bias"):
    """Centralized: a semidefinite lifting with a penalized, non-negative bias on each range."""

    class Parameters(nodes.Parameters):
        bias_penalty: Annotated[float, Search(0.01, 100, log=True)] = Field(default=1.0, gt=0)
        """The weight of the squared biases against that of the squared residuals."""

    def cost(self, squares: Any, problem: Scaled) -> Any:
        cvxpy = _cvxpy()
        bias = cvxpy.Variable(len(problem.ranges), nonneg=True)
        residuals = _range_residuals(squares, problem.ranges) + bias
        return cvxpy.sum_squares(residuals) + self.parameters.bias_penalty * cvxpy.sum_squares(bias)


class Edm(Relaxation, name="edm"):
    """Centralized: a convex fit of a Euclidean distance matrix, laid onto the anchors."""

    def relax(self, problem: Scaled) -> np.ndarray:
        cvxpy = _cvxpy()
        anchors = problem.anchors
        count = problem.unknowns
        size = count + len(anchors)
        gram = cvxpy.Variable((size, size), PSD=True)  # the matrix is Euclidean exactly when this exists
        residuals = _range_residuals(_squared_distances(gram, np.eye(size), problem.pairs), problem.ranges)
        about_anchors = cvxpy.sum(gram[:, count:], axis=1) == 0
        _minimize(cvxpy.sum_squares(residuals), [gram[count:, count:] == anchors @ anchors.T, about_anchors])
        values, vectors = np.linalg.eigh(gram.value)
        relative_map = (vectors * np.sqrt(np.maximum(values, 0)))[:, -anchors.shape[1] :]  # classical scaling
        rotation, _ = orthogonal_procrustes(relative_map[count:], anchors)
        return relative_map[:count] @ rotation


def _range_residuals(squares: Any, ranges: np.ndarray) -> Any:
    """Return (h − r²)/2r, which is about √h − r. A floor on r keeps a range near 0 from outweighing all others."""
    return _cvxpy().multiply(squares - ranges**2, 1 / (2 * np.maximum(ranges, 0.1)))
