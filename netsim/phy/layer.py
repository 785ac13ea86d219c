"""The interface of a physical layer."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, TypeAlias

import numpy as np
from pydantic import Field

from netsim import model

MAC_OVERHEAD = 11  # bytes: a 9-byte header with short addresses, and a 2-byte checksum (IEEE 802.15.4)
ACK_BYTES = 5
SUPPLY = 3.3  # volts
THERMAL_NOISE = -174.0  # dBm/Hz at 290 K

Power = Annotated[float, Field(ge=-100, le=60, description="Transmit power in dBm.")]
NoiseFigure = Annotated[float, Field(ge=0, le=100, description="The receiver's noise figure, in dB.")]
Rate = Annotated[float, Field(ge=1e3, le=1e9, description="Bits a second.")]
Light: TypeAlias = tuple[np.ndarray, np.ndarray]  # on each path: the watts received, and the photodiode's area


@dataclass(frozen=True)
class Draw:
    """In watts. Hardware that cannot sleep leaves the last three out."""

    preamble: float  # while sending it
    sending: float
    listening: float
    receiving: float
    idle: float
    sleeping: float | None = None
    waking: float = 0.0
    wake_time: float = 0.0  # seconds

    @property
    def asleep(self) -> float:
        return self.idle if self.sleeping is None else min(self.sleeping, self.idle)


def from_currents(*milliamperes: float, wake_time: float) -> Draw:
    return replace(Draw(*(SUPPLY * current / 1000 for current in milliamperes)), wake_time=wake_time)


class Phy(model.Model):
    """Times are in seconds. The MAC's are IEEE 802.15.4's, in units of this layer's `symbol`."""

    modulation: ClassVar[Literal["oqpsk", "bpsk", "on-off"]]
    draw: ClassVar[Draw]
    fine_timestamps: ClassVar[bool] = False  # whether it can range by time of flight
    needs_light: ClassVar[bool] = False  # whether it sends through the LEDs and photodiodes of [light]
    # What makes the channel busy: any signal during the assessment, any preamble during it, or at its end either a
    # frame that is being received or a strong signal.
    senses: ClassVar[Literal["signal", "preamble", "lock"]] = "signal"
    by_pieces: ClassVar[bool] = False  # whether locking and errors follow the SINR of the moment, or the frame's worst
    deaf_time: float = 0.0  # after sending
    symbol: float = 16e-6
    preamble_time: float  # all that goes before a frame's bytes

    class Parameters(model.Parameters):
        largest_frame: int = Field(default=127, ge=32, le=1023)
        """In bytes. Longer messages are fragmented."""

    def __init__(self, parameters: Any) -> None:
        self.parameters = parameters
        self.largest_frame: int = parameters.largest_frame
        self.setup()

    def setup(self) -> None:
        """Work out whatever follows from the parameters."""

    @abstractmethod
    def data_time(self, size: int) -> float:
        """Of `size` bytes, after the preamble."""

    @abstractmethod
    def snr(self, gain: np.ndarray, light: Light | None) -> np.ndarray:
        """As a ratio, on paths to which the channel models give `gain` dB."""

    def bits(self, size: int) -> int:
        """Those of a frame that must all be right."""
        return 8 * size

    def airtime(self, size: int) -> float:
        """Of a frame of `size` bytes, its checksum included."""
        return self.preamble_time + self.data_time(size)

    @property
    def backoff_unit(self) -> float:
        return 20 * self.symbol

    @property
    def assessment(self) -> float:
        return 8 * self.symbol

    @property
    def turnaround(self) -> float:
        return 12 * self.symbol

    @property
    def ack_wait(self) -> float:
        return self.backoff_unit + self.turnaround + self.airtime(ACK_BYTES)

    def gap(self, size: int) -> float:
        """After a frame, before its sender's next."""
        return (12 if size <= 18 else 40) * self.symbol


class Radio(Phy):
    """A physical layer with a link budget. The channel models give what the path adds to it."""

    by_pieces = True
    frequency: ClassVar[float]  # Hz
    exponent: ClassVar[float] = 2.0  # of the path loss, where the scenario gives none
    noise_bandwidth: float  # Hz

    class Parameters(Phy.Parameters):
        power: Power = 0.0
        noise_figure: NoiseFigure = 10.0
        interference_radius: float | None = Field(default=None, gt=0, le=1e12)
        """Of the nodes that are not neighbours, only those this close interfere and are sensed. Without it, all do
        whose signal matters."""

    @property
    def budget(self) -> float:
        """The SNR in dB over a path that loses nothing."""
        noise = THERMAL_NOISE + 10 * math.log10(self.noise_bandwidth) + self.parameters.noise_figure
        return self.parameters.power - noise

    def snr(self, gain: np.ndarray, light: Light | None) -> np.ndarray:
        return 10 ** ((self.budget + gain) / 10)
