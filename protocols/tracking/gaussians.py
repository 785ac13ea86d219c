"""The two forms of a Gaussian, and the compiled operations on them that belief propagation needs.

Each form is a plain pair of arrays, because compiled code returns it.
"""

from typing import TypeAlias

import numpy as np

from nodes import compiled, kernel
from protocols.tracking.fusion import GATES
from protocols.tracking.matrices import applied, inverse, product, propagated, transposed

Moments: TypeAlias = tuple[np.ndarray, np.ndarray]  # the mean and the covariance
# The precision times the mean (η), and the precision (Λ). In this form, multiplying two densities is adding them.
Information: TypeAlias = tuple[np.ndarray, np.ndarray]


def no_information(size: int) -> Information:
    """Return the Gaussian that says nothing about so many numbers."""
    return np.zeros(size), np.zeros((size, size))


@compiled
def other_form(vector: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn Moments into Information, or Information into Moments. The formula is the same."""
    inverted = inverse(matrix)
    return applied(inverted, vector), inverted


@kernel
def add(
    vector: np.ndarray, matrix: np.ndarray, other_vector: np.ndarray, other_matrix: np.ndarray, sign: float
) -> None:
    """Add another Gaussian in place, or subtract it. Only the leading entries that both have are used."""
    size = min(len(vector), len(other_vector))
    for row in range(size):
        vector[row] += sign * other_vector[row]
        for column in range(size):
            matrix[row, column] += sign * other_matrix[row, column]


@compiled
def cavity(mean: np.ndarray, covariance: np.ndarray, vector: np.ndarray, precision: np.ndarray) -> Moments:
    """Return a belief with one of the messages in it taken out. It covers the leading entries that the message does."""
    size = len(vector)
    marginal_mean = np.zeros(size)
    marginal_covariance = np.zeros((size, size))
    add(marginal_mean, marginal_covariance, mean, covariance, 1.0)
    rest_vector, rest_precision = other_form(marginal_mean, marginal_covariance)
    add(rest_vector, rest_precision, vector, precision, -1.0)
    return other_form(rest_vector, rest_precision)


@compiled
def robust_noise(innovation: np.ndarray, noise: np.ndarray, innovation_covariance: np.ndarray) -> bool:
    """Say whether an observation is inside the χ² gate. If not, inflate its `noise` in place, to count less."""
    weighted = applied(inverse(innovation_covariance), innovation)
    chi_squared = 0.0
    for row in range(len(innovation)):
        chi_squared += innovation[row] * weighted[row]
    ratio = chi_squared / GATES[min(len(innovation), len(GATES) - 1)]
    if ratio > 1:
        for row in range(len(noise)):
            for column in range(len(noise)):
                noise[row, column] *= ratio * ratio
    return ratio <= 1


@compiled
def evidence(innovation: np.ndarray, jacobian: np.ndarray, noise: np.ndarray, point: np.ndarray) -> Information:
    """Return the information in an observation that was linearized at `point`."""
    weighted = product(transposed(jacobian), inverse(noise))
    measured = applied(jacobian, point)
    for row in range(len(measured)):
        measured[row] += innovation[row]
    return applied(weighted, measured), product(weighted, jacobian)


@compiled
def pair_evidence(
    innovation: np.ndarray,
    jacobian: np.ndarray,
    pose_jacobian: np.ndarray,
    noise: np.ndarray,
    state: np.ndarray,
    covariance: np.ndarray,
    peer_mean: np.ndarray,
    peer_covariance: np.ndarray,
) -> Information:
    """Return the information in an observation of a peer, about the observer's state followed by the peer's position.

    `jacobian` is with respect to the observer's state, and `pose_jacobian` to its pose when it made the observation.
    """
    size = len(state)
    joint_size = size + len(peer_mean)
    point = np.zeros(joint_size)
    joint_covariance = np.zeros((joint_size, joint_size))
    joint_jacobian = np.zeros((len(innovation), joint_size))
    add(point, joint_covariance, state, covariance, 1.0)
    for entry in range(size, joint_size):
        point[entry] = peer_mean[entry - size]
        for column in range(size, joint_size):
            joint_covariance[entry, column] = peer_covariance[entry - size, column - size]
    for row in range(len(innovation)):
        for entry in range(joint_size):
            joint_jacobian[row, entry] = jacobian[row, entry] if entry < size else -pose_jacobian[row, entry - size]
    robust_noise(innovation, noise, propagated(joint_jacobian, joint_covariance, noise))
    return evidence(innovation, joint_jacobian, noise, point)


@compiled
def factor_message(
    vector: np.ndarray, precision: np.ndarray, first: int, mean: np.ndarray, covariance: np.ndarray
) -> Information:
    """Return the message from a factor to one of its two variables, which is a Schur complement.

    Args:
        vector: The factor's information vector, over both variables.
        precision: The factor's precision.
        first: Where the other variable begins, which is marginalized out. It stands first or last.
        mean: The mean of that variable's message to the factor.
        covariance: The covariance of that message.
    """
    source_size = len(mean)
    size = len(vector) - source_size
    target = 0 if first else source_size
    source_vector, source_precision = other_form(mean, covariance)
    coupling = np.zeros((size, source_size))
    for column in range(source_size):
        source_vector[column] += vector[first + column]
        for row in range(source_size):
            source_precision[row, column] += precision[first + row, first + column]
        for row in range(size):
            coupling[row, column] = precision[target + row, first + column]
    source_mean, source_covariance = other_form(source_vector, source_precision)
    message_vector = applied(coupling, source_mean)
    message_precision = propagated(coupling, source_covariance, np.zeros((size, size)))
    for row in range(size):
        message_vector[row] = vector[target + row] - message_vector[row]
        for column in range(size):
            message_precision[row, column] = precision[target + row, target + column] - message_precision[row, column]
    return message_vector, message_precision


@compiled
def smoothed_chain(
    points: np.ndarray,
    vectors: np.ndarray,
    precisions: np.ndarray,
    steps: np.ndarray,
    transitions: np.ndarray,
    process_noises: np.ndarray,
) -> None:
    """Solve a chain of states with a Rauch-Tung-Striebel smoother: filter forward, and then correct backward.

    Args:
        points: The state at which each link of the chain is linearized, a row for each.
        vectors: The information vector of the evidence about each state. It is overwritten with the smoothed mean.
        precisions: The precision of that evidence. It is overwritten with the smoothed covariance.
        steps: For each point but the last, its prediction to the next.
        transitions: The transition matrix of each such step.
        process_noises: The process noise of each.
    """
    count, size = points.shape
    predicted_means = np.zeros((count, size))
    predicted_covariances = np.zeros((count, size, size))
    for index in range(count):
        if index:
            transition = transitions[index - 1]
            shift = np.zeros(size)
            for row in range(size):
                shift[row] = vectors[index - 1, row] - points[index - 1, row]
            mean = applied(transition, shift)
            for row in range(size):
                mean[row] += steps[index - 1, row]
            covariance = propagated(transition, precisions[index - 1], process_noises[index - 1])
            add(predicted_means[index], predicted_covariances[index], mean, covariance, 1.0)
            prior_vector, prior_precision = other_form(mean, covariance)
            add(vectors[index], precisions[index], prior_vector, prior_precision, 1.0)
        mean, covariance = other_form(vectors[index], precisions[index])
        _assign(vectors[index], precisions[index], mean, covariance)

    for index in range(count - 2, -1, -1):
        prior_precision = inverse(predicted_covariances[index + 1])
        gain = product(product(precisions[index], transposed(transitions[index])), prior_precision)
        mean_change = np.zeros(size)
        covariance_change = np.zeros((size, size))
        add(mean_change, covariance_change, vectors[index + 1], precisions[index + 1], 1.0)
        add(mean_change, covariance_change, predicted_means[index + 1], predicted_covariances[index + 1], -1.0)
        correction = propagated(gain, covariance_change, np.zeros((size, size)))
        add(vectors[index], precisions[index], applied(gain, mean_change), correction, 1.0)


@kernel
def _assign(vector: np.ndarray, matrix: np.ndarray, new_vector: np.ndarray, new_matrix: np.ndarray) -> None:
    for row in range(len(vector)):
        vector[row] = new_vector[row]
        for column in range(len(vector)):
            matrix[row, column] = new_matrix[row, column]
