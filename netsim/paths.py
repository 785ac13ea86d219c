"""The ways by which signals travel from one node to another."""

from dataclasses import dataclass

import numpy as np

from netsim.topology import Topology


@dataclass(frozen=True)
class Paths:
    """Each array has an entry for each direction between two nodes."""

    _topology: Topology
    lengths: np.ndarray  # in metres: the true distance or, with a ranges file, the measured one

    @property
    def senders(self) -> np.ndarray:
        return self._topology.owner

    @property
    def receivers(self) -> np.ndarray:
        return self._topology.peer

    @property
    def pairs(self) -> np.ndarray:
        """A number from 0 that both directions share, by which to give them one draw."""
        return self._topology.pair

    def find(self, senders: np.ndarray, receivers: np.ndarray) -> np.ndarray:
        """The entry from each sender to its receiver, or -1 where there is none."""
        return self._topology.find(senders, receivers)

    def __len__(self) -> int:
        return len(self.lengths)
