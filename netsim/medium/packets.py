"""What waits to be sent, and the bounded queue in which it waits."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import simpy

from netsim.network import MESSAGE_HEADER, Arrival
from netsim.phy.layer import MAC_OVERHEAD

FRAGMENT_HEADER = 4  # bytes: this fragment's number, and how many there are


def frame_sizes(payload: int, largest_frame: int, header: int = 0) -> list[int]:
    """`header` is what the arbitration scheme adds to each frame."""
    overhead = MAC_OVERHEAD + MESSAGE_HEADER + header
    if overhead + payload <= largest_frame:
        return [overhead + payload]
    overhead += FRAGMENT_HEADER
    whole, rest = divmod(payload, largest_frame - overhead)
    return [largest_frame] * whole + ([overhead + rest] if rest else [])


@dataclass(slots=True)
class Packet:
    """A message, which has `values`, or a signal, which has an `arrival`."""

    kind: str
    links: np.ndarray  # to its addressees
    frames: list[int]
    values: np.ndarray | None = None
    topic: int = 0
    step: int = 0
    arrival: Arrival | None = None
    acknowledged: bool = False
    urgent: bool = False
    submitted: float = 0.0


class SendQueue:
    def __init__(self, env: simpy.Environment, capacity: int, replace: bool, unsent: Counter[str]) -> None:
        self.env = env
        self.capacity = capacity
        self.replace = replace
        self.unsent = unsent
        self.waiting: dict[Hashable, Packet] = {}
        self._filled: simpy.Event | None = None

    def put(self, packet: Packet, subject: Hashable | None) -> None:
        """A packet on the same `subject` as an older one takes that one's place in the line."""
        older = self.waiting.get(subject) if self.replace else None
        if older is not None and older.step <= packet.step and _says_something(packet):
            self.waiting[subject] = packet
            self.unsent["replaced"] += 1
        elif len(self.waiting) >= self.capacity:
            self.unsent["queue_full"] += 1
        elif packet.urgent:
            self.waiting = {object(): packet} | self.waiting
        else:
            self.waiting[subject if self.replace and subject is not None and older is None else object()] = packet
        if self._filled is not None:
            self._filled.succeed()
            self._filled = None

    def filled(self) -> simpy.Event:
        self._filled = self.env.event()
        return self._filled

    def first(self) -> Packet | None:
        return next(iter(self.waiting.values()), None)

    def take(self) -> Packet | None:
        return self.waiting.pop(next(iter(self.waiting))) if self.waiting else None

    def clear(self, cause: str) -> None:
        self.unsent[cause] += len(self.waiting)
        self.waiting = {}


def _says_something(packet: Packet) -> bool:
    return packet.values is not None and len(packet.values) > 0
