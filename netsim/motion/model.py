"""The interface of a motion model."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.floor_plan import FloorPlan
from netsim.model import Model


@dataclass(frozen=True)
class Floor:
    """The rectangle or box in which nodes may move, and its walls.

    Attributes:
        low: The least x and y, in metres. If `motion.dimensions` is 3, z follows.
        high: The greatest coordinates, in metres.
        walls: The floor plan, or None if there are no walls.
    """

    low: np.ndarray
    high: np.ndarray
    walls: FloorPlan | None
    _given: Any = None  # the paths of `motion.path`, by id

    def clear(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Return whether the straight path from each start to its stop stays on the floor and meets no wall."""
        clear = np.all((self.low <= stops) & (stops <= self.high), axis=1)
        if self.walls is not None:
            # Look a millimetre further, so that no node ends up inside a wall.
            lengths = np.linalg.norm(stops - starts, axis=1, keepdims=True)
            beyond = 1e-3 * (stops - starts) / np.maximum(lengths, 1e-12)
            blocked, _ = self.walls.crossings(starts, stops + beyond)
            clear[blocked] = False
        return clear


class Motion(Model):
    """A mobility model, which says where the moving nodes go. A subclass defines `paths`.

    It is part of the simulated world, so it may see the true positions.

    Attributes:
        parameters: The validated values of the class's `Parameters`.
        floor: Where nodes may go. `floor.low` and `floor.high` are its corners in metres, and `floor.clear(starts,
            stops)` says which straight moves stay on it and meet no wall.
        rng: The model's random number generator, which the run's seed fixes.

    Example:
        ```python
        class Sway(netsim.Motion):
            def paths(self, ids, starts, times):
                places = starts + np.sin(times)[:, None, None] * [1.0, 0.0]
                return np.clip(places, self.floor.low, self.floor.high)
        ```
    """

    def __init__(self, parameters: Any, floor: Floor, rng: np.random.Generator) -> None:
        self.parameters = parameters
        self.floor = floor
        self.rng = rng

    @abstractmethod
    def paths(self, ids: list[str], starts: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the x and y of each node at each time, in metres, as an array of shape (times, nodes, 2).

        A third column gives z. Without it, the nodes keep their heights.

        Args:
            ids: The ids of the nodes that move.
            starts: Their first x and y in metres, with one row per node. If `motion.dimensions` is 3, z follows.
            times: Evenly spaced times, in seconds.
        """


def along(times: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return the position at each time, by linear interpolation between `knots`: rows of a time and a position."""
    return np.column_stack([np.interp(times, knots[:, 0], knots[:, axis]) for axis in range(1, knots.shape[1])])
