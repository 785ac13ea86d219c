"""Low-power listening, with the timing of ContikiMAC."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from netsim import model
from netsim.alternatives import Alternatives
from netsim.compiling import compiled
from netsim.errors import counted
from netsim.ledger import ASLEEP, OFFERED
from netsim.mac.arbiter import Backoff
from netsim.mac.csma import Csma
from netsim.medium.access import Accept, Steps
from netsim.medium.air import DROP_CAUSE
from netsim.medium.energy import Duty
from netsim.medium.packets import Packet
from netsim.medium.reach import WEAKEST, ChangingReach
from netsim.phy.ieee802154 import Ieee802154
from netsim.phy.layer import Radio
from netsim.phy.modulation import bit_error_rate

# ContikiMAC's timing, in seconds.
SAMPLE = 0.122e-3  # one sample of the channel
BETWEEN_SAMPLES = 0.5e-3
BETWEEN_COPIES = 0.4e-3  # the pause between two copies of a frame
WAIT_IN_SILENCE = 6 * (SAMPLE + BETWEEN_SAMPLES)  # a woken node sleeps again after so much silence
WAIT_FOR_FRAME = 11 * (SAMPLE + BETWEEN_SAMPLES)  # or after so long without the start of a frame
SAMPLES_BEFORE_SENDING = 6
WAKE_LEVEL = -90.0  # dBm, as in Contiki's driver for the CC2420

SNRS = np.geomspace(WEAKEST, 100, 100)  # the ratios among which the weakest readable one is sought
TRIES = 16  # to find the channel free
MOST_DOUBLINGS = 3  # of the wait between those tries

# The columns of Lpl.nodes. All but SENDING and WAKINGS are in seconds.
PHASE = 0  # the time of the node's first check
AWAKE_FROM = 1  # its latest spell of listening, which may lie ahead
AWAKE_UNTIL = 2
READING_UNTIL = 3  # the end of the frame that it has locked on to
SENSED_UNTIL = 4  # the end of the last signal that is strong enough to wake it
SENDING = 5  # 1 while it repeats a frame, and so makes no checks
LISTENED = 6  # beyond its checks
IDLED = 7  # likewise
WAKINGS = 8  # how often it has woken to send
COLUMNS = 9


class Lpl(Csma, name="lpl"):
    """Low-power listening: nodes sleep between short checks, and a sender repeats its frame until all have checked."""

    revision = 2
    MOST_LOAD = 0.8
    GOOD_LOAD = 0.2

    class Parameters(model.Parameters):
        check_rate: Annotated[float, Alternatives(2.0, 32.0)] = Field(default=8.0, ge=0.1, le=100)
        """How many times per second a node wakes to check the channel."""
        backoff: Backoff | None = None
        """A node that was idle first waits U(0, backoff) seconds, by default half the time between its messages."""
        wake_level: float | None = Field(default=None, ge=-200, le=60)
        """The weakest signal that wakes a node, or that holds a sender back, in dBm. The default is −90 for
        `ieee802154`. On other radios it is the weakest signal that they can lock on to."""

    def setup(self) -> None:
        """Fit the checks to the radio's timing, and give each node a random phase."""
        super().setup()
        parameters = self.parameters
        nodes = self.medium.topology.nodes
        self.sleeps = not self.traffic.ranging  # an answer cannot wait for a check, so ranging runs as under csma
        if not self.sleeps:
            self.backoff = 0.0
        elif parameters.backoff is None:
            self.backoff = self.traffic.window / 2
        self.interval = 1 / parameters.check_rate
        self.copy_gap = max(BETWEEN_COPIES, 2 * self.phy.turnaround)
        copy_period = self.longest_airtime + self.copy_gap
        # Two samples will do only where they sense energy, and where no frame and no gap can hide from both.
        self.sampled = self.phy.senses != "preamble" and self.copy_gap < BETWEEN_SAMPLES < self.phy.airtime(14)
        self.check = 2 * SAMPLE + BETWEEN_SAMPLES if self.sampled else copy_period + SAMPLE
        self.listening_per_check = 2 * SAMPLE if self.sampled else self.check
        bits = self.phy.bits(self.longest_frames[0])
        bit_errors = np.array([bit_error_rate(self.medium.air.modulation, snr) * bits for snr in SNRS])
        self.readable = float(SNRS[np.argmax(bit_errors < 0.1)])  # a weaker frame keeps a node waiting for more
        self.waking = self._waking_snr()
        self.nodes = np.zeros((nodes, COLUMNS))
        self.nodes[:, PHASE] = [self.interval * self.uniform() for _ in range(nodes)]
        self._tally = np.zeros_like(self.medium.ledger.receptions)
        strengths_change = self.medium.hardware.fades or isinstance(self.medium.air.reach, ChangingReach)
        if self.sleeps and not strengths_change:
            self._warn_of_links_that_wake_nobody()

    def _waking_snr(self) -> float:
        """Return the weakest signal that wakes a node, as a ratio to the noise."""
        level = self.parameters.wake_level
        if level is None and isinstance(self.phy, Ieee802154):
            level = WAKE_LEVEL
        if level is None or not isinstance(self.phy, Radio):
            return WEAKEST
        return max(WEAKEST, 10 ** ((level - self.phy._noise_floor) / 10))

    def _warn_of_links_that_wake_nobody(self) -> None:
        snr = self.medium.air.reach.on_links(self.medium.topology)
        too_weak = np.count_nonzero((snr >= self.readable) & (snr < self.waking))
        if too_weak:
            self.warnings.append(
                f"{too_weak:,} of {counted(len(snr), 'link')} could carry a frame, but are too weak to wake the "
                "receiver. Lower link.wake_level, or raise radio.power."
            )

    def access(self, node: int, attempt: int, urgent: bool) -> Steps:
        """Wait for a free channel."""
        if not self.sleeps:
            return (yield from super().access(node, attempt, urgent))
        medium = self.medium
        for tries in range(TRIES):
            doublings = min(tries + attempt, MOST_DOUBLINGS)
            if doublings:
                yield self.medium.wait(self.interval * 2**doublings * self.uniform())
            if medium.down[node]:
                break
            self.nodes[node, WAKINGS] += 1
            if (yield from self._assessment(node)):
                yield from self._idling(node, self.phy.turnaround)
                return True
        return bool(medium.down[node])  # which the medium then gives as the cause

    def _assessment(self, node: int) -> Steps:
        """Return whether the channel is free. This takes longer than a gap between copies, so as not to enter one."""
        if not self.sampled:
            began = self.env.now
            yield from self._listening(node, self.check)
            return self._quiet_since(node, began)
        for _ in range(SAMPLES_BEFORE_SENDING):
            began = self.env.now
            self.nodes[node, LISTENED] += SAMPLE
            yield self.medium.wait(SAMPLE)
            if not self._quiet_since(node, began):
                return False
            yield from self._idling(node, BETWEEN_SAMPLES)
        return True

    def _quiet_since(self, node: int, time: float) -> bool:
        return max(self.nodes.item(node, SENSED_UNTIL), self.medium.busy_until[node]) <= time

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
        medium.on_the_air += len(waiting)
        last_check = env.now + self.interval
        self.nodes[sender, SENDING] = 1
        while True:
            sent = env.now
            received = yield from medium.radiate(sender, packet.kind, waiting, size, self._tally)
            latest_causes = medium.air.frames[waiting, DROP_CAUSE]
            causes = np.where(latest_causes == ASLEEP, causes, latest_causes)
            if len(received):
                missed = latest_causes > 0
                waiting = waiting[missed]
                causes = causes[missed]
                medium.on_the_air -= len(received)
                accept(received, sent)
            if packet.acknowledged and len(received):
                _stay_awake(self.nodes, sender, env.now, env.now + self.phy.ack_wait)
                acknowledged = yield from medium.acknowledgement(received, size)
            if acknowledged or sent > last_check or medium.down[sender]:
                break
            if packet.acknowledged:
                yield from self._listening(sender, self.copy_gap)
            else:
                yield from self._idling(sender, self.copy_gap)
            while medium.busy_until[sender] > env.now:
                yield medium.wait(medium.busy_until[sender] - env.now + self.phy.turnaround)
        self.nodes[sender, SENDING] = 0
        counts[peers[waiting], causes] += 1
        medium.on_the_air -= len(waiting)
        if medium.events:
            medium.publish_losses(sender, waiting, causes)
        return acknowledged or not packet.acknowledged

    def _listening(self, node: int, seconds: float) -> Steps:
        _stay_awake(self.nodes, node, self.env.now, self.env.now + seconds)
        yield self.medium.wait(seconds)

    def _idling(self, node: int, seconds: float) -> Steps:
        self.nodes[node, IDLED] += seconds
        yield self.medium.wait(seconds)

    def asleep(self, listeners: np.ndarray, arriving: np.ndarray, airtime: float) -> np.ndarray:
        return _asleep(
            self.nodes,
            listeners,
            arriving,
            is_off=self.medium.down | self.medium.meter.is_off,
            now=self.env.now,
            airtime=airtime,
            interval=self.interval,
            check=self.check,
            sampled=self.sampled,
            waking=self.waking,
            readable=self.readable,
        )

    def duty(self, uptime: np.ndarray) -> Duty:
        if not self.sleeps:
            return super().duty(uptime)
        checks = uptime / self.interval
        nodes = self.nodes
        meter = self.medium.meter
        awake = checks * self.check + nodes[:, LISTENED] + nodes[:, IDLED] + meter.sending_time
        return Duty(
            listening=checks * self.listening_per_check + nodes[:, LISTENED],
            resting=uptime - awake,
            wakings=checks + nodes[:, WAKINGS],
        )

    def busy_time(self) -> float:
        return self.busiest_place(np.array(self.medium.frames_wanted) * (self.interval + self.longest_airtime))


