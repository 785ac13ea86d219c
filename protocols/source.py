"""Source localization by diffusion, after Mirzaeifard, Venkategowda and Werner, "Robust Networked Federated
Learning for Localization". A sensor at a has a range r to the source, and its own estimate x of it.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
import scipy
from pydantic import Field

import nodes
from nodes import Briefing, Heard, Message, Outgoing, Protocol, Search, compiled
from protocols.central import Solver

Residuals = Callable[[np.ndarray], np.ndarray]


@dataclass
class SourceBriefing(Briefing):
    """What a sensor knows. `position` is the sensor's own, and `height`, where it is known, is the source's."""

    source_range: float | None  # a sensor without one only relays; it changes each period if the source moves


@dataclass(frozen=True)
class SourceData:
    """The input of a centralized solver that locates a source. All lengths are in metres."""

    sensors: np.ndarray  # their positions
    ranges: np.ndarray  # from each sensor to the source; NaN where a sensor has none
    height: float | None  # of the source, if it is known


@compiled
def diffusion_step(
    x: np.ndarray, others: np.ndarray, sensor: np.ndarray, source_range: float, free: int, mixing: float, step: float
) -> float:
    """Update the estimate in place: x += α·Σ(xⱼ − x) − β·g, where g is the subgradient of |‖x − a‖ − r| at the old x.

    Args:
        x: The sensor's estimate of the source, in metres.
        others: The neighbours' estimates xⱼ, or NaN where one has not been heard.
        sensor: The sensor's position a.
        source_range: Its range r to the source, or NaN if it has none.
        free: How many of the leading coordinates may move.
        mixing: The weight α of the neighbours.
        step: The step β, in metres.

    Returns:
        The disagreement: the root mean square of ‖xⱼ − x‖ at the old x, in metres. It is NaN if nobody was heard.
    """
    length = _separation(x, sensor)
    gradient_scale = 0.0
    if length > 0 and not math.isnan(source_range):
        gradient_scale = np.sign(length - source_range) / length
    squared_distances = 0.0
    heard_count = 0
    for k in range(free):
        pull = 0.0
        heard_count = 0
        for j in range(len(others)):
            if not math.isnan(others[j, 0]):
                offset = others[j, k] - x[k]
                pull += offset
                squared_distances += offset**2
                heard_count += 1
        x[k] += mixing * pull - step * gradient_scale * (x[k] - sensor[k])
    return math.sqrt(squared_distances / heard_count) if heard_count else math.nan


@compiled
def _separation(x: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for k in range(len(x)):
        total += (x[k] - y[k]) ** 2
    return math.sqrt(total)


@compiled
def link_admm_step(
    x: np.ndarray,
    ends: np.ndarray,
    agreed: np.ndarray,
    heard: np.ndarray,
    sensor: np.ndarray,
    source_range: float,
    free: int,
    penalty: float,
) -> tuple[float, float]:
    """Take one ADMM step in the Douglas-Rachford form, which updates `x`, `ends` and `agreed` in place.

    Each end of a link has a variable sⱼ = x + dual. `ends` holds this sensor's, and `heard` the neighbours'.
    The two variables average to the link's agreed point yⱼ. The duals are computed from them as sⱼ − yⱼ, so they
    cancel by construction, and a lost message delays the fixed point without moving it.

    Returns:
        The primal residual ‖x − y‖ at the old x, and the dual residual 2ρ‖Δy‖, over the links. `agreed` holds y.
    """
    squared_residual = 0.0
    squared_move = 0.0
    centre = np.zeros(len(x))
    for j in range(len(ends)):
        for k in range(len(x)):
            other_end = ends[j, k] if math.isnan(heard[j, 0]) else heard[j, k]
            centre[k] += other_end / len(ends)  # yⱼ less the dual is the other end's variable
            midpoint = (ends[j, k] + other_end) / 2
            squared_residual += (x[k] - midpoint) ** 2
            squared_move += (midpoint - agreed[j, k]) ** 2
            agreed[j, k] = midpoint
            ends[j, k] = (ends[j, k] - other_end) / 2
    if len(ends):
        for k in range(free):
            x[k] = centre[k]
    weight = 2 * penalty * len(ends)
    length = _separation(x, sensor)
    if length > 0 and not math.isnan(source_range):
        stretch = (source_range + weight * length) / (1 + weight) / length
        for k in range(free):
            x[k] = sensor[k] + stretch * (x[k] - sensor[k])
    for j in range(len(ends)):
        for k in range(len(x)):
            ends[j, k] += x[k]
    return math.sqrt(squared_residual), 2 * penalty * math.sqrt(squared_move)


class SourceProtocol(Protocol):
    """The base of the protocols in which all sensors estimate one source. Each starts at its own position."""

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
        mixing: Annotated[float, Search(0.03, 1, log=True)] = Field(default=0.3, gt=0)
        """The weight of the neighbours in round k is mixing / k^mixing_decay."""
        mixing_decay: float = Field(default=0.55, ge=0, le=10)
        """The exponent with which the neighbours' weight falls over the rounds. See `mixing`."""
        step: Annotated[float, Search(0.3, 30, log=True)] = Field(default=3.5, gt=0)
        """The subgradient step in round k is step / k^step_decay metres."""
        step_decay: float = Field(default=0.5, ge=0, le=10)
        """The exponent with which the step shrinks over the rounds. See `step`."""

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
        parameters = self.parameters
        mixing = parameters.mixing / self.updates**parameters.mixing_decay
        step = parameters.step / self.updates**parameters.step_decay
        disagreement = diffusion_step(self.estimate, heard.values, self.sensor, self.reading, self.free, mixing, step)
        if not math.isnan(disagreement):
            self._log_values(disagreement=disagreement)
        return self.estimate


