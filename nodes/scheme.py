"""The interface of a ranging scheme, which makes measurements from the time stamps of its own frames."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NoReturn

import numpy as np
import simpy
from numpy.typing import ArrayLike

from netsim.errors import SettingError
from nodes.agent import Agent
from nodes.protocol import Briefing

LONGEST_PAYLOAD = 113  # bytes, in a frame of 127


@dataclass
class SchemeBriefing(Briefing):
    """What a node's ranging scheme is told when the site is installed. Times are in seconds, and lengths in metres.

    Attributes:
        moving: Whether the nodes move. Otherwise every pair of neighbours is to measure its range, at both ends.
        anchors: Where nodes move, the x, y and z of each anchor by its address. Otherwise it is empty.
        radius: How far a node can range, or infinity.
        nearest: The value of `measure.nearest`, or None.
        period: The node's `schedule.period`.
        reply: The value of `ranging.reply`.
        delay: The longest time from the end of a frame until it is received: `link.latency` plus `link.jitter`.
        airtime: A function from the bytes of a message to the seconds that its frame lasts.
        frame_payload: The most bytes that one frame holds.
        drift: The largest share by which a clock's rate is off.
        wander: The standard deviation of the share by which a clock's rate has changed after one second.
        stamp_noise: The standard deviation of a reception stamp.
        may_sleep: Whether `measure.sleep` asks this node to sleep between its turns.
        delayed_receive: Whether `radio.delayed_receive` asks it to idle while no frame is due.
    """

    moving: bool
    anchors: dict[int, np.ndarray]
    radius: float
    nearest: int | None
    period: float
    reply: float
    delay: float
    airtime: Callable[[int], float]
    frame_payload: float
    drift: float
    wander: float
    stamp_noise: float
    may_sleep: bool
    delayed_receive: bool


class RangingScheme(Agent):
    """A way to measure on the air, which `ranging.method` chooses. It runs on every node, below the protocol.

    It is written like an `Agent`, as one generator `run`. It sends frames with time stamps, works out ranges or time
    differences from them, and reports those. The protocol gets what is reported, and never sees the frames.

    Attributes:
        node: The node's `Briefing`, which here also holds the map of the anchors and the timing of the hardware.
        measures: What the scheme reports: "range" or "tdoa". The centralized reference measures the same.
        measures_peers: Whether it measures between two moving nodes, and not only to anchors.
        chooses_nearest: Whether it keeps to `measure.nearest`.
        spans_a_period: Whether the frames of one range span a period, so that filters must allow for `clock.wander`.
        Server: A second scheme, of which one instance runs on a server. It has no radio, and talks to the anchors
            with `wire`. Its address is `SERVER`.
    """

    SERVER: ClassVar[int] = -1
    USUAL_TARGETS: ClassVar[int] = 4
    problem = "ranging"
    measures: ClassVar[str] = "range"
    measures_peers: ClassVar[bool] = False
    chooses_nearest: ClassVar[bool] = True
    spans_a_period: ClassVar[bool] = False
    Server: ClassVar[type["RangingScheme"] | None] = None
    node: SchemeBriefing

    def turn_length(self) -> float:
        """Return the seconds for which this node needs the air in each turn, or 0 if it takes no turns.

        Under `sequential` and under `tdma`, the turns follow each other by these lengths. The default is one long
        frame. This is called before the run, when the node has no radio yet.
        """
        return self.node.airtime(int(min(LONGEST_PAYLOAD, self.node.frame_payload)))

    def until_turn(self) -> float:
        """Return the seconds until this node's next turn, on its own clock. Each call moves on by one turn."""
        return self._posted.until_turn()

    def receive_until(self, time: float) -> simpy.Event:
        """An event to yield, whose value is the next message, or None once `self.now` has reached `time`."""
        return self.receive(max(0.0, time - self.now))

    def targets(self) -> list[int]:
        """Return the addresses that this node should measure in this turn, chosen from what it knows.

        A moving node gets up to `measure.nearest` anchors, or four. One for which no range is reported by the next call
        counts as silent. A static node gets up to four neighbours whose ranges it still lacks.
        """
        return self._posted.targets()

    def report_range(self, other: int, metres: float, age: float = 0.0) -> None:
        """Hand the protocol the range to the address `other`, which was measured `age` seconds ago."""
        self._posted.report_range(other, metres, age)

    def report_tdoa(
        self, pairs: ArrayLike, metres: ArrayLike, covariance: ArrayLike, age: float = 0.0, tag: int | None = None
    ) -> None:
        """Hand the protocol time differences of arrival.

        Args:
            pairs: A row for each difference, with the addresses of its anchors a and b.
            metres: For each pair, the distance to b minus the distance to a.
            covariance: The covariance of those differences, in square metres.
            age: How many seconds ago they were measured.
            tag: On the server, the address of the node that they are about. Its protocol then runs on the server.
        """
        self._posted.report_tdoa(pairs, metres, covariance, age, tag)

    def listen(self) -> None:
        """Turn the receiver on. It is on at the start."""
        self._posted.switch(asleep=False, idle=False)

    def idle(self) -> None:
        """Turn the receiver off, but stay awake. The node hears nothing, and can still send."""
        self._posted.switch(asleep=False, idle=True)

    def sleep(self) -> None:
        """Put the radio to sleep until `listen` or `idle`. Waking costs the energy of `radio.wake_time`."""
        self._posted.switch(asleep=True, idle=False)

    def wire(self, values: ArrayLike, to: int = SERVER) -> None:
        """Send a message by cable, from an anchor to the server or back. It arrives at once, and is never lost."""
        self._posted.wire(values, to)

    def refuse(self, key: str, problem: str) -> NoReturn:
        """From `setup`, stop the run because a scenario key's value does not suit the scheme. Say how to fix it."""
        raise SettingError(key, problem)
