"""The 40-bit counters from which UWB radios take their time stamps, as on the DW1000."""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from netsim.clocks import Clocks
from netsim.streams import stream
from netsim.wander import Wander

LIGHT_SPEED = 299_792_458  # m/s
TICKS_PER_SECOND = 128 * 499_200_000
TICK = 1 / TICKS_PER_SECOND  # seconds; 15.650 ps
TICK_METRES = TICK * LIGHT_SPEED  # 4.69 mm
WRAP = 2**40  # ticks, which is 17.2074 s
STAMP_BYTES = 5
DELAYED_STEP = 2**9  # ticks. A delayed send ignores the low 9 bits of its time.
PARTS = 2**20  # of a second. Whole parts are converted to ticks in integers, as a float would lose the picoseconds.

Ticks = TypeVar("Ticks", int, float)


def ticks_between(earlier: Ticks, later: Ticks, about: float = 0.0) -> Ticks:
    """Return the ticks from one stamp to another of the same counter, even if the counter has wrapped in between.

    Args:
        earlier: The first stamp.
        later: The second stamp. If it is really the earlier one, the result is negative.
        about: The interval in seconds, as far as it is known. It is needed only for intervals over 8.6 s.
    """
    ticks = later - earlier
    wraps = round((about * TICKS_PER_SECOND - ticks) / WRAP)
    return ticks + wraps * WRAP


def leaving_stamp(at: float) -> int:
    """Return the stamp with which a frame leaves if it is sent with `at=at`, so that the frame can carry it."""
    return int(at) // DELAYED_STEP * DELAYED_STEP % WRAP


class Moment(NamedTuple):
    """A true time that is the sum of two parts, in seconds, because one float cannot hold the picoseconds."""

    time: float
    rest: float = 0.0


class StampErrors(NamedTuple):
    """What disturbs time stamps, beside the constant drift of the clocks.

    Attributes:
        wander: The random walk of a clock's rate, in ppb/√s.
        noise: The standard deviation of a reception stamp, in seconds.
        carrier: The standard deviation of a measured carrier frequency offset, in ppm.
        seed: The run's seed.
    """

    wander: float = 0.0
    noise: float = 0.0
    carrier: float = 0.0
    seed: int = 0


class Counters:
    """The counter of every node. Each starts at a random value, and runs at the rate of the node's clock.

    `rng` gives the start values and the errors of the carrier frequency offset.
    """

    def __init__(self, clocks: Clocks, errors: StampErrors, rng: np.random.Generator) -> None:
        self.rates = clocks.rates
        self.errors = errors
        self.rng = rng
        nodes = len(clocks.rates)
        self.starts: list[int] = rng.integers(WRAP, size=nodes).tolist()  # at time 0
        self._ticks_per_part = [_ticks_per_part(rate) for rate in clocks.rates]
        self._wander = [Wander(1e-9 * errors.wander, errors.seed, node) for node in range(nodes) if errors.wander]
        self._noise = stream(errors.seed, "stamp noise")

    def stamp(self, node: int, time: float, rest: float = 0.0) -> int:
        """Return what a node's counter reads at the true time `time + rest`, in seconds."""
        whole, fraction = self._reading(node, time)
        return (whole + round(fraction + rest * self.rates[node] * TICKS_PER_SECOND)) % WRAP

    def reception_stamp(self, node: int, sent: Moment, metres: float) -> int:
        """Return a node's noisy stamp of a frame whose signal has travelled so many metres."""
        delay = sent.rest + metres / LIGHT_SPEED
        if self.errors.noise:
            delay += self.errors.noise * self._noise.standard_normal()
        return self.stamp(node, sent.time, delay)

    def moment_of(self, node: int, stamp: int, near: float) -> Moment:
        """Return when a node's counter reads `stamp`. Of all such moments, it is the nearest to the time `near`."""
        time = near + self._seconds_until(node, stamp, near)
        return Moment(time, self._seconds_until(node, stamp, time))

    def rate_ratio(self, node: int, sender: int) -> float:
        """Measure the sender's clock rate over the node's own from the carrier, as one crystal drives both."""
        return self.rates[sender] / self.rates[node] + 1e-6 * self.errors.carrier * self.rng.normal()

    def _seconds_until(self, node: int, stamp: int, time: float) -> float:
        whole, fraction = self._reading(node, time)
        return (ticks_between(whole % WRAP, stamp) - fraction) / (self.rates[node] * TICKS_PER_SECOND)

    def _reading(self, node: int, time: float) -> tuple[int, float]:
        """Return the counter without wrapping, as a large whole number of ticks plus a small real one."""
        rate = self.rates[node]
        parts = math.floor(time * PARTS)
        numerator, denominator = self._ticks_per_part[node]
        whole, remainder = divmod(parts * numerator, denominator)
        seconds_left = (time - parts / PARTS) * rate
        if self._wander:
            seconds_left += self._wander[node].gain(time)
        return self.starts[node] + whole, remainder / denominator + seconds_left * TICKS_PER_SECOND


def _ticks_per_part(rate: float) -> tuple[int, int]:
    """Return the exact ticks in one of the `PARTS` of a true second, as a numerator and a denominator."""
    numerator, denominator = rate.as_integer_ratio()
    return numerator * TICKS_PER_SECOND, denominator * PARTS
