"""Random waypoints, started from the steady state."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from netsim import model
from netsim.motion.model import Motion, along

TRIES = 64  # random places from which the first that is in sight becomes the next waypoint
SAMPLED_LEGS = 4096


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
        crossings = self._crossings() if self.parameters.pause else None
        paths = []
        for start, rng in zip(starts, rngs, strict=True):
            knots = self._knots(start, rng, step=times[1], end=times[-1], crossings=crossings)
            paths.append(along(times, knots))
        return np.stack(paths, axis=1)

    def _crossings(self) -> np.ndarray:
        """Draw the lengths of typical legs, in metres."""
        starts, stops = self.rng.uniform(self.floor.low, self.floor.high, (2, SAMPLED_LEGS, len(self.floor.low)))
        return np.linalg.norm(stops - starts, axis=1)[self.floor.clear(starts, stops)]

    def _under_way(self, crossings: np.ndarray, rng: np.random.Generator) -> tuple[float, float]:
        """Draw what is left of a pause in seconds, and of the leg that follows in metres, at a random moment."""
        slowest, fastest = self.parameters.speeds
        pause = self.parameters.pause
        mean_slowness = math.log(fastest / slowest) / (fastest - slowest) if fastest > slowest else 1 / slowest
        leg_time = crossings.sum() / max(1, len(crossings)) * mean_slowness
        if rng.random() * (pause + leg_time) < pause:
            return rng.uniform(0, pause), math.inf
        # A random moment falls into a long leg more often than into a short one.
        return 0.0, rng.random() * rng.choice(crossings, p=crossings / crossings.sum())

    def _knots(
        self, place: np.ndarray, rng: np.random.Generator, step: float, end: float, crossings: np.ndarray | None
    ) -> np.ndarray:
        """Draw one node's waypoints until the time `end`, as rows of a time and a position."""
        slowest, fastest = self.parameters.speeds
        pause = step * round(self.parameters.pause / step)
        knots = [(0.0, *place)]
        time = 0.0
        # Slow legs last longer, so in the steady state the density of a speed is weighted by its inverse.
        speed = slowest * (fastest / slowest) ** rng.random()
        leg_left = math.inf
        if crossings is not None:
            pause_left, leg_left = self._under_way(crossings, rng)
            if pause_left:
                time = step * round(pause_left / step)
                knots.append((time, *place))
                speed = rng.uniform(slowest, fastest)
        while time < end:
            goals = rng.uniform(self.floor.low, self.floor.high, (TRIES, len(place)))
            goals = goals[self.floor.clear(np.tile(place, (TRIES, 1)), goals)]
            goal = goals[0] if len(goals) else place
            if leg_left < math.inf and len(goals):
                goal = _goal_at(leg_left, place, goals)
            leg_left = math.inf
            # A leg lasts a whole number of steps, or a step might cut a wall's corner.
            time += step * max(1, round(math.dist(place, goal) / speed / step))
            knots.append((time, *goal))
            time += pause
            knots.append((time, *goal))
            place = goal
            speed = rng.uniform(slowest, fastest)
        return np.array(knots)


def _goal_at(distance: float, place: np.ndarray, goals: np.ndarray) -> np.ndarray:
    """Return the point at a distance in metres toward the first goal that is so far away, or else the farthest goal."""
    distances = np.linalg.norm(goals - place, axis=1)
    if distances.max() <= distance:
        return goals[distances.argmax()]
    first = np.argmax(distances > distance)
    return place + (goals[first] - place) * distance / distances[first]
