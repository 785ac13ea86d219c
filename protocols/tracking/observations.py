"""What the filters need of an observation, whether it is of one other node or of time differences of arrival."""

import math
from typing import TypeAlias

import numpy as np

from nodes import compiled
from nodes.measurements.built_in import linearize_built_in
from nodes.measurements.model import SHORTEST
from nodes.measurements.odometry import Step
from nodes.measurements.sighting import Sighting
from nodes.measurements.tdoa import Tdoa
from nodes.tracker import TrackBriefing
from protocols.tracking.fusion import passes_gate, pose_of
from protocols.tracking.kalman import through_motion

Observation: TypeAlias = Sighting | Tdoa
# The innovations (measured minus predicted), their Jacobian and their covariance, each with a row for each value.
Linearized: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]

LEAST_VARIANCE = 1e-6  # m², added to each time difference, as exact or redundant ones would break a filter


def linearize(
    node: TrackBriefing, observation: Observation, pose: np.ndarray, other: np.ndarray | None = None
) -> Linearized:
    """Linearize an observation. The Jacobian's columns are those of the observer's pose.

    Args:
        node: A briefing that holds the measurement models.
        observation: What was measured.
        pose: The observer's estimated x, y, z and heading.
        other: The estimated x, y and z of the observed node, unless that is an anchor.
    """
    if isinstance(observation, Tdoa):
        anchors = np.array(observation.anchors, float, order="C")
        covariance = np.array(observation.covariance, float, order="C")
        return _linearize_tdoa(anchors, np.array(observation.values, float), covariance, pose)
    observed = np.array(observation.anchor if other is None else other, float)
    table = node._model_tables[observation.kinds]
    if table is not None:
        return linearize_built_in(table, np.array(observation.values, float), pose, observed[:3])
    innovation, jacobian, variance = observation.linearized(node.models, pose, observed, with_z=True)
    return innovation.copy(), jacobian.copy(), np.diag(variance)


def linearize_after(node: TrackBriefing, observation: Observation, step: Step, other: np.ndarray | None) -> Linearized:
    """As `linearize`, but with respect to the state from which `step` leads to the time of the observation."""
    state_then, transition, process_noise = step
    innovation, pose_jacobian, noise = linearize(node, observation, pose_of(node, state_then), other)
    to_pose = node.dynamics.layout.pose_jacobian
    return innovation, *through_motion(pose_jacobian, noise, to_pose, transition, process_noise)


@compiled
def _linearize_tdoa(anchors: np.ndarray, values: np.ndarray, covariance: np.ndarray, pose: np.ndarray) -> Linearized:
    """The compiled form of `Tdoa.predict` and `Tdoa.jacobian`. It overwrites `values` and `covariance`."""
    jacobian = np.zeros((len(values), 4))
    for row in range(len(values)):
        covariance[row, row] += LEAST_VARIANCE
        for side in range(2):
            sign = 2 * side - 1
            squared_distance = SHORTEST**2
            for axis in range(3):
                squared_distance += (pose[axis] - anchors[row, side, axis]) ** 2
            distance = math.sqrt(squared_distance)
            values[row] -= sign * distance
            for axis in range(3):
                jacobian[row, axis] += sign * (pose[axis] - anchors[row, side, axis]) / distance
    return values, jacobian, covariance


def anchors_in(observation: Observation) -> dict[int, np.ndarray]:
    """Return the x, y and z of each anchor in an observation of anchors, by its address."""
    if isinstance(observation, Tdoa):
        return dict(zip(observation.pairs.ravel().tolist(), observation.anchors.reshape(-1, 3), strict=True))
    assert observation.anchor is not None
    return {observation.other: observation.anchor}


def without_bad_anchors(node: TrackBriefing, tdoa: Tdoa, state: np.ndarray, covariance: np.ndarray) -> Tdoa | None:
    """Leave out the anchor that fits worst, until the rest pass the gate. Return None if most would have to go.

    Args:
        node: The observer's briefing.
        tdoa: The observation, which is returned as it is if it passes the gate.
        state: The observer's estimated state at the time of the observation.
        covariance: The covariance of that state.
    """
    layout = node.dynamics.layout
    pose = layout.pose(state, node.height or 0.0)
    pose_covariance = layout.pose_jacobian @ covariance @ layout.pose_jacobian.T
    addresses = np.unique(tdoa.pairs)
    fewest_anchors = len(addresses) // 2 + 1
    while len(addresses) >= fewest_anchors:
        innovation, jacobian, noise = linearize(node, tdoa, pose)
        inverse_covariance = np.linalg.inv(jacobian @ pose_covariance @ jacobian.T + noise)
        if passes_gate(innovation, inverse_covariance):
            return tdoa
        # A column for each anchor: what an error of 1 m in its distance adds to the differences.
        signs = (tdoa.pairs[:, 1:] == addresses).astype(float) - (tdoa.pairs[:, :1] == addresses)
        weighted = inverse_covariance @ signs
        explained_chi_squared = (innovation @ weighted) ** 2 / (signs * weighted).sum(axis=0)
        tdoa = tdoa.without(addresses[explained_chi_squared.argmax()])
        addresses = np.unique(tdoa.pairs)
    return None
