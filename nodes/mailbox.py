"""Joins a reactive protocol to the network and to its node's clock. Nothing runs between its events."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netsim.clocks import Clocks
from netsim.ledger import DELIVERED, MESSAGES_READ, NODE_DOWN, OVERFLOW
from netsim.network import Network
from nodes.agent import Agent, whole
from nodes.protocol import ProtocolError
from nodes.reactive import Reactive, Timer

MOST_AT_ONE_MOMENT = 100_000  # handlers of one node
MOST_UNDER_WAY = 5_000_000  # receptions of all


class Mailbox:
    """Each handler takes `compute` seconds, during which messages queue."""

    def __init__(
        self,
        network: Network,
        address: int,
        agent: Agent,
        clocks: Clocks,
        period: float,
        compute: float,
        peers: Sequence["Mailbox"],
    ) -> None:
        self.network = network
        self.env = network.env
        self.address = address
        self.agent = agent
        self.period = period
        self.is_open = False
        self._clocks = clocks
        self._compute = compute
        self._peers = peers
        self._links = np.arange(*network.topology.first[address : address + 2])
        self._waiting: deque[tuple[Callable[[], Any], bool]] = deque()  # each with whether it is a message
        self._unread = self._life = self._at_this_moment = 0
        self._busy, self._moment = True, -math.inf  # until it opens

    def open(self) -> None:
        protocol = self.agent.protocol
        assert isinstance(protocol, Reactive)
        protocol._post, self.is_open = self, True
        self._waiting.appendleft((protocol.on_start, False))
        self._next()

    def close(self) -> None:
        counts = self.network.ledger.receptions[self.address]
        counts[[DELIVERED, MESSAGES_READ, NODE_DOWN]] += -self._unread, -self._unread, self._unread
        self._waiting.clear()
        self.is_open = False
        self._life, self._unread, self._busy = self._life + 1, 0, True

    def send(self, values: ArrayLike, to: int | None, integers: int) -> None:
        network, numbers = self.network, np.array(values, float)
        if numbers.ndim != 1:
            raise ProtocolError(f"it sent values of shape {numbers.shape}. Send a flat array or a list.")
        if integers and not whole(numbers[None], integers):
            raise ProtocolError(f"it sent integers = {integers}, but not so many that fit 16 bits.")
        links = self._addressees(to)
        if network.under_way > MOST_UNDER_WAY:
            raise ProtocolError("messages multiply without end. Pass each one on only once.")
        numbers = network.rounded(numbers, integers)
        numbers.flags.writeable = False  # all who receive it share it
        network.ledger.messages[self.address] += 1
        size = network.payload_bytes(len(numbers), integers)
        network.post(self.address, links, size, partial(self._arrived, numbers, self.env.now), to is not None)

    def after(self, seconds: float, action: Callable[[], Any]) -> Timer:
        if not 0 <= seconds < math.inf:
            raise ProtocolError(f"it set a timer for {seconds!r} s. Give a finite time of 0 or more.")
        timer, life = Timer(), self._life

        def ring(_: object) -> None:
            if life == self._life and not timer.cancelled:
                self._put(lambda: timer.cancelled or action(), False)

        self.env.timeout(seconds / self._clocks.rates[self.address]).callbacks.append(ring)
        return timer

    def now(self) -> float:
        return self._clocks.reading(self.address, self.env.now)

    def backlog(self) -> int:
        return self.network.backlog(self.address)

    def frame_payload(self) -> float:
        return self.network.frame_payload()

    def _arrived(self, values: np.ndarray, submitted: float, link: int, _sent: float) -> None:
        topology = self.network.topology
        receiver = self._peers[topology.peer[link]]
        counts = self.network.ledger.receptions[receiver.address]
        if receiver._unread >= self.network.inboxes.capacity:
            counts[[DELIVERED, OVERFLOW]] += -1, 1
            return
        counts[MESSAGES_READ] += 1
        self.network.note_delay(self.env.now - submitted)
        receiver._take(int(topology.mirror[link] - topology.first[receiver.address]), values)

    def _addressees(self, to: int | None) -> np.ndarray:
        if to is not None and not (isinstance(to, int | np.integer) and 0 <= to < len(self._links)):
            raise ProtocolError(f"it sent to {to!r}. Give a row of node.neighbours, which has {len(self._links)}.")
        return self._links if to is None else self._links[to : to + 1]

    def _take(self, sender: int, values: np.ndarray) -> None:
        assert isinstance(self.agent.protocol, Reactive)
        self._put(partial(self.agent.protocol.on_message, sender, values), True)

    def _put(self, handler: Callable[[], Any], is_message: bool) -> None:
        self._waiting.append((handler, is_message))
        self._unread += is_message
        if not self._busy:
            self._next()

    def _next(self) -> None:
        self._busy = True
        while self._waiting:
            handler, is_message = self._waiting.popleft()
            self._unread -= is_message
            if self._compute:
                self.env.timeout(self._compute).callbacks.append(partial(self._computed, handler, self._life))
                return
            self._run(handler)
        self._busy = False

    def _computed(self, handler: Callable[[], Any], life: int, _: object) -> None:
        if life == self._life:
            self._run(handler)
            self._next()

    def _run(self, handler: Callable[[], Any]) -> None:
        now = self.env.now
        self._moment, self._at_this_moment = now, 1 + self._at_this_moment * (now == self._moment)
        if self._at_this_moment > MOST_AT_ONE_MOMENT:
            problem = "its messages or timers go round with no time passing. End the exchange, or set link.latency."
            raise self.agent.failure(now, ProtocolError(problem))
        self.agent.guarded(now, handler)
