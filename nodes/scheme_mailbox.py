"""Runs a `RangingScheme` on one node, or on the server."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import simpy
from numpy.typing import ArrayLike

from netsim import labels
from netsim.network import Envelope
from nodes.agent import Received
from nodes.agent_mailbox import AgentMailbox
from nodes.mailbox import Surroundings
from nodes.program import Program
from nodes.protocol import ProtocolError, as_numbers
from nodes.scheme import RangingScheme, SchemeBriefing
from nodes.stamping import Posted

SERVER = RangingScheme.SERVER


class SchemeHost(ABC):
    """What the schemes of all nodes report to. Times are true times, in seconds."""

    def __init__(self) -> None:
        self.mailboxes: list[SchemeMailbox] = []  # by address
        self.server: SchemeMailbox | None = None

    @abstractmethod
    def next_turn(self, address: int) -> float:
        """Return the time of a node's next turn that has not passed."""

    @abstractmethod
    def targets(self, address: int) -> list[int]:
        """Return the addresses that a node should measure in this turn."""

    @abstractmethod
    def take_range(self, address: int, other: int, metres: float, time: float) -> None:
        """A node has measured its range to another."""

    @abstractmethod
    def take_tdoa(
        self, address: int, pairs: np.ndarray, values: np.ndarray, covariance: np.ndarray, time: float
    ) -> None:
        """Time differences of arrival have been measured for a node."""


class SchemeMailbox(AgentMailbox):
    """The mailbox of a ranging scheme. Its frames are counted as ranging, and not as the protocol's messages.

    The radio's firmware runs the scheme, so its steps take no time.
    """

    advice_if_late = "Raise ranging.reply, or give `at` a later time."

    def __init__(self, around: Surroundings, program: Program, host: SchemeHost) -> None:
        assert isinstance(program.briefing, SchemeBriefing)
        super().__init__(around, program, program.briefing.period, compute=0.0)
        self.briefing = program.briefing
        self.host = host
        self.opened_at = 0.0  # the true time of the latest start or restart

    def open(self) -> None:
        self.opened_at = self.env.now
        super().open()

    def close(self) -> None:
        self.unread = 0  # these frames were delivered, as they are no messages that a crash could lose
        super().close()
        if self.address != SERVER:
            self.switch(asleep=False, idle=False)

    def until_turn(self) -> float:
        """Return the seconds until the node's next turn, on its own clock."""
        self._require_radio()
        return (self.host.next_turn(self.address) - self.env.now) * self.around.clocks.rates[self.address]

    def targets(self) -> list[int]:
        """Return the addresses that the node should measure in this turn."""
        self._require_radio()
        return self.host.targets(self.address)

    def switch(self, asleep: bool, idle: bool) -> None:
        """Set the state of the node's receiver."""
        self._require_radio()
        self.network.doze(self.address, asleep)
        self.network.idle(self.address, idle)

    def report_range(self, other: int, metres: float, age: float) -> None:
        """Check a range, and hand it to the host."""
        self._require_radio()
        self._require_kind("range")
        self._link_to(other, np.zeros(0, np.int64))
        if not math.isfinite(metres):
            raise ProtocolError(f"it reported a range of {metres}. Report only finite ones.")
        self.host.take_range(self.address, int(other), max(0.0, float(metres)), self._time_ago(age))

    def report_tdoa(
        self, pairs: ArrayLike, metres: ArrayLike, covariance: ArrayLike, age: float, tag: int | None
    ) -> None:
        """Check time differences of arrival, and hand them to the host."""
        self._require_kind("tdoa")
        anchors = self.briefing.anchors
        if (tag is None) == (self.address == SERVER):
            raise ProtocolError("the server must name the `tag` in report_tdoa(), and a node can report only its own.")
        address = self.address if tag is None else int(tag)
        if address in anchors or not 0 <= address < self.briefing.network_size:
            raise ProtocolError(f"it reported TDoA for the address {address}, which is no moving node.")
        pairs = np.array(pairs, np.int64)
        values = np.array(metres, float)
        covariance = np.array(covariance, float)
        count = values.size
        if (pairs.shape, values.shape, covariance.shape) != ((count, 2), (count,), (count, count)) or not count:
            raise ProtocolError("report_tdoa() needs k pairs of anchors, k differences and a k × k covariance.")
        if not anchors.keys() >= set(pairs.ravel().tolist()):
            raise ProtocolError("it reported TDoA between nodes that are not anchors.")
        if not (np.isfinite(values).all() and np.isfinite(covariance).all()):
            raise ProtocolError("it reported TDoA that is not finite.")
        self.host.take_tdoa(address, pairs, values, covariance, self._time_ago(age))

    def wire(self, values: ArrayLike, to: int) -> None:
        """Pass a message between an anchor and the server."""
        anchors = self.briefing.anchors
        server = self.host.server
        if server is None:
            raise ProtocolError("it used wire(), but has no server. Set `Server` in its class.")
        if self.address == SERVER and to in anchors:
            receiver = self.host.mailboxes[to]
        elif self.address in anchors and to == SERVER:
            receiver = server
        else:
            raise ProtocolError("it used wire(), but cables only join the anchors to the server.")
        if self.is_open and receiver.is_open:
            receiver.put(Received(self.address, as_numbers(values, copy=True)))

    def now(self) -> float:
        return self.env.now if self.address == SERVER else super().now()

    def wait(self, seconds: float, value: Any = None) -> simpy.Timeout:
        if self.address == SERVER and 0 <= seconds < math.inf:
            return self.env.timeout(seconds, value)
        return super().wait(seconds, value)

    def ticks(self) -> int:
        self._require_radio()
        return super().ticks()

    def _links_to(self, to: int | None) -> np.ndarray:
        self._require_radio()
        return super()._links_to(to)

    def _post(self, posted: Posted, size: int, to: int | None, label: str | None) -> None:
        kind = "ranging broadcast" if to is None else "ranging"
        envelope = Envelope(label or labels.RANGING, posted.values, None if len(posted.links) else to)
        send = self.network.signal if posted.left is None else self.network.send_now
        send(self.address, posted.links, size, partial(self._arrived, posted), kind, envelope=envelope)

    def _arrived(self, posted: Posted, link: int, sent: float) -> None:
        receiver = self.host.mailboxes[self.network.courier.receiver_of[link]]
        if receiver.is_open:
            receiver.take(posted, link, sent)

    def _estimate_after(self, action: Callable[..., Any]) -> None:
        return None

    def _time_ago(self, age: float) -> float:
        if not 0 <= age < math.inf:
            raise ProtocolError(f"it reported a measurement with age={age!r}. Give 0 or more seconds.")
        rate = 1.0 if self.address == SERVER else self.around.clocks.rates[self.address]
        return max(0.0, self.env.now - age / rate)

    def _require_radio(self) -> None:
        if self.address == SERVER:
            raise ProtocolError("the server has no radio and no turns. Use wire() to talk to the anchors.")

    def _require_kind(self, kind: str) -> None:
        if self.program.kind.measures != kind:  # type: ignore[attr-defined]
            raise ProtocolError(f'it called report_{kind}(), so set measures = "{kind}" in its class.')
