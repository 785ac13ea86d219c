"""A sensor, an anchor or a VLC unit: one protocol, joined to an inbox, a radio and a clock."""

import math
from collections.abc import Generator, Sequence
from fractions import Fraction
from typing import Any, Final, TypeAlias

import numpy as np
import simpy

from netsim.inboxes import FRESH, HELD_STEP
from netsim.network import Network
from nodes.logged import estimate_as_list
from nodes.mailbox import Mailbox
from nodes.program import Program
from nodes.protocol import Heard, Message, Outgoing, Protocol, ProtocolError, as_numbers, check_label, fit_16_bits
from nodes.quiet import Quiet
from nodes.reactive import only_reacts
from nodes.tracker import Belief, belief_from_estimate

Process: TypeAlias = Generator[simpy.Event, Any, None]
NOTHING = np.empty(0)
ARRAY: Final = np.ndarray  # Python looks up NumPy's attributes slowly


class Node:
    """One SimPy process, which the schedule provides, drives each node.

    Messages reach it in two ways. `update` reads the newest one of each neighbour, and no event is spent on their
    arrival. The `mailbox` of a `Reactive`, a `Tracker` or an `Agent` gets every message as an event.

    Step 0 is the announcement, and each later step is one update. Step s sends on topic s mod exchanges, and reads
    the topic of step s - 1.
    """

    def __init__(self, network: Network, address: int, program: Program, peers: Sequence["Node"]) -> None:
        self.network = network
        self.env = network.env
        self.inboxes = network.inboxes
        self.events = network.events
        self.address = address
        self.program = program
        self.topics = self.inboxes.topics
        self.step = 0
        self.pace: Fraction | int = 1  # the schedule's steps that one of its own stands for
        self.up = not network.down[address]
        self.started = False
        self.mailbox: Mailbox | None = None
        self.scheme: Mailbox | None = None  # of the ranging scheme that runs below the protocol
        self.quiet: Quiet | None = None  # under `stop.quiet`
        self.last_sent: Outgoing = None
        self._peers = peers
        self._messages = network.ledger.messages
        rows = network.topology.of(address)
        self.links = np.arange(rows.start, rows.stop)
        self._stamps = self.inboxes.stamps[:, rows]
        held = self.inboxes.held[:, rows]
        held.flags.writeable = False
        self._heard = [Heard(held[topic], self._stamps[topic], topic, self.topics) for topic in range(self.topics)]

    def start(self) -> None:
        """The node's clock starts. If the node is down just then, its protocol starts when it comes up."""
        self.started = True
        if self.up:
            self._announce(0)

    def update(self, any_read: bool | None = None) -> None:
        """Take the next step.

        Args:
            any_read: Whether the schedule may have taken some message from the inbox for this step. None says that it
                has not looked, and the node then reads the inbox itself.
        """
        topic = self.step % self.topics
        heard = self._heard[topic]
        step = self.step + 1
        self.step = step
        heard._step = step
        if not self.up:
            self.inboxes.lose_all(self.address, self.env.now)
            return
        if any_read is None:
            any_read = self.inboxes.read(self.address, topic, self.env.now) >= 0
        heard._any = any_read
        try:
            outgoing = self.program.protocol.update(heard)
            if self.events is not None:
                self._publish_estimate(None)
            if outgoing is None and self.quiet is None:  # a silent node is to cost little
                self.last_sent = None
            else:
                self._send(outgoing, step)
        except Exception as error:
            raise self.program.failure(self.env.now, error) from error

    def crash(self) -> None:
        """The node stops, and loses its state and its unread messages."""
        self.read_all()
        self.up = False
        if self.mailbox:
            self.mailbox.close()
        if self.scheme:
            self.scheme.close()
        self.program.protocol.estimate = None
        self.program.briefing = self.program.briefing._after_crash()
        self.last_sent = None
        self.network.set_down(self.address, True)

    def restart(self) -> None:
        """A node that is down comes up with its briefing and the round's number, and nothing else."""
        if self.up:
            return
        self.inboxes.lose_all(self.address, self.env.now)
        self.up = True
        self.network.set_down(self.address, False)
        self.program.reset(self.env.now)
        if self.scheme:
            self.scheme.program.reset(self.env.now)
        if self.started:
            if self.quiet:
                self.quiet.call_out()
            self._announce(self.step - self.step % self.topics)

    def conclude(self) -> None:
        """Let the protocol use the answers to its last update."""
        if self.up and self.started and (self.mailbox is None or self.mailbox.has_begun):
            heard = self._heard[self.step % self.topics]
            heard._any = True
            self.program.guarded(self.env.now, self.program.protocol.conclude, heard)
            if self.events and self.program.kind.conclude is not Protocol.conclude:
                self._publish_estimate("conclude")

    def belief(self) -> Belief | None:
        """Where the node holds itself to be now. It has no belief while it is down or has not begun."""
        if not (self.up and self.started):
            return None
        if self.mailbox:
            return self.program.guarded(self.env.now, self.mailbox.belief)
        return belief_from_estimate(self.program.protocol)

    def read_all(self) -> None:
        """Take all that has arrived out of the inbox."""
        if not self.up:
            self.inboxes.lose_all(self.address, self.env.now)
            return
        for topic in range(self.topics):
            self.inboxes.read(self.address, topic, self.env.now, again=True)

    def finish(self) -> None:
        """After the last update, so that `conclude` sees as fresh only what came later."""
        self._stamps[..., FRESH] = 0

    def missing(self) -> np.ndarray:
        """Which neighbours' messages of this step have not been read."""
        return self._stamps[self.step % self.topics, :, HELD_STEP] < self.step

    def _publish_estimate(self, kind: str | None) -> None:
        assert self.events is not None
        self.events.noted(self.env.now, self.address, "update", kind, estimate_as_list(self.program.protocol.estimate))

    def _announce(self, step: int) -> None:
        if self.mailbox:
            self.mailbox.open()
        if self.scheme:
            self.scheme.open()
        if only_reacts(self.program.kind):
            return
        outgoing = self.program.guarded(self.env.now, self.program.protocol.announce)
        if outgoing is None and self.mailbox is None:
            outgoing = NOTHING
        self.program.guarded(self.env.now, self._send, outgoing, step)
        if step != self.step:
            self.last_sent = None

    def _send(self, outgoing: Outgoing, step: int) -> None:
        topic = step % self.topics
        if self.quiet is not None:
            if self.quiet.calls_left and self.quiet.must_call(topic):
                self.network.signal(self.address, self.links, 0, self._called, "hello")
            if not self.quiet.allows(outgoing, self.program.protocol.estimate, topic):
                outgoing = None
        if type(outgoing) is ARRAY and outgoing.ndim == 1 and len(outgoing) <= self.inboxes.width:
            self.network.broadcast(self.address, topic, step, outgoing)
            self._messages[self.address] += 1
        elif outgoing is not None:
            outgoing = self._checked(outgoing)
            self._send_message(outgoing, topic, step)
        self.last_sent = outgoing

    def _called(self, link: int, _sent: float) -> None:
        quiet = self._peers[self.network.topology.peer[link]].quiet
        assert quiet is not None
        quiet.introduce()

    def _send_message(self, message: Message, topic: int, step: int) -> None:
        label = message.label
        if message.to is None:
            self.network.broadcast(self.address, topic, step, message.values, message.integers, label)
            count = 1
        else:
            links = self.links[message.to]
            self.network.unicast(self.address, links, topic, step, message.values, message.integers, label)
            count = len(links)
        self._messages[self.address] += count
        if label is not None:
            self.network.ledger.labelled[label].messages += count

    def _checked(self, outgoing: Any) -> Message:
        message = outgoing if isinstance(outgoing, Message) else Message(outgoing)
        values = as_numbers(message.values)
        to = None if message.to is None else np.asarray(message.to, np.int64)
        if values.shape[:-1] != (() if to is None else (len(to),)) or not values.ndim:
            raise ProtocolError(
                f"it returned values of shape {values.shape}. Return a flat array, None, "
                "or a Message with one row of values for each entry of `to`."
            )
        if values.shape[-1] > self.inboxes.width:
            raise ProtocolError(
                f"it sent {values.shape[-1]} numbers, but message_size() allows {self.inboxes.width}. "
                "Override message_size() to return the length of the longest message."
            )
        if to is not None and len(set(self.links[to].tolist())) < len(to):
            raise ProtocolError("its Message names one neighbour twice in `to`. Send each at most one message.")
        if message.integers and not fit_16_bits(values.reshape(-1, values.shape[-1]), message.integers):
            raise ProtocolError(f"its Message has integers = {message.integers}, but not so many that fit 16 bits.")
        undeclared = message.integers and self.network.quantizer and not self.program.protocol.sends_integers
        if undeclared and math.isfinite(self.network.frame_payload()):
            raise ProtocolError(
                "its Message has integers, for which a radio's time slots must leave room beside quantized numbers. "
                "Set sends_integers = True in the class."
            )
        if message.label is not None:
            check_label(message.label, self.network.ledger.labelled)
        return Message(values, to, message.integers, message.label)
