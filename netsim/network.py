"""What every kind of network offers its nodes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import simpy

from netsim.inboxes import Inboxes
from netsim.ledger import DELIVERED, NODE_DOWN, Cost, Delay, Ledger, Receptions
from netsim.links import RECEIVER, Links, uniform
from netsim.topology import Topology
from netsim.trace import Trace

MESSAGE_HEADER = 3  # bytes: the kind of message, and a 16-bit sequence number
INTEGER_BYTES = 2  # an address, a hop count or a set of flags

# Called with the link on which a signal arrived, and the time at which it was sent.
Arrival = Callable[[int, float], None]


@dataclass(frozen=True)
class Parts:
    """Each reception is delayed by `latency` plus its own draw from U(0, `jitter`)."""

    env: simpy.Environment
    topology: Topology
    links: Links
    ledger: Ledger
    inboxes: Inboxes
    latency: float = 0.0
    jitter: float = 0.0
    float_bytes: int = 8
    trace: Trace | None = None


class Network(ABC):
    """Carries messages to inboxes, and signals to callbacks. Of `values`, the first `integers` are whole."""

    def __init__(self, parts: Parts) -> None:
        self.env, self.topology, self.links = parts.env, parts.topology, parts.links
        self.ledger, self.inboxes, self.trace = parts.ledger, parts.inboxes, parts.trace
        self.latency, self.jitter, self.float_bytes = parts.latency, parts.jitter, parts.float_bytes
        self.under_way = 0  # receptions offered that have reached neither an inbox nor a callback yet
        self.on_filing: Callable[[int], None] | None = None  # told the sender, once its message is in the inboxes
        self.down = np.zeros(self.topology.nodes, bool)
        self._first: list[int] = self.topology.first.tolist()
        self._downtime = np.full(self.topology.nodes, float(self.env.now))  # less the moment of going down, while down

    @abstractmethod
    def broadcast(self, sender: int, topic: int, step: int, values: np.ndarray, integers: int = 0) -> None:
        """Send one message to every neighbour."""

    @abstractmethod
    def unicast(
        self, sender: int, links: np.ndarray, topic: int, step: int, rows: np.ndarray, integers: int = 0
    ) -> None:
        """Send row k of `rows`, as a message of its own, on link `links[k]`."""

    @abstractmethod
    def signal(
        self, sender: int, links: np.ndarray, size: int, arrival: Arrival, kind: str, urgent: bool = False
    ) -> None:
        """Send `size` bytes that the addressees act on at once. What is `urgent` does not contend for the air."""

    def post(self, sender: int, links: np.ndarray, size: int, arrival: Arrival, unicast: bool) -> None:
        """A message that its addressees handle as it arrives."""
        self.signal(sender, links, size, arrival, "unicast" if unicast else "broadcast")

    def doze(self, node: int, asleep: bool) -> None:  # noqa: B027
        """The node itself puts its radio to sleep, or wakes it."""

    def backlog(self, node: int) -> int:
        return 0

    def frame_payload(self) -> float:
        return math.inf

    def note_delay(self, seconds: float) -> None:  # noqa: B027
        """Of a message that was posted."""

    @abstractmethod
    def delay(self) -> Delay | None:
        """Of the messages that arrived, if any did."""

    def payload_bytes(self, numbers: int, integers: int) -> int:
        return (numbers - integers) * self.float_bytes + integers * INTEGER_BYTES

    def rounded(self, values: np.ndarray, integers: int) -> np.ndarray:
        """As the receiver will have them."""
        if self.float_bytes == 8:
            return values
        with np.errstate(over="ignore"):  # a value out of range arrives as infinity, and the run diverges
            narrow = values.astype(f"f{self.float_bytes}").astype(float)
        narrow[..., :integers] = values[..., :integers]
        return narrow

    def deliver_signal(self, link: int, act: Callable[[], None]) -> None:
        self.under_way += 1
        delay = self.env.timeout(self.latency + self.jitter * uniform(self.links.table, link))
        delay.callbacks.append(partial(self._arrive, self.links.table[link, RECEIVER], act))

    def _arrive(self, receiver: int, act: Callable[[], None], _: simpy.Event) -> None:
        self.under_way -= 1
        self.ledger.receptions[receiver, NODE_DOWN if self.down[receiver] else DELIVERED] += 1
        if not self.down[receiver]:
            act()

    def set_down(self, node: int, down: bool) -> None:
        if down != self.down[node]:
            self._downtime[node] += -self.env.now if down else self.env.now
            self.down[node] = down

    def uptime(self) -> np.ndarray:
        """Since this network started."""
        return self.env.now * ~self.down - self._downtime

    def energy(self) -> float:
        return 0.0

    def unsent(self) -> dict[str, int]:
        return dict(+self.ledger.unsent)

    def hand_over(self) -> None:
        """Leave on the ledger whatever the network of a later phase must carry on from."""
        self.ledger.left_in_flight += self.under_way

    def cost(self, time: float, rounds: float) -> Cost:
        ledger = self.ledger
        counts = sum(ledger.messages), sum(ledger.frames), sum(ledger.bytes)
        return Cost(round(time, 9), rounds, *counts, ledger.airtime, self.energy())

    def receptions(self) -> Receptions:
        return self.ledger.balance(self.ledger.left_in_flight + self.under_way + self.inboxes.waiting())
