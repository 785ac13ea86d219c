"""Low-power listening, with the timing of ContikiMAC."""

import math

import numpy as np
from pydantic import Field

from netsim import model
from netsim.compiling import compiled
from netsim.ledger import ASLEEP, OFFERED
from netsim.mac.arbiter import Backoff
from netsim.mac.csma import Csma
from netsim.medium.air import FATE, SIGNAL_UNTIL
from netsim.medium.energy import Duty
from netsim.medium.packets import Packet
from netsim.medium.reach import WEAKEST
from netsim.medium.shared import Accept, Steps
from netsim.phy.modulation import bit_error_rate

SAMPLE, BETWEEN_SAMPLES, BETWEEN_COPIES, WAIT_FOR_FRAME = 0.122e-3, 0.5e-3, 0.4e-3, 12.5e-3  # seconds
SNRS = np.geomspace(WEAKEST, 100, 100)
TRIES, MOST_DOUBLINGS = 16, 3
# Columns of Lpl.nodes. LISTENED is the time beyond the checks, and WAKINGS those to send.
PHASE, AWAKE_UNTIL, LISTENED, WAKINGS = range(4)


class Lpl(Csma, name="lpl"):
    """Low-power listening: nodes sleep between short checks, and a sender repeats its frame until all have checked."""

    MOST_LOAD, GOOD_LOAD = 0.8, 0.2

    class Parameters(model.Parameters):
        check_rate: float = Field(default=8.0, ge=0.1, le=100)
        """How often in a second a node wakes to check the channel."""
        backoff: Backoff | None = None
        """A node that was idle first waits U(0, backoff) seconds, by default half the time between its messages."""

    def setup(self) -> None:
        given, nodes = self.parameters, self.medium.topology.nodes
        self.sleeps = not self.traffic.ranging  # an answer cannot wait for a check, so ranging runs as under csma
        if self.sleeps:
            self.backoff = self.traffic.window / 2 if given.backoff is None else given.backoff
        self.interval = 1 / given.check_rate
        self.copy_gap = max(BETWEEN_COPIES, 2 * self.phy.turnaround)
        copy = self.longest_airtime + self.copy_gap
        # Two samples will do only where they sense energy, and where no frame and no gap can hide from both.
        self.sampled = self.phy.senses != "preamble" and self.copy_gap < BETWEEN_SAMPLES < self.phy.airtime(14)
        self.check = 2 * SAMPLE + BETWEEN_SAMPLES if self.sampled else copy + SAMPLE
        self.listening_a_check = 2 * SAMPLE if self.sampled else self.check
        self.wait = max(WAIT_FOR_FRAME, 2 * copy)
        errors = [
            bit_error_rate(self.medium.air.modulation, snr) * self.phy.bits(self.longest_frames[0]) for snr in SNRS
        ]
        self.readable = float(SNRS[np.argmax(np.array(errors) < 0.1)])  # a weaker frame keeps a node waiting for more
        self.nodes = np.zeros((nodes, 4))
        self.nodes[:, PHASE] = [self.interval * self.uniform() for _ in range(nodes)]
        self._tally = np.zeros_like(self.medium.ledger.receptions)

    def access(self, node: int, attempt: int, urgent: bool) -> Steps:
        """The sender listens for longer than a gap between copies, or it would talk into another's."""
        if not self.sleeps:
            return (yield from super().access(node, attempt, urgent))
        env, medium = self.env, self.medium
        for tries in range(TRIES):
            if doublings := min(tries + attempt, MOST_DOUBLINGS):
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
        """Each copy is a frame on the ledger, but an addressee is offered one reception for them all."""
        if not self.sleeps:
            return (yield from super().transmit(sender, packet, size, accept))
        env, medium, counts = self.env, self.medium, self.medium.ledger.receptions
        peers, waiting, acknowledged = medium.topology.peer, packet.links, False
        causes = np.full(len(waiting), ASLEEP)
        counts[peers[waiting], OFFERED] += 1
        medium.under_way += len(waiting)
        last_check = env.now + self.interval
        while True:
            sent = env.now
            received = yield from medium.radiate(sender, packet.kind, waiting, size, self._tally)
            fates = medium.air.frames[waiting, FATE]
            causes = np.where(fates == ASLEEP, causes, fates)
            if len(received):
                waiting, causes = waiting[fates > 0], causes[fates > 0]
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
        if medium.trace and len(waiting):
            medium.trace.loss(sender, env.now, len(waiting))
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
        checks, nodes, meter = uptime / self.interval, self.nodes, self.medium.meter
        awake = checks * self.check + nodes[:, LISTENED] + meter.sending_time
        return Duty(checks * self.listening_a_check + nodes[:, LISTENED], uptime - awake, checks + nodes[:, WAKINGS])

    def busy_time(self) -> float:
        return self.busiest_place(np.array(self.medium.frames_wanted) * (self.interval + self.longest_airtime))


@compiled
def _stay_awake(nodes: np.ndarray, node: int, since: float, until: float) -> None:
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
    """A node that is awake reads the frame, and sleeps at its end. One whose check falls into it waits for the next.

    So a check is no event, and costs the simulator nothing.
    """
    asleep = np.ones(len(listeners), np.bool_)
    for place, node in enumerate(listeners):
        checked = nodes[node, PHASE] + interval * math.floor((now - nodes[node, PHASE]) / interval)
        asleep[place] = now >= max(checked + check, nodes[node, AWAKE_UNTIL])
        if down[node] or arriving[place] < WEAKEST:
            continue
        if not asleep[place]:
            ends = now + airtime
            if nodes[node, AWAKE_UNTIL] > ends and arriving[place] >= readable:
                nodes[node, LISTENED] -= nodes[node, AWAKE_UNTIL] - ends
                nodes[node, AWAKE_UNTIL] = ends
            _stay_awake(nodes, node, now, ends)
        elif checked + interval < now + noticed_for:
            _stay_awake(nodes, node, checked + interval, checked + interval + wait)
    return asleep
