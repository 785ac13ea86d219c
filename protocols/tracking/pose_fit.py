"""Fits one pose to a few observations of anchors, by least squares from several starts."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nodes import compiled
from nodes.measurements.built_in import linearize_built_in
from nodes.measurements.sighting import Sighting
from nodes.measurements.tdoa import Tdoa
from nodes.tracker import TrackBriefing
from protocols.tracking.fusion import GATES, WALKING
from protocols.tracking.matrices import applied, inverse, inverse_root, product, transposed
from protocols.tracking.observations import Linearized, Observation, anchors_in, linearize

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
    measurements: int  # how many values were fitted

    @property
    def passes_gate(self) -> bool:
        """Whether the residuals are as small as the stated noise allows."""
        return bool(self.cost <= GATES[min(self.measurements, len(GATES) - 1)])

    def is_far_from(self, other: "PoseFit", dimensions: int = 3) -> bool:
        """Say whether another fit is over three of this one's standard deviations away, in so many coordinates."""
        deviation = math.sqrt(self.covariance[:dimensions, :dimensions].trace())
        return math.dist(self.pose[:dimensions], other.pose[:dimensions]) > 3 * deviation


class Problem(NamedTuple):
    """What is to be fitted."""

    linearize: Callable[[np.ndarray], Linearized]  # all the measurements, at a pose
    offsets: np.ndarray  # for each measurement, how far off the node may have been then, in metres
    prior: np.ndarray  # a precision for each entry of the pose
    is_free: np.ndarray  # whether each entry of the pose is estimated


def competing_fits(
    node: TrackBriefing, observations: Sequence[Observation], now: float, anchor_sigma: float = 0.0
) -> list[PoseFit]:
    """Return the best fit to the observations, followed by any elsewhere that fit nearly as well.

    `now` is the time in seconds for which the pose is wanted, and `anchor_sigma` the error of an anchor's coordinates
    in metres.
    """
    centre, radius = _circle_around(observations)
    problem = _problem(node, observations, now, radius)
    problem = problem._replace(offsets=np.hypot(problem.offsets, anchor_sigma))
    fits = [_fit(problem, start) for start in _start_poses(node, centre, radius)]
    best, *others = sorted(fits, key=lambda fit: fit.cost)
    competing = [best]
    for fit in others:
        if fit.cost < best.cost + CLEARLY_WORSE and all(known.is_far_from(fit) for known in competing):
            competing.append(fit)
    return competing


def without_worst_anchor(
    node: TrackBriefing, observations: Sequence[Observation], fit: PoseFit, now: float
) -> list[Observation]:
    """Return the observations without the anchor whose absence improves their `fit` the most."""
    _, radius = _circle_around(observations)
    addresses = dict.fromkeys(address for observation in observations for address in anchors_in(observation))
    choices = [rest for address in addresses if (rest := _without(observations, address))]
    return min(choices, key=lambda rest: _fit(_problem(node, rest, now, radius), fit.pose).cost, default=[])


def _without(observations: Sequence[Observation], anchor: int) -> list[Observation]:
    rest: list[Observation] = []
    for observation in observations:
        if isinstance(observation, Tdoa):
            rest.append(observation.without(anchor))
        elif observation.other != anchor:
            rest.append(observation)
    return [observation for observation in rest if len(observation.values)]


def _circle_around(observations: Sequence[Observation]) -> tuple[np.ndarray, float]:
    """Return the centre of the observed anchors, and about their horizontal distance from it in metres."""
    anchors = np.array([place for observation in observations for place in anchors_in(observation).values()])
    return anchors.mean(axis=0), np.ptp(anchors[:, :Z], axis=0).max() / 2 + 0.1


def _problem(node: TrackBriefing, observations: Sequence[Observation], now: float, radius: float) -> Problem:
    # The weak prior keeps the matrix regular. Level anchors say nothing of a height in their own plane.
    weak_prior = np.array([1e-8, 1e-8, 1 / radius**2, 1 / np.pi**2])
    # An older measurement gets less weight, as the node has moved since.
    ages = [now - observation.time for observation in observations for _ in observation.values]
    is_free = node.dynamics.layout.pose_entries() >= 0
    return Problem(_linearizer(node, observations), WALKING / 2 * np.array(ages), weak_prior, is_free)


