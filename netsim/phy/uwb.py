"""IEEE 802.15.4 HRP as on the DW1000, with the timing in the drivers contiki-uwb and uwb-dw1000."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from netsim.phy.layer import THERMAL_NOISE, NoiseFigure, Power, Radio, Rate, from_currents

DATA_BIT = {110e3: 8205.13e-9, 850e3: 1025.64e-9, 6.8e6: 128.21e-9}  # seconds, by rate
PREAMBLE_SYMBOL = {16: 993.59e-9, 64: 1017.63e-9}  # seconds, by PRF
SENSITIVITY = {110e3: -102.0, 850e3: -101.0, 6.8e6: -93.0}  # dBm by rate, from the DWM1000's data sheet
FREQUENCY = {2: 3.9936e9, 5: 6.4896e9, 9: 7.9872e9}  # Hz, by channel
SHORTEST_PREAMBLE = 64  # symbols that the DW1000 can send, although the standard also has 16
HEADER_BITS = 21  # of the physical layer's header
NOISE_FIGURE = 6.0  # dB, at which the sensitivity holds
SNR_AT_SENSITIVITY = 8.669  # dB, at which 1 % of frames of 20 bytes have an error

# The range bias in millimetres at each received level, by PRF, for a bandwidth of 500 MHz (Decawave's APS011, table 2).
BIAS_LEVELS = np.arange(-95.0, -60.0, 2.0)  # dBm
BIAS = {
    16: [112, 110, 106, 97, 84, 65, 36, 0, -31, -59, -84, -109, -127, -143, -163, -179, -187, -198],
    64: [86, 81, 76, 71, 62, 49, 42, 35, 21, 0, -27, -51, -69, -82, -93, -100, -105, -110],
}


class Uwb(Radio, name="uwb"):
    """The ultra-wideband radio DW1000, at 110e3, 850e3 or 6.8e6 bits per second."""

    revision = 2
    modulation = "bpsk"
    # The DW1000 has no clear channel assessment. One of Decawave's examples listens for a preamble instead, and `csma`
    # follows that. contiki-uwb sends without listening, like `aloha`.
    senses = "preamble"
    draw = from_currents(
        preamble=83, sending=52, listening=113, receiving=118, idle=18, sleeping=0.001, waking=4, wake_time=3e-3
    )
    fine_timestamps = True

    class Parameters(Radio.Parameters):
        power: Power = -14.3  # −41.3 dBm/MHz
        noise_figure: NoiseFigure = NOISE_FIGURE
        rate: Rate = 6.8e6
        channel: Literal[2, 5, 9] = 2
        """The channel, at 3.99, 6.49 or 7.99 GHz. A higher one loses more on every path."""
        prf: Literal[16, 64] = 64
        """The pulse repetition frequency, in MHz."""
        preamble: int = Field(default=128, ge=16, le=4096)
        """The preamble's length, in symbols. It changes the airtime, but not the sensitivity. At the two lower rates,
        real receivers need about 1,024 symbols to be as sensitive as the model."""
        level_bias: bool = False
        """Whether ranges that are measured on the air read short at a strong signal and long at a weak one, as on a
        DW1000 whose driver does not correct that."""

        @model_validator(mode="after")
        def _known_rate(self) -> Self:
            if self.rate not in DATA_BIT:
                raise ValueError(f"rate: uwb has 110e3, 850e3 and 6.8e6 bits a second, not {self.rate:g}. Choose one.")
            return self

    def setup(self) -> None:
        self.frequency = FREQUENCY[self.parameters.channel]
        self.level_bias = self.parameters.level_bias
        if self.parameters.preamble < SHORTEST_PREAMBLE:
            self.warnings.append(
                f"A DW1000 cannot send a preamble of {self.parameters.preamble} symbols, so the airtime is too short. "
                f"Raise radio.preamble to {SHORTEST_PREAMBLE} or more."
            )
        rate = self.parameters.rate
        if rate == 110e3:
            delimiter_symbols = 64
            header_bit_time = DATA_BIT[110e3]
        else:
            delimiter_symbols = 8
            header_bit_time = DATA_BIT[850e3]
        symbols = self.parameters.preamble + delimiter_symbols
        self.preamble_time = symbols * PREAMBLE_SYMBOL[self.parameters.prf] + HEADER_BITS * header_bit_time
        # The 2.4 GHz timing is kept, and stretched where a preamble outlasts it.
        self.symbol = max(self.symbol, self.preamble_time / 12)
        # The bandwidth is chosen to give the data sheet's sensitivity. Other frames share the code, and count as noise.
        noise = SENSITIVITY[rate] - SNR_AT_SENSITIVITY
        self.noise_bandwidth = 10 ** ((noise - THERMAL_NOISE - NOISE_FIGURE) / 10)

    def range_bias(self, snr: float) -> float:
        """Beyond the ends of the table, the bias stays at the last value."""
        level = self._noise_floor + 10 * math.log10(snr) if snr > 0 else -math.inf
        return float(np.interp(level, BIAS_LEVELS, BIAS[self.parameters.prf])) / 1000

    def data_time(self, size: int) -> float:
        """Reed-Solomon coding adds 48 bits to each block of 330."""
        return (8 * size + 48 * math.ceil(8 * size / 330)) * DATA_BIT[self.parameters.rate]
