"""The direction in which another node lies."""

from typing import Any

import numpy as np
from pydantic import Field

from netsim import model
from nodes.measurements.model import Measurement, lengths_of, wrapped


class Bearing(Measurement, name="bearing"):
    """The bearing, in radians anticlockwise from the observer's heading. A node without odometry faces along x."""

    column = "bearing"
    is_angle = True

    class Parameters(model.Parameters):
        bearing_sigma: float = Field(default=0.05, gt=0, le=10)
        """The standard deviation of a bearing, in radians."""

    def predict(self, offsets: np.ndarray, headings: Any) -> Any:
        return wrapped(np.arctan2(offsets[..., 1], offsets[..., 0]) - headings)

    def jacobian(self, offsets: np.ndarray, headings: Any) -> tuple[np.ndarray, Any]:
        squared_distance = lengths_of(offsets[..., :2]) ** 2
        by_offset = np.zeros(offsets.shape)
        by_offset[..., 0] = -offsets[..., 1] / squared_distance
        by_offset[..., 1] = offsets[..., 0] / squared_distance
        return by_offset, -1.0

    def noise(self, predicted: Any) -> Any:
        return self.parameters.bearing_sigma
