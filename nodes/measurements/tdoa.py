"""Time differences of arrival (TDoA) between anchors."""

from typing import NamedTuple

import numpy as np

from nodes.measurements.model import lengths_of


class Tdoa(NamedTuple):
    """An observation of time differences of arrival: how much farther a node is from one anchor than from another.

    Differences that share an anchor share its noise, so those of one moment come together, with their covariance.

    Attributes:
        time: When it was measured, in seconds on the node's clock.
        pairs: A row for each difference, with the addresses of its anchors a and b.
        anchors: The x, y and z of those anchors in metres, in the shape (differences, 2, 3).
        values: For each pair, the distance to b minus the distance to a, in metres.
        covariance: The covariance of the values, in square metres.
    """

    time: float
    pairs: np.ndarray
    anchors: np.ndarray
    values: np.ndarray
    covariance: np.ndarray

    def predict(self, position: np.ndarray) -> np.ndarray:
        """Return the values that a node at this x, y and z would measure without noise."""
        distances = lengths_of(position - self.anchors)
        return distances[:, 1] - distances[:, 0]

    def jacobian(self, position: np.ndarray) -> np.ndarray:
        """Return the derivatives of `predict`, with a row for each value and columns for x, y and z."""
        offsets = position - self.anchors
        directions = offsets / lengths_of(offsets)[..., None]
        return directions[:, 1] - directions[:, 0]

    def without(self, anchor: int) -> "Tdoa":
        """Return the observation with the anchor at this address left out.

        Differences against that anchor become differences among the others, so nothing else is lost.
        """
        shared = np.flatnonzero((self.pairs == anchor).any(axis=1))
        if not len(shared):
            return self
        pairs = self.pairs.copy()
        anchors = self.anchors.copy()
        combination = np.eye(len(pairs))
        # The first difference with that anchor cancels it in the others. The first one's other anchor takes its place.
        pivot = shared[0]
        pivot_side = int(pairs[pivot, 1] == anchor)
        for row in shared[1:]:
            side = int(pairs[row, 1] == anchor)
            combination[row, pivot] = -1 if side == pivot_side else 1
            pairs[row, side] = pairs[pivot, 1 - pivot_side]
            anchors[row, side] = anchors[pivot, 1 - pivot_side]
        kept = pairs[:, 0] != pairs[:, 1]
        kept[pivot] = False
        combination = combination[kept]
        covariance = combination @ self.covariance @ combination.T
        return Tdoa(self.time, pairs[kept], anchors[kept], combination @ self.values, covariance)


def difference_covariance(pairs: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the covariance of differences whose anchors each have one independent error.

    Args:
        pairs: A row for each difference, with the indices of its anchors a and b in `variances`.
        variances: The variance of the distance to each anchor, in square metres.
    """
    signs = np.zeros((len(pairs), len(variances)))
    rows = np.arange(len(pairs))
    signs[rows, pairs[:, 0]] = -1
    signs[rows, pairs[:, 1]] = 1
    return (signs * variances) @ signs.T
