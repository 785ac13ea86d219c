"""The ways by which signals travel from one node to another."""

from dataclasses import dataclass

import numpy as np

PAIR_SHIFT = 32  # bits


@dataclass(frozen=True)
class Paths:
    """The directed paths between nodes about which a channel model is asked.

    Each array has one entry per path, in order of sender and then of receiver. The two directions between a pair of
    nodes are two paths. `len(paths)` is the number of paths.

    Attributes:
        senders: The address of each path's sender.
        receivers: The address of each path's receiver.
        lengths: Each path's length in metres. It is the true distance or, with a ranges file, the measured or fitted
            one.
    """

    senders: np.ndarray
    receivers: np.ndarray
    lengths: np.ndarray

    @property
    def pairs(self) -> np.ndarray:
        """A number for each path, which both directions share and which no other pair of nodes has."""
        return (np.minimum(self.senders, self.receivers) << PAIR_SHIFT) + np.maximum(self.senders, self.receivers)

    def find(self, senders: np.ndarray, receivers: np.ndarray) -> np.ndarray:
        """Return the index of the path from each sender to its receiver, or -1 where there is none."""
        keys = np.append((self.senders << PAIR_SHIFT) + self.receivers, np.iinfo(np.int64).max)
        wanted = (np.asarray(senders, np.int64) << PAIR_SHIFT) + receivers
        index = np.searchsorted(keys, wanted)
        return np.where(keys[index] == wanted, index, -1)

    def __len__(self) -> int:
        return len(self.lengths)
