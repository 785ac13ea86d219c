"""An arbitration scheme of your own: --set link.mac=examples/slotted_aloha.py:SlottedAloha"""

import math

import netsim


class SlottedAloha(netsim.Arbiter):
    """Sends as the next slot opens, by the node's own clock."""

    MOST_LOAD = 1.0  # the throughput is G·exp(−G), which peaks at a load G of 1
    GOOD_LOAD = 0.2

    class Parameters(netsim.Parameters):
        silence: float = 1e-6
        """Seconds between the end of the longest frame and the next slot."""

    def setup(self):
        """Work out the length of a slot, in seconds."""
        self.slot = self.longest_airtime + self.parameters.silence

    def access(self, node, attempt, urgent):
        """Wait for the next slot, or for a random later one if this attempt is a retry."""
        slot = math.floor(self.clocks.reading(node, self.env.now) / self.slot) + 1
        if attempt:  # or two frames that collided would collide again
            slot += int(self.uniform() * 2 ** (attempt + 2))
        opening_time = self.clocks.when(node, slot * self.slot)
        yield self.env.timeout(max(0.0, opening_time - self.env.now))
        return True
