"""Pure ALOHA."""

from typing import Annotated

from netsim import model
from netsim.alternatives import Alternatives
from netsim.mac.arbiter import Arbiter, Backoff


class Aloha(Arbiter, name="aloha"):
    """Sends after a random wait, without listening first."""

    class Parameters(model.Parameters):
        backoff: Annotated[Backoff | None, Alternatives(0.9, times="schedule.period")] = None
        """A node that was idle first waits U(0, backoff) seconds, by default half the time between its messages."""

    def setup(self) -> None:
        self.backoff = self.traffic.window / 2 if self.parameters.backoff is None else self.parameters.backoff
