"""The third way to write a protocol: as one SimPy generator, which waits, receives and sends."""

from abc import abstractmethod
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np
import simpy
from numpy.typing import ArrayLike

from nodes.protocol import ANY_PROBLEM, Briefing, ProtocolError
from nodes.reactive import EventDriven
from nodes.stamping import Posted, Stamping, required
from nodes.tracker import Belief, belief_from_estimate


@dataclass(slots=True)  # each receiver has its own, and a frozen one takes three times as long to make
class Received:
    """A message that an `Agent` has received.

    Attributes:
        sender: The sender's address.
        values: The numbers in the message. The array is read-only, because all receivers share it.
    """

    sender: int
    values: np.ndarray
    # What the stamps are worked out from, with the link and the true time at which the frame went on the air.
    _arrival: tuple[Stamping | None, Posted, int, float] | None = field(default=None, repr=False, compare=False)

    @property
    def rx_ticks(self) -> int:
        """The receiver's counter when the frame began to arrive. It has the noise of `radio.stamp_noise`."""
        stamping, posted, link, sent = self._on_the_air()
        return posted.reception_stamp(stamping, link, sent)

    @property
    def rate_ratio(self) -> float:
        """The sender's clock rate over the receiver's, as the carrier shows it, with `ranging.carrier_error`."""
        stamping, posted, link, _ = self._on_the_air()
        return posted.rate_ratio(stamping, link)

    def _on_the_air(self) -> tuple[Stamping, Posted, int, float]:
        if self._arrival is None:
            raise ProtocolError("it read the stamp of a message that did not come by radio.")
        stamping, posted, link, sent = self._arrival
        return required(stamping), posted, link, sent


class Agent(EventDriven):
    """A protocol that is written as one SimPy generator, `run`, which waits, receives and sends.

    It runs on static and on moving nodes, anchors included. Like any `Protocol`, it has `node`, `parameters` and
    `estimate`. Where nodes move, `node.neighbours` and `node.ranges` are those of the node's latest turn at measuring,
    so read them again after each `yield`.

    Example:
        ```python
        class Echo(netsim.Agent):
            def run(self):
                while True:
                    message = yield self.receive()
                    self.send(message.values, to=message.sender)
        ```
    """

    problem = ANY_PROBLEM

    def __init__(self, node: Briefing, parameters: Any) -> None:
        node._complete_for_agent()
        super().__init__(node, parameters)

    @abstractmethod
    def run(self) -> Generator[simpy.Event, Any, None]:
        """The node's whole life. It starts with the node's clock, a crash stops it, and a restart starts it anew.

        Each stretch from one `yield` to the next takes `clock.compute` seconds.
        """

    def wait(self, seconds: float) -> simpy.Event:
        """An event to yield, which happens after so many seconds on the node's own clock. Messages queue meanwhile."""
        return self._posted.wait(seconds)

    def receive(self, timeout: float | None = None) -> simpy.Event:
        """An event to yield, whose value is the next message. That has a `sender`, which is an address, and `values`.

        Args:
            timeout: Seconds on the node's own clock, after which the value is None. By default it waits for ever.
        """
        return self._posted.receive(timeout)

    @property
    def ticks(self) -> int:
        """The node's 40-bit counter now. A tick is `netsim.TICK` seconds, and the counter wraps every 17.2 s."""
        return self._posted.ticks()

    @overload
    def send(
        self,
        values: ArrayLike,
        to: int | None = ...,
        integers: int = ...,
        label: str | None = ...,
        *,
        stamps: int = ...,
    ) -> None: ...

    @overload
    def send(
        self,
        values: ArrayLike,
        to: int | None = ...,
        integers: int = ...,
        label: str | None = ...,
        *,
        stamps: int = ...,
        at: float,
    ) -> int: ...

    def send(
        self,
        values: ArrayLike,
        to: int | None = None,
        integers: int = 0,
        label: str | None = None,
        *,
        stamps: int = 0,
        at: float | None = None,
    ) -> int | None:
        """Hand a message to the radio, and go on at once.

        Args:
            values: A flat list or array of numbers, of any length.
            to: The address of one node. By default the message is broadcast to all that are in range. A message to a
                node that is out of range is sent and counted, and does not arrive.
            integers: How many of the leading values are whole numbers, to be sent in 16 bits each.
            label: A name under which the result's `cost_by_label` counts this message. It costs no bytes.
            stamps: How many of the values after the integers are time stamps, to be sent exactly in 40 bits each.
            at: For a delayed send, the value of the node's counter at which the frame is to leave. It skips
                arbitration, and is not acknowledged. A time that has passed is an error.

        Returns:
            For a delayed send, the exact stamp that the frame will leave with, which is `netsim.leaving_stamp(at)`.
        """
        if at is None:
            return self._posted.send(values, to, integers, label, stamps)
        return self._posted.send_at(at, values, to, integers, label, stamps)

    def belief(self) -> Belief | None:
        """What is scored where nodes move. By default it is `estimate`. Override it to give a covariance too."""
        return belief_from_estimate(self)
