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
