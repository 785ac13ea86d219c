"""Whom each node's signal reaches, wanted or not, and how strongly."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netsim.topology import Topology

WEAKEST = 10 ** (-5 / 10)  # the SINR from which a frame is noticed and locked on to, as in ns-3's lr-wpan


@dataclass(frozen=True)
class Reach:
    """The listeners that each node's signal reaches, and its signal-to-noise ratio (SNR) at each.

    Node i's paths are `first[i]` to `first[i + 1]`, in order of listener. Paths far outnumber the links, so each takes
    only eight bytes.
    """

    first: list[int]
    listeners: np.ndarray
    snr: np.ndarray  # as a ratio

    @classmethod
    def of(cls, nodes: int, pieces: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> "Reach":
        """Join pieces that each hold arrays of senders, listeners and SNRs. The paths must come in order."""
        counts = np.zeros(nodes + 1, np.int64)
        listeners = []
        strengths = []
        for senders, receivers, snr in pieces:
            counts += np.bincount(senders + 1, minlength=nodes + 1)
            listeners.append(receivers.astype(np.int32))
            strengths.append(np.minimum(snr, 1e30).astype(np.float32))
        return cls(counts.cumsum().tolist(), np.concatenate(listeners), np.concatenate(strengths))

    @cached_property
    def rows(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each node's listeners, and its SNR at each."""
        spans = map(slice, self.first, self.first[1:])
        return [(self.listeners[span], self.snr[span]) for span in spans]

    def from_sender(self, sender: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the listeners that a frame of this sender reaches now, and a new array of its SNR at each."""
        listeners, snr = self.rows[sender]
        return listeners, snr.astype(float)

    def noticing(self, node: int) -> np.ndarray:
        """Return the listeners at which a node's signal is strong enough to be noticed."""
        listeners, snr = self.rows[node]
        return listeners[snr >= WEAKEST]

    def places(self, topology: Topology) -> np.ndarray:
        """Return the index of each link's receiver among its sender's listeners."""
        places = []
        for node, (listeners, _) in enumerate(self.rows):
            neighbours = topology.peer[topology.of(node)]
            places.append(listeners.searchsorted(neighbours))
        return np.concatenate(places)

    def on_links(self, topology: Topology) -> np.ndarray:
        """Return the SNR of each link, as a ratio."""
        senders_first = np.array(self.first)[topology.owner]
        return self.snr[senders_first + self.places(topology)].astype(float)


@dataclass(frozen=True)
class ChangingReach(Reach):
    """The reach of nodes that move. Its tables hold only the links, each with a nominal SNR.

    Attributes:
        at_present: Gives a sender's listeners and its SNR at each. They begin with the peers of all its links, in
            order, so that `places` always holds.
    """

    at_present: Callable[[int], tuple[np.ndarray, np.ndarray]]

    def from_sender(self, sender: int) -> tuple[np.ndarray, np.ndarray]:
        listeners, snr = self.at_present(sender)
        return listeners, snr.copy()
