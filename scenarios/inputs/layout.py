"""The nodes, as a file gives them or a generator makes them."""

from dataclasses import dataclass, field
from unicodedata import normalize

import numpy as np

from netsim.errors import some


@dataclass(frozen=True, eq=False)
class Layout:
    """The nodes of a network. Each array has one row per node, and holds NaN for what is not known.

    Attributes:
        ids: Each node's id.
        positions: The true positions, in metres.
        is_anchor: A mask of the anchors.
        starts: The initial guesses of the positions, in metres.
        notes: Warnings for the user.
        own: The nodes' own values of sigma, power, period and battery, where they differ from the scenario's.
        datum: Known coordinates, in metres, that are too few to make anchors but say where the frame lies.
    """

    ids: list[str]
    positions: np.ndarray
    is_anchor: np.ndarray
    starts: np.ndarray
    notes: tuple[str, ...] = ()
    own: dict[str, np.ndarray] = field(default_factory=dict)
    datum: np.ndarray | None = None

    @property
    def dimensions(self) -> int:
        """The number of coordinates of a position, which is 2 or 3."""
        return self.positions.shape[1]

    @property
    def has_position(self) -> np.ndarray:
        """A mask of the nodes whose true position is fully known."""
        return ~np.isnan(self.positions).any(axis=1)

    def setting(self, name: str, default: float) -> np.ndarray:
        """Returns each node's own value of a setting, or `default` for a node that has none."""
        own = self.own.get(name, np.full(len(self.ids), np.nan))
        return np.where(np.isnan(own), default, own)

    def spelled(self, name: object) -> str:
        """Returns an id from the scenario as the nodes file spells it, since macOS writes é as two characters."""
        text = str(name)
        if text.isascii():
            return text
        return next((own for own in self.ids if normalize("NFC", own) == normalize("NFC", text)), text)

    def names(self, chosen: np.ndarray) -> str:
        """Returns the ids of the first few nodes in the mask `chosen`, as text for a message."""
        return some([self.ids[node] for node in np.flatnonzero(chosen)])

    def distances(self, pairs: np.ndarray) -> np.ndarray:
        """Returns the true distance, in metres, for each row of two node numbers."""
        return np.linalg.norm(self.positions[pairs[:, 0]] - self.positions[pairs[:, 1]], axis=1)
