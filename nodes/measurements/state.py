"""Where each quantity stands in a filter's state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class StateLayout:
    """Every state begins with x and y, followed by z if the height is estimated.

    Attributes:
        size: The number of entries in the state.
        height: The index of z, or None where the node's height is known.
        heading: The index of the heading, or None.
        velocity: The entries that hold a velocity, or None.
    """

    size: int
    height: int | None = None
    heading: int | None = None
    velocity: slice | None = None

    @cached_property
    def dimensions(self) -> int:
        """The number of coordinates that are estimated, which is 2 or 3."""
        return 2 if self.height is None else 3

    def pose_entries(self, first: int = 0) -> np.ndarray:
        """Return the indices of x, y, z and the heading in a state that begins at `first`, or −1 where it has none."""
        return np.array([-1 if entry is None else first + entry for entry in (0, 1, self.height, self.heading)])

    @cached_property
    def pose_jacobian(self) -> np.ndarray:
        """The derivatives of x, y, z and the heading (the rows) with respect to the state (the columns)."""
        return (self.pose_entries()[:, None] == np.arange(self.size)).astype(float)

    @cached_property
    def observed_jacobian(self) -> np.ndarray:
        """As `pose_jacobian`, for a node that is observed. Its move acts as the opposite move of the observer."""
        return self.pose_jacobian * [[-1], [-1], [-1], [0]]

    def pose(self, state: np.ndarray, known_height: float) -> np.ndarray:
        """Return x, y, z and the heading of a state. A node whose state has no heading faces along x."""
        entries = np.asarray(state).tolist()  # Python's numbers are faster to pick out than NumPy's
        height = known_height if self.height is None else entries[self.height]
        heading = 0.0 if self.heading is None else entries[self.heading]
        return np.array((entries[0], entries[1], height, heading))


POSITION = StateLayout(size=2)
POSITION_AND_HEIGHT = StateLayout(size=3, height=2)
POSITION_AND_HEADING = StateLayout(size=3, heading=2)
POSITION_AND_VELOCITY = StateLayout(size=4, velocity=slice(2, 4))
POSITION_AND_VELOCITY_3D = StateLayout(size=6, height=2, velocity=slice(3, 6))
POSITION_AND_HEADING_3D = StateLayout(size=5, height=2, heading=3, velocity=slice(4, 5))  # with the rate of climb
# Those of the nodes that track themselves. No two have the same size.
MOVING_LAYOUTS = (POSITION_AND_HEADING, POSITION_AND_VELOCITY, POSITION_AND_HEADING_3D, POSITION_AND_VELOCITY_3D)
