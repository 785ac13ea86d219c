"""The third way to write a protocol: as one SimPy process, which waits, receives and sends."""

from abc import abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
import simpy
from numpy.typing import ArrayLike

from nodes.protocol import ANY_PROBLEM, Briefing
from nodes.reactive import EventDriven
from nodes.tracker import Belief, belief_from_estimate


@dataclass(frozen=True, slots=True)
class Received:
    """A message that an `Agent` has received.

    Attributes:
        sender: The sender's address.
        values: The numbers in the message. The array is read-only, because all receivers share it.
    """

    sender: int
    values: np.ndarray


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

    def send(self, values: ArrayLike, to: int | None = None, integers: int = 0, label: str | None = None) -> None:
        """Hand a message to the radio, and go on at once.

        Args:
            values: A flat list or array of numbers, of any length.
            to: The address of one node. By default the message is broadcast to all that are in range. A message to a
                node that is out of range is sent and counted, and does not arrive.
            integers: How many of the leading values are whole numbers, to be sent in 16 bits each.
            label: A name under which the result's `cost_by_label` counts this message. It costs no bytes.
        """
        self._posted.send(values, to, integers, label)

    def belief(self) -> Belief | None:
        """What is scored where nodes move. By default it is `estimate`. Override it to give a covariance too."""
        return belief_from_estimate(self)
