"""The built-in measurement models as compiled code, for the filters, which linearize one observation at a time.

The classes remain the definition, and a test holds the two together. A subclass is never compiled, as it may differ.
"""

import math

import numpy as np

from netsim.compiling import compiled
from nodes.measurements.bearing import Bearing
from nodes.measurements.model import SHORTEST, Measurement
from nodes.measurements.range import LEAST_SIGMA, Range
from nodes.measurements.strength import SignalStrength

# The columns of a table of models, and the values of its first column.
FORMULA, SIGMA, FACTOR, REFERENCE = range(4)
RANGE, BEARING, STRENGTH = range(3)


class ModelTables(dict[tuple[int, ...], np.ndarray | None]):
    """For the `kinds` of a `Sighting`, a table with a row for each model. It is None unless all are built in."""

    def __init__(self, models: list[Measurement]) -> None:
        super().__init__()
        self.models = models

    def __missing__(self, kinds: tuple[int, ...]) -> np.ndarray | None:
        rows = [_row_of(self.models[kind]) for kind in kinds]
        self[kinds] = None if None in rows else np.array(rows, float)
        return self[kinds]


def _row_of(model: Measurement) -> tuple[float, float, float, float] | None:
    if type(model) is Range and model.node_sigmas is None:
        return RANGE, model.errors.simulated_sigma, model.errors.proportional, 0.0
    if type(model) is Bearing:
        return BEARING, model.parameters.bearing_sigma, 0.0, 0.0
    if type(model) is SignalStrength:
        parameters = model.parameters
        return STRENGTH, parameters.rss_sigma, parameters.rss_exponent, parameters.rss_at_1m
    return None


@compiled
def linearize_built_in(
    table: np.ndarray, values: np.ndarray, pose: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Linearize measurements, as `Sighting.linearized` does.

    Args:
        table: The model of each measurement, from `ModelTables`.
        values: The measured values.
        pose: The observer's x, y, z and heading.
        others: The x, y and z of the observed node or, one after another, of that of each measurement.

    Returns:
        The innovations, their Jacobian with respect to the pose, and their covariance.
    """
    count = len(values)
    innovation = np.zeros(count)
    jacobian = np.zeros((count, 4))
    noise = np.zeros((count, count))
    for row in range(count):
        first = 3 * row % len(others)
        dx = others[first] - pose[0]
        dy = others[first + 1] - pose[1]
        dz = others[first + 2] - pose[2]
        sigma = table[row, SIGMA]
        if table[row, FORMULA] == BEARING:
            squared_distance = dx * dx + dy * dy + SHORTEST**2
            difference = values[row] - math.atan2(dy, dx) + pose[3]
            innovation[row] = (difference + math.pi) % (2 * math.pi) - math.pi
            jacobian[row, 0] = dy / squared_distance
            jacobian[row, 1] = -dx / squared_distance
            jacobian[row, 3] = -1.0
        else:
            distance = math.sqrt(dx * dx + dy * dy + dz * dz + SHORTEST**2)
            if table[row, FORMULA] == RANGE:
                innovation[row] = values[row] - distance
                by_distance = 1.0
                sigma = max(math.hypot(sigma, table[row, FACTOR] * distance), LEAST_SIGMA)
            else:
                innovation[row] = values[row] - table[row, REFERENCE] + 10 * table[row, FACTOR] * math.log10(distance)
                by_distance = -10 / math.log(10.0) * table[row, FACTOR] / distance
            jacobian[row, 0] = -by_distance * dx / distance
            jacobian[row, 1] = -by_distance * dy / distance
            jacobian[row, 2] = -by_distance * dz / distance
        noise[row, row] = sigma * sigma
    return innovation, jacobian, noise
