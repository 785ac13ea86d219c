"""Low-power listening, with the timing of ContikiMAC."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from netsim import model
from netsim.alternatives import Alternatives
from netsim.compiling import compiled
from netsim.ledger import ASLEEP, OFFERED
from netsim.mac.arbiter import Backoff
from netsim.mac.csma import Csma
from netsim.medium.access import Accept, Steps
from netsim.medium.air import DROP_CAUSE, SIGNAL_UNTIL
from netsim.medium.energy import Duty
from netsim.medium.packets import Packet
from netsim.medium.reach import WEAKEST
from netsim.phy.modulation import bit_error_rate

# ContikiMAC's timing, in seconds.
SAMPLE = 0.122e-3  # one sample of the channel
BETWEEN_SAMPLES = 0.5e-3
BETWEEN_COPIES = 0.4e-3  # the pause between two copies of a frame
WAIT_FOR_FRAME = 12.5e-3  # how long a node stays awake after it has sensed a signal

SNRS = np.geomspace(WEAKEST, 100, 100)  # the ratios among which the weakest readable one is sought
TRIES = 16  # to find the channel free
MOST_DOUBLINGS = 3  # of the wait between those tries

# The columns of Lpl.nodes.
PHASE = 0  # the time of the node's first check
AWAKE_UNTIL = 1
LISTENED = 2  # the seconds that it has listened beyond its checks
WAKINGS = 3  # how often it has woken to send


class Lpl(Csma, name="lpl"):
    """Low-power listening: nodes sleep between short checks, and a sender repeats its frame until all have checked."""

    MOST_LOAD = 0.8
    GOOD_LOAD = 0.2

    class Parameters(model.Parameters):
        check_rate: Annotated[float, Alternatives(2.0, 32.0)] = Field(default=8.0, ge=0.1, le=100)
        """How many times per second a node wakes to check the channel."""
        backoff: Backoff | None = None
        """A node that was idle first waits U(0, backoff) seconds, by default half the time between its messages."""

    def setup(self) -> None:
        """Fit the checks to the radio's timing, and give each node a random phase."""
        parameters = self.parameters
        nodes = self.medium.topology.nodes
        self.sleeps = not self.traffic.ranging  # an answer cannot wait for a check, so ranging runs as under csma
        if self.sleeps:
            self.backoff = self.traffic.window / 2 if parameters.backoff is None else parameters.backoff
        self.interval = 1 / parameters.check_rate
        self.copy_gap = max(BETWEEN_COPIES, 2 * self.phy.turnaround)
        copy_period = self.longest_airtime + self.copy_gap
        # Two samples will do only where they sense energy, and where no frame and no gap can hide from both.
        self.sampled = self.phy.senses != "preamble" and self.copy_gap < BETWEEN_SAMPLES < self.phy.airtime(14)
        self.check = 2 * SAMPLE + BETWEEN_SAMPLES if self.sampled else copy_period + SAMPLE
        self.listening_a_check = 2 * SAMPLE if self.sampled else self.check
        self.wait = max(WAIT_FOR_FRAME, 2 * copy_period)
        bits = self.phy.bits(self.longest_frames[0])
        bit_errors = np.array([bit_error_rate(self.medium.air.modulation, snr) * bits for snr in SNRS])
        self.readable = float(SNRS[np.argmax(bit_errors < 0.1)])  # a weaker frame keeps a node waiting for more
        self.nodes = np.zeros((nodes, 4))
        self.nodes[:, PHASE] = [self.interval * self.uniform() for _ in range(nodes)]
        self._tally = np.zeros_like(self.medium.ledger.receptions)

    def access(self, node: int, attempt: int, urgent: bool) -> Steps:
        """Wait for a free channel. The sender listens for longer than a gap between copies, so as not to enter one."""
        if not self.sleeps:
            return (yield from super().access(node, attempt, urgent))
        env = self.env
        medium = self.medium
        for tries in range(TRIES):
            doublings = min(tries + attempt, MOST_DOUBLINGS)
            if doublings:
                yield env.timeout(self.interval * 2**doublings * self.uniform())
            if medium.down[node]:
                break
            self.nodes[node, WAKINGS] += 1
            began = env.now
            yield from self._listening(node, self.check)
            if max(medium.air.radios[node, SIGNAL_UNTIL], medium.busy_until[node]) <= began:
                yield env.timeout(self.phy.turnaround)
                return True
        return bool(medium.down[node])  # which the medium then gives as the cause

    def transmit(self, sender: int, packet: Packet, size: int, accept: Accept) -> Steps:
        """Repeat a frame until it is acknowledged, or until every neighbour has made a check.

        Each copy is counted in the communication cost, but an addressee is offered one reception for them all.
        """
        if not self.sleeps:
            return (yield from super().transmit(sender, packet, size, accept))
        env = self.env
        medium = self.medium
        counts = self.medium.ledger.receptions
        peers = medium.topology.peer
        waiting = packet.links
        acknowledged = False
        causes = np.full(len(waiting), ASLEEP)
        counts[peers[waiting], OFFERED] += 1
        medium.under_way += len(waiting)
        last_check = env.now + self.interval
        while True:
            sent = env.now
            received = yield from medium.radiate(sender, packet.kind, waiting, size, self._tally)
            latest_causes = medium.air.frames[waiting, DROP_CAUSE]
            causes = np.where(latest_causes == ASLEEP, causes, latest_causes)
            if len(received):
                missed = latest_causes > 0
                waiting = waiting[missed]
                causes = causes[missed]
                medium.under_way -= len(received)
                accept(received, sent)
            if packet.acknowledged and len(received):
                _stay_awake(self.nodes, sender, env.now, env.now + self.phy.ack_wait)
                acknowledged = yield from medium.acknowledgement(received, size)
            if acknowledged or sent > last_check or medium.down[sender]:
                break
            yield from self._listening(sender, self.copy_gap)
            while medium.busy_until[sender] > env.now:
                yield env.timeout(medium.busy_until[sender] - env.now + self.phy.turnaround)
        counts[peers[waiting], causes] += 1
        medium.under_way -= len(waiting)
        if medium.events:
            medium.publish_losses(sender, waiting, causes)
        return acknowledged or not packet.acknowledged

    def _listening(self, node: int, seconds: float) -> Steps:
        _stay_awake(self.nodes, node, self.env.now, self.env.now + seconds)
        yield self.env.timeout(seconds)

    def asleep(self, listeners: np.ndarray, arriving: np.ndarray, airtime: float) -> np.ndarray:
        noticed_for = airtime if self.sampled else 0.0
        return _asleep(
            self.nodes, self.medium.down, listeners, arriving, self.env.now, airtime, noticed_for, self.interval,
            self.check, self.wait, self.readable,
        )  # fmt: skip

    def duty(self, uptime: np.ndarray) -> Duty:
        if not self.sleeps:
            return super().duty(uptime)
        checks = uptime / self.interval
        nodes = self.nodes
        meter = self.medium.meter
        awake = checks * self.check + nodes[:, LISTENED] + meter.sending_time
        return Duty(
            listening=checks * self.listening_a_check + nodes[:, LISTENED],
            resting=uptime - awake,
            wakings=checks + nodes[:, WAKINGS],
        )

    def busy_time(self) -> float:
        return self.busiest_place(np.array(self.medium.frames_wanted) * (self.interval + self.longest_airtime))


