"""Where each quantity stands in a filter's state."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class StateLayout:
    """Every state begins with x and y. The other fields give an index into the state, or None where it has none."""

    size: int
    height: int | None = None
    heading: int | None = None
    velocity: slice | None = None

    def pose(self, state: np.ndarray, known_height: float) -> np.ndarray:
        """Return x, y, z and the heading of a state. A node whose state has no heading faces along x."""
        height = known_height if self.height is None else state[self.height]
        heading = 0.0 if self.heading is None else state[self.heading]
        return np.array([state[0], state[1], height, heading])


POSITION = StateLayout(size=2)
POSITION_AND_HEIGHT = StateLayout(size=3, height=2)
POSITION_AND_HEADING = StateLayout(size=3, heading=2)
POSITION_AND_VELOCITY = StateLayout(size=4, velocity=slice(2, 4))
