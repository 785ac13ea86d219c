"""The interface of a motion model."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.floor_plan import FloorPlan
from netsim.model import Model


@dataclass(frozen=True)
class Floor:
    """Where nodes may go."""

    low: np.ndarray  # the least x and y
    high: np.ndarray
    walls: FloorPlan | None
    _given: Any = None  # the paths of `motion.path`, by id

    def clear(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """For each row, whether the straight way stays on the floor and meets no wall."""
        clear = np.all((self.low <= stops) & (stops <= self.high), axis=1)
        if self.walls is not None:  # a little too far, so that no node ends up inside one
            beyond = 1e-3 * (stops - starts) / np.maximum(np.linalg.norm(stops - starts, axis=1, keepdims=True), 1e-12)
            clear[self.walls.crossings(starts, stops + beyond)[0]] = False
        return clear


class Motion(Model):
    """Part of the world, so it sees the truth."""

    def __init__(self, parameters: Any, floor: Floor, rng: np.random.Generator) -> None:
        self.parameters = parameters
        self.floor = floor
        self.rng = rng

    @abstractmethod
    def paths(self, ids: list[str], starts: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The x and y of these nodes at these evenly spaced times, of shape (times, nodes, 2)."""


def along(times: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """From rows of time, x and y, joined by straight lines."""
    return np.column_stack([np.interp(times, knots[:, 0], knots[:, axis]) for axis in (1, 2)])
