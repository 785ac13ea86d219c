"""How a radio's signal weakens with distance."""

import math

import numpy as np
from pydantic import Field
from scipy.constants import speed_of_light

from netsim import model
from netsim.channel.model import Channel
from netsim.paths import Paths
from netsim.phy.layer import Phy, Radio


class RadioChannel(Channel):
    """A model of radio waves, whose keys stand under [radio]."""

    _section = "radio"

    @classmethod
    def suits(cls, phy: type[Phy] | None) -> bool:
        return phy is not None and issubclass(phy, Radio)

    @property
    def radio(self) -> Radio:
        """The physical layer, which is always a radio here."""
        assert isinstance(self.scene.phy, Radio)
        return self.scene.phy


class PathLoss(RadioChannel, name="log-distance"):
    """The loss is that of free space up to 1 m, and then grows by 10·exponent dB for each tenfold distance."""

    replaces_path_loss = True
    _always = True

    class Parameters(model.Parameters):
        exponent: float | None = Field(default=None, ge=0, le=10)
        """The path loss exponent. The default is the radio's own, which is 2 for `uwb` and 3 for `ieee802154`."""

    def setup(self) -> None:
        self.exponent = self.radio.exponent if self.parameters.exponent is None else self.parameters.exponent
        self.at_one_metre = -20 * math.log10(4 * math.pi * self.radio.frequency / speed_of_light)

    def gain(self, paths: Paths) -> np.ndarray:
        return self.at_one_metre - 10 * self.exponent * np.log10(np.maximum(paths.lengths, 1.0))

    def distance_at(self, gain: float) -> float:
        if not self.exponent:
            return math.inf
        decades = (self.at_one_metre - gain) / (10 * self.exponent)
        return 10 ** min(100, decades)
