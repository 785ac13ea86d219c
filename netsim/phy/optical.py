"""Messages by visible light."""

import numpy as np

from netsim import optics
from netsim.phy.layer import Draw, Light, Phy, Rate


class Optical(Phy, name="optical"):
    """On-off keying through the units' own LEDs and photodiodes, framed like IEEE 802.15.4."""

    modulation = "on-off"
    draw = Draw(1.0, 1.0, 0.01, 0.01, 0.0)  # a placeholder, for want of a standard part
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
        power, area = light[0] * 10 ** (gain / 10), light[1]
        return (optics.RESPONSIVITY * power / optics.noise_current(power, self.parameters.rate, area)) ** 2
