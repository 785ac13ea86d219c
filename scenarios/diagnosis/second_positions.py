"""Finds, for many positions at once, a second position that fits the same distances to known points."""

from typing import NamedTuple

import numpy as np

# A second position competes if its expected χ² is under this. Noise then makes it the better fit once in 40 times.
MOST_COST = 16.0
LEAST_SHIFT = 4.0  # times the Cramér-Rao bound; a nearer position is no second one, but part of the ordinary error
STEPS = 12  # of Gauss-Newton


class Sources(NamedTuple):
    """The points to which each position's distances are measured.

    Attributes:
        offsets: From each position to each of its sources in metres, in the shape (positions, sources, coordinates).
        weights: One over the variance of each distance, in the shape (positions, sources). An unused place has 0.
        dimensions: How many of the coordinates are unknown, counted from x.
        differences: Whether only the differences of the distances are measured, as in TDoA.
    """

    offsets: np.ndarray
    weights: np.ndarray
    dimensions: int
    differences: bool


def mirror_shifts(sources: Sources, bounds: np.ndarray) -> np.ndarray:
    """Return the metres from each position to a second one that fits within the noise, or 0 where there is none.

    Args:
        sources: What is measured at each position.
        bounds: The Cramér-Rao bound at each position in metres, which must be finite.
    """
    starts = [_reflection(sources)]
    if sources.differences:
        starts.append(_second_crossing(sources))
    shifts = np.zeros(len(bounds))
    for start in starts:
        moves, costs = _descend(sources, start)
        lengths = np.linalg.norm(moves, axis=1)
        shifts = np.maximum(shifts, np.where((costs < MOST_COST) & (lengths > LEAST_SHIFT * bounds), lengths, 0.0))
    return shifts


def _distances(sources: Sources) -> np.ndarray:
    return np.maximum(np.linalg.norm(sources.offsets, axis=-1), 1e-6)


def _mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean over the sources, of values in the shape (positions, sources, columns)."""
    return (weights[..., None] * values).sum(axis=1, keepdims=True) / weights.sum(axis=1)[:, None, None]


def _reflection(sources: Sources) -> np.ndarray:
    """The move to the mirror image across the line or plane that fits the sources best."""
    offsets = sources.offsets[..., : sources.dimensions]
    weights = sources.weights / _distances(sources) ** 2  # a far source may lie further off that plane
    centres = _mean(offsets, weights)
    centred = offsets - centres
    _, axes = np.linalg.eigh((weights[..., None] * centred).swapaxes(1, 2) @ centred)
    normals = axes[..., 0]
    return 2 * (centres[:, 0] * normals).sum(axis=1, keepdims=True) * normals


def _second_crossing(sources: Sources) -> np.ndarray:
    """The move after which every distance is longer by the same amount, as the hyperbolas of TDoA can cross twice.

    The differences of the squared distances make the move proportional to that amount, and their mean then fixes it.
    """
    offsets = sources.offsets[..., : sources.dimensions]
    distances = _distances(sources)[..., None]
    centres = _mean(offsets, sources.weights)
    mean_distances = _mean(distances, sources.weights)
    roots = np.sqrt(sources.weights)[..., None]
    directions = (np.linalg.pinv(roots * (offsets - centres)) @ (roots * (mean_distances - distances)))[..., 0]
    numerators = 2 * (mean_distances[:, 0, 0] + (directions * centres[:, 0]).sum(axis=1))
    denominators = (directions**2).sum(axis=1) - 1
    amounts = numerators / np.where(np.abs(denominators) < 1e-6, np.inf, denominators)
    return directions * amounts[:, None]


def _descend(sources: Sources, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Follow the least-squares cost from these moves toward its nearest minimum. Return the moves and their χ²."""
    dimensions = sources.dimensions
    distances = _distances(sources)[..., None]
    weights = sources.weights[..., None]
    ridge = 1e-6 * weights.sum(axis=1, keepdims=True) * np.eye(dimensions)
    best_moves = moves
    best_costs = np.full(len(moves), np.inf)
    for _ in range(STEPS):
        offsets = sources.offsets.copy()
        offsets[..., :dimensions] -= moves[:, None]
        lengths = np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), 1e-6)
        residuals = lengths - distances
        jacobian = -offsets[..., :dimensions] / lengths
        if sources.differences:
            residuals = residuals - _mean(residuals, sources.weights)
            jacobian = jacobian - _mean(jacobian, sources.weights)
        costs = (weights * residuals**2).sum(axis=(1, 2))
        improved = costs <= best_costs
        best_moves = np.where(improved[:, None], moves, best_moves)
        best_costs = np.minimum(costs, best_costs)
        weighted = (weights * jacobian).swapaxes(1, 2)
        steps = np.linalg.solve(weighted @ jacobian + ridge, weighted @ residuals)[..., 0]
        moves = np.where(improved[:, None], moves - steps, (moves + best_moves) / 2)
    return best_moves, best_costs
