"""Time slots."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from netsim import model
from netsim.alternatives import Alternatives
from netsim.errors import SettingError
from netsim.mac.arbiter import Arbiter
from netsim.mac.slot_clocks import STAMP_BYTES, SlotClocks
from netsim.mac.slot_plan import coloured, rests
from netsim.medium.access import Accept, Steps
from netsim.medium.energy import Duty
from netsim.medium.packets import Packet
from netsim.phy.layer import ACK_BYTES


class Tdma(Arbiter, name="tdma"):
    """Each node sends one frame per slot, by its own clock. Nodes share a slot only if neither disturbs the other."""

    revision = 2
    MOST_LOAD = 1.0
    GOOD_LOAD = 0.8

    class Parameters(model.Parameters):
        slots: Annotated[Literal["colouring", "single"], Alternatives("single")] = "colouring"
        """With `colouring`, distant nodes share slots. With `single`, one node sends at a time in the whole network."""
        guard: float = Field(default=50e-6, ge=1e-9, le=1e3)
        """The silence in each slot, in seconds."""
        cycle: float | None = Field(default=None, gt=0, le=1e6)
        """Seconds from a node's slot to its next. By default, the cycle has no pause in which all nodes could sleep."""
        sleep: bool = True
        """Whether a node sleeps outside its own and its neighbours' slots. Otherwise it idles there."""
        resync: bool = True
        """Whether clocks that drift or start late are corrected, from time stamps in the frames and from beacons."""

    def setup(self) -> None:
        """Assign the slots, size each for the longest frame, and start the beacons if clocks need them."""
        parameters = self.parameters
        topology = self.medium.topology
        self.resync = parameters.resync and bool(self.clocks.offset or self.clocks.tolerance)
        self.header = STAMP_BYTES if self.resync else 0
        if parameters.slots == "colouring":
            self.slots = coloured(topology, self.medium.air.reach)
        else:
            self.slots = np.arange(topology.nodes)

        acknowledged = self.medium.hardware.ack_retries is not None
        ack_time = self.phy.turnaround + self.phy.airtime(ACK_BYTES) if acknowledged else 0.0
        self.slot = self.longest_airtime + ack_time + self.phy.deaf_time + parameters.guard
        self.cycle = self._cycle(int(self.slots.max()) + 1)

        self.time = SlotClocks(self.clocks, self.slot, self.cycle, parameters.guard, self.env.now)
        self._settled_at = self.time.joined if self.resync else 0.0
        self._began = self.env.now
        self._last_sent = [self.env.now] * topology.nodes
        self._plan_sleep()
        if self.resync:
            for node in np.flatnonzero(topology.degree).tolist():
                self.env.process(self._beacons(node))

    def _plan_sleep(self) -> None:
        """Find the slots in which each node is awake, which are its own and its neighbours', and its rests between."""
        topology = self.medium.topology
        awake_keys = []
        node_rests = []
        for node in range(topology.nodes):
            neighbours = topology.peer[topology.of(node)]
            slots = np.unique(self.slots[[node, *neighbours]])
            awake_keys.append(node * topology.nodes + slots)
            node_rests.append(rests(slots, self.slot, self.cycle, self.medium.hardware.draw))
        self.sleeps = self.parameters.sleep
        self._awake = np.concatenate(awake_keys)  # sorted, so that `asleep` can search it
        self._rests = np.array(node_rests) if self.sleeps else np.zeros((topology.nodes, 2))

    def _cycle(self, slots: int) -> float:
        """Return the length of a cycle of so many slots, in seconds."""
        cycle = slots * self.slot
        requested = self.parameters.cycle
        if requested is not None and not self.traffic.ranging:
            if requested < cycle:
                advice = f"Raise it to {1.01 * cycle:.3g} s or more."
                raise SettingError("link.cycle", f"cannot hold {slots} slots. {advice}")
            cycle = requested
        needed = 4 * self.clocks.tolerance * cycle
        if self.resync and needed > self.parameters.guard:
            self.warnings.append(
                f"Clocks can drift out of their slots within one cycle of {cycle:.3g} s. "
                f"Raise link.guard to {1.5 * needed:.2g}, or shorten the cycle."
            )
        return cycle

    def access(self, node: int, attempt: int, urgent: bool) -> Steps:
        """Wait for the node's next slot, by its own clock."""
        opening = self.slots[node] * self.slot + self.parameters.guard / 2
        env = self.env
        while True:
            cycles = max(0, math.ceil((self.time.reading(node, env.now) - opening) / self.cycle))
            due = opening + self.cycle * cycles
            if self.resync:  # the node looks again shortly before, as its clock may be corrected meanwhile
                yield env.timeout(max(0.0, self._until(node, due) - self.slot / 2))
                if not -1e-9 <= self._until(node, due) <= self.slot:
                    continue
            yield env.timeout(max(0.0, self._until(node, due)))
            return True

    def _until(self, node: int, reading: float) -> float:
        """Return the true seconds from now until the node's clock shows a reading."""
        return float(self.time.origins[node] + reading / self.time.rates[node]) - self.env.now

    def transmit(self, sender: int, packet: Packet, size: int, accept: Accept) -> Steps:
        def stamped(received: np.ndarray, sent: float) -> None:
            self.time.hear(self.medium.topology.peer[received], sender, sent)
            accept(received, sent)

        if len(packet.links) == len(self.medium.everyone[sender]):
            self._last_sent[sender] = self.env.now
        return super().transmit(sender, packet, size, stamped if self.resync else accept)

    def _beacons(self, node: int) -> Steps:
        """Send an empty frame to all neighbours whenever they have not had the node's time stamp for too long."""
        medium = self.medium
        env = self.env
        while env.now < self.time.joined or math.isfinite(self.time.silence):
            silence = self.cycle if env.now < self.time.joined else self.time.silence
            yield env.timeout(max(self._last_sent[node] + silence - env.now, self.cycle / 2))
            due = env.now >= self._last_sent[node] + silence - 1e-9 and not medium.down[node]
            waiting = medium.queues[node].waiting.values()
            if due and all(packet.kind not in ("broadcast", "beacon") for packet in waiting):
                medium.signal(node, medium.everyone[node], 0, lambda _link, _sent: None, "beacon")
                medium.frames_wanted[node] -= 1  # a beacon only fills a slot that nothing else wants

    def asleep(self, listeners: np.ndarray, arriving: np.ndarray, airtime: float) -> np.ndarray:
        nodes = len(self.slots)
        now = self.env.now
        slots = (self.time.reading(listeners, now) % self.cycle // self.slot).astype(np.int64)
        keys = listeners * np.int64(nodes) + slots
        awake = (self._awake.take(self._awake.searchsorted(keys), mode="clip") == keys) & (slots < nodes)
        if self.resync:
            awake |= self.time.searching(listeners, now)
        return ~awake

    def gap(self, size: int) -> float:
        return 0.0

    def ack_delay(self, size: int) -> float:
        """Acknowledge at one point of the slot, whatever the frame's length.

        The plan of slots keeps data frames apart from each other, but not from acknowledgements.
        """
        return max(0.0, self.longest_airtime - self.phy.airtime(size)) + self.phy.turnaround

    def patience(self) -> float:
        return 0.0

    def duty(self, uptime: np.ndarray) -> Duty:
        """A node listens through its neighbours' slots, used or not."""
        now = self.env.now
        degree = self.medium.topology.degree
        searching: np.ndarray | float = 0.0
        if self.resync:
            downtime = now - self._began - uptime
            searching = self.time.time_searching(now, downtime) * (degree > 0)
        cycles = np.maximum(uptime - searching, 0) / self.cycle
        resting, wakings = cycles * self._rests.T
        return Duty(listening=searching + cycles * degree * self.slot, resting=resting, wakings=wakings)

    def busy_time(self) -> float:
        return max(self.medium.frames_wanted) * float(self.cycle)
