"""Gives the messages of agents their time stamps."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from netsim.counters import Counters, Moment
from netsim.network import Network
from nodes.protocol import ProtocolError

# From a sender, its receivers and a true time, to the length of each signal's path in metres, with any range error.
PathLengths = Callable[[int, np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Stamping:
    """What decides the stamps of one network: the counters, and the paths that the signals take."""

    network: Network
    counters: Counters
    path_lengths: PathLengths


def required(stamping: Stamping | None) -> Stamping:
    """Return the stamping of a network, or raise a `ProtocolError` if its hardware has no fine time stamps."""
    if stamping is None:
        raise ProtocolError('it uses time stamps, and link.phy has no fine ones. Set link.phy = "uwb".')
    return stamping


@dataclass(slots=True)
class Posted:
    """A message on its way, which all its receivers share. Its stamps are worked out only when they are read.

    Attributes:
        sender: The sender's address.
        values: The numbers as they arrive.
        submitted: The true time at which the message was handed to the link, in seconds.
        links: The links to its addressees.
        left: For a delayed send, the exact moment at which it left.
    """

    sender: int
    values: np.ndarray
    submitted: float
    links: np.ndarray
    left: Moment | None = None
    _lengths: dict[int, float] = field(default_factory=dict)  # by link
    _stamps: dict[int, int] = field(default_factory=dict)  # by link
    _rate_ratios: dict[int, float] = field(default_factory=dict)  # by link

    def reception_stamp(self, stamping: Stamping, link: int, sent: float) -> int:
        """Return the stamp at the end of one link, where the frame went on the air at the true time `sent`."""
        if link not in self._stamps:
            network = stamping.network
            if not self._lengths:
                lengths = stamping.path_lengths(self.sender, network.topology.peer[self.links], sent)
                self._lengths = dict(zip(self.links.tolist(), lengths.tolist(), strict=True))
            receiver = int(network.topology.peer[link])
            metres = self._lengths[link] + network.range_bias(self.sender, receiver)
            self._stamps[link] = stamping.counters.reception_stamp(receiver, self.left or Moment(sent), metres)
        return self._stamps[link]

    def rate_ratio(self, stamping: Stamping, link: int) -> float:
        """Return the sender's clock rate over that of the link's receiver, as the receiver measures it."""
        if link not in self._rate_ratios:
            receiver = int(stamping.network.topology.peer[link])
            self._rate_ratios[link] = stamping.counters.rate_ratio(receiver, self.sender)
        return self._rate_ratios[link]