class ElAdmm(SourceProtocol, name="el-admm"):
    """Consensus ADMM on the least-squares cost, with one dual for each link."""

    divergence_hint = "Raise protocol.penalty."

    class Parameters(nodes.Parameters):
        penalty: Annotated[float, Search(0.01, 10, log=True)] = Field(default=0.2, gt=0)
        """The penalty ρ of ADMM. A larger value pulls neighbours' estimates together more strongly."""

    def setup(self) -> None:
        super().setup()
        self.everyone = np.arange(len(self.node.neighbours))
        self.ends = np.tile(self.estimate, (len(self.everyone), 1))
        self.agreed = self.ends.copy()

    def update(self, heard: Heard) -> Outgoing:
        penalty = self.parameters.penalty
        primal_residual, dual_residual = link_admm_step(
            self.estimate, self.ends, self.agreed, heard.values, self.sensor, self.reading, self.free, penalty
        )
        self._log_values(primal_residual=primal_residual, dual_residual=dual_residual)
        return Message(self.ends, to=self.everyone, label="link variables")


class SourceFit(Solver):
    """The base of the centralized solvers that locate a source.

    The cost has local minima, so the fit starts from the sensors' centre and from the corners of a box around it.
    """

    problem = "source"

    def solve(self, data: SourceData) -> np.ndarray:
        """Return the source's position in metres, repeated in one row for each sensor."""
        has_range = ~np.isnan(data.ranges)
        sensors = data.sensors[has_range]
        ranges = data.ranges[has_range]
        known_height = [] if data.height is None else [data.height]
        free = sensors.shape[1] - len(known_height)
        # The unknowns are measured from the sensors' centre, in units of the median range.
        centre = sensors.mean(axis=0)[:free]
        scale = float(np.median(ranges)) or 1.0

        def position(x: np.ndarray) -> np.ndarray:
            return np.append(centre + scale * x, known_height)

        def residuals(x: np.ndarray) -> np.ndarray:
            return np.linalg.norm(position(x) - sensors, axis=1) / scale - ranges / scale

        corners = [np.array(corner) - 0.5 for corner in np.ndindex(*[2] * free)]
        fits = [self.descend(residuals, start) for start in [np.zeros(free), *corners]]
        _, best = min(fits, key=lambda fit: fit[0])
        return np.tile(position(best), (len(data.sensors), 1))

    @abstractmethod
    def descend(self, residuals: Residuals, start: np.ndarray) -> tuple[float, np.ndarray]:
        """Descend from `start`, and return the cost and the position of the local minimum."""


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
