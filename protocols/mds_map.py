"""Our formulation of MDS-MAP, after Shang, Ruml, Zhang and Fromherz."""

import numpy as np
from scipy import sparse
from scipy.linalg import orthogonal_procrustes
from scipy.sparse.csgraph import connected_components, dijkstra

from protocols.central import RangeData, Solver

LANDMARKS = 60


def laid_onto(points: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Turned, mirrored and shifted to fit `target` best, over the rows that both have."""
    both = ~np.isnan(points + target).any(axis=1)
    if not both.any():
        return points
    centre, target_centre = points[both].mean(axis=0), target[both].mean(axis=0)
    turn = orthogonal_procrustes(points[both] - centre, target[both] - target_centre)[0]
    return (points - centre) @ turn + target_centre


def mds_map(data: RangeData) -> np.ndarray:
    """Landmarks keep it from being N × N."""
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


class MdsMap(Solver, name="mds-map"):
    """Centralized: classical scaling of the shortest paths' lengths, laid onto the anchors."""

    def solve(self, data: RangeData) -> np.ndarray:
        return mds_map(data)
