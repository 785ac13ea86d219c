"""IEEE 802.15.4 at 2.4 GHz, after ns-3's lr-wpan."""

from typing import Self

from pydantic import model_validator

from netsim.phy.layer import NoiseFigure, Radio, from_currents


class Ieee802154(Radio, name="ieee802154"):
    """The IEEE 802.15.4 radio, with 250 kb/s at 2.4 GHz and the currents of the CC2420."""

    revision = 2
    modulation = "oqpsk"
    senses = "lock"
    deaf_time = 192e-6
    draw = from_currents(
        preamble=17.4, sending=17.4, listening=18.8, receiving=18.8, idle=0.42, sleeping=0.02, waking=0.42,
        wake_time=1e-3,
    )  # fmt: skip
    frequency = 2.44e9
    exponent = 3.0
    noise_bandwidth = 2e6
    preamble_time = 6 * 32e-6

    class Parameters(Radio.Parameters):
        noise_figure: NoiseFigure = 15.0

        @model_validator(mode="after")
        def _short_frames(self) -> Self:
            if self.largest_frame > 127:
                raise ValueError("largest_frame: ieee802154 frames hold at most 127 bytes. Lower it.")
            return self

    def data_time(self, size: int) -> float:
        return size * 32e-6

    def bits(self, size: int) -> int:
        """An error in the six bytes before the frame loses it too."""
        return 8 * (size + 6)
