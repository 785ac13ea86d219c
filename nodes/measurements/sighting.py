"""What one node has read of another at one moment, or once and for all."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodes.measurements.model import Measurement
from nodes.protocol import Briefing


class Sighting(NamedTuple):
    time: float
    other: int  # its address
    anchor: np.ndarray | None  # its x, y and z, if it is one
    kinds: tuple[int, ...]  # places in the briefing's `models`
    values: tuple[float, ...]

    def linearized(
        self, models: list[Measurement], own: np.ndarray, other: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At the observer's x, y, z and heading, and the other's x, y and z.

        Returns what was read less what is predicted; its slope in the observer's x, y and heading, of which the
        other's is minus the first two; and the variances.
        """
        found, offset = np.empty((len(self.kinds), 5)), other[:3] - own[:3]
        for row, (kind, value) in enumerate(zip(self.kinds, self.values, strict=True)):
            model = models[kind]._toward(self.other)
            predicted, (slope, turning) = model.predict(offset, own[3]), model.jacobian(offset, own[3])
            found[row] = model.difference(value, predicted), -slope[0], -slope[1], turning, model.noise(predicted) ** 2
        return found[:, 0], found[:, 1:4], found[:, 4]


@dataclass
class ReadingsBriefing(Briefing):
    """Both ends of a link hold its readings, which are taken from the lower address toward the higher."""

    models: list[Measurement]
    readings: np.ndarray  # a row for each neighbour, and a column for each model; NaN where there is none


def linearized(
    models: list[Measurement], others: np.ndarray, offsets: np.ndarray, readings: np.ndarray
) -> tuple[np.ndarray, ...]:
    """For static nodes: each measurement's innovation, its Jacobian in the offset, and its standard deviation.

    `others` are the addresses of the nodes that were measured, one for each row.
    """
    models = [model._toward(others) for model in models]
    predicted = [model.predict(offsets, 0.0) for model in models]
    each = list(zip(models, predicted, readings.T, strict=True))
    return (
        np.column_stack([model.difference(read, values) for model, values, read in each]),
        np.stack([model.jacobian(offsets, 0.0)[0] for model in models], axis=1),
        np.column_stack([np.broadcast_to(model.noise(values), len(offsets)) for model, values, _ in each]),
    )
