"""Loss that is the same on every link."""

from typing import Self

from pydantic import Field, model_validator

from netsim import model
from netsim.channel.model import Channel, LiveLinks


def shortest_burst(loss: float) -> float:
    """Good runs last at least one frame, so a high loss rate needs long bursts."""
    return max(1.0, loss / (1 - loss)) if loss < 1 else 1.0


class RandomLoss(Channel, name="random-loss"):
    """Loses receptions independently, or in bursts."""

    _section = "link"

    class Parameters(model.Parameters):
        loss: float = Field(default=0.0, ge=0, le=1)
        """The probability that one reception is lost, on top of whatever the physical layer loses."""
        burst: float | None = Field(default=None, ge=1, le=1e9)
        """The mean length, in frames, of a run of losses on one link. Leave it out for independent loss."""

        @model_validator(mode="after")
        def _long_enough(self) -> Self:
            least = shortest_burst(self.loss)
            if self.burst is not None and self.burst < least * (1 - 1e-9):
                raise ValueError(
                    f"burst: a loss of {self.loss:g} needs bursts of at least {least:.3g} frames. Raise it."
                )
            return self

    def start(self, links: LiveLinks) -> None:
        links._links.set_chain(self.parameters.loss, self.parameters.burst)
