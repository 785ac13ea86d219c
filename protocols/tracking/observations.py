"""What the filters need of an observation, whether it is of one other node or of time differences of arrival."""

from typing import NamedTuple, TypeAlias

import numpy as np

from nodes.measurements.sighting import Sighting
from nodes.measurements.tdoa import Tdoa
from nodes.tracker import TrackBriefing
from protocols.tracking.fusion import passes_gate

Observation: TypeAlias = Sighting | Tdoa

LEAST_VARIANCE = 1e-6  # m², added to each time difference, as exact or redundant ones would break a filter


class Linearized(NamedTuple):
    """An observation, linearized at an estimate. Each field has a row for each measured value."""

    innovation: np.ndarray  # the measurements minus their predictions
    jacobian: np.ndarray
    noise: np.ndarray  # the covariance of the measurements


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
        count = len(observation.values)
        jacobian = np.zeros((count, 4))
        jacobian[:, :3] = observation.jacobian(pose[:3])
        innovation = observation.values - observation.predict(pose[:3])
        return Linearized(innovation, jacobian, observation.covariance + LEAST_VARIANCE * np.eye(count))
    observed = observation.anchor if other is None else other
    assert observed is not None
    innovation, jacobian, variance = observation.linearized(node.models, pose, observed, with_z=True)
    return Linearized(innovation, jacobian, np.diag(variance))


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
