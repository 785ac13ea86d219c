"""Each node's own sense of time."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Clocks:
    """A node's clock reads 0 at its `origin`, and runs at `rate` times the true speed."""

    origins: list[float]
    rates: list[float]
    # What a node may know of all clocks: how late one can start, in seconds, and by what share its rate can be off.
    offset: float = 0.0
    tolerance: float = 0.0

    @classmethod
    def drawn(cls, nodes: int, start: float, offset: float, drift_ppm: float, rng: np.random.Generator) -> "Clocks":
        origins = start + offset * rng.random(nodes)
        rates = 1 + 1e-6 * drift_ppm * rng.uniform(-1, 1, nodes)
        return cls(origins.tolist(), rates.tolist(), offset, 1e-6 * drift_ppm)

    def reading(self, node: int, time: float) -> float:
        return (time - self.origins[node]) * self.rates[node]

    def when(self, node: int, reading: float) -> float:
        return self.origins[node] + reading / self.rates[node]
