"""A velocity that wanders."""

import math

import numpy as np
from pydantic import Field

from netsim import model
from netsim.motion.model import Motion


class GaussMarkov(Motion, name="gauss-markov"):
    """The velocity forgets itself exponentially, and turns round at a wall or the floor's edge."""

    class Parameters(model.Parameters):
        speed: float = Field(default=1.0, ge=0, le=1e4)
        """The root mean square speed, in m/s."""
        memory: float = Field(default=10.0, gt=0, le=1e9)
        """The seconds in which the velocity's correlation falls to 1/e."""

    def paths(self, ids: list[str], starts: np.ndarray, times: np.ndarray) -> np.ndarray:
        step, spread = times[1] - times[0], self.parameters.speed / math.sqrt(2)
        kept = math.exp(-step / self.parameters.memory)
        places, velocity = [starts], self.rng.normal(0, spread, starts.shape)
        for _ in times[1:]:
            clear = self.floor.clear(places[-1], places[-1] + step * velocity)[:, None]
            places.append(places[-1] + clear * step * velocity)
            velocity = kept * np.where(clear, velocity, -velocity)
            velocity += math.sqrt(1 - kept**2) * self.rng.normal(0, spread, starts.shape)
        return np.array(places)
