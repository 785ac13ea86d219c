"""A node's radio and clock, as a protocol that gets every message as an event uses them."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import simpy
from numpy.typing import ArrayLike

from netsim.clocks import Clocks
from netsim.events import Frame
from netsim.ledger import DELIVERED, MESSAGES_READ, NODE_DOWN, OVERFLOW
from netsim.network import PLAIN, Envelope, Network
from nodes.logged import estimate_as_list
from nodes.measurements.sighting import Sighting
from nodes.measurements.tdoa import Tdoa
from nodes.program import Program
from nodes.protocol import ProtocolError, as_numbers, check_label, fit_16_bits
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
        self._moment = -math.inf
        self._steps_at_this_moment = 0

    def open(self) -> None:
        """The node starts, or restarts."""
        self.program.protocol._post = self  # type: ignore[attr-defined]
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
        self.life += 1

    def publish_receptions(self, but: int = 0) -> None:
        """Publish the messages that have arrived as received, but for so many of the newest."""
        while self.events and len(self._unpublished) > but:
            time, frame = self._unpublished.popleft()
            self.events.received(time, frame, self.address)

    @abstractmethod
    def take(self, sender: int, values: np.ndarray) -> None:
        """A message has arrived from the address `sender`."""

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

    def send(self, values: ArrayLike, to: int | None, integers: int, label: str | None = None) -> None:
        """Send to one node or, where `to` is None, to all in range. The first `integers` values take 16 bits each."""
        network = self.network
        if values is None:
            raise ProtocolError(self._why_none_was_sent())
        numbers = as_numbers(values).copy()
        if numbers.ndim != 1:
            raise ProtocolError(f"it sent values of shape {numbers.shape}. Send a flat array or a list.")
        if integers and not fit_16_bits(numbers[None], integers):
            raise ProtocolError(f"it sent integers = {integers}, but not so many that fit 16 bits.")
        if label is not None:
            check_label(label, network.ledger.labelled)
        if network.under_way > MOST_UNDER_WAY:
            raise ProtocolError("messages multiply without end. Pass each one on only once.")
        if not self.is_open:
            return
        links = self.around.links_in_range(self.address)
        if to is not None:
            links = self._link_to(to, links)
        size = network.payload_bytes(numbers, integers)
        numbers = network.rounded(numbers, integers, self.address, network.ledger.messages[self.address])
        numbers.flags.writeable = False  # all who receive it share it
        network.ledger.messages[self.address] += 1
        envelope = PLAIN
        if label is not None:
            network.ledger.labelled[label].messages += 1
        if label is not None or self.events:
            out_of_range = to is not None and not len(links)
            envelope = Envelope(label, numbers, to if out_of_range else None)
        arrival = partial(self._arrived, numbers, self.env.now)
        network.post(self.address, links, size, arrival, to is not None, envelope)

    def wait(self, seconds: float) -> simpy.Timeout:
        """An event that happens once so many seconds have passed on the node's own clock."""
        if not 0 <= seconds < math.inf:
            raise ProtocolError(f"it set a timer for {seconds!r} s. Give a finite time of 0 or more.")
        return self.env.timeout(seconds / self.around.clocks.rates[self.address])

    def now(self) -> float:
        """Seconds on the node's own clock."""
        return self.around.clocks.reading(self.address, self.env.now)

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

    def _arrived(self, values: np.ndarray, submitted: float, link: int, _sent: float) -> None:
        receiver = self.around.mailboxes[self.network.topology.peer[link]]
        counts = self.network.ledger.receptions[receiver.address]
        frame = self.network.arriving
        if receiver.unread >= self.network.inboxes.capacity:
            counts[DELIVERED] -= 1
            counts[OVERFLOW] += 1
            if frame and self.events:
                self.events.dropped(self.env.now, frame, receiver.address, "overflow")
            return
        counts[MESSAGES_READ] += 1
        self.network.note_delay(self.env.now - submitted)
        if frame:
            receiver._unpublished.append((self.env.now, frame))
        receiver.take(self.address, values)
        if frame:
            receiver.publish_receptions(but=receiver.unread)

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

    def _step(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Run one step of the protocol. Endless steps at one moment are stopped, as the run would never end."""
        now = self.env.now
        if now != self._moment:
            self._moment = now
            self._steps_at_this_moment = 0
        self._steps_at_this_moment += 1
        if self._steps_at_this_moment > MOST_AT_ONE_MOMENT:
            problem = "its messages or timers go round with no time passing. End the exchange, or set link.latency."
            raise self.program.failure(now, ProtocolError(problem))
        self.has_begun = True
        try:
            if self.events is not None:
                return self._published_step(action, arguments)
            return action(*arguments)
        except Exception as error:
            raise self.program.failure(now, error) from error