@compiled
def _stay_awake(nodes: np.ndarray, node: int, since: float, until: float) -> None:
    """Keep a node awake over an interval, and count the time that this adds to its listening."""
    if until > nodes[node, AWAKE_UNTIL]:
        nodes[node, LISTENED] += until - max(since, nodes[node, AWAKE_UNTIL])
        nodes[node, AWAKE_UNTIL] = until


@compiled
def _asleep(
    nodes: np.ndarray,
    down: np.ndarray,
    listeners: np.ndarray,
    arriving: np.ndarray,
    now: float,
    airtime: float,
    noticed_for: float,
    interval: float,
    check: float,
    wait: float,
    readable: float,
) -> np.ndarray:
    """Return which listeners sleep through a frame that begins now, and keep the others awake for it.

    A node that is awake reads the frame, and sleeps at its end. A node whose check falls into the frame waits for the
    next copy. A check therefore needs no SimPy event, and costs the simulator nothing.
    """
    asleep = np.ones(len(listeners), np.bool_)
    for place, node in enumerate(listeners):
        last_check = nodes[node, PHASE] + interval * math.floor((now - nodes[node, PHASE]) / interval)
        asleep[place] = now >= max(last_check + check, nodes[node, AWAKE_UNTIL])
        if down[node] or arriving[place] < WEAKEST:
            continue
        if not asleep[place]:
            ends = now + airtime
            if nodes[node, AWAKE_UNTIL] > ends and arriving[place] >= readable:
                nodes[node, LISTENED] -= nodes[node, AWAKE_UNTIL] - ends
                nodes[node, AWAKE_UNTIL] = ends
            _stay_awake(nodes, node, now, ends)
        elif last_check + interval < now + noticed_for:
            _stay_awake(nodes, node, last_check + interval, last_check + interval + wait)
    return asleep
