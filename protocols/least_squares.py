"""Centralized least squares on a sparse network: the centralized reference for the distributed protocols."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from protocols.normal_equations import StepSolver

Model = Callable[[np.ndarray], tuple[np.ndarray, Any]]  # the Jacobian is sparse, or a plain array
MOST_DENSE = 120  # unknowns; up to here, the sparse routines' overhead outweighs their gain
MOST_FITTED_FULLY = 25_000  # unknowns; a larger fit ends sooner, when only a few of its nodes still move


def pair_jacobian(pairs: np.ndarray, gradients: np.ndarray, free: np.ndarray, quick: bool = False) -> Any:
    """Return the Jacobian of residuals that each depend on the difference of two positions.

    Args:
        pairs: The two nodes of each residual.
        gradients: Each residual's gradient at its first node. That at the second node is the negative.
        free: Which coordinates are estimated. Each of them gets a column.
        quick: Whether to return a dense array for a small problem. Otherwise the result is sparse.
    """
    column = np.cumsum(free).reshape(free.shape) - 1
    used = free[pairs]
    rows = np.broadcast_to(np.arange(len(pairs))[:, None, None], used.shape)
    values = np.stack([gradients, -gradients], axis=1)
    shape = (len(pairs), int(free.sum()))
    if quick and shape[1] <= MOST_DENSE:
        jacobian = np.zeros(shape)
        jacobian[rows[used], column[pairs][used]] = values[used]
        return jacobian
    return sparse.csr_array((values[used], (rows[used], column[pairs][used])), shape=shape)


def directions(positions: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's distance and unit vector. The vector is zero where the two nodes coincide."""
    offsets = positions[pairs[:, 0]] - positions[pairs[:, 1]]
    lengths = np.linalg.norm(offsets, axis=1)
    return lengths, offsets / np.where(lengths > 0, lengths, 1)[:, None]


def levenberg_marquardt(model: Model, start: np.ndarray, iterations: int = 200) -> np.ndarray:
    """Minimize a sum of squared residuals from `start`, and return the unknowns at the minimum.

    `model` maps the unknowns to their residuals and Jacobian. SciPy's `least_squares` is not used, because
    its one sparse solver is slow on networks.
    """
    x = start
    damping = 1e-4
    is_rough = len(x) > MOST_FITTED_FULLY
    tolerance = 1e-6 if is_rough else 1e-11
    solver = StepSolver(is_rough)
    residuals, jacobian = model(x)
    for _ in range(iterations):
        solver.linearize(residuals, jacobian)
        if not np.any(solver.gradient):
            break
        while damping < 1e12:
            trial = x - solver.step(damping)
            trial_residuals, trial_jacobian = model(trial)
            gain = residuals @ residuals - trial_residuals @ trial_residuals
            if gain >= 0:
                break
            damping *= 10
        else:  # no damping gave a step that helps
            break
        x = trial
        residuals = trial_residuals
        jacobian = trial_jacobian
        damping = max(damping / 5, 1e-12)
        if gain <= tolerance * (residuals @ residuals):
            break
    return x


def capped(residuals: np.ndarray, cutoffs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return robust residuals, and their derivatives with respect to the plain ones.

    A residual e is unchanged up to its cutoff c. Beyond that its square becomes c²(2 − c²/e²), so an outlier has
    almost no influence.
    """
    share = np.minimum(1.0, cutoffs / np.maximum(np.abs(residuals), 1e-300))
    root = np.sqrt(2 - share**2)
    return residuals * share * root, share**3 / root


def fit_ranges(
    start: np.ndarray,
    free: np.ndarray,
    pairs: np.ndarray,
    ranges: np.ndarray,
    cutoffs: np.ndarray | None = None,
    quick: bool = False,
) -> np.ndarray:
    """Return the positions that minimize Σ(‖xᵢ − xⱼ‖ − rᵢⱼ)² locally. All lengths are in metres.

    Args:
        start: The first positions, with a row for each node.
        free: Which coordinates may move.
        pairs: The two nodes of each range.
        ranges: The measured ranges.
        cutoffs: If given, each residual is `capped` at its cutoff.
        quick: Whether to use dense matrices on a small network. They round differently, so the centralized
            reference does not use them.
    """
    positions = start.copy()

    def model(x: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        positions[free] = x
        lengths, unit_vectors = directions(positions, pairs)
        if cutoffs is None:
            return lengths - ranges, pair_jacobian(pairs, unit_vectors, free, quick)
        residuals, derivatives = capped(lengths - ranges, cutoffs)
        return residuals, pair_jacobian(pairs, unit_vectors * derivatives[:, None], free, quick=True)

    positions[free] = levenberg_marquardt(model, start[free])
    return positions
