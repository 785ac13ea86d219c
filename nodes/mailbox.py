"""A node's radio and clock, as a protocol that gets every message as an event uses them."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MethodType
from typing import Any, ClassVar

import numpy as np
import simpy
from numpy.typing import ArrayLike

from netsim.clocks import Clocks
from netsim.counters import STAMP_BYTES, WRAP
from netsim.events import Frame
from netsim.ledger import DELIVERED, MESSAGES_READ, NODE_DOWN, OVERFLOW
from netsim.network import INTEGER_BYTES, PLAIN, Envelope, Network
from nodes.logged import estimate_as_list
from nodes.measurements.sighting import Sighting
from nodes.measurements.tdoa import Tdoa
from nodes.program import Program
from nodes.protocol import ProtocolError, as_numbers, check_label, fit_16_bits
from nodes.stamping import Posted, Stamping
from nodes.tracker import Belief, belief_from_estimate

MOST_AT_ONE_MOMENT = 100_000  # steps of one node
MOST_UNDER_WAY = 5_000_000  # receptions of all nodes
LONGEST_FRAME = 1023  # bytes


@dataclass(frozen=True)
class Surroundings:
    """What all the mailboxes of one network share."""

    network: Network
    clocks: Clocks
    links_in_range: Callable[[int], np.ndarray]  # from an address to the links on which it reaches someone now
    mailboxes: Sequence["Mailbox"]
    stamping: Stamping | None = None  # None where the hardware has no fine time stamps

    @cached_property
    def arrived(self) -> Callable[[Posted, int, float], None]:
        """The function that counts a message at the end of a link, and hands it to the receiver's mailbox."""
        network = self.network
        mailboxes = self.mailboxes
        receiver_of = network.courier.receiver_of
        capacity = network.inboxes.capacity
        messages_read = network.ledger.receptions[:, MESSAGES_READ].data  # a memory view, as in `Courier`
        note_delay = network.note_delay
        is_published = network.events is not None

        def arrived(posted: Posted, link: int, sent: float) -> None:
            address = receiver_of[link]
            receiver = mailboxes[address]
            if receiver.unread >= capacity:
                receiver.overflow()
                return
            messages_read[address] += 1
            if note_delay is not None:
                note_delay(network.env.now - posted.submitted)
            if is_published:
                receiver.take_and_publish(posted, link, sent)
            else:
                receiver.take(posted, link, sent)

        return arrived


