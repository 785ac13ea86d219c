"""Pure ALOHA."""

from netsim import model
from netsim.mac.arbiter import Arbiter, Backoff


class Aloha(Arbiter, name="aloha"):
    """Sends after a random wait, without listening first."""

    class Parameters(model.Parameters):
        backoff: Backoff | None = None
        """A node that was idle first waits U(0, backoff) seconds, by default half the time between its messages."""

    def setup(self) -> None:
        self.backoff = self.traffic.window / 2 if self.parameters.backoff is None else self.parameters.backoff
