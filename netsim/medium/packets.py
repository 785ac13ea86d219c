"""What waits to be sent, and the bounded queue in which it waits."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import simpy

from netsim.delivery import Arrival
from netsim.events import Frame
from netsim.network import MESSAGE_HEADER, PLAIN, Envelope
from netsim.phy.layer import MAC_OVERHEAD

FRAGMENT_HEADER = 4  # bytes: this fragment's number, and how many there are


def frame_sizes(payload: int, largest_frame: int, header: int = 0) -> list[int]:
    """Return the size of each frame that a message needs, with its headers.

    Args:
        payload: The size of the message, in bytes.
        largest_frame: The size of the largest frame, in bytes.
        header: The bytes that the arbitration scheme adds to each frame.
    """
    overhead = MAC_OVERHEAD + MESSAGE_HEADER + header
    if overhead + payload <= largest_frame:
        return [overhead + payload]
    overhead += FRAGMENT_HEADER
    whole, rest = divmod(payload, largest_frame - overhead)
    sizes = [largest_frame] * whole
    if rest:
        sizes.append(overhead + rest)
    return sizes


@dataclass(slots=True)
class Packet:
    """Something that waits to be sent: a message, which has `values`, or a signal, which has an `arrival`.

    Attributes:
        kind: Its purpose, such as "broadcast" or "poll".
        links: The links to its addressees.
        frames: The size of each of its frames, in bytes.
        values: The numbers to file in the addressees' inboxes, under `topic` and `step`.
        arrival: The function to call for each addressee that receives the signal.
        acknowledged: Whether each frame must be acknowledged.
        urgent: Whether it goes to the front of the queue, and does not contend for the air.
        submitted: The time at which it was handed to the link, in seconds.
        envelope: What the cost by label and the published events say about it.
    """

    kind: str
    links: np.ndarray
    frames: list[int]
    values: np.ndarray | None = None
    topic: int = 0
    step: int = 0
    arrival: Arrival | None = None
    acknowledged: bool = False
    urgent: bool = False
    submitted: float = 0.0
    envelope: Envelope = PLAIN


@dataclass(slots=True)
class Sending:
    """How far a node is with one fragment of a packet.

    Attributes:
        packet: The packet.
        fragment: The fragment's number, from 1.
        again: Why its next frame would be no first one, as in `Frame.again`.
        frame: Its latest frame, if frames are published.
    """

    packet: Packet
    fragment: int
    again: str | None = None
    frame: Frame | None = None


class SendQueue:
    """The packets that one node has yet to send.

    Args:
        env: The SimPy environment.
        capacity: The largest number of packets that can wait.
        replace: Whether a newer message replaces a waiting one on the same subject.
        give_up: Is called with each packet that is given up, and the cause.
    """

    def __init__(
        self, env: simpy.Environment, capacity: int, replace: bool, give_up: Callable[[Packet, str], None]
    ) -> None:
        self.env = env
        self.capacity = capacity
        self.replace = replace
        self.give_up = give_up
        self.waiting: OrderedDict[Hashable, Packet] = OrderedDict()
        self.urgent = 0  # how many of them are urgent, and so at the front
        self._filled: simpy.Event | None = None

    def put(self, packet: Packet, subject: Hashable | None) -> None:
        """Add a packet. One with the same `subject` as an older packet takes that packet's place in the queue."""
        older = self.waiting.get(subject) if self.replace else None
        if older is not None and older.step <= packet.step and _says_something(packet):
            self.waiting[subject] = packet
            self.give_up(older, "replaced")
        elif len(self.waiting) >= self.capacity:
            self.give_up(packet, "queue_full")
        elif packet.urgent:
            key = object()
            self.waiting[key] = packet
            self.waiting.move_to_end(key, last=False)
            self.urgent += 1
        elif self.replace and subject is not None and older is None:
            self.waiting[subject] = packet
        else:
            self.waiting[object()] = packet  # under a key of its own, so that nothing replaces it
        if self._filled is not None:
            self._filled.succeed()
            self._filled = None

    def holds(self, step: int, link: int) -> bool:
        """Return whether a message of this step is waiting to be sent on this link."""
        messages = (packet for packet in self.waiting.values() if packet.values is not None)
        return any(message.step == step and link in message.links for message in messages)

    def filled(self) -> simpy.Event:
        """Return an event that happens at the next `put`."""
        self._filled = simpy.Event(self.env)
        return self._filled

    def first(self) -> Packet | None:
        """Return the packet at the front of the queue, or None if the queue is empty."""
        return next(iter(self.waiting.values()), None)

    def take(self) -> Packet | None:
        """Remove and return the packet at the front of the queue, or None if the queue is empty."""
        if not self.waiting:
            return None
        if self.urgent:
            self.urgent -= 1
        return self.waiting.popitem(False)[1]

    def clear(self, cause: str) -> None:
        """Give up all waiting packets, and count them under `cause`."""
        for packet in self.waiting.values():
            self.give_up(packet, cause)
        self.waiting.clear()
        self.urgent = 0


def _says_something(packet: Packet) -> bool:
    return packet.values is not None and len(packet.values) > 0
