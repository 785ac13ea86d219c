"""Carrier sensing."""

from simpy import Timeout

from netsim import model
from netsim.mac.arbiter import Arbiter, Backoff
from netsim.medium.shared import Steps
from netsim.phy.layer import ACK_BYTES


class Csma(Arbiter, name="csma"):
    """The unslotted CSMA-CA of IEEE 802.15.4."""

    GOOD_LOAD = 0.2
    LEAST_EXPONENT, MOST_EXPONENT, MOST_BACKOFFS = 3, 5, 4

    class Parameters(model.Parameters):
        backoff: Backoff = 0.0
        """A node that was idle first waits U(0, backoff) seconds."""

    def setup(self) -> None:
        self.backoff = self.parameters.backoff

    def access(self, node: int, attempt: int, urgent: bool) -> Steps:
        if urgent:
            return True
        env, phy, medium = self.env, self.phy, self.medium
        backoffs, unit, assessment = 0, phy.backoff_unit, phy.assessment
        while backoffs <= self.MOST_BACKOFFS:
            owed = medium.busy_until[node]
            units = int(self.uniform() * 2 ** min(self.LEAST_EXPONENT + backoffs, self.MOST_EXPONENT))
            yield Timeout(env, units * unit + assessment)
            backoffs += 1
            if phy.senses == "lock" and medium.busy_until[node] > owed:  # as in ns-3, acknowledging starts it anew
                backoffs = 0
                yield Timeout(env, max(0.0, medium.busy_until[node] + phy.gap(ACK_BYTES) - env.now))
            elif medium.busy_until[node] <= env.now - assessment and not medium.air.busy(node, env.now):
                yield Timeout(env, phy.turnaround)
                return True
        return False
