"""The interface of a physical layer."""

import math
from abc import abstractmethod
from dataclasses import dataclass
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
Rate = Annotated[float, Field(ge=1e3, le=1e9, description="The data rate, in bits per second.")]
Light: TypeAlias = tuple[np.ndarray, np.ndarray]  # on each path: the watts received, and the photodiode's area


@dataclass(frozen=True)
class Draw:
    """The power that a transceiver draws in each state, in watts.

    Hardware that cannot sleep leaves out the last three fields.

    Attributes:
        preamble: The power while it sends a preamble.
        sending: The power while it sends the rest of a frame.
        listening: The power while it listens for a frame.
        receiving: The power while it receives a frame's data.
        idle: The power while it is awake, but neither sends nor listens.
        sleeping: The power while it sleeps, or None if it cannot sleep.
        waking: The power while it wakes from sleep.
        wake_time: The time that waking takes, in seconds.
    """

    preamble: float
    sending: float
    listening: float
    receiving: float
    idle: float
    sleeping: float | None = None
    waking: float = 0.0
    wake_time: float = 0.0

    @property
    def asleep(self) -> float:
        """The lowest power at which the hardware can rest, in watts. It is that of sleeping or of idling."""
        return self.idle if self.sleeping is None else min(self.sleeping, self.idle)


def from_currents(*, wake_time: float, **milliamperes: float) -> Draw:
    """Return the power drawn at the supply voltage, from the current in each of the states that `Draw` names."""
    watts = {state: SUPPLY * current / 1000 for state, current in milliamperes.items()}
    return Draw(**watts, wake_time=wake_time)


class Phy(model.Model):
    """A physical layer, which says how long a frame takes, how strong its signal is, and what power it draws.

    A subclass sets `modulation`, `draw` and `preamble_time`, and defines `data_time` and `snr`. For a radio, subclass
    `Radio`. Times are in seconds. The timing of medium access is that of IEEE 802.15.4, in units of `symbol`.

    Attributes:
        parameters: The validated values of the class's `Parameters`.
        warnings: Sentences that the model wants the user to read.
        modulation: The modulation, which gives the bit error rate at each signal-to-noise ratio.
        draw: The power that the hardware draws in each state.
        preamble_time: The duration of all that goes before a frame's bytes.
        symbol: The duration of one symbol.
        deaf_time: How long a node cannot receive after it has sent.
        largest_frame: The size of the largest frame, in bytes.
        fine_timestamps: Whether the hardware can range by time of flight.
        level_bias: Whether `range_bias` is added to the ranges that are measured on the air.
        needs_light: Whether it sends through the LEDs and photodiodes of the scenario's `[light]` section.
        senses: What makes an assessment find the channel busy. With `signal`, it is any signal during the assessment.
            With `preamble`, it is any preamble during it. With `lock`, it is a strong signal at its end, or a frame
            that is being received then.
        by_pieces: Whether locking on and bit errors follow the interference from moment to moment. Otherwise the worst
            interference during a frame counts for all of it.
    """

    modulation: ClassVar[Literal["oqpsk", "bpsk", "on-off"]]
    draw: ClassVar[Draw]
    fine_timestamps: ClassVar[bool] = False
    needs_light: ClassVar[bool] = False
    senses: ClassVar[Literal["signal", "preamble", "lock"]] = "signal"
    by_pieces: ClassVar[bool] = False
    level_bias: bool = False
    deaf_time: float = 0.0
    symbol: float = 16e-6
    preamble_time: float

    class Parameters(model.Parameters):
        largest_frame: int = Field(default=127, ge=32, le=1023)
        """The size of the largest frame, in bytes. Longer messages are fragmented."""

    def __init__(self, parameters: Any) -> None:
        self.parameters = parameters
        self.largest_frame: int = parameters.largest_frame
        self.warnings: list[str] = []
        self.setup()

    def setup(self) -> None:
        """Work out whatever follows from the parameters."""

    @abstractmethod
    def data_time(self, size: int) -> float:
        """Return the seconds that `size` bytes take on the air, after the preamble."""

    @abstractmethod
    def snr(self, gain: np.ndarray, light: Light | None) -> np.ndarray:
        """Return the signal-to-noise ratio on each path, as a ratio and not in dB.

        Args:
            gain: The gain that the channel models give each path, in dB.
            light: With `needs_light`, the watts received on each path and the area of its photodiode in m².
        """

    def bits(self, size: int) -> int:
        """Return how many bits must all be right for a frame of `size` bytes to be received."""
        return 8 * size

    def range_bias(self, snr: float) -> float:
        """Return the metres by which a path seems longer at this signal-to-noise ratio, which is not in dB."""
        return 0.0

    def airtime(self, size: int) -> float:
        """Return the seconds on the air, preamble included, of a frame of `size` bytes with its checksum."""
        return self.preamble_time + self.data_time(size)

    @property
    def backoff_unit(self) -> float:
        """The unit of a random backoff, in seconds."""
        return 20 * self.symbol

    @property
    def assessment(self) -> float:
        """The duration of a clear channel assessment, in seconds."""
        return 8 * self.symbol

    @property
    def turnaround(self) -> float:
        """The time to switch between receiving and sending, in seconds."""
        return 12 * self.symbol

    @property
    def ack_wait(self) -> float:
        """The longest wait for an acknowledgement, in seconds."""
        return self.backoff_unit + self.turnaround + self.airtime(ACK_BYTES)

    def gap(self, size: int) -> float:
        """Return the seconds between a frame of `size` bytes and its sender's next frame."""
        return (12 if size <= 18 else 40) * self.symbol


class Radio(Phy):
    """A physical layer whose signal-to-noise ratio follows from a link budget.

    The budget is the transmit power less the receiver's noise, and the channel models add the gain of each path. A
    subclass sets the attributes below and those of `Phy`, and defines `data_time`.

    Attributes:
        frequency: The carrier frequency, in Hz.
        noise_bandwidth: The receiver's noise bandwidth, in Hz.
        exponent: The path loss exponent, for a scenario that gives none.

    Example:
        ```python
        class SubGigahertz(netsim.Radio):
            modulation = "bpsk"
            draw = netsim.Draw(preamble=0.08, sending=0.08, listening=0.02, receiving=0.02, idle=0.002)
            frequency = 868e6
            noise_bandwidth = 100e3
            preamble_time = 1e-3

            def data_time(self, size):
                return 8 * size / 50e3
        ```
    """

    by_pieces = True
    frequency: float
    exponent: ClassVar[float] = 2.0
    noise_bandwidth: float

    class Parameters(Phy.Parameters):
        power: Power = 0.0
        noise_figure: NoiseFigure = 10.0
        interference_radius: float | None = Field(default=None, gt=0, le=1e12)
        """The distance in metres within which nodes that are not neighbours interfere and are sensed. Without it, all
        nodes do whose signal matters."""

    @property
    def budget(self) -> float:
        """The signal-to-noise ratio over a path that loses nothing, in dB."""
        return self.parameters.power - self._noise_floor

    @property
    def _noise_floor(self) -> float:
        """The power of the receiver's noise, in dBm."""
        return THERMAL_NOISE + 10 * math.log10(self.noise_bandwidth) + self.parameters.noise_figure

    def snr(self, gain: np.ndarray, light: Light | None) -> np.ndarray:
        return 10 ** ((self.budget + gain) / 10)
