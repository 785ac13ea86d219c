"""An arbitration scheme of your own: --set link.mac=examples/slotted_aloha.py:SlottedAloha"""

import math

import netsim


class SlottedAloha(netsim.Arbiter):
    """Sends as the next slot opens, by the node's own clock."""

    MOST_LOAD, GOOD_LOAD = 1.0, 0.2  # throughput is G·exp(−G), which peaks at a load of 1

    class Parameters(netsim.Parameters):
        silence: float = 1e-6
        """Seconds between the end of the longest frame and the next slot."""

    def setup(self):
        self.slot = self.longest_airtime + self.parameters.silence

    def access(self, node, attempt, urgent):
        slot = math.floor(self.clocks.reading(node, self.env.now) / self.slot) + 1
        if attempt:  # or two frames that collided would collide again
            slot += int(self.uniform() * 2 ** (attempt + 2))
        yield self.env.timeout(max(0.0, self.clocks.when(node, slot * self.slot) - self.env.now))
        return True