@compiled
def _stay_awake(nodes: np.ndarray, node: int, since: float, until: float) -> None:
    """Keep a node awake over an interval, and count the time that this adds to its listening."""
    if since > nodes[node, AWAKE_UNTIL]:
        nodes[node, AWAKE_FROM] = since
        nodes[node, AWAKE_UNTIL] = since
    nodes[node, LISTENED] += max(0.0, nodes[node, AWAKE_FROM] - since) + max(0.0, until - nodes[node, AWAKE_UNTIL])
    nodes[node, AWAKE_FROM] = min(nodes[node, AWAKE_FROM], since)
    nodes[node, AWAKE_UNTIL] = max(nodes[node, AWAKE_UNTIL], until)


@compiled
def _asleep(
    nodes: np.ndarray,
    listeners: np.ndarray,
    arriving: np.ndarray,
    is_off: np.ndarray,
    now: float,
    airtime: float,
    interval: float,
    check: float,
    sampled: bool,
    waking: float,
    readable: float,
) -> np.ndarray:
    """Return which listeners sleep through a frame that begins now, and keep the others awake for it.

    A node that is awake reads the frame, and sleeps at its end. A node whose samples fall into the frame has missed
    its start, and waits for the next copy. A check therefore needs no SimPy event, and costs the simulator nothing.

    Args:
        nodes: `Lpl.nodes`.
        listeners: The nodes that the signal reaches.
        arriving: The signal-to-noise ratio at each listener.
        is_off: For each node, whether it is down or has turned its receiver off.
        now: The time, in seconds.
        airtime: The frame's duration, in seconds.
        interval: The time from one check to the next, in seconds.
        check: The duration of a check, in seconds.
        sampled: Whether a check is two samples of the energy. Otherwise the node listens throughout.
        waking: The weakest signal-to-noise ratio that a check detects.
        readable: The weakest one at which a frame is likely to be read.
    """
    ends = now + airtime
    asleep = np.ones(len(listeners), np.bool_)
    for place, node in enumerate(listeners):
        is_sensed = arriving[place] >= waking
        if is_sensed:
            nodes[node, SENSED_UNTIL] = max(nodes[node, SENSED_UNTIL], ends)
        if is_off[node]:
            continue
        # The start of the check that is under way, or else of the next one.
        next_check = nodes[node, PHASE] + interval * math.ceil((now - check - nodes[node, PHASE]) / interval)
        can_wake = is_sensed and not nodes[node, SENDING]
        is_awake = nodes[node, AWAKE_FROM] <= now < nodes[node, AWAKE_UNTIL]
        if is_awake or (can_wake and not sampled and next_check <= now):
            asleep[place] = False
            if arriving[place] < WEAKEST or now < nodes[node, READING_UNTIL]:
                continue
            nodes[node, READING_UNTIL] = ends
            _stay_awake(nodes, node, now, ends)
            if arriving[place] >= readable:
                nodes[node, LISTENED] -= nodes[node, AWAKE_UNTIL] - ends
                nodes[node, AWAKE_UNTIL] = ends
        elif can_wake and sampled and next_check < ends:
            woken = max(now, next_check)
            gives_up = min(ends + WAIT_IN_SILENCE, woken + WAIT_FOR_FRAME)
            # A frame that is longer than those of IEEE 802.15.4 must not outlast the wait.
            _stay_awake(nodes, node, woken, max(gives_up, ends + BETWEEN_SAMPLES))
    return asleep
