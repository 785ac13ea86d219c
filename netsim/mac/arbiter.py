"""The interface of an arbitration scheme."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from netsim.clocks import Clocks
from netsim.mac.turns import Turns
from netsim.medium.access import Accept, Steps
from netsim.medium.energy import Duty
from netsim.medium.packets import Packet, frame_sizes
from netsim.medium.shared import SharedMedium
from netsim.model import Model

Backoff = Annotated[float, Field(ge=0, le=1e6)]


@dataclass(frozen=True)
class Traffic:
    """The traffic for which a network is set up.

    Attributes:
        window: The time between one node's messages, in seconds.
        longest_payload: The size of the longest message, in bytes.
        ranging: Whether frames must be answered at once.
        turns: Each node's turn at ranging, where those are planned.
    """

    window: float
    longest_payload: int
    ranging: bool = False
    turns: Turns | None = None


class Arbiter(Model):
    """A medium access control (MAC) scheme, which decides when each node may send.

    One instance serves all the nodes. Most schemes override only `access`. The methods that wait are SimPy generators.
    Times are in seconds, and sizes in bytes.

    Attributes:
        parameters: The validated values of the class's `Parameters`.
        env: The SimPy environment.
        phy: The physical layer, which gives the airtime of a frame.
        medium: The shared medium, with its topology and each node's queue.
        traffic: The expected traffic. `traffic.window` is the time between one node's messages.
        clocks: The nodes' clocks.
        uniform: A function that returns the next draw from U(0, 1). The run's seed fixes the draws.
        warnings: Sentences that the scheme wants the user to read.
        backoff: The longest random wait of a node that was idle, before it contends.
        header: The bytes that the scheme adds to each frame.
        sleeps: Whether receivers sleep, so that `asleep` must be called for each frame.
        MOST_LOAD: The largest share of time for which the busiest node's neighbourhood may want the air.
        GOOD_LOAD: A share of time at which the scheme works well.

    Example:
        ```python
        class RandomWait(netsim.Arbiter):
            def access(self, node, attempt, urgent):
                if not urgent:
                    yield self.env.timeout(0.01 * self.uniform())
                return True
        ```
    """

    # ALOHA's throughput peaks at a load of 0.5, and at 0.1 four frames in five get through.
    MOST_LOAD: ClassVar[float] = 0.5
    GOOD_LOAD: ClassVar[float] = 0.1

    backoff: float = 0.0
    header: int = 0
    sleeps: bool = False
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
        self.uniform = chain.from_iterable(_batches_of_uniforms(rng)).__next__
        self.warnings: list[str] = []
        self.setup()

    @cached_property
    def longest_frames(self) -> list[int]:
        """The size of each frame of the longest message, in bytes."""
        return frame_sizes(self.traffic.longest_payload, self.phy.largest_frame, self.header)

    @cached_property
    def longest_airtime(self) -> float:
        """The airtime of the longest frame, in seconds."""
        return self.phy.airtime(self.longest_frames[0])

    def setup(self) -> None:
        """Work out whatever is fixed when the network is deployed."""

    def serve(self, node: int) -> Steps:
        """The process that sends one node's packets, one after another.

        A packet leaves the queue only when the node has won the air, so a newer packet can replace it until then.
        """
        queue = self.medium.queues[node]
        while True:
            if not queue.waiting:
                yield queue.filled()
                if self.backoff and queue.waiting and not queue.urgent:
                    yield from self._back_off(node, self.backoff * self.uniform())
            clear = yield from self.access(node, 0, queue.urgent > 0)
            packet = queue.take()
            if packet is None:
                continue
            if clear:
                yield from self.medium.send(node, packet)
            else:
                self.medium.give_up(node, packet, "channel_busy")

    def access(self, node: int, attempt: int, urgent: bool) -> Steps:
        """Wait until the node may send one frame.

        Args:
            node: The sender's address.
            attempt: How often this frame has been sent without an acknowledgement. It is 0 at first.
            urgent: Whether the frame is an answer that should not contend, as in two-way ranging.

        Returns:
            True to send the frame now, or False to give up the message.
        """
        if attempt:  # or two frames that collided would collide again
            yield from self._back_off(node, self.uniform() * 2 ** min(attempt + 2, 8) * self.longest_airtime)
        return True

    def _back_off(self, node: int, seconds: float) -> Steps:
        """Wait, with the receiver off if the node uses delayed receive."""
        if self.medium.idles_in_backoff[node]:
            yield from self.medium.idle_through(node, seconds)
        else:
            yield self.medium.wait(seconds)

    def transmit(self, sender: int, packet: Packet, size: int, accept: Accept) -> Steps:
        """Send one frame once.

        Args:
            sender: The sender's address.
            packet: The message that the frame belongs to.
            size: The frame's size, in bytes.
            accept: To be called with the links that received the frame, and the time at which it was sent.

        Returns:
            False if an acknowledgement was due and did not come, and otherwise True.
        """
        medium = self.medium
        on_air = medium.begin_frame(sender, packet.kind, packet.links, size, medium.sending[sender])
        yield medium.wait(on_air.timing.airtime)
        received = medium.end_frame(on_air)
        accept(received, on_air.began)
        if not packet.acknowledged:
            return True
        return (yield from medium.acknowledgement(received, size))

    def asleep(self, listeners: np.ndarray, arriving: np.ndarray, airtime: float) -> np.ndarray:
        """Return which listeners sleep through a frame that begins now.

        Args:
            listeners: The addresses of the nodes that the signal reaches.
            arriving: The signal-to-noise ratio at each of them, as a ratio and not in dB.
            airtime: The frame's duration, in seconds.
        """
        return np.zeros(len(listeners), bool)

    def gap(self, size: int) -> float:
        """Return the seconds that a sender waits after a frame of `size` bytes, before its next frame."""
        return self.phy.gap(size)

    def ack_delay(self, size: int) -> float:
        """Return the seconds from the end of a frame of `size` bytes to the start of its acknowledgement."""
        return self.phy.turnaround

    def patience(self) -> float:
        """Return the seconds that a sender waits beyond the end of an acknowledgement that does not come."""
        return self.phy.backoff_unit

    def duty(self, uptime: np.ndarray) -> Duty:
        """Return how each radio spent its `uptime`, in seconds. By default it listens whenever it is not sending."""
        return Duty(uptime)

    def period_needed(self) -> tuple[float, float]:
        """Return the least time that could carry all traffic so far, and a comfortable time, both in seconds."""
        busy = self.busy_time()
        return busy / self.MOST_LOAD, busy / self.GOOD_LOAD

    def busy_time(self) -> float:
        """Return the seconds that the medium needs for all that the nodes have asked to send."""
        return self.busiest_place(np.array(self.medium.airtime_wanted))

    def busiest_place(self, seconds: np.ndarray) -> float:
        """Return the longest time for which any node finds the air busy, if each node sends for these `seconds`."""
        noticed = seconds.copy()
        for node, sending_time in enumerate(seconds):
            noticed[self.medium.air.reach.noticing(node)] += sending_time
        return float(noticed.max())


def _batches_of_uniforms(rng: np.random.Generator) -> Iterator[list[float]]:
    while True:
        yield rng.random(1024).tolist()
