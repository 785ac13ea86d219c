"""Random waypoints, started from the steady state."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from netsim import model
from netsim.motion.model import Motion, along

TRIES = 64


class Waypoint(Motion, name="waypoint"):
    """Goes straight to a random place in sight at a random speed, pauses, and goes on."""

    class Parameters(model.Parameters):
        speeds: list[Annotated[float, Field(gt=0, le=1e4)]] = Field(default=[0.5, 1.5], min_length=2, max_length=2)
        """The least and the most speed, in m/s. With a least of 0 the mean would decay for ever."""
        pause: float = Field(default=0.0, ge=0, le=1e6)
        """Seconds at each waypoint."""

        @model_validator(mode="after")
        def _in_order(self) -> Self:
            if self.speeds[0] > self.speeds[1]:
                raise ValueError("speeds: give the least first.")
            return self

    def paths(self, ids: list[str], starts: np.ndarray, times: np.ndarray) -> np.ndarray:
        rngs = self.rng.spawn(len(starts))  # so that a longer run goes on along the same paths
        return np.stack(
            [along(times, self._knots(*each, times[1], times[-1])) for each in zip(starts, rngs, strict=True)], axis=1
        )

    def _knots(self, place: np.ndarray, rng: np.random.Generator, step: float, end: float) -> np.ndarray:
        """Slow legs last longer, so a node that is met at a random moment has a speed weighted by its inverse."""
        (least, most), pause = self.parameters.speeds, step * round(self.parameters.pause / step)
        knots, time, speed = [(0.0, *place)], 0.0, least * (most / least) ** rng.random()
        while time < end:
            goals = rng.uniform(self.floor.low, self.floor.high, (TRIES, 2))
            goals = goals[self.floor.clear(np.tile(place, (TRIES, 1)), goals)]
            goal = goals[0] if len(goals) else place
            time += step * max(1, round(math.dist(place, goal) / speed / step))  # or a step might cut a wall's corner
            knots += [(time, *goal), (time + pause, *goal)]
            time, place, speed = time + pause, goal, rng.uniform(least, most)
        return np.array(knots)
