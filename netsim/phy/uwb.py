"""IEEE 802.15.4 HRP as on the DW1000, with the timing in the drivers contiki-uwb and uwb-dw1000."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from netsim.phy.layer import THERMAL_NOISE, NoiseFigure, Power, Radio, Rate, from_currents

DATA_BIT = {110e3: 8205.13e-9, 850e3: 1025.64e-9, 6.8e6: 128.21e-9}  # seconds, by rate
PREAMBLE_SYMBOL = {16: 993.59e-9, 64: 1017.63e-9}  # seconds, by PRF
SENSITIVITY = {110e3: -102.0, 850e3: -101.0, 6.8e6: -93.0}  # dBm by rate, from the DWM1000's data sheet
NOISE_FIGURE = 6.0  # dB, at which that holds
SNR_AT_SENSITIVITY = 8.669  # dB, at which 1 % of frames of 20 bytes have an error


class Uwb(Radio, name="uwb"):
    """Ultra-wideband as on the DW1000, at 110e3, 850e3 or 6.8e6 bits a second."""

    revision = 2
    modulation = "bpsk"
    senses = "preamble"  # the DW1000 has no clear channel assessment, and its drivers listen for a preamble
    draw = from_currents(83, 52, 113, 118, 18, 0.001, 4, wake_time=3e-3)
    frequency = 3.9936e9  # channel 2
    fine_timestamps = True

    class Parameters(Radio.Parameters):
        power: Power = -14.3  # −41.3 dBm/MHz
        noise_figure: NoiseFigure = NOISE_FIGURE
        rate: Rate = 6.8e6
        prf: Literal[16, 64] = 64
        """The pulse repetition frequency, in MHz."""
        preamble: int = Field(default=128, ge=16, le=4096)
        """The preamble's length, in symbols."""

        @model_validator(mode="after")
        def _known_rate(self) -> Self:
            if self.rate not in DATA_BIT:
                raise ValueError(f"rate: uwb has 110e3, 850e3 and 6.8e6 bits a second, not {self.rate:g}. Choose one.")
            return self

    def setup(self) -> None:
        given = self.parameters
        slowest = given.rate == 110e3
        symbols = given.preamble + (64 if slowest else 8)
        self.preamble_time = symbols * PREAMBLE_SYMBOL[given.prf] + 21 * DATA_BIT[110e3 if slowest else 850e3]
        # The 2.4 GHz timing is kept, and stretched where a preamble outlasts it.
        self.symbol = max(self.symbol, self.preamble_time / 12)
        # Whatever gives the data sheet's sensitivity. Other frames share the code, and count like noise.
        noise = SENSITIVITY[given.rate] - SNR_AT_SENSITIVITY
        self.noise_bandwidth = 10 ** ((noise - THERMAL_NOISE - NOISE_FIGURE) / 10)

    def data_time(self, size: int) -> float:
        """Reed-Solomon coding adds 48 bits to each block of 330."""
        return (8 * size + 48 * math.ceil(8 * size / 330)) * DATA_BIT[self.parameters.rate]
