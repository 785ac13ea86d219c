"""The two forms of a Gaussian, and the operations on them that belief propagation needs."""

from typing import NamedTuple

import numpy as np

from protocols.tracking.fusion import symmetric


class Moments(NamedTuple):
    """A Gaussian as its mean and covariance."""

    mean: np.ndarray
    covariance: np.ndarray


class Information(NamedTuple):
    """A Gaussian in information form, in which multiplying two densities is adding their fields."""

    vector: np.ndarray  # η, the precision times the mean
    precision: np.ndarray  # Λ, the inverse of the covariance


def to_moments(vector: np.ndarray, precision: np.ndarray) -> Moments:
    """Return the mean and covariance of the Gaussian with this information vector and precision."""
    covariance = symmetric(np.linalg.inv(precision))
    return Moments(covariance @ vector, covariance)


def cavity(mean: np.ndarray, covariance: np.ndarray, message: Information | None) -> Moments:
    """Return a belief with one of the messages in it taken out. With no message, the belief is unchanged."""
    if message is None:
        return Moments(mean, covariance)
    precision = np.linalg.inv(covariance)
    return to_moments(precision @ mean - message.vector, precision - message.precision)


def factor_message(factor: Information, target: slice, source: slice, incoming: Moments) -> Information:
    """Return the message from a factor to one of its two variables, which is a Schur complement.

    Args:
        factor: The factor, over both variables.
        target: The rows of the variable that gets the message.
        source: The rows of the other variable, which is marginalized out.
        incoming: The other variable's message to the factor.
    """
    incoming_precision = np.linalg.inv(incoming.covariance)
    gain = factor.precision[target, source] @ np.linalg.inv(factor.precision[source, source] + incoming_precision)
    vector = factor.vector[target] - gain @ (factor.vector[source] + incoming_precision @ incoming.mean)
    precision = factor.precision[target, target] - gain @ factor.precision[source, target]
    return Information(vector, symmetric(precision))
