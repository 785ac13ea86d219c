"""The ways by which signals travel from one node to another."""

from dataclasses import dataclass

import numpy as np

PAIR_SHIFT = 32  # bits


@dataclass(frozen=True)
class Paths:
    """Each array has an entry for each direction between two nodes, in order of sender and then of receiver."""

    senders: np.ndarray
    receivers: np.ndarray
    lengths: np.ndarray  # in metres: the true distance or, with a ranges file, the measured or fitted one

    @property
    def pairs(self) -> np.ndarray:
        """A number that both directions share, and that no other pair of the network has."""
        return (np.minimum(self.senders, self.receivers) << PAIR_SHIFT) + np.maximum(self.senders, self.receivers)

    def find(self, senders: np.ndarray, receivers: np.ndarray) -> np.ndarray:
        """The entry from each sender to its receiver, or -1 where there is none."""
        keys = np.append((self.senders << PAIR_SHIFT) + self.receivers, np.iinfo(np.int64).max)
        wanted = (np.asarray(senders, np.int64) << PAIR_SHIFT) + receivers
        found = np.searchsorted(keys, wanted)
        return np.where(keys[found] == wanted, found, -1)

    def __len__(self) -> int:
        return len(self.lengths)
