"""Carrier sensing."""

from math import floor
from typing import Annotated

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
        phy = self.phy
        exponents = range(self.LEAST_EXPONENT, self.LEAST_EXPONENT + self.MOST_BACKOFFS + 1)
        self._windows = [2.0 ** min(exponent, self.MOST_EXPONENT) for exponent in exponents]  # in back-off units
        self._unit = phy.backoff_unit
        self._assessment_time = phy.assessment
        self._senses_lock = phy.senses == "lock"

    def access(self, node: int, attempt: int, urgent: bool) -> Steps:
        """Back off at random and assess the channel. Give up after `MOST_BACKOFFS` + 1 busy assessments."""
        if urgent:
            return True
        medium = self.medium
        air = medium.air
        wait = medium.wait
        uniform = self.uniform
        busy_until = medium.busy_until
        assessment = self._assessment_time
        while True:
            for window in self._windows:
                was_busy_until = busy_until[node]
                backoff = floor(uniform() * window) * self._unit
                if medium.idles_in_backoff[node]:
                    yield from medium.idle_through(node, backoff)
                    backoff = 0.0
                yield wait(backoff + assessment)
                if self._senses_lock:
                    if busy_until[node] > was_busy_until:
                        break
                    is_busy = air.is_occupied(node)
                else:
                    is_busy = air.busy(node, self.env.now)
                if not is_busy and busy_until[node] <= self.env.now - assessment:
                    yield wait(medium.turnaround)
                    return True
            else:
                return False
            # The node had to acknowledge a frame meanwhile. As in ns-3, that starts the back-offs anew.
            yield wait(max(0.0, busy_until[node] + self.phy.gap(ACK_BYTES) - self.env.now))
