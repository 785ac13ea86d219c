"""A sensor or an anchor: one protocol instance, joined to its inbox and its radio."""

from collections.abc import Callable, Generator, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import simpy

from netsim.inboxes import FRESH, HELD_STEP
from netsim.network import Network
from nodes.agent import Agent, whole
from nodes.mailbox import Mailbox
from nodes.protocol import Heard, Message, Outgoing, ProtocolError
from nodes.quiet import Quiet

Process: TypeAlias = Generator[simpy.Event, None, None]
NOTHING = np.empty(0)


class Device:
    """A schedule drives it step by step. Step 0 is the announcement, and each later step one update.

    Step s sends on topic s mod exchanges, and reads the topic of step s - 1.
    """

    def __init__(self, network: Network, address: int, agent: Agent) -> None:
        self.network = network
        self.env = network.env
        self.inboxes = network.inboxes
        self.address = address
        self.agent = agent
        self.topics = topics = self.inboxes.topics
        self.step = 0
        self.pace: Fraction | int = 1  # the schedule's steps that one of its own stands for
        self.up = not network.down[address]
        self.started = False
        self.mailbox: Mailbox | None = None  # for a reactive protocol
        self.rounds_at: Callable[[float], int] | None = None  # where no update counts them
        self.last_sent: Outgoing = None
        self._messages = network.ledger.messages
        rows = network.topology.of(address)
        self.links = np.arange(rows.start, rows.stop)
        self._stamps = self.inboxes.stamps[:, rows]
        held = self.inboxes.held[:, rows]
        held.flags.writeable = False
        self._heard = [Heard(held[t], self._stamps[t], t, topics) for t in range(topics)]

    def announce(self) -> None:
        self.started = True
        if self.up:
            self._announce(0)

    def _announce(self, step: int) -> None:
        if self.mailbox:
            self.mailbox.open()
        if self.rounds_at:
            return
        outgoing = self.agent.guarded(self.env.now, self.agent.protocol.announce)
        silence = None if self.mailbox else NOTHING
        self.agent.guarded(self.env.now, self._send, silence if outgoing is None else outgoing, step)
        if step != self.step:
            self.last_sent = None

    def update(self, any_read: bool = True) -> None:
        """Take the next step with what has been read."""
        heard = self._heard[self.step % self.topics]
        heard._any = any_read
        heard._step = self.step = self.step + 1
        if not self.up:
            self.inboxes.lose_all(self.address, self.env.now)
            return
        try:
            self._send(self.agent.protocol.update(heard), self.step)
        except Exception as error:
            raise self.agent.failure(self.env.now, error) from error

    def crash(self) -> None:
        self.read_all()
        self.up = False
        if self.mailbox:
            self.mailbox.close()
        self.agent.protocol.estimate = self.last_sent = None
        self.network.set_down(self.address, True)

    def restart(self) -> None:
        """With its briefing and the round's number, and nothing else."""
        if not self.up:
            self.inboxes.lose_all(self.address, self.env.now)
            self.up = True
            self.network.set_down(self.address, False)
            self.agent.reset(self.env.now)
            if self.started:
                self._announce(self.step - self.step % self.topics)

    def conclude(self) -> None:
        if self.up:
            heard = self._heard[self.step % self.topics]
            heard._any = True
            self.agent.guarded(self.env.now, self.agent.protocol.conclude, heard)

    def read_all(self) -> None:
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

    def _send(self, outgoing: Outgoing, step: int) -> None:
        if outgoing is not None:
            if type(outgoing) is np.ndarray and outgoing.ndim == 1 and len(outgoing) <= self.inboxes.width:
                self.network.broadcast(self.address, step % self.topics, step, outgoing)
                self._messages[self.address] += 1
            else:
                outgoing = self._checked(outgoing)
                self._send_message(outgoing, step)
        self.last_sent = outgoing

    def _send_message(self, message: Message, step: int) -> None:
        topic = step % self.topics
        if message.to is None:
            self.network.broadcast(self.address, topic, step, message.values, message.integers)
            self._messages[self.address] += 1
        else:
            self.network.unicast(self.address, self.links[message.to], topic, step, message.values, message.integers)
            self._messages[self.address] += len(message.to)

    def _checked(self, outgoing: Any) -> Message:
        message = outgoing if isinstance(outgoing, Message) else Message(outgoing)
        values = np.asarray(message.values, float)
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
        if message.integers and not whole(values.reshape(-1, values.shape[-1]), message.integers):
            raise ProtocolError(f"its Message has integers = {message.integers}, but not so many that fit 16 bits.")
        return Message(values, to, message.integers)


def mean_round(devices: Sequence[Device]) -> float:
    if devices[0].rounds_at:
        return float(devices[0].rounds_at(devices[0].env.now))
    return float(sum([device.step * device.pace for device in devices]) / (len(devices) * devices[0].topics))


class QuietDevice(Device):
    """Keeps to `stop.quiet`. After a restart it calls out, as its neighbours may have nothing more to say."""

    def __init__(
        self, network: Network, address: int, agent: Agent, quiet: Quiet, peers: Sequence["QuietDevice"]
    ) -> None:
        super().__init__(network, address, agent)
        self.quiet = quiet
        self._peers = peers
        self._calls_left = 0

    def restart(self) -> None:
        if not self.up and self.started:
            self._calls_left = self.quiet.least_sends
            self.quiet.introduce()
        super().restart()

    def _send(self, outgoing: Outgoing, step: int) -> None:
        if self._calls_left and step % self.topics == 0:
            self._calls_left -= 1
            self.network.signal(self.address, self.links, 0, self._called, "hello")
        allowed = self.quiet.allows(outgoing, self.agent.protocol.estimate, step % self.topics)
        super()._send(outgoing if allowed else None, step)

    def _called(self, link: int, _sent: float) -> None:
        self._peers[self.network.topology.peer[link]].quiet.introduce()
