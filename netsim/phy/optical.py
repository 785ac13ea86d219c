"""Messages by visible light."""

import numpy as np

from netsim import optics
from netsim.phy.layer import Draw, Light, Phy, Rate


class Optical(Phy, name="optical"):
    """On-off keying through the units' own LEDs and photodiodes, framed like IEEE 802.15.4."""

    modulation = "on-off"
    # These powers are a placeholder, because there is no standard part.
    draw = Draw(preamble=1.0, sending=1.0, listening=0.01, receiving=0.01, idle=0.0)
    needs_light = True

    class Parameters(Phy.Parameters):
        rate: Rate = 100e3

    def setup(self) -> None:
        self.symbol = 4 / self.parameters.rate
        self.preamble_time = self.data_time(6)

    def data_time(self, size: int) -> float:
        return 8 * size / self.parameters.rate

    def snr(self, gain: np.ndarray, light: Light | None) -> np.ndarray:
        assert light is not None
        unobstructed_power, area = light
        power = unobstructed_power * 10 ** (gain / 10)
        return (optics.RESPONSIVITY * power / optics.noise_current(power, self.parameters.rate, area)) ** 2
