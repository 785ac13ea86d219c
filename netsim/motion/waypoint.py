"""Random waypoints, started from the steady state."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from netsim import model
from netsim.motion.model import Motion, along

TRIES = 64  # random places from which the first that is in sight becomes the next waypoint


class Waypoint(Motion, name="waypoint"):
    """Each node goes straight to a random place in sight at a random speed, pauses, and goes on."""

    class Parameters(model.Parameters):
        speeds: list[Annotated[float, Field(gt=0, le=1e4)]] = Field(default=[0.5, 1.5], min_length=2, max_length=2)
        """The lowest and the highest speed, in m/s. The lowest must be above 0, or the mean would decay for ever."""
        pause: float = Field(default=0.0, ge=0, le=1e6)
        """The pause at each waypoint, in seconds."""

        @model_validator(mode="after")
        def _in_order(self) -> Self:
            if self.speeds[0] > self.speeds[1]:
                raise ValueError("speeds: give the least first.")
            return self

    def paths(self, ids: list[str], starts: np.ndarray, times: np.ndarray) -> np.ndarray:
        rngs = self.rng.spawn(len(starts))  # so that a longer run goes on along the same paths
        paths = []
        for start, rng in zip(starts, rngs, strict=True):
            knots = self._knots(start, rng, step=times[1], end=times[-1])
            paths.append(along(times, knots))
        return np.stack(paths, axis=1)

    def _knots(self, place: np.ndarray, rng: np.random.Generator, step: float, end: float) -> np.ndarray:
        """Draw one node's waypoints until the time `end`, as rows of a time and a position."""
        slowest, fastest = self.parameters.speeds
        pause = step * round(self.parameters.pause / step)
        knots = [(0.0, *place)]
        time = 0.0
        # Slow legs last longer, so in the steady state the density of a speed is weighted by its inverse.
        speed = slowest * (fastest / slowest) ** rng.random()
        while time < end:
            goals = rng.uniform(self.floor.low, self.floor.high, (TRIES, len(place)))
            goals = goals[self.floor.clear(np.tile(place, (TRIES, 1)), goals)]
            goal = goals[0] if len(goals) else place
            # A leg lasts a whole number of steps, or a step might cut a wall's corner.
            time += step * max(1, round(math.dist(place, goal) / speed / step))
            knots.append((time, *goal))
            time += pause
            knots.append((time, *goal))
            place = goal
            speed = rng.uniform(slowest, fastest)
        return np.array(knots)
