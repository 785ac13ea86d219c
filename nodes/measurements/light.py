"""The hardware of visible-light positioning, and the power that its photodiodes measure."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self

import numpy as np

from netsim import optics
from netsim.floor_plan import FloorPlan
from netsim.streams import stream
from nodes.measurements.model import Measurement
from nodes.protocol import Briefing


@dataclass(frozen=True)
class Parts:
    """A table of LEDs or photodiodes, with one row for each.

    A visible-light communication (VLC) unit is a node that carries both kinds. A ceiling LED is a node with one LED.

    Attributes:
        node: The address of the node that carries the part.
        offset: The part's position relative to its node, in metres.
        normal: The unit vector along which the part points.
    """

    node: np.ndarray
    offset: np.ndarray
    normal: np.ndarray

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})


@dataclass(frozen=True)
class Leds(Parts):
    """A table of LEDs, each with its Lambertian order and its optical power in watts."""

    order: np.ndarray  # Lambertian
    power: np.ndarray  # W


@dataclass(frozen=True)
class Photodiodes(Parts):
    """A table of photodiodes, each with its area and its field of view."""

    area: np.ndarray  # m²
    field_of_view: np.ndarray  # the largest angle of incidence, in radians


@dataclass(frozen=True)
class Sightlines:
    """Lines of sight, of which row k joins `leds[k]` to `photodiodes[k]`.

    The table describes only hardware. The nodes' positions are always passed as an argument.
    """

    leds: Leds
    photodiodes: Photodiodes

    def __len__(self) -> int:
        return len(self.leds)

    def __getitem__(self, rows: Any) -> "Sightlines":
        return Sightlines(self.leds[rows], self.photodiodes[rows])

    @property
    def ends(self) -> np.ndarray:
        """The receiving node and the sending node of each line, as two columns."""
        return np.column_stack([self.photodiodes.node, self.leds.node])

    def paths(self, positions: np.ndarray) -> np.ndarray:
        """Return the vectors from LED to photodiode, in metres, for one set of positions or a stack of them."""
        between = positions[..., self.photodiodes.node, :] - positions[..., self.leds.node, :]
        return between + (self.photodiodes.offset - self.leds.offset)

    def received(self, positions: np.ndarray) -> np.ndarray:
        """Return the power received on each line, in watts, without noise."""
        return self._power(self.paths(positions), self.photodiodes.field_of_view)

    def model(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each line's power in watts, and its gradient with respect to the receiver's position.

        The gradient with respect to the sender's position is the negative of that. The model is for lines that have
        been measured, and so are known to be in view. It therefore leaves out the edge of the field of view.
        """
        paths = self.paths(positions)
        power = self._power(paths, np.pi / 2)

        def gradient_term(vector: np.ndarray) -> np.ndarray:
            """Return power · vector / (path · vector), which is 0 on a dark line."""
            projection = np.where(power > 0, (paths * vector).sum(axis=-1), 1.0)
            return vector * (power / projection)[..., None]

        order = self.leds.order[:, None]
        from_emission = order * gradient_term(self.leds.normal)
        from_incidence = gradient_term(self.photodiodes.normal)
        from_distance = (order + 3) * gradient_term(paths)
        return power, from_emission + from_incidence - from_distance

    def _power(self, paths: np.ndarray, field_of_view: np.ndarray | float) -> np.ndarray:
        leds = self.leds
        diodes = self.photodiodes
        gain = optics.lambertian_gain(paths, leds.normal, diodes.normal, leds.order, diodes.area, field_of_view)
        return leds.power * gain


@dataclass
class LightBriefing(Briefing):
    """What a VLC unit knows: the ceiling plan and the hardware of its lines of sight, but no other unit's position.

    Attributes:
        lines: The lines of sight that end at this unit.
        readings: The power measured on each line, in watts.
        ceiling: The position of each line's ceiling LED, in metres. It is NaN where the LED is another unit's.
        sigmas: The stated standard deviation of each measurement, in watts.
        box: The lowest and the highest corner of the room, in metres.
    """

    lines: Sightlines
    readings: np.ndarray
    ceiling: np.ndarray
    sigmas: np.ndarray
    box: np.ndarray


def physical_sigma(power: np.ndarray, bandwidth: float, area: np.ndarray) -> np.ndarray:
    """Return the standard deviation of shot and thermal noise, in watts of light.

    Args:
        power: The received power, in watts.
        bandwidth: The receiver's bandwidth, in Hz.
        area: The photodiode's area, in m².
    """
    return optics.noise_current(np.maximum(power, 0), bandwidth, area) / optics.RESPONSIVITY


def with_noise(power: np.ndarray, sigma: np.ndarray, kind: Literal["gaussian", "exponential"], seed: int) -> np.ndarray:
    """Add noise to each line's power. Each takes one standard draw, so runs with other powers or sigmas stay paired."""
    rng = stream(seed, "light")
    draws = rng.standard_normal(len(power)) if kind == "gaussian" else -rng.standard_exponential(len(power))
    return power + sigma * draws


class Light(Measurement):
    """The power on one line of sight, in watts. Only the observer that owns the line can use this model."""

    def __init__(self, line: Sightlines, sigma: Callable[[np.ndarray], np.ndarray]) -> None:
        # The observer becomes node 0, and the sender node 1.
        self.line = Sightlines(
            leds=replace(line.leds, node=np.array([1])),
            photodiodes=replace(line.photodiodes, node=np.array([0])),
        )
        self.sigma = sigma

    def predict(self, offsets: np.ndarray, headings: Any) -> Any:
        power, _ = self._model(offsets)
        return power[..., 0]

    def jacobian(self, offsets: np.ndarray, headings: Any) -> tuple[np.ndarray, Any]:
        _, gradient = self._model(offsets)
        return -gradient[..., 0, :], 0.0

    def noise(self, predicted: Any) -> Any:
        if not np.size(predicted):
            return 0.0
        return np.resize(self.sigma(np.atleast_1d(predicted)), np.shape(predicted))

    def simulate(self, offsets: np.ndarray, headings: Any, rng: np.random.Generator) -> np.ndarray:
        positions = np.stack([np.zeros(offsets.shape), offsets], axis=-2)
        lit = self.line.received(positions)[..., 0] > 0
        return np.where(lit, super().simulate(offsets, headings, rng), np.nan)

    def behind(self, walls: FloorPlan, starts: np.ndarray, stops: np.ndarray, rng: np.random.Generator | None) -> Any:
        return np.where(walls.blocks_light(starts, stops), np.nan, 0.0)

    def _model(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.line.model(np.stack([np.zeros(offsets.shape), offsets], axis=-2))
