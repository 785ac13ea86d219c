"""A node's local map: where its neighbours stand around it, in a frame of its own, from the ranges among them.

This follows Shang and Ruml, "Improved MDS-Based Localization" (MDS-MAP(P)), with maps of one hop.
"""

import math
from typing import NamedTuple

import numpy as np

from nodes import compiled

SMOOTHING_STEPS = 60


class Alignment(NamedTuple):
    """The rotation, any reflection, and the shift that lay one set of points onto another as well as they can."""

    rotation: np.ndarray
    shift: np.ndarray
    residual: float  # the RMS distance that is left between the two sets, in metres
    thickness: float  # how far the points reach in their thinnest direction, in metres; 0 if they could be flipped

    @classmethod
    def between(cls, points: np.ndarray, targets: np.ndarray, weights: np.ndarray | None = None) -> "Alignment":
        """Solve the orthogonal Procrustes problem. Row k of `points` is to land on row k of `targets`."""
        weights = np.ones(len(points)) if weights is None else weights
        centre = weights @ points / weights.sum()
        target_centre = weights @ targets / weights.sum()
        left, spreads, right = np.linalg.svd((points - centre).T * weights @ (targets - target_centre))
        rotation = left @ right
        shift = target_centre - centre @ rotation
        squares = ((points @ rotation + shift - targets) ** 2).sum(axis=1)
        return cls(rotation, shift, math.sqrt(weights @ squares / weights.sum()), math.sqrt(spreads[-1]))

    def apply(self, points: np.ndarray) -> np.ndarray:
        """Return these points in the frame of the targets."""
        return points @ self.rotation + self.shift


def local_map(ranges: np.ndarray, dimensions: int) -> tuple[np.ndarray, float]:
    """Lay out a few nodes by classical MDS on path lengths, and refine that by least squares on the ranges.

    Args:
        ranges: A symmetric matrix in metres, with NaN for the pairs that were not measured. It must be connected.
        dimensions: 2 or 3.

    Returns:
        A row of coordinates for each node, and the RMS residual of the ranges, both in metres.
    """
    count = len(ranges)
    centring = np.eye(count) - 1 / count
    variances, axes = np.linalg.eigh(-centring @ _path_lengths(ranges) ** 2 @ centring / 2)
    points = np.ascontiguousarray(axes[:, -dimensions:] * np.sqrt(np.abs(variances[-dimensions:])))
    measured = ~np.isnan(ranges)
    laplacian = np.diag(measured.sum(axis=1)) - measured
    return _smacof(points, ranges, np.linalg.inv(laplacian + 1 / count))


@compiled
def _path_lengths(ranges: np.ndarray) -> np.ndarray:
    """Floyd and Warshall's shortest paths."""
    count = len(ranges)
    lengths = np.empty((count, count))
    for row in range(count):
        for column in range(count):
            lengths[row, column] = math.inf if math.isnan(ranges[row, column]) else ranges[row, column]
        lengths[row, row] = 0.0
    for via in range(count):
        for row in range(count):
            for column in range(count):
                lengths[row, column] = min(lengths[row, column], lengths[row, via] + lengths[via, column])
    return lengths


@compiled
def _smacof(points: np.ndarray, ranges: np.ndarray, inverse_laplacian: np.ndarray) -> tuple[np.ndarray, float]:
    """Guttman's transform, again and again. No step raises the sum of squared residuals."""
    count, dimensions = points.shape
    pulls = np.empty((count, dimensions))
    squares = 0.0
    links = 0
    for _ in range(SMOOTHING_STEPS):
        pulls.fill(0.0)
        squares = 0.0
        links = 0
        for row in range(count):
            for column in range(row):
                if not math.isnan(ranges[row, column]):
                    distance = 1e-24
                    for axis in range(dimensions):
                        distance += (points[row, axis] - points[column, axis]) ** 2
                    distance = math.sqrt(distance)
                    squares += (distance - ranges[row, column]) ** 2
                    links += 1
                    for axis in range(dimensions):
                        pull = ranges[row, column] * (points[row, axis] - points[column, axis]) / distance
                        pulls[row, axis] += pull
                        pulls[column, axis] -= pull
        points.fill(0.0)
        for row in range(count):
            for column in range(count):
                for axis in range(dimensions):
                    points[row, axis] += inverse_laplacian[row, column] * pulls[column, axis]
    return points, math.sqrt(squares / links)
