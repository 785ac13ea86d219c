"""What every kind of network offers its nodes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import simpy

from netsim.delivery import Arrival, Courier
from netsim.events import BROADCAST_KINDS, Frame
from netsim.inboxes import Inboxes
from netsim.ledger import Cost, Delay, Ledger, Receptions
from netsim.links import Links
from netsim.quantizer import Quantizer
from netsim.topology import Topology

MESSAGE_HEADER = 3  # bytes: the kind of message, and a 16-bit sequence number
INTEGER_BYTES = 2  # an address, a hop count or a set of flags


class Envelope(NamedTuple):
    """What the cost by label and the published events say about a message or a signal. It changes nothing on the air.

    Attributes:
        label: The label under which its cost is counted.
        values: Its numbers.
        addressee: The address that it is for, where no link shows that because the node is out of range.
    """

    label: str | None = None
    values: np.ndarray | None = None
    addressee: int | None = None


PLAIN = Envelope()


@dataclass(frozen=True)
class Parts:
    """What a network is built from.

    Attributes:
        latency: The least delay of a reception, in seconds.
        jitter: Each reception is delayed further by its own draw from U(0, `jitter`), in seconds.
        float_bytes: The size of a floating-point number on the air.
        quantizer: What quantizes the real numbers of each message, if anything.
    """

    env: simpy.Environment
    topology: Topology
    links: Links
    ledger: Ledger
    inboxes: Inboxes
    latency: float = 0.0
    jitter: float = 0.0
    float_bytes: int = 8
    quantizer: Quantizer | None = None


class Network(ABC):
    """Carries messages to the nodes' inboxes, and signals to callbacks.

    Where a method takes `integers`, that many leading values are whole numbers of 16 bits. A `topic` is one of the
    exchanges in a protocol's round, and a `step` counts the sender's updates. A `label` names the part of the cost
    that a message belongs to.
    """

    def __init__(self, parts: Parts) -> None:
        self.env = parts.env
        self.topology = parts.topology
        self.links = parts.links
        self.ledger = parts.ledger
        self.inboxes = parts.inboxes
        self.events = parts.ledger.events
        self.latency = parts.latency
        self.jitter = parts.jitter
        self.float_bytes = parts.float_bytes
        self.quantizer = parts.quantizer
        self.exact = parts.float_bytes == 8 and parts.quantizer is None  # whether numbers arrive as they were sent
        self.on_the_air = 0  # receptions that have been offered, and whose frames have not ended
        self.note_delay: Callable[[float], None] | None = None  # told the delay of each message sent by `post`
        self.on_filing: Callable[[int], None] | None = None  # told the sender, once its message is in the inboxes
        self.down = np.zeros(self.topology.nodes, bool)
        self.courier = Courier(self.env, self.topology, self.links, self.ledger, self.down, self.latency, self.jitter)
        self._first: list[int] = self.topology.first.tolist()
        # Each node's time not running. While a node is down, the moment at which it went down is subtracted.
        self._downtime = np.full(self.topology.nodes, float(self.env.now))

    @property
    def under_way(self) -> int:
        """The receptions that have been offered, and have reached neither an inbox nor a callback yet."""
        return self.on_the_air + self.courier.under_way

    @abstractmethod
    def broadcast(
        self, sender: int, topic: int, step: int, values: np.ndarray, integers: int = 0, label: str | None = None
    ) -> None:
        """Send one message to every neighbour."""

    @abstractmethod
    def unicast(
        self,
        sender: int,
        links: np.ndarray,
        topic: int,
        step: int,
        rows: np.ndarray,
        integers: int = 0,
        label: str | None = None,
    ) -> None:
        """Send row k of `rows`, as a message of its own, on link `links[k]`."""

    @abstractmethod
    def signal(
        self,
        sender: int,
        links: np.ndarray,
        size: int,
        arrival: Arrival,
        kind: str,
        urgent: bool = False,
        envelope: Envelope = PLAIN,
    ) -> None:
        """Send `size` bytes that the addressees act on at once. What is `urgent` does not contend for the air."""

    def post(
        self, sender: int, links: np.ndarray, size: int, arrival: Arrival, unicast: bool, envelope: Envelope = PLAIN
    ) -> None:
        """Send a protocol's message of `size` bytes, which its addressees handle as it arrives."""
        self.signal(sender, links, size, arrival, "unicast" if unicast else "broadcast", envelope=envelope)

    def send_now(
        self, sender: int, links: np.ndarray, size: int, arrival: Arrival, kind: str, envelope: Envelope = PLAIN
    ) -> bool:
        """Send one frame at this very moment, past the queue and the arbitration, as a delayed send does.

        `size` is in bytes, without headers, and at most `frame_payload()`. No acknowledgement is asked for.

        Returns:
            False if the sender is down or is already sending. The frame is then counted as unsent.
        """
        if self.down[sender]:
            self._count_unsent(sender, kind, links, envelope, "node_down")
            return False
        self.signal(sender, links, size, arrival, kind, envelope=envelope)
        return True

    def _count_unsent(self, sender: int, kind: str, links: np.ndarray, envelope: Envelope, cause: str) -> None:
        self.ledger.unsent[cause] += 1
        if self.events:
            addressee = self._addressee(kind, links, envelope)
            self.events.gave_up(self.env.now, sender, addressee, envelope.label or kind, cause)

    def doze(self, node: int, asleep: bool) -> None:  # noqa: B027
        """Put a node's radio to sleep, or wake it, at the node's own request."""

    def idle(self, node: int, idle: bool) -> None:  # noqa: B027
        """Turn a node's receiver off or on, without sleeping. An idle node hears nothing, but it may send.

        This switch and that of `doze` are separate. A node listens while both are off, and sleeps while both are on.
        """

    def range_bias(self, sender: int, receiver: int) -> float:
        """Return the metres that the present signal level adds to the path from one address to another."""
        return 0.0

    def backlog(self, node: int) -> int:
        """Return how many of a node's messages still wait for the air."""
        return 0

    def frame_payload(self) -> float:
        """Return how many bytes of a message fit in one frame."""
        return math.inf

    @abstractmethod
    def delay(self) -> Delay | None:
        """Return the statistics of the delays of the messages that arrived, or None if none did."""

    def payload_bytes(self, values: np.ndarray, integers: int) -> int:
        """Return the size of one message, without headers, from its values before they are rounded."""
        if self.quantizer:
            return self.quantizer.size(values[integers:]) + integers * INTEGER_BYTES
        return (len(values) - integers) * self.float_bytes + integers * INTEGER_BYTES

    def payloads(self, rows: np.ndarray, integers: int) -> list[int]:
        """Return the `payload_bytes` of the message in each row."""
        if self.quantizer or not len(rows):
            return [self.payload_bytes(row, integers) for row in rows]
        return [self.payload_bytes(rows[0], integers)] * len(rows)

    def rounded(self, values: np.ndarray, integers: int, sender: int, number: int) -> np.ndarray:
        """Return a message, or one in each row, as the receiver will have it: quantized, or in `float_bytes` bytes.

        `number` tells the sender's messages apart. A repeat must have the number of its original.
        """
        if self.exact:
            return values
        if self.quantizer:
            decoded = values.astype(float)
            for message in np.atleast_2d(decoded):
                message[integers:] = self.quantizer.quantized(message[integers:], sender, number)
            return decoded
        with np.errstate(over="ignore"):  # a value out of range arrives as infinity, and the run diverges
            narrow = values.astype(f"f{self.float_bytes}").astype(float)
        narrow[..., :integers] = values[..., :integers]
        return narrow

    def _addressee(self, kind: str, links: np.ndarray, envelope: Envelope) -> int | None:
        """Return the address that a frame on these links is sent to, or None if it is not for one node."""
        if kind in BROADCAST_KINDS or len(links) > 1:
            return None
        return self.topology.peer.item(links[0]) if len(links) else envelope.addressee

    def _new_frame(self, sender: int, kind: str, links: np.ndarray, size: int, envelope: Envelope) -> Frame:
        """Describe a frame that begins now, for the subscribers."""
        return Frame(
            time=self.env.now,
            sender=sender,
            addressee=self._addressee(kind, links, envelope),
            addressees=len(links),
            size=size,
            kind=kind,
            label=envelope.label,
            values=None if envelope.values is None else envelope.values.tolist(),
        )

    def set_down(self, node: int, down: bool) -> None:
        """Mark a node as crashed, or as running again."""
        if down != self.down[node]:
            self._downtime[node] += -self.env.now if down else self.env.now
            self.down[node] = down

    def uptime(self) -> np.ndarray:
        """Return the seconds for which each node has been running since this network started."""
        return self.env.now * ~self.down - self._downtime

    def energy(self) -> float:
        """Return the joules that all radios have used. A network without radios uses none."""
        return 0.0

    def unsent(self) -> dict[str, int]:
        """Return how many messages their senders gave up, by cause."""
        return dict(+self.ledger.unsent)

    def hand_over(self) -> None:
        """Leave on the ledger whatever the network of a later phase must carry on from."""
        self.ledger.left_in_flight += self.under_way

    def cost(self, time: float, rounds: float) -> Cost:
        """Return the cost so far, labelled with a time in seconds and a number of rounds."""
        ledger = self.ledger
        return Cost(
            time=round(time, 9),
            rounds=rounds,
            messages=sum(ledger.messages),
            frames=sum(ledger.frames),
            bytes=sum(ledger.bytes),
            airtime=ledger.airtime,
            energy=self.energy(),
        )

    def receptions(self) -> Receptions:
        """Return what has become of all receptions so far."""
        return self.ledger.balance(self.ledger.left_in_flight + self.under_way + self.inboxes.waiting())
