"""Fits one pose to a few observations of anchors, by least squares from several starts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nodes.tracker import TrackBriefing
from protocols.tracking.fusion import WALKING
from protocols.tracking.observations import Observation, anchors_in, linearize

X, Y, Z, HEADING = range(4)
STARTS = 8  # start values that each fit tries
STEPS = 15  # of Levenberg-Marquardt in the plane
STEPS_3D = 40  # as the height is often weakly determined
SETTLED = 1e-3  # a fall of χ² after which a fit stops
CLEARLY_WORSE = 9  # a fit whose χ² is higher by this much does not compete with the best


class PoseFit(NamedTuple):
    """A local minimum of the weighted squared residuals."""

    cost: float  # χ²
    pose: np.ndarray  # x, y, z and the heading
    covariance: np.ndarray  # of the pose, with zeros for a known height

    def is_far_from(self, other: "PoseFit", dimensions: int = 3) -> bool:
        """Say whether another fit is over three of this one's standard deviations away, in so many coordinates."""
        deviation = math.sqrt(self.covariance[:dimensions, :dimensions].trace())
        return math.dist(self.pose[:dimensions], other.pose[:dimensions]) > 3 * deviation


class NormalEquations(NamedTuple):
    """The least-squares problem, linearized at one pose."""

    cost: float
    pose: np.ndarray
    matrix: np.ndarray
    right_side: np.ndarray


def competing_fits(node: TrackBriefing, observations: Sequence[Observation], now: float) -> list[PoseFit]:
    """Return the best fit to the observations, followed by those that fit nearly as well. `now` is in seconds."""
    anchors = np.array([place for observation in observations for place in anchors_in(observation).values()])
    radius = np.ptp(anchors[:, :Z], axis=0).max() / 2 + 0.1
    # The weak prior keeps the matrix regular. Level anchors say nothing of a height in their own plane.
    weak_prior = np.diag([1e-8, 1e-8, 1 / radius**2, 1 / np.pi**2])
    starts = _start_poses(node, anchors.mean(axis=0), radius)
    fits = [_fit(node, observations, start, now, weak_prior) for start in starts]
    fits.sort(key=lambda fit: fit.cost)
    return [fit for fit in fits if fit.cost < fits[0].cost + CLEARLY_WORSE]


def _start_poses(node: TrackBriefing, centre: np.ndarray, radius: float) -> np.ndarray:
    """Return poses on a circle around the anchors, each with another heading. They lie above and below by turns."""
    angles = np.arange(STARTS) * 2 * np.pi / STARTS
    poses = np.empty((STARTS, 4))
    poses[:, X] = centre[X] + radius * np.cos(angles)
    poses[:, Y] = centre[Y] + radius * np.sin(angles)
    poses[:, HEADING] = -angles
    if node.dynamics.layout.height is None:
        poses[:, Z] = node.height or 0.0
    else:
        poses[:, Z] = centre[Z] + radius / 2 * (-1) ** np.arange(STARTS)
    return poses


def _fit(
    node: TrackBriefing, observations: Sequence[Observation], pose: np.ndarray, now: float, prior: np.ndarray
) -> PoseFit:
    """Run Levenberg-Marquardt, starting from `pose`."""
    has_height = node.dynamics.layout.height is not None
    free = np.array([X, Y, Z, HEADING] if has_height else [X, Y, HEADING])
    block = np.ix_(free, free)
    best = None
    damping = 1e-3
    for _ in range(STEPS_3D if has_height else STEPS):
        current = _linearize(node, observations, pose, now, prior)
        if best is not None and 0 <= best.cost - current.cost < SETTLED:
            break
        if best is None or current.cost < best.cost:
            best = current
            damping /= 5
        else:
            damping *= 10
        matrix = best.matrix[block]
        damped = matrix + damping * matrix.trace() * np.eye(len(free))
        pose = best.pose.copy()
        pose[free] += np.linalg.solve(damped, best.right_side[free])
    assert best is not None
    covariance = np.zeros((4, 4))
    covariance[block] = np.linalg.inv(best.matrix[block])
    return PoseFit(best.cost, best.pose, covariance)


def _linearize(
    node: TrackBriefing, observations: Sequence[Observation], pose: np.ndarray, now: float, prior: np.ndarray
) -> NormalEquations:
    """An older observation gets less weight, because the node has moved since."""
    layout = node.dynamics.layout
    if layout.heading is None:
        pose[HEADING] = 0.0
    cost = 0.0
    matrix = prior.copy()
    right_side = np.zeros(4)
    for observation in observations:
        innovation, jacobian, noise = linearize(node, observation, pose)
        if layout.heading is None:
            jacobian[:, HEADING] = 0
        moved = WALKING * (now - observation.time) / 2
        motion_variances = moved**2 * (jacobian[:, : layout.dimensions] ** 2).sum(axis=1)
        weights = np.linalg.inv(noise + np.diag(motion_variances))
        cost += innovation @ weights @ innovation
        matrix += jacobian.T @ weights @ jacobian
        right_side += jacobian.T @ weights @ innovation
    return NormalEquations(cost, pose, matrix, right_side)