class Mailbox(ABC):
    """Sends to addresses, counts what arrives, and keeps time. A subclass adapts it to one kind of protocol.

    Each step of the protocol takes `compute` seconds, during which messages queue.
    """

    slot_payload: ClassVar[int] = LONGEST_FRAME  # the bytes for which a time slot is sized

    def __init__(self, around: Surroundings, program: Program, period: float, compute: float) -> None:
        self.around = around
        self.network = around.network
        self.env = around.network.env
        self.program = program
        self.address = program.briefing.address
        self.period = period
        self.compute = compute
        self.is_open = False
        self.has_begun = False  # whether the protocol has made its first step since the node came up
        self.unread = 0
        self.life = 0  # counts the crashes, so that nothing from before one acts after it
        self.events = around.network.events
        # The arrival time and frame of each message whose outcome is not yet published, as a crash may still lose it.
        self._unpublished: deque[tuple[float, Frame]] = deque()
        self._published_estimate: list[float] | None = None
        self._is_plain = not compute and self.events is None  # whether a step is no more than a call
        self._clock_origin = around.clocks.origins[self.address]
        self._clock_rate = around.clocks.rates[self.address]
        self._steps_to_check = 1
        self._checked_at = -math.inf

    def open(self) -> None:
        """The node starts, or restarts."""
        self.program.protocol._posted = self  # type: ignore[attr-defined]
        self.is_open = True

    def close(self) -> None:
        """The node crashes, and its unread messages are lost."""
        if self.events:
            self.publish_receptions(but=self.unread)
            for _, frame in self._unpublished:
                self.events.dropped(self.env.now, frame, self.address, "node_down")
            self._unpublished.clear()
            self._published_estimate = None
        counts = self.network.ledger.receptions[self.address]
        counts[[DELIVERED, MESSAGES_READ]] -= self.unread
        counts[NODE_DOWN] += self.unread
        self.unread = 0
        self.is_open = False
        self.has_begun = False
        self._steps_to_check = 1
        self.life += 1

    def publish_receptions(self, but: int = 0) -> None:
        """Publish the messages that have arrived as received, but for so many of the newest."""
        while self.events and len(self._unpublished) > but:
            time, frame = self._unpublished.popleft()
            self.events.received(time, frame, self.address)

    @abstractmethod
    def take(self, posted: Posted, link: int, sent: float) -> None:
        """A message has arrived on this link. Its frame went on the air at the true time `sent`."""

    def observe(self, observation: Sighting | Tdoa) -> None:  # noqa: B027
        """The node has made an observation, whose time is by the node's own clock."""

    def end_turn(self) -> None:  # noqa: B027
        """The node has measured all that it will in this period."""

    @property
    def takes_turns(self) -> bool:
        """Whether the protocol has any use for `end_turn`."""
        return False

    @property
    def work_waiting(self) -> float:
        """The seconds of computing that are queued."""
        return self.unread * self.compute

    def belief(self) -> Belief | None:
        """Where the protocol holds the node to be now."""
        try:
            return self._belief()
        except AttributeError:
            if self.has_begun:
                raise
            return None  # it makes its state in its first step, which the processor has not finished

    def send(self, values: ArrayLike, to: int | None, integers: int, label: str | None = None, stamps: int = 0) -> None:
        """Send to one node or, where `to` is None, to all in range.

        The first `integers` values take 16 bits each, and the `stamps` values after them take 40.
        """
        numbers = self._checked(values, integers, stamps, label)
        if not self.is_open:
            return
        links = self._links_to(to)
        numbers, size = self._encoded(numbers, integers, stamps)
        self._post(Posted(self.address, numbers, self.env.now, links), size, to, label)

    def _checked(self, values: ArrayLike, integers: int, stamps: int, label: str | None) -> np.ndarray:
        """Return a copy of a message's values, or raise a `ProtocolError` that says why they cannot be sent."""
        if values is None:
            raise ProtocolError(self._why_none_was_sent())
        numbers = as_numbers(values, copy=True)
        if numbers.ndim != 1:
            raise ProtocolError(f"it sent values of shape {numbers.shape}. Send a flat array or a list.")
        if integers and not fit_16_bits(numbers[None], integers):
            raise ProtocolError(f"it sent integers = {integers}, but not so many that fit 16 bits.")
        if stamps and not _are_stamps(numbers[integers:].tolist(), stamps):
            raise ProtocolError(f"it sent stamps = {stamps}, but not so many whole numbers from 0 to 2**40 - 1.")
        if label is not None:
            check_label(label, self.network.ledger.labelled)
        if self.network.under_way > MOST_UNDER_WAY:
            raise ProtocolError("messages multiply without end. Pass each one on only once.")
        return numbers

    def _links_to(self, to: int | None) -> np.ndarray:
        links = self.around.links_in_range(self.address)
        return links if to is None else self._link_to(to, links)

    def _encoded(self, numbers: np.ndarray, integers: int, stamps: int) -> tuple[np.ndarray, int]:
        """Return a message as its receivers will have it, and its size in bytes."""
        network = self.network
        exact = integers + stamps
        size = network.payload_bytes(numbers, exact) + stamps * (STAMP_BYTES - INTEGER_BYTES)
        if not network.exact:
            numbers = network.rounded(numbers, exact, self.address, network.ledger.messages[self.address])
        numbers.setflags(write=False)  # all who receive it share it
        return numbers, size

    def _post(self, posted: Posted, size: int, to: int | None, label: str | None) -> None:
        """Count a message, and hand it to the link."""
        network = self.network
        network.ledger.messages[self.address] += 1
        envelope = PLAIN
        if label is not None:
            network.ledger.labelled[label].messages += 1
        if label is not None or self.events:
            envelope = Envelope(label, posted.values, None if len(posted.links) else to)
        arrival = MethodType(self.around.arrived, posted)  # like a `partial`, at half the cost of a call
        if posted.left is None:
            network.post(self.address, posted.links, size, arrival, to is not None, envelope)
        else:
            kind = "broadcast" if to is None else "unicast"
            network.send_now(self.address, posted.links, size, arrival, kind, envelope)

    def wait(self, seconds: float, value: Any = None) -> simpy.Timeout:
        """An event that happens, with this value, once so many seconds have passed on the node's own clock."""
        if not 0 <= seconds < math.inf:
            raise ProtocolError(f"it set a timer for {seconds!r} s. Give a finite time of 0 or more.")
        return simpy.Timeout(self.env, seconds / self._clock_rate, value)

    def now(self) -> float:
        """Seconds on the node's own clock."""
        return (self.env.now - self._clock_origin) * self._clock_rate

    def _belief(self) -> Belief | None:
        return belief_from_estimate(self.program.protocol)

    def _why_none_was_sent(self) -> str:
        if self.program.protocol.estimate is not None:
            return "it sent None. Send a flat array or a list."
        return (
            "it sent None. Its estimate is None, because the node has no position yet. Send only "
            "`if self.estimate is not None`, or give the nodes initial guesses, as with network.start_error."
        )

    def _link_to(self, to: Any, links: np.ndarray) -> np.ndarray:
        """Of `links`, the one that leads to the address `to`. There is none if that node is out of range."""
        topology = self.network.topology
        if not (isinstance(to, int | np.integer) and 0 <= to < topology.nodes and to != self.address):
            raise ProtocolError(f"it sent to {to!r}. Give another node's address, as an int.")
        return links[topology.peer[links] == to]

    def overflow(self) -> None:
        """Drop the message that is arriving, which the courier has counted as delivered."""
        counts = self.network.ledger.receptions[self.address]
        counts[DELIVERED] -= 1
        counts[OVERFLOW] += 1
        if self.events:
            self.events.dropped(self.env.now, self._arriving_frame(), self.address, "overflow")

    def take_and_publish(self, posted: Posted, link: int, sent: float) -> None:
        """Take a message in a run with subscribers. Its outcome is published once no crash can lose it."""
        self._unpublished.append((self.env.now, self._arriving_frame()))
        self.take(posted, link, sent)
        self.publish_receptions(but=self.unread)

    def _arriving_frame(self) -> Frame:
        frame = self.network.courier.arriving
        assert frame is not None
        return frame

    def _published_step(self, action: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        """Run one step, and publish first the message that it reads and then any new estimate."""
        assert self.events is not None
        self.publish_receptions(but=self.unread)
        returned = action(*arguments)
        estimate = estimate_as_list(self._estimate_after(action))
        if estimate is not None and estimate != self._published_estimate:
            self._published_estimate = estimate
            self.events.noted(self.env.now, self.address, "update", None, estimate)
        return returned

    def _estimate_after(self, action: Callable[..., Any]) -> np.ndarray | None:
        """Return the estimate that is published after a step, or None to publish none."""
        return self.program.protocol.estimate

    def _step(self, action: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        """Run one step of the protocol. The subclasses repeat these lines for a message, which saves them calls."""
        self._steps_to_check -= 1
        if not self._steps_to_check:
            self._check_time_passes()
        try:
            if self.events is not None:
                return self._published_step(action, arguments)
            return action(*arguments)
        except Exception as error:
            raise self.program.failure(self.env.now, error) from error

    def _check_time_passes(self) -> None:
        """Stop endless steps at one moment, as the run would never end. This runs at a life's first step too."""
        now = self.env.now
        if self.has_begun and now == self._checked_at:
            problem = "its messages or timers go round with no time passing. End the exchange, or set link.latency."
            raise self.program.failure(now, ProtocolError(problem))
        self.has_begun = True
        self._checked_at = now
        self._steps_to_check = MOST_AT_ONE_MOMENT


def _are_stamps(values: list[float], count: int) -> bool:
    """Whether the values begin with so many that fit 40 bits. Otherwise any number could be sent in five bytes."""
    return 0 <= count <= len(values) and all(0 <= value < WRAP and value.is_integer() for value in values[:count])
