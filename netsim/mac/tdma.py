"""Time slots."""

import math
from typing import Literal

import networkx as nx
import numpy as np
from pydantic import Field

from netsim import model
from netsim.mac.arbiter import Arbiter
from netsim.medium.shared import Steps
from netsim.phy.layer import ACK_BYTES


class Tdma(Arbiter, name="tdma"):
    """One frame a slot, by the node's own clock. Nodes within two hops never share a slot."""

    MOST_LOAD, GOOD_LOAD = 1.0, 0.8

    class Parameters(model.Parameters):
        slots: Literal["colouring", "single"] = "colouring"
        """Distant nodes share slots, or one node sends at a time in the whole network."""
        guard: float = Field(default=50e-6, ge=1e-9, le=1e3)
        """The silence in each slot, in seconds."""

    def setup(self) -> None:
        reach = self.medium.air.reach
        self.slots = np.arange(reach.nodes)
        if self.parameters.slots == "colouring":
            near = reach.matrix()
            conflicts = nx.from_scipy_sparse_array(near + near @ near)
            conflicts.remove_edges_from(list(nx.selfloop_edges(conflicts)))
            colours = nx.greedy_color(conflicts, "largest_first")
            self.slots = np.array([colours[node] for node in range(reach.nodes)])
        acknowledged = self.medium.hardware.ack_retries is not None
        answer = self.phy.turnaround + self.phy.airtime(ACK_BYTES) if acknowledged else 0.0
        self.slot = self.longest_airtime + answer + self.parameters.guard
        self.cycle = self.slot * (self.slots.max() + 1)
        self._share = self.medium.topology.degree / (self.slots.max() + 1)

    def access(self, node: int, attempt: int, urgent: bool) -> Steps:
        opening = self.slots[node] * self.slot + self.parameters.guard / 2
        cycles = max(0, math.ceil((self.clocks.reading(node, self.env.now) - opening) / self.cycle))
        yield self.env.timeout(max(0.0, self.clocks.when(node, opening + cycles * self.cycle) - self.env.now))
        return True

    def gap(self, size: int) -> float:
        return 0.0

    def ack_delay(self, size: int) -> float:
        """At one point of the slot whatever the frame's length. Two hops keep data from data, not from answers."""
        return max(0.0, self.longest_airtime - self.phy.airtime(size)) + self.phy.turnaround

    def patience(self) -> float:
        return 0.0

    def listening_share(self) -> np.ndarray | float:
        """A node listens in its neighbours' slots, and idles in the rest."""
        return self._share

    def busy_time(self) -> float:
        return max(self.medium.frames_wanted) * float(self.cycle)
