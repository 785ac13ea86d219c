"""Publishes what happens inside a run to subscribers, such as the event log and the Perfetto trace.

A run without subscribers has no publisher, so it spends nothing here. Nodes are named by their addresses, and all
times are true times in seconds.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

MESSAGE_KINDS = ("broadcast", "unicast")  # the frames that carry a protocol's message
BROADCAST_KINDS = ("broadcast", "beacon", "hello", "ranging broadcast")  # the frames that are for whoever is in range


@dataclass(slots=True)
class Frame:
    """One frame that was put on the air.

    Attributes:
        time: When it began, in seconds.
        sender: The sender's address.
        addressee: The address that it was sent to, or None if it was for several nodes or for all in range.
        addressees: How many nodes it was offered to.
        size: Its length in bytes, with all headers.
        kind: Its purpose, such as "broadcast", "unicast", "ack", "poll" or "token".
        label: The label of the message that it carries, if that has one.
        values: The numbers of that message, as its receivers get them. Each fragment names the whole message.
        airtime: Its duration, in seconds.
        fragment: Its place among the frames of its message, from 1.
        fragments: The number of those frames.
        again: Why it is sent again: "retransmission" for lack of an acknowledgement, or "copy" for a sleeping node.
        sequence: The sender's count of its frames, from 0 and without wrapping. A retransmission or a copy keeps the
            number of the original, and an acknowledgement has that of the frame which it confirms.
        number: Its place among all frames of the run, from 0.
    """

    time: float
    sender: int
    addressee: int | None
    addressees: int
    size: int
    kind: str
    label: str | None = None
    values: list[float] | None = None
    airtime: float = 0.0
    fragment: int = 1
    fragments: int = 1
    again: str | None = None
    sequence: int = -1
    number: int = -1


class Loss(NamedTuple):
    """A frame that one addressee did not receive, and the drop cause."""

    frame: Frame
    receiver: int
    cause: str


class Subscriber:
    """Is told what happens in a run. A subclass overrides the methods that it needs, and changes nothing in the run.

    Frames are reported in order of time. A reception is reported once its outcome is known, which may be later than
    its `time`.
    """

    def sent(self, frame: Frame) -> None:
        """A frame goes on the air."""

    def received(self, time: float, frame: Frame, receiver: int, outdated: bool = False) -> None:
        """A frame was delivered. It is `outdated` if the receiver already held a newer message."""

    def lost(self, time: float, losses: Sequence[Loss]) -> None:
        """The link lost these receptions of one sender's frames. By default, each is passed on to `dropped`."""
        for loss in losses:
            self.dropped(time, loss.frame, loss.receiver, loss.cause)

    def dropped(self, time: float, frame: Frame, receiver: int, cause: str) -> None:
        """A frame was not delivered to one of its addressees."""

    def noted(self, time: float, node: int | None, event: str, kind: str | None, values: Any, peer: int | None) -> None:
        """Something happened at a node. The `event` is "update", "measure", "fault" or "log"."""

    def gave_up(self, time: float, sender: int, addressee: int | None, kind: str, cause: str) -> None:
        """A sender gave up a message or a signal before it had been carried to the end."""


class Publisher:
    """Numbers the frames of a run, and passes each event on to all subscribers. See `Subscriber` for the events."""

    def __init__(self, subscribers: Sequence[Subscriber]) -> None:
        self.subscribers = subscribers
        self._frames = 0
        self._sequences: Counter[int] = Counter()

    def sent(self, frame: Frame) -> None:
        """Give a frame its number and, unless it has one, its sequence number. Then publish it."""
        frame.number = self._frames
        self._frames += 1
        if frame.sequence < 0:
            frame.sequence = self._sequences[frame.sender]
            self._sequences[frame.sender] += 1
        for subscriber in self.subscribers:
            subscriber.sent(frame)

    def received(self, time: float, frame: Frame, receiver: int, outdated: bool = False) -> None:
        for subscriber in self.subscribers:
            subscriber.received(time, frame, receiver, outdated)

    def lost(self, time: float, losses: Sequence[Loss]) -> None:
        if losses:
            for subscriber in self.subscribers:
                subscriber.lost(time, losses)

    def dropped(self, time: float, frame: Frame, receiver: int, cause: str) -> None:
        for subscriber in self.subscribers:
            subscriber.dropped(time, frame, receiver, cause)

    def noted(
        self, time: float, node: int | None, event: str, kind: str | None, values: Any, peer: int | None = None
    ) -> None:
        for subscriber in self.subscribers:
            subscriber.noted(time, node, event, kind, values, peer)

    def gave_up(self, time: float, sender: int, addressee: int | None, kind: str, cause: str) -> None:
        for subscriber in self.subscribers:
            subscriber.gave_up(time, sender, addressee, kind, cause)
