"""Carrier sensing."""

from netsim import model
from netsim.mac.arbiter import Arbiter, Backoff
from netsim.medium.air import LAST_SENSED
from netsim.medium.shared import Steps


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
        for backoffs in range(self.MOST_BACKOFFS + 1):
            units = int(self.uniform() * 2 ** min(self.LEAST_EXPONENT + backoffs, self.MOST_EXPONENT))
            yield env.timeout(units * phy.backoff_unit + phy.assessment)
            if max(medium.air.radios[node, LAST_SENSED], medium.busy_until[node]) <= env.now - phy.assessment:
                yield env.timeout(phy.turnaround)
                return True
        return False
