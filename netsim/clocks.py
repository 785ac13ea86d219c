"""Each node's own sense of time."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Clocks:
    """The clocks of all nodes. Each starts at its own time, and runs at its own constant rate.

    Attributes:
        origins: The true time at which each clock reads 0, in seconds.
        rates: The speed of each clock, divided by the true speed.
        offset: How late a clock can start, in seconds. Every node may know this.
        tolerance: The largest share by which a rate can be off. Every node may know this too.
    """

    origins: list[float]
    rates: list[float]
    offset: float = 0.0
    tolerance: float = 0.0

    @classmethod
    def drawn(cls, nodes: int, start: float, offset: float, drift_ppm: float, rng: np.random.Generator) -> "Clocks":
        """Draw clocks that start up to `offset` seconds after `start`, with rates within ±`drift_ppm`, uniformly."""
        origins = start + offset * rng.random(nodes)
        rates = 1 + 1e-6 * drift_ppm * rng.uniform(-1, 1, nodes)
        return cls(origins.tolist(), rates.tolist(), offset, 1e-6 * drift_ppm)

    def reading(self, node: int, time: float) -> float:
        """Return what a node's clock reads at a true time. Both are in seconds."""
        return (time - self.origins[node]) * self.rates[node]

    def when(self, node: int, reading: float) -> float:
        """Return the true time at which a node's clock shows a reading. Both are in seconds."""
        return self.origins[node] + reading / self.rates[node]
