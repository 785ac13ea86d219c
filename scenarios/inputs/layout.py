"""The nodes, as a file gives them or a generator makes them."""

from dataclasses import dataclass

import numpy as np

from netsim.errors import some


@dataclass(frozen=True)
class Layout:
    """Coordinates are NaN where they are not known."""

    ids: list[str]
    positions: np.ndarray
    is_anchor: np.ndarray
    starts: np.ndarray
    notes: tuple[str, ...] = ()

    @property
    def dimensions(self) -> int:
        return self.positions.shape[1]

    @property
    def has_position(self) -> np.ndarray:
        return ~np.isnan(self.positions).any(axis=1)

    def names(self, chosen: np.ndarray) -> str:
        return some([self.ids[node] for node in np.flatnonzero(chosen)])

    def distances(self, pairs: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.positions[pairs[:, 0]] - self.positions[pairs[:, 1]], axis=1)
