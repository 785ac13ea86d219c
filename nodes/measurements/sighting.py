"""Observations of one node by another, and their linearization."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodes.measurements.model import Measurement
from nodes.protocol import Briefing


class Sighting(NamedTuple):
    """An observation: everything that one node measured of another node at one moment.

    Attributes:
        time: When it was measured, in seconds on the observer's clock.
        other: The address of the node that was measured.
        anchor: That node's x, y and z in metres if it is an anchor, and otherwise None.
        kinds: For each value, the index of its measurement model in the briefing's `models`.
        values: The measured values, each in the unit of its model.
    """

    time: float
    other: int
    anchor: np.ndarray | None
    kinds: tuple[int, ...]
    values: tuple[float, ...]

    def linearized(
        self, models: list[Measurement], own: np.ndarray, other: np.ndarray, with_z: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Linearize the observation for the update step of a filter.

        Args:
            models: The briefing's measurement models.
            own: The observer's estimated x, y and z in metres, and its heading in radians.
            other: The other node's estimated x, y and z, in metres.
            with_z: Whether the Jacobian is to have a column for z, as a filter needs that estimates the height.

        Returns:
            The innovations (measured minus predicted), the Jacobian and the noise variances, each with one row per
                value. The Jacobian's columns are the observer's x, y and heading. For the other node's x and y, negate
                the first two columns. With `with_z` the columns are x, y, z and the heading, as in `own`.
        """
        offset = other[:3] - own[:3]
        heading = own[3]
        table = np.empty((len(self.kinds), 6))  # one array for all three results, as this runs at every update
        for row, (kind, value) in enumerate(zip(self.kinds, self.values, strict=True)):
            model = models[kind]._toward(self.other)
            predicted = model.predict(offset, heading)
            by_offset, by_heading = model.jacobian(offset, heading)
            innovation = model.difference(value, predicted)
            variance = model.noise(predicted) ** 2
            table[row] = innovation, -by_offset[0], -by_offset[1], -by_offset[2], by_heading, variance
        innovations = table[:, 0]
        jacobian = table[:, 1:5] if with_z else table[:, [1, 2, 4]]
        variances = table[:, 5]
        return innovations, jacobian, variances


@dataclass
class ReadingsBriefing(Briefing):
    """What a static node knows when it measures more than ranges.

    Both ends of a link hold the link's measurements, which are taken from the lower address toward the higher.
    """

    models: list[Measurement]
    readings: np.ndarray  # a row for each neighbour, and a column for each model; NaN where there is none


def linearized(
    models: list[Measurement], others: np.ndarray, offsets: np.ndarray, readings: np.ndarray
) -> tuple[np.ndarray, ...]:
    """For static nodes: each measurement's innovation, its Jacobian in the offset, and its standard deviation.

    `others` are the addresses of the nodes that were measured, one for each row.
    """
    innovations = []
    jacobians = []
    sigmas = []
    for shared_model, measured in zip(models, readings.T, strict=True):
        model = shared_model._toward(others)
        predicted = model.predict(offsets, 0.0)
        by_offset, _ = model.jacobian(offsets, 0.0)
        innovations.append(model.difference(measured, predicted))
        jacobians.append(by_offset)
        sigmas.append(np.broadcast_to(model.noise(predicted), len(offsets)))
    return np.column_stack(innovations), np.stack(jacobians, axis=1), np.column_stack(sigmas)
