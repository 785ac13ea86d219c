"""The small pieces that all the tracking filters share."""

import numpy as np
from scipy.special import chdtri

from nodes.measurements.state import StateLayout
from nodes.tracker import Belief, TrackBriefing

# The χ² gate at a significance of 0.001, indexed by the number of measurements. It is 13.8 for two.
GATES = np.append(0.0, chdtri(np.arange(1, 200), 1e-3))
WALKING = 2.0  # m/s, the standard deviation of a velocity that nothing has measured yet


def pose_of(node: TrackBriefing, state: np.ndarray) -> np.ndarray:
    """Return the x, y, z (metres) and heading (radians) of a node in this state."""
    return node.dynamics.layout.pose(state, node.height or 0.0)


def belief_at_pose(layout: StateLayout, pose: np.ndarray, covariance: np.ndarray, time: float = 0.0) -> Belief:
    """Return the belief of a node that knows its pose, and nothing of its velocity.

    Args:
        layout: The layout of the node's state. What it has no place for is left out.
        pose: The x, y and z in metres, and the heading in radians.
        covariance: The covariance of those four.
        time: When the pose held, in seconds.
    """
    to_state = layout.pose_jacobian.T
    state_covariance = to_state @ covariance @ to_state.T
    if layout.velocity is not None:
        velocities = np.arange(layout.size)[layout.velocity]
        state_covariance[velocities, velocities] = WALKING**2
    return Belief(to_state @ pose, state_covariance, time)


def passes_gate(innovation: np.ndarray, inverse_covariance: np.ndarray) -> bool:
    """Say whether an innovation is within the χ² gate, given the inverse of its covariance."""
    return bool(innovation @ inverse_covariance @ innovation <= GATES[len(innovation)])


def symmetric(matrix: np.ndarray) -> np.ndarray:
    """Return the symmetric part of a matrix, which removes the asymmetry that rounding leaves."""
    return (matrix + matrix.T) / 2
