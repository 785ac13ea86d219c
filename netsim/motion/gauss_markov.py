"""A velocity that is a Gauss-Markov process on each axis. In ns-3's model of this name, speed and direction are."""

import math

import numpy as np
from pydantic import Field

from netsim import model
from netsim.motion.model import Motion


class GaussMarkov(Motion, name="gauss-markov"):
    """The velocity is a Gauss-Markov process, and reverses at a wall or at the edge of the floor."""

    class Parameters(model.Parameters):
        speed: float = Field(default=1.0, ge=0, le=1e4)
        """The root mean square speed, in m/s."""
        memory: float = Field(default=10.0, gt=0, le=1e9)
        """The seconds in which the velocity's correlation falls to 1/e."""

    def paths(self, ids: list[str], starts: np.ndarray, times: np.ndarray) -> np.ndarray:
        step = times[1] - times[0]
        sigma = self.parameters.speed / math.sqrt(starts.shape[1])  # of the velocity along each axis
        correlation = math.exp(-step / self.parameters.memory)
        places = [starts]
        velocity = self.rng.normal(0, sigma, starts.shape)
        for _ in times[1:]:
            can_move = self.floor.clear(places[-1], places[-1] + step * velocity)[:, None]
            places.append(places[-1] + can_move * step * velocity)
            velocity = correlation * np.where(can_move, velocity, -velocity)
            velocity += math.sqrt(1 - correlation**2) * self.rng.normal(0, sigma, starts.shape)
        return np.array(places)
