"""Our formulation of MDS-MAP, after Shang, Ruml, Zhang and Fromherz."""

import numpy as np
from scipy import sparse
from scipy.linalg import orthogonal_procrustes
from scipy.sparse.csgraph import connected_components, dijkstra

from protocols.central import RangeData, Solver

LANDMARKS = 60


def laid_onto(points: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return `points` rotated, mirrored and shifted to fit `target` best. Rows with NaN in either are not fitted."""
    in_both = ~np.isnan(points + target).any(axis=1)
    if not in_both.any():
        return points
    centre = points[in_both].mean(axis=0)
    target_centre = target[in_both].mean(axis=0)
    rotation, _ = orthogonal_procrustes(points[in_both] - centre, target[in_both] - target_centre)
    return (points - centre) @ rotation + target_centre


def mds_map(data: RangeData) -> np.ndarray:
    """Return positions in metres, by multidimensional scaling of the shortest paths in each connected component."""
    positions = data.positions.copy()
    unknown = data.free[:, 0]
    dimensions = int(data.free.sum(axis=1).max())
    # Known heights are taken out of the ranges, which leaves a problem in the plane.
    height_differences = np.diff(positions[data.pairs, dimensions:], axis=1)[:, 0]
    squares = np.maximum(data.ranges**2 - (height_differences**2).sum(axis=1), 0)
    lengths = np.sqrt(squares) + 1e-300  # a length of 0 would mean that there is no link
    ends = tuple(data.pairs.T.astype(np.int32))
    graph = sparse.csr_array((lengths, ends), shape=(len(positions), len(positions)))
    _, components = connected_components(graph, directed=False)
    for component in np.unique(components[unknown]):
        members = np.flatnonzero(components == component)
        known = np.where(unknown[members, None], np.nan, positions[members, :dimensions])
        relative_map = _landmark_scaling(graph[members][:, members], known)
        aligned = laid_onto(relative_map, known)
        positions[members, :dimensions] = np.where(unknown[members, None], aligned, known)
    return positions


def _landmark_scaling(graph: sparse.csr_array, known: np.ndarray) -> np.ndarray:
    """Return a relative map by de Silva and Tenenbaum's landmark scaling, which needs no N × N matrix."""
    dimensions = known.shape[1]
    landmarks, distances = _choose_landmarks(graph, known)
    squares = distances**2
    among = (squares[:, landmarks] + squares[:, landmarks].T) / 2
    gram = (among.mean(axis=0) + among.mean(axis=1)[:, None] - among - among.mean()) / 2
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    eigenvalues = eigenvalues[::-1][:dimensions]
    eigenvectors = eigenvectors[:, ::-1][:, :dimensions]
    significant = eigenvalues > 1e-9 * abs(eigenvalues[0])
    axes = eigenvectors / np.sqrt(np.where(significant, eigenvalues, np.inf))
    coordinates = (among.mean(axis=0) - squares.T) @ axes / 2
    return np.pad(coordinates, ((0, 0), (0, dimensions - len(eigenvalues))))


def _choose_landmarks(graph: sparse.csr_array, known: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Return the landmarks and their distances to all nodes. Each is the node furthest from those before it."""
    landmarks = []
    distances = []
    to_nearest_landmark = np.full(len(known), np.inf)
    for _ in range(min(LANDMARKS, len(known))):
        landmark = int(to_nearest_landmark.argmax())
        path_lengths = dijkstra(graph, directed=False, indices=landmark)
        straight = np.linalg.norm(known - known[landmark], axis=1)  # NaN unless both nodes are anchors
        landmarks.append(landmark)
        distances.append(np.where(np.isnan(straight), path_lengths, straight))
        to_nearest_landmark = np.minimum(to_nearest_landmark, distances[-1])
    return landmarks, np.array(distances)


class MdsMap(Solver, name="mds-map"):
    """Centralized: classical scaling of the shortest paths' lengths, laid onto the anchors."""

    def solve(self, data: RangeData) -> np.ndarray:
        return mds_map(data)
