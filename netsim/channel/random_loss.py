"""Loss that is the same on every link."""

from typing import Self

from pydantic import Field, model_validator

from netsim import model
from netsim.channel.model import Channel, LiveLinks


def shortest_burst(loss: float) -> float:
    """Return the least mean burst length, in frames, that can give this loss probability.

    A run without loss lasts at least one frame, so a high loss probability needs long bursts.
    """
    return max(1.0, loss / (1 - loss)) if loss < 1 else 1.0


class RandomLoss(Channel, name="random-loss"):
    """Loses receptions independently, or in bursts."""

    _section = "link"

    class Parameters(model.Parameters):
        loss: float = Field(default=0.0, ge=0, le=1)
        """The probability that one reception is lost, on top of whatever the physical layer loses."""
        burst: float | None = Field(default=None, ge=1, le=1e9)
        """The mean length, in frames, of a run of losses on one link. Leave it out for independent loss."""
        burst_time: float | None = Field(default=None, ge=1e-6, le=1e6)
        """The mean length of a burst of losses, in seconds. Unlike `burst`, it is the same however often nodes send."""

        @model_validator(mode="after")
        def _long_enough(self) -> Self:
            if self.burst is not None and self.burst_time is not None:
                raise ValueError("burst_time: link.burst is set too. Keep one of them.")
            least = shortest_burst(self.loss)
            if self.burst is not None and self.burst < least * (1 - 1e-9):
                raise ValueError(
                    f"burst: a loss of {self.loss:g} needs bursts of at least {least:.3g} frames. Raise it."
                )
            return self

    def start(self, links: LiveLinks) -> None:
        parameters = self.parameters
        if parameters.burst_time is None:
            links._links.set_chain(parameters.loss, parameters.burst)
        else:
            links._links.run_chain_in_time(parameters.loss, parameters.burst_time)
