"""The interface of an arbitration scheme."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from netsim.clocks import Clocks
from netsim.medium.energy import Duty
from netsim.medium.packets import Packet, frame_sizes
from netsim.medium.shared import Accept, SharedMedium, Steps
from netsim.model import Model

Backoff = Annotated[float, Field(ge=0, le=1e6)]


@dataclass(frozen=True)
class Traffic:
    """What a network is set up for."""

    window: float  # seconds between one node's messages
    longest_payload: int  # bytes
    ranging: bool = False  # whether frames must be answered at once


class Arbiter(Model):
    """One instance serves all the nodes. Most schemes override `access` alone."""

    # The share of time for which the busiest node's neighbourhood may want the air, and a share that works well.
    # ALOHA's throughput peaks at a load of 0.5, and at 0.1 four frames in five get through.
    MOST_LOAD: ClassVar[float] = 0.5
    GOOD_LOAD: ClassVar[float] = 0.1

    backoff: float = 0.0  # a node that was idle waits up to this many seconds before it contends
    header: int = 0  # bytes that the scheme adds to each frame
    sleeps: bool = False  # whether `asleep` is to be asked
    _settled_at: float = 0.0  # the time until which the scheme spends energy on starting

    def __init__(
        self, parameters: Any, medium: SharedMedium, traffic: Traffic, clocks: Clocks, rng: np.random.Generator
    ) -> None:
        self.parameters = parameters
        self.medium = medium
        self.env = medium.env
        self.phy = medium.phy
        self.traffic = traffic
        self.clocks = clocks
        self.uniform = _uniforms(rng).__next__
        self.warnings: list[str] = []
        self.setup()

    @cached_property
    def longest_frames(self) -> list[int]:
        return frame_sizes(self.traffic.longest_payload, self.phy.largest_frame, self.header)

    @cached_property
    def longest_airtime(self) -> float:
        return self.phy.airtime(self.longest_frames[0])

    def setup(self) -> None:
        """Work out whatever is fixed when the network is deployed."""

    def serve(self, node: int) -> Steps:
        """A packet leaves the queue only when the air is won, so a newer one can replace it until then."""
        queue = self.medium.queues[node]
        while True:
            if not queue.waiting:
                yield queue.filled()
                if self.backoff and (first := queue.first()) and not first.urgent:
                    yield self.env.timeout(self.backoff * self.uniform())
            first = queue.first()
            clear = yield from self.access(node, 0, first is not None and first.urgent)
            if (packet := queue.take()) and clear:
                yield from self.medium.send(node, packet)
            elif packet:
                self.medium.ledger.unsent["channel_busy"] += 1

    def access(self, node: int, attempt: int, urgent: bool) -> Steps:
        """Wait until the node may send one frame, and return False if it is to give up."""
        if attempt:  # or two frames that collided would collide again
            yield self.env.timeout(self.uniform() * 2 ** min(attempt + 2, 8) * self.longest_airtime)
        return True

    def transmit(self, sender: int, packet: Packet, size: int, accept: Accept) -> Steps:
        """One try at one frame. Returns False if an acknowledgement was due, and did not come."""
        sent = self.env.now
        received = yield from self.medium.radiate(sender, packet.kind, packet.links, size)
        accept(received, sent)
        return not packet.acknowledged or (yield from self.medium.acknowledgement(received, size))

    def asleep(self, listeners: np.ndarray, arriving: np.ndarray, airtime: float) -> np.ndarray:
        """Which of them miss a frame that begins now, at these SNRs."""
        return np.zeros(len(listeners), bool)

    def gap(self, size: int) -> float:
        return self.phy.gap(size)

    def ack_delay(self, size: int) -> float:
        return self.phy.turnaround

    def patience(self) -> float:
        """How long a sender waits beyond the end of an acknowledgement that does not come."""
        return self.phy.backoff_unit

    def duty(self, uptime: np.ndarray) -> Duty:
        return Duty(uptime)

    def period_needed(self) -> tuple[float, float]:
        """The least time that would carry all that the nodes have asked to send, and a comfortable one."""
        busy = self.busy_time()
        return busy / self.MOST_LOAD, busy / self.GOOD_LOAD

    def busy_time(self) -> float:
        """How long the medium needs for all that the nodes have asked to send."""
        return self.busiest_place(np.array(self.medium.airtime_wanted))

    def busiest_place(self, seconds: np.ndarray) -> float:
        """The most that any node is kept from listening, if each sends for so long."""
        noticed = seconds.copy()
        for node, own in enumerate(seconds):
            noticed[self.medium.air.reach.noticing(node)] += own
        return float(noticed.max())


def _uniforms(rng: np.random.Generator) -> Iterator[float]:
    while True:
        yield from rng.random(1024).tolist()
