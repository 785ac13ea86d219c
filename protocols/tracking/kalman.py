"""The compiled steps of a Kalman filter. The state may be that of one node, or those of many one after another."""

import math

import numpy as np

from nodes import compiled, kernel
from nodes.measurements.built_in import linearize_built_in
from nodes.measurements.odometer import Odometer
from nodes.measurements.odometry import Coasting, Dynamics
from protocols.tracking.fusion import GATES
from protocols.tracking.matrices import applied, identity, inverse, inverse_root, product, propagated

NO_ENTRIES = np.full(4, -1)  # the pose entries of an anchor, which is no part of the state


def advance(
    state: np.ndarray, covariance: np.ndarray, first: int, dynamics: Dynamics | Odometer, start: float, stop: float
) -> None:
    """Run one node's prediction step in place, from `start` to the later `stop`. Its state begins at index `first`."""
    if type(dynamics) is Coasting:
        _coast(state, covariance, first, dynamics.dimensions, stop - start, dynamics.acceleration**2)
    else:
        _predict(state, covariance, first, *dynamics.step(state[first : first + dynamics.size], start, stop))


@kernel
def _coast(
    state: np.ndarray, covariance: np.ndarray, first: int, dimensions: int, seconds: float, spectral_density: float
) -> None:
    """Do what `_predict` does with the result of `Coasting.step`, without making its matrices."""
    for position in range(first, first + dimensions):
        velocity = position + dimensions
        state[position] += seconds * state[velocity]
        for column in range(len(state)):
            covariance[position, column] += seconds * covariance[velocity, column]
        for row in range(len(state)):
            covariance[row, position] += seconds * covariance[row, velocity]
        velocity_variance = spectral_density * seconds
        covariance[position, position] += velocity_variance * seconds * seconds / 3
        covariance[position, velocity] += velocity_variance * seconds / 2
        covariance[velocity, position] += velocity_variance * seconds / 2
        covariance[velocity, velocity] += velocity_variance


@compiled
def _predict(
    state: np.ndarray,
    covariance: np.ndarray,
    first: int,
    predicted: np.ndarray,
    transition: np.ndarray,
    process_noise: np.ndarray,
) -> None:
    """Apply the result of a node's `dynamics.step` in place. That node's state begins at the index `first`."""
    size = len(predicted)
    rows = np.zeros((size, len(state)))
    for row in range(size):
        state[first + row] = predicted[row]
        for inner in range(size):
            for column in range(len(state)):
                rows[row, column] += transition[row, inner] * covariance[first + inner, column]
    for row in range(size):
        for column in range(len(state)):
            covariance[first + row, column] = rows[row, column]
            covariance[column, first + row] = rows[row, column]
    for row in range(size):
        for column in range(row + 1):
            total = process_noise[row, column]
            for inner in range(size):
                total += rows[row, first + inner] * transition[column, inner]
            covariance[first + row, first + column] = total
            covariance[first + column, first + row] = total


@compiled
def update(
    state: np.ndarray, covariance: np.ndarray, innovation: np.ndarray, jacobian: np.ndarray, noise: np.ndarray
) -> tuple[bool, float]:
    """Run the update step in place, if the χ² gate accepts the measurements.

    Returns:
        Whether it did, and how badly the measurements were predicted. That is twice their negative log-likelihood, up
            to a constant, in which χ² counts no further than the gate.
    """
    count = len(innovation)
    size = len(state)
    cross_covariance = np.zeros((count, size))
    for row in range(count):
        for inner in range(size):
            if jacobian[row, inner] != 0:  # in a joint state, most entries are of other nodes
                for column in range(size):
                    cross_covariance[row, column] += jacobian[row, inner] * covariance[inner, column]
    innovation_covariance = np.zeros((count, count))
    for row in range(count):
        for column in range(count):
            innovation_covariance[row, column] = noise[row, column]
            for inner in range(size):
                innovation_covariance[row, column] += cross_covariance[row, inner] * jacobian[column, inner]

    whitening = inverse_root(innovation_covariance)
    whitened = applied(whitening, innovation)
    chi_squared = 0.0
    log_determinant = 0.0
    for row in range(count):
        chi_squared += whitened[row] * whitened[row]
        log_determinant -= 2 * math.log(whitening[row, row])
    gate = GATES[min(count, len(GATES) - 1)]
    if not chi_squared <= gate:
        return False, gate + log_determinant

    # Subtracting a matrix times its own transpose keeps the covariance symmetric.
    root = product(whitening, cross_covariance)
    for measurement in range(count):
        for row in range(size):
            factor = root[measurement, row]
            state[row] += factor * whitened[measurement]
            for column in range(size):
                covariance[row, column] -= factor * root[measurement, column]
    return True, chi_squared + log_determinant


@compiled
def update_with_sighting(
    state: np.ndarray,
    covariance: np.ndarray,
    table: np.ndarray,
    values: np.ndarray,
    observer: np.ndarray,
    height: float,
    observed: np.ndarray,
    place: np.ndarray,
) -> tuple[bool, float]:
    """Linearize an observation of built-in kinds at the state, and run `update` with it.

    Args:
        state: The mean, which changes in place.
        covariance: Its covariance, which does too.
        table: The models of the measurements, from `ModelTables`.
        values: The measured values.
        observer: The observer's `pose_entries` in the state.
        height: The observer's z in metres, for use if it is not in the state.
        observed: The observed node's `pose_entries`.
        place: That node's x, y and z. The coordinates that are in the state are overwritten.
    """
    pose = np.zeros(4)
    pose[2] = height
    for axis in range(4):
        if observer[axis] >= 0:
            pose[axis] = state[observer[axis]]
        if axis < 3 and observed[axis] >= 0:
            place[axis] = state[observed[axis]]
    innovation, pose_jacobian, noise = linearize_built_in(table, values, pose, place)
    jacobian = np.zeros((len(values), len(state)))
    for row in range(len(values)):
        for axis in range(4):
            if observer[axis] >= 0:
                jacobian[row, observer[axis]] = pose_jacobian[row, axis]
            if axis < 3 and observed[axis] >= 0:
                jacobian[row, observed[axis]] = -pose_jacobian[row, axis]
    return update(state, covariance, innovation, jacobian, noise)


@compiled
def through_motion(
    pose_jacobian: np.ndarray, noise: np.ndarray, to_pose: np.ndarray, transition: np.ndarray, process_noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Refer an observation to a state that holds at another time.

    Args:
        pose_jacobian: The observation's Jacobian with respect to a pose at its own time.
        noise: The covariance of its measurements.
        to_pose: The Jacobian of that pose with respect to the state at that time.
        transition: The transition matrix from the state to that time.
        process_noise: The process noise on the way there.

    Returns:
        The Jacobian with respect to the state, and the noise with that of the motion added.
    """
    jacobian = product(pose_jacobian, to_pose)
    return product(jacobian, transition), propagated(jacobian, process_noise, noise)


def error_factor(covariance: np.ndarray, jacobian: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return I − KH, the matrix by which an update multiplies the error that the state had."""
    gain = covariance.dot(jacobian.T).dot(inverse(propagated(jacobian, covariance, noise)))
    return identity(len(covariance)) - gain.dot(jacobian)
