"""Carrier sensing."""

from typing import Annotated

from simpy import Timeout

from netsim import model
from netsim.alternatives import Alternatives
from netsim.mac.arbiter import Arbiter, Backoff
from netsim.medium.access import Steps
from netsim.phy.layer import ACK_BYTES


class Csma(Arbiter, name="csma"):
    """The unslotted CSMA-CA of IEEE 802.15.4."""

    GOOD_LOAD = 0.2
    # The standard's macMinBE, macMaxBE and macMaxCSMABackoffs.
    LEAST_EXPONENT = 3
    MOST_EXPONENT = 5
    MOST_BACKOFFS = 4

    class Parameters(model.Parameters):
        backoff: Annotated[Backoff, Alternatives(0.8, times="schedule.period")] = 0.0
        """A node that was idle first waits U(0, backoff) seconds."""

    def setup(self) -> None:
        self.backoff = self.parameters.backoff

    def access(self, node: int, attempt: int, urgent: bool) -> Steps:
        """Back off at random and assess the channel. Give up after `MOST_BACKOFFS` + 1 busy assessments."""
        if urgent:
            return True
        env = self.env
        phy = self.phy
        medium = self.medium
        backoffs = 0
        unit = phy.backoff_unit
        assessment = phy.assessment
        while backoffs <= self.MOST_BACKOFFS:
            was_busy_until = medium.busy_until[node]
            exponent = min(self.LEAST_EXPONENT + backoffs, self.MOST_EXPONENT)
            units = int(self.uniform() * 2**exponent)
            if medium.idles_in_backoff[node]:
                yield from medium.idle_through(node, units * unit)
                yield Timeout(env, assessment)
            else:
                yield Timeout(env, units * unit + assessment)
            backoffs += 1
            if phy.senses == "lock" and medium.busy_until[node] > was_busy_until:
                # The node had to acknowledge a frame meanwhile. As in ns-3, that starts the backoff anew.
                backoffs = 0
                yield Timeout(env, max(0.0, medium.busy_until[node] + phy.gap(ACK_BYTES) - env.now))
            elif medium.busy_until[node] <= env.now - assessment and not medium.air.busy(node, env.now):
                yield Timeout(env, phy.turnaround)
                return True
        return False