def _start_poses(node: TrackBriefing, centre: np.ndarray, radius: float) -> np.ndarray:
    """Return poses on a circle around the anchors, each with another heading. They lie above and below by turns."""
    angles = np.arange(STARTS) * 2 * np.pi / STARTS
    poses = np.empty((STARTS, 4))
    poses[:, X] = centre[X] + radius * np.cos(angles)
    poses[:, Y] = centre[Y] + radius * np.sin(angles)
    poses[:, HEADING] = 0.0 if node.dynamics.layout.heading is None else -angles
    if node.dynamics.layout.height is None:
        poses[:, Z] = node.height or 0.0
    else:
        poses[:, Z] = centre[Z] + radius / 2 * (-1) ** np.arange(STARTS)
    return poses


def _linearizer(node: TrackBriefing, observations: Sequence[Observation]) -> Callable[[np.ndarray], Linearized]:
    """Return a function that linearizes all the observations at a pose."""
    sightings = [observation for observation in observations if isinstance(observation, Sighting)]
    tables = [node._model_tables[sighting.kinds] for sighting in sightings]
    built_in = [table for table in tables if table is not None]
    if len(built_in) == len(observations):
        table = np.concatenate(built_in)
        values = np.array([value for sighting in sightings for value in sighting.values], float)
        anchors = np.array([sighting.anchor for sighting in sightings for _ in sighting.values], float).ravel()
        return lambda pose: linearize_built_in(table, values, pose, anchors)

    def one_by_one(pose: np.ndarray) -> Linearized:
        innovations, jacobians, noises = zip(*(linearize(node, each, pose) for each in observations), strict=True)
        innovation = np.concatenate(innovations)
        noise = np.zeros((len(innovation), len(innovation)))
        first = 0
        for block in noises:
            rows = slice(first, first + len(block))
            noise[rows, rows] = block
            first = rows.stop
        return innovation, np.concatenate(jacobians), noise

    return one_by_one


def _fit(problem: Problem, pose: np.ndarray) -> PoseFit:
    """Run Levenberg-Marquardt, starting from `pose`."""
    is_free = problem.is_free
    best_cost = math.inf
    damping = 1e-3
    for step in range(STEPS_3D if is_free[Z] else STEPS):
        cost, matrix, right_side = _normal_equations(*problem.linearize(pose), problem.offsets, problem.prior, is_free)
        if 0 <= best_cost - cost < SETTLED:
            break
        if step == 0 or cost < best_cost:
            best_cost = cost
            best_pose = pose
            best_matrix = matrix
            best_right_side = right_side
            damping /= 5
        else:
            damping *= 10
        pose = best_pose + _damped_step(best_matrix, best_right_side, damping, is_free)
    return PoseFit(best_cost, best_pose, inverse(best_matrix) * np.outer(is_free, is_free), len(problem.offsets))


@compiled
def _normal_equations(
    innovation: np.ndarray,
    jacobian: np.ndarray,
    noise: np.ndarray,
    offsets: np.ndarray,
    prior: np.ndarray,
    is_free: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return χ², the matrix and the right side. The arguments are those of a `Problem`, linearized."""
    for row in range(len(innovation)):
        for axis in range(4):
            if not is_free[axis]:
                jacobian[row, axis] = 0.0
            if axis != HEADING:
                noise[row, row] += (offsets[row] * jacobian[row, axis]) ** 2
    whitening = inverse_root(noise)
    residuals = applied(whitening, innovation)
    whitened = product(whitening, jacobian)
    whitened_transposed = transposed(whitened)
    matrix = product(whitened_transposed, whitened)
    for axis in range(4):
        matrix[axis, axis] += prior[axis]
    cost = 0.0
    for residual in residuals:
        cost += residual * residual
    return cost, matrix, applied(whitened_transposed, residuals)


@compiled
def _damped_step(matrix: np.ndarray, right_side: np.ndarray, damping: float, is_free: np.ndarray) -> np.ndarray:
    """Solve the normal equations with a share of the matrix's trace added to its diagonal."""
    trace = 0.0
    for axis in range(4):
        if is_free[axis] or axis == HEADING:
            trace += matrix[axis, axis]
    damped = matrix.copy()
    for axis in range(4):
        damped[axis, axis] += damping * trace
    return applied(inverse(damped), right_side)
