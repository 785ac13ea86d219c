"""The best fits to a network's ranges that can be found with no truth and no guess."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import orthogonal_procrustes
from scipy.sparse.csgraph import connected_components, dijkstra

from protocols.central import RangeData
from protocols.least_squares import directions, fit_ranges, levenberg_marquardt, pair_jacobian

LANDMARKS = 60
SPARE_DIMENSIONS = 2
SQUEEZES = (0.003, 0.03, 0.2, 1.0)  # the weight of a spare coordinate, against that of a range's residual
STEPS_A_SQUEEZE = 15


def laid_onto(points: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Turned, mirrored and shifted to fit `target` best, over the rows that both have."""
    both = ~np.isnan(points + target).any(axis=1)
    if not both.any():
        return points
    centre, target_centre = points[both].mean(axis=0), target[both].mean(axis=0)
    turn = orthogonal_procrustes(points[both] - centre, target[both] - target_centre)[0]
    return (points - centre) @ turn + target_centre


def global_fits(data: RangeData, tries: int, restarts: int) -> list[np.ndarray]:
    """Local minima of least squares, the best first: from `mds_map`, from tries at unfolding that, and from random
    starts."""
    rng = np.random.default_rng(0)
    first = fit_ranges(mds_map(data), data.free, data.pairs, data.ranges, quick=True)
    fits = [first, *(unfolded(first, data, rng) for _ in range(tries))]
    low, high = np.nanmin(first, axis=0), np.nanmax(first, axis=0)
    margin = np.median(data.ranges) / 2
    for _ in range(restarts):
        start = np.where(data.free, rng.uniform(low - margin, high + margin, first.shape), first)
        fits.append(fit_ranges(start, data.free, data.pairs, data.ranges, quick=True))
    return sorted(fits, key=lambda fit: float(((directions(fit, data.pairs)[0] - data.ranges) ** 2).sum()))


def mds_map(data: RangeData) -> np.ndarray:
    """Classical scaling of the shortest paths' lengths, laid onto the anchors. Landmarks keep it from being N × N."""
    positions, unknown = data.positions.copy(), data.free[:, 0]
    size = int(data.free.sum(axis=1).max())
    rise = np.diff(positions[data.pairs, size:], axis=1)[:, 0]  # known heights leave a level problem
    lengths = np.sqrt(np.maximum(data.ranges**2 - (rise**2).sum(axis=1), 0)) + 1e-300
    graph = sparse.csr_array((lengths, tuple(data.pairs.T.astype(np.int32))), shape=(len(positions),) * 2)
    parts = connected_components(graph, directed=False)[1]
    for part in np.unique(parts[unknown]):
        members = np.flatnonzero(parts == part)
        known = np.where(unknown[members, None], np.nan, positions[members, :size])
        placed = laid_onto(_scaled(graph[members][:, members], known), known)
        positions[members, :size] = np.where(unknown[members, None], placed, known)
    return positions


def _scaled(graph: sparse.csr_array, known: np.ndarray) -> np.ndarray:
    """De Silva and Tenenbaum's landmark scaling. Each landmark is the node furthest from those before it."""
    marks, rows, nearest = [], [], np.full(len(known), np.inf)
    for _ in range(min(LANDMARKS, len(known))):
        marks.append(int(nearest.argmax()))
        paths, straight = (
            dijkstra(graph, directed=False, indices=marks[-1]),
            np.linalg.norm(known - known[marks[-1]], axis=1),
        )
        rows.append(np.where(np.isnan(straight), paths, straight))
        nearest = np.minimum(nearest, rows[-1])
    squares = np.array(rows) ** 2
    among = (squares[:, marks] + squares[:, marks].T) / 2
    values, vectors = np.linalg.eigh((among.mean(axis=0) + among.mean(axis=1)[:, None] - among - among.mean()) / 2)
    values, vectors = values[::-1][: known.shape[1]], vectors[:, ::-1][:, : known.shape[1]]
    axes = vectors / np.sqrt(np.where(values > 1e-9 * abs(values[0]), values, np.inf))
    return np.pad((among.mean(axis=0) - squares.T) @ axes / 2, ((0, 0), (0, known.shape[1] - len(values))))


def unfolded(start: np.ndarray, data: RangeData, rng: np.random.Generator) -> np.ndarray:
    """A fold cannot open in the plane, but can through spare dimensions, which a rising penalty then squeezes out."""
    spare = np.repeat(data.free[:, :1], SPARE_DIMENSIONS, axis=1)
    free = np.hstack([data.free, spare])
    lifted = np.hstack([start, spare * rng.normal(0, np.median(data.ranges) / 2, spare.shape)])
    picks = sparse.eye_array(int(free.sum()), format="csr")[np.flatnonzero(np.nonzero(free)[1] >= start.shape[1])]
    for weight in SQUEEZES:

        def model(x: np.ndarray, weight: float = weight) -> tuple[np.ndarray, Any]:
            lifted[free] = x
            lengths, units = directions(lifted, data.pairs)
            ranged = pair_jacobian(data.pairs, units, free, quick=True)
            dense = isinstance(ranged, np.ndarray)
            jacobian = (
                np.vstack([ranged, weight * picks.toarray()]) if dense else sparse.vstack([ranged, weight * picks])
            )
            return np.append(lengths - data.ranges, weight * (picks @ x)), jacobian

        lifted[free] = levenberg_marquardt(model, lifted[free], STEPS_A_SQUEEZE)
    return fit_ranges(lifted[:, : start.shape[1]], data.free, data.pairs, data.ranges, quick=True)
