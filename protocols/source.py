"""Source localization by diffusion, after Mirzaeifard, Venkategowda and Werner, "Robust Networked Federated
Learning for Localization". A sensor at a has a range r to the source, and its own estimate x of it.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy
from pydantic import Field

import nodes
from nodes import Briefing, Heard, Message, Outgoing, Protocol, compiled
from protocols.central import Solver

Residuals = Callable[[np.ndarray], np.ndarray]


@dataclass
class SourceBriefing(Briefing):
    """`position` is the sensor's, and `height`, where known, the source's."""

    source_range: float | None  # a sensor without one only relays; it changes each period if the source moves


@dataclass(frozen=True)
class SourceData:
    sensors: np.ndarray
    ranges: np.ndarray  # NaN where a sensor has none
    height: float | None


@compiled
def diffusion_step(
    x: np.ndarray, others: np.ndarray, sensor: np.ndarray, reading: float, free: int, mixing: float, step: float
) -> None:
    """x += α·Σ(xⱼ − x) − β·g, where g is the subgradient of |‖x − a‖ − r| at the old x."""
    length = _separation(x, sensor)
    slope = np.sign(length - reading) / length if length > 0 and not math.isnan(reading) else 0.0
    for k in range(free):
        disagreement = 0.0
        for j in range(len(others)):
            if not math.isnan(others[j, 0]):
                disagreement += others[j, k] - x[k]
        x[k] += mixing * disagreement - step * slope * (x[k] - sensor[k])


@compiled
def _separation(x: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for k in range(len(x)):
        total += (x[k] - y[k]) ** 2
    return math.sqrt(total)


@compiled
def link_admm_step(
    x: np.ndarray,
    own: np.ndarray,
    heard: np.ndarray,
    sensor: np.ndarray,
    reading: float,
    free: int,
    penalty: float,
) -> None:
    """ADMM with one variable for each end of a link, sⱼ = x + dual, in the Douglas-Rachford form.

    The two ends' variables average to the link's agreed point yⱼ. The duals are read off them as sⱼ − yⱼ, so
    they cancel by construction, and a lost message delays the fixed point without moving it.
    """
    centre = np.zeros(len(x))
    for j in range(len(own)):
        for k in range(len(x)):
            theirs = own[j, k] if math.isnan(heard[j, 0]) else heard[j, k]
            centre[k] += theirs / len(own)  # yⱼ less the dual is the other end's variable
            own[j, k] = (own[j, k] - theirs) / 2
    if len(own):
        x[:free] = centre[:free]
    weight = 2 * penalty * len(own)
    length = _separation(x, sensor)
    if length > 0 and not math.isnan(reading):
        stretch = (reading + weight * length) / (1 + weight) / length
        for k in range(free):
            x[k] = sensor[k] + stretch * (x[k] - sensor[k])
    for j in range(len(own)):
        for k in range(len(x)):
            own[j, k] += x[k]


class SourceProtocol(Protocol):
    """Each sensor starts at its own position."""

    problem = "source"
    node: SourceBriefing
    estimate: np.ndarray

    def setup(self) -> None:
        self.sensor = self.estimate.copy()
        self.free = self.node.free_dimensions
        if self.node.height is not None:
            self.estimate[2] = self.node.height

    @property
    def reading(self) -> float:
        """The latest range to the source, or NaN."""
        return math.nan if self.node.source_range is None else self.node.source_range


class Dsrl(SourceProtocol, name="dsrl"):
    """Diffusion with subgradient steps on the L1 cost, which outliers hardly move."""

    divergence_hint = "Lower protocol.mixing below 1 over the largest degree, or raise protocol.mixing_decay."

    class Parameters(nodes.Parameters):
        mixing: float = Field(default=0.3, gt=0)
        """The weight of the neighbours in round k is mixing / k^mixing_decay."""
        mixing_decay: float = Field(default=0.55, ge=0, le=10)
        """See `mixing`."""
        step: float = Field(default=3.5, gt=0)
        """The subgradient step in round k is step / k^step_decay metres."""
        step_decay: float = Field(default=0.5, ge=0, le=10)
        """See `step`."""

    UNSTABLE_ROUNDS: ClassVar[int] = 10  # the paper's own steps overshoot for up to 7 rounds, harmlessly

    def setup(self) -> None:
        super().setup()
        self.updates = 0
        weight = self.parameters.mixing / self.UNSTABLE_ROUNDS**self.parameters.mixing_decay
        if weight * len(self.node.neighbours) > 1:
            self.warnings.append(
                f"Mixing may be unstable: after {self.UNSTABLE_ROUNDS} rounds, its weight times a sensor's degree is "
                "still above 1. Lower protocol.mixing, or network.radius."
            )

    def update(self, heard: Heard) -> Outgoing:
        self.updates += 1
        given = self.parameters
        mixing, step = given.mixing / self.updates**given.mixing_decay, given.step / self.updates**given.step_decay
        diffusion_step(self.estimate, heard.values, self.sensor, self.reading, self.free, mixing, step)
        return self.estimate


class ElAdmm(SourceProtocol, name="el-admm"):
    """Consensus ADMM on the least-squares cost, with one dual for each link."""

    divergence_hint = "Raise protocol.penalty."

    class Parameters(nodes.Parameters):
        penalty: float = Field(default=0.2, gt=0)
        """ADMM's ρ."""

    def setup(self) -> None:
        super().setup()
        self.everyone = np.arange(len(self.node.neighbours))
        self.ends = np.tile(self.estimate, (len(self.everyone), 1))

    def update(self, heard: Heard) -> Outgoing:
        link_admm_step(
            self.estimate, self.ends, heard.values, self.sensor, self.reading, self.free, self.parameters.penalty
        )
        return Message(self.ends, to=self.everyone)


