"""Time slots."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from netsim import model
from netsim.errors import SettingError
from netsim.mac.arbiter import Arbiter
from netsim.mac.slot_clocks import STAMP_BYTES, SlotClocks
from netsim.mac.slot_plan import coloured, rests
from netsim.medium.energy import Duty
from netsim.medium.packets import Packet
from netsim.medium.shared import Accept, Steps
from netsim.phy.layer import ACK_BYTES


class Tdma(Arbiter, name="tdma"):
    """One frame a slot, by the node's own clock. Nodes share a slot only where neither disturbs the other."""

    revision = 2
    MOST_LOAD, GOOD_LOAD = 1.0, 0.8

    class Parameters(model.Parameters):
        slots: Literal["colouring", "single"] = "colouring"
        """Distant nodes share slots, or one node sends at a time in the whole network."""
        guard: float = Field(default=50e-6, ge=1e-9, le=1e3)
        """The silence in each slot, in seconds."""
        cycle: float | None = Field(default=None, gt=0, le=1e6)
        """Seconds from a node's slot to its next. By default the slots follow without a pause, in which to sleep."""
        sleep: bool = True
        """Whether a node sleeps outside its own and its neighbours' slots. Otherwise it idles there."""
        resync: bool = True
        """Whether clocks that drift or start late are corrected, from time stamps in the frames and from beacons."""

    def setup(self) -> None:
        given, medium, topology = self.parameters, self.medium, self.medium.topology
        self.resync = given.resync and bool(self.clocks.offset or self.clocks.tolerance)
        self.header = STAMP_BYTES * self.resync
        self.slots = coloured(topology, medium.air.reach) if given.slots == "colouring" else np.arange(topology.nodes)
        acknowledged = medium.hardware.ack_retries is not None
        answer = self.phy.turnaround + self.phy.airtime(ACK_BYTES) if acknowledged else 0.0
        self.slot = self.longest_airtime + answer + self.phy.deaf_time + given.guard
        self.cycle = self._cycle(int(self.slots.max()) + 1)
        self.time = SlotClocks(self.clocks, self.slot, self.cycle, given.guard, self.env.now)
        self._settled_at = self.time.joined if self.resync else 0.0
        self._began, self._last_sent = self.env.now, [self.env.now] * topology.nodes
        concerned = [np.unique(self.slots[[node, *topology.peer[topology.of(node)]]]) for node in range(topology.nodes)]
        self._awake = np.concatenate([node * topology.nodes + slots for node, slots in enumerate(concerned)])
        self._rests = given.sleep * np.array([rests(s, self.slot, self.cycle, medium.hardware.draw) for s in concerned])
        self.sleeps = given.sleep
        for node in np.flatnonzero(topology.degree).tolist() if self.resync else ():
            self.env.process(self._beacons(node))

    def _cycle(self, slots: int) -> float:
        given, least = self.parameters, slots * self.slot
        if given.cycle is not None and given.cycle < least and not self.traffic.ranging:
            raise SettingError("link.cycle", f"cannot hold {slots} slots. Raise it to {1.01 * least:.3g} s or more.")
        cycle = least if self.traffic.ranging else given.cycle or least
        if self.resync and (needed := 4 * self.clocks.tolerance * cycle) > given.guard:
            self.warnings.append(
                f"Clocks can drift out of their slots within one cycle of {cycle:.3g} s. "
                f"Raise link.guard to {1.5 * needed:.2g}, or shorten the cycle."
            )
        return cycle

    def access(self, node: int, attempt: int, urgent: bool) -> Steps:
        opening, env = self.slots[node] * self.slot + self.parameters.guard / 2, self.env
        while True:
            due = opening + self.cycle * max(0, math.ceil((self.time.reading(node, env.now) - opening) / self.cycle))
            if self.resync:  # it looks again shortly before, as its clock may be set meanwhile
                yield env.timeout(max(0.0, self._until(node, due) - self.slot / 2))
                if not -1e-9 <= self._until(node, due) <= self.slot:
                    continue
            yield env.timeout(max(0.0, self._until(node, due)))
            return True

    def _until(self, node: int, reading: float) -> float:
        return float(self.time.origins[node] + reading / self.time.rates[node]) - self.env.now

    def transmit(self, sender: int, packet: Packet, size: int, accept: Accept) -> Steps:
        def stamped(received: np.ndarray, sent: float) -> None:
            self.time.hear(self.medium.topology.peer[received], sender, sent)
            accept(received, sent)

        if len(packet.links) == len(self.medium.everyone[sender]):
            self._last_sent[sender] = self.env.now
        return super().transmit(sender, packet, size, stamped if self.resync else accept)

    def _beacons(self, node: int) -> Steps:
        """An empty frame to all, when the neighbours have not had the node's time for too long."""
        medium, env = self.medium, self.env
        while env.now < self.time.joined or math.isfinite(self.time.silence):
            silence = self.cycle if env.now < self.time.joined else self.time.silence
            yield env.timeout(max(self._last_sent[node] + silence - env.now, self.cycle / 2))
            due = env.now >= self._last_sent[node] + silence - 1e-9 and not medium.down[node]
            if due and all(
                packet.kind not in ("broadcast", "beacon") for packet in medium.queues[node].waiting.values()
            ):
                medium.signal(node, medium.everyone[node], 0, lambda _link, _sent: None, "beacon")
                medium.frames_wanted[node] -= 1  # a beacon only fills a slot that nothing else wants

    def asleep(self, listeners: np.ndarray, arriving: np.ndarray, airtime: float) -> np.ndarray:
        nodes, now = len(self.slots), self.env.now
        slots = (self.time.reading(listeners, now) % self.cycle // self.slot).astype(np.int64)
        keys = listeners * np.int64(nodes) + slots
        awake = (self._awake.take(self._awake.searchsorted(keys), mode="clip") == keys) & (slots < nodes)
        return ~(awake | self.time.searching(listeners, now)) if self.resync else ~awake

    def gap(self, size: int) -> float:
        return 0.0

    def ack_delay(self, size: int) -> float:
        """At one point of the slot whatever the frame's length. The plan keeps data from data, not from answers."""
        return max(0.0, self.longest_airtime - self.phy.airtime(size)) + self.phy.turnaround

    def patience(self) -> float:
        return 0.0

    def duty(self, uptime: np.ndarray) -> Duty:
        """A node listens through its neighbours' slots, used or not."""
        now, degree = self.env.now, self.medium.topology.degree
        searching = self.time.time_searching(now, now - self._began - uptime) * (degree > 0) if self.resync else 0.0
        cycles = np.maximum(uptime - searching, 0) / self.cycle
        return Duty(searching + cycles * degree * self.slot, *(cycles * self._rests.T))

    def busy_time(self) -> float:
        return max(self.medium.frames_wanted) * float(self.cycle)
