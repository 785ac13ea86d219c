"""The nodes, as a file gives them or a generator makes them."""

from dataclasses import dataclass, field

import numpy as np

from netsim.errors import some


@dataclass(frozen=True, eq=False)
class Layout:
    """Coordinates are NaN where they are not known."""

    ids: list[str]
    positions: np.ndarray
    is_anchor: np.ndarray
    starts: np.ndarray
    notes: tuple[str, ...] = ()
    own: dict[str, np.ndarray] = field(default_factory=dict)  # sigma, power, period, battery: NaN where a node has none
    datum: np.ndarray | None = None  # known coordinates that are too few to make anchors, but say where the frame lies

    @property
    def dimensions(self) -> int:
        return self.positions.shape[1]

    @property
    def has_position(self) -> np.ndarray:
        return ~np.isnan(self.positions).any(axis=1)

    def setting(self, name: str, default: float) -> np.ndarray:
        """Each node's own value, or else the scenario's."""
        own = self.own.get(name, np.full(len(self.ids), np.nan))
        return np.where(np.isnan(own), default, own)

    def names(self, chosen: np.ndarray) -> str:
        return some([self.ids[node] for node in np.flatnonzero(chosen)])

    def distances(self, pairs: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.positions[pairs[:, 0]] - self.positions[pairs[:, 1]], axis=1)
