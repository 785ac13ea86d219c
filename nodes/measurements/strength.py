"""Received signal strength."""

from typing import Any

import numpy as np
from pydantic import Field

from netsim import model
from netsim.floor_plan import FloorPlan
from nodes.measurements.model import Measurement, lengths_of

FREQUENCY = 2.44e9  # Hz, at which the attenuation of walls is computed


class SignalStrength(Measurement, name="rss"):
    """Received signal strength in dBm, by the log-distance model. The defaults are for an office (Patwari et al.)."""

    column = "rss"

    class Parameters(model.Parameters):
        rss_at_1m: float = Field(default=-43.9, ge=-300, le=300)
        """The signal strength at 1 m, in dBm."""
        rss_exponent: float = Field(default=2.39, gt=0, le=10)
        """The path loss exponent. The strength falls by ten times this many dB for each tenfold distance."""
        rss_sigma: float = Field(default=4.9, gt=0, le=100)
        """The standard deviation of the signal strength, in dB."""

    def predict(self, offsets: np.ndarray, headings: Any) -> Any:
        return self.parameters.rss_at_1m - 10 * self.parameters.rss_exponent * np.log10(lengths_of(offsets))

    def jacobian(self, offsets: np.ndarray, headings: Any) -> tuple[np.ndarray, Any]:
        distances = lengths_of(offsets)[..., None]
        return -10 / np.log(10) * self.parameters.rss_exponent * offsets / distances**2, 0.0

    def noise(self, predicted: Any) -> Any:
        return self.parameters.rss_sigma

    def behind(self, walls: FloorPlan, starts: np.ndarray, stops: np.ndarray, rng: np.random.Generator | None) -> Any:
        return -walls.summed(starts, stops, walls.loss(FREQUENCY))