class SourceFit(Solver):
    """The cost has local minima, so the fit starts from the sensors' centre and from the corners around them."""

    problem = "source"

    def solve(self, data: SourceData) -> np.ndarray:
        measuring = ~np.isnan(data.ranges)
        sensors, ranges = data.sensors[measuring], data.ranges[measuring]
        given = [] if data.height is None else [data.height]
        free = sensors.shape[1] - len(given)
        centre, reach = sensors.mean(axis=0)[:free], float(np.median(ranges)) or 1.0

        def residuals(x: np.ndarray) -> np.ndarray:
            return np.linalg.norm(np.append(centre + reach * x, given) - sensors, axis=1) / reach - ranges / reach

        starts = [np.zeros(free), *(np.array(corner) - 0.5 for corner in np.ndindex(*[2] * free))]
        best = min((self.descend(residuals, start) for start in starts), key=lambda fit: fit[0])[1]
        return np.tile(np.append(centre + reach * best, given), (len(data.sensors), 1))

    @abstractmethod
    def descend(self, residuals: Residuals, start: np.ndarray) -> tuple[float, np.ndarray]:
        """A local minimum's cost and place."""


class SourceLeastSquares(SourceFit, name="source-ls"):
    """Centralized: the least sum of squared residuals."""

    def descend(self, residuals: Residuals, start: np.ndarray) -> tuple[float, np.ndarray]:
        fit = scipy.optimize.least_squares(residuals, start)
        return fit.cost, fit.x


class SourceL1(SourceFit, name="source-l1"):
    """Centralized: the least sum of absolute residuals."""

    def descend(self, residuals: Residuals, start: np.ndarray) -> tuple[float, np.ndarray]:
        for corner in (1e-2, 1e-4, 1e-6):  # soft_l1 tends to the absolute value as its corner sharpens
            start = scipy.optimize.least_squares(residuals, start, loss="soft_l1", f_scale=corner, gtol=1e-14).x
        return float(np.abs(residuals(start)).sum()), start
