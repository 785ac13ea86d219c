"""Visible-light hardware, and what its photodiodes read."""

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
    """A row for each LED or photodiode. A VLC unit is a node that carries both kinds; a ceiling LED carries one LED."""

    node: np.ndarray
    offset: np.ndarray  # from the node's position
    normal: np.ndarray  # of unit length

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})


@dataclass(frozen=True)
class Leds(Parts):
    order: np.ndarray  # Lambertian
    power: np.ndarray  # W


@dataclass(frozen=True)
class Photodiodes(Parts):
    area: np.ndarray  # m²
    field_of_view: np.ndarray  # the largest angle of incidence, in radians


@dataclass(frozen=True)
class Sightlines:
    """Row k joins `leds[k]` to `photodiodes[k]`. It holds hardware alone: positions are always an argument."""

    leds: Leds
    photodiodes: Photodiodes

    def __len__(self) -> int:
        return len(self.leds)

    def __getitem__(self, rows: Any) -> "Sightlines":
        return Sightlines(self.leds[rows], self.photodiodes[rows])

    @property
    def ends(self) -> np.ndarray:
        """The receiving and the sending node of each."""
        return np.column_stack([self.photodiodes.node, self.leds.node])

    def paths(self, positions: np.ndarray) -> np.ndarray:
        """From LED to photodiode, for one set of positions or a stack of them."""
        between = positions[..., self.photodiodes.node, :] - positions[..., self.leds.node, :]
        return between + (self.photodiodes.offset - self.leds.offset)

    def received(self, positions: np.ndarray) -> np.ndarray:
        """In watts, without noise."""
        return self._power(self.paths(positions), self.photodiodes.field_of_view)

    def model(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The power, and its gradient in the receiver's position; the sender's is the negative of that.

        It is for lines that have a reading, and so are known to be in view: the field of view's edge is left out.
        """
        paths, beam, facing, order = self.paths(positions), self.leds.normal, self.photodiodes.normal, self.leds.order
        power = self._power(paths, np.pi / 2)

        def over(vector: np.ndarray) -> np.ndarray:
            return vector * (power / np.where(power > 0, (paths * vector).sum(axis=-1), 1.0))[..., None]

        return power, order[:, None] * over(beam) + over(facing) - (order[:, None] + 3) * over(paths)

    def _power(self, paths: np.ndarray, field_of_view: np.ndarray | float) -> np.ndarray:
        leds, diodes = self.leds, self.photodiodes
        gain = optics.lambertian_gain(paths, leds.normal, diodes.normal, leds.order, diodes.area, field_of_view)
        return leds.power * gain


@dataclass
class LightBriefing(Briefing):
    """A unit is told the ceiling plan and the fixed hardware of what it reads, but no other unit's position."""

    lines: Sightlines  # those that end at this unit
    readings: np.ndarray  # of each line, in watts
    ceiling: np.ndarray  # where each line's ceiling LED is; NaN where the LED is another unit's
    sigmas: np.ndarray  # the stated noise of each reading
    box: np.ndarray  # the room's lowest and highest corner


def physical_sigma(power: np.ndarray, bandwidth: float, area: np.ndarray) -> np.ndarray:
    """Shot and thermal noise, in watts of light."""
    return optics.noise_current(np.maximum(power, 0), bandwidth, area) / optics.RESPONSIVITY


def with_noise(power: np.ndarray, sigma: np.ndarray, kind: Literal["gaussian", "exponential"], seed: int) -> np.ndarray:
    """One standard draw for each line, so that runs which differ in power or sigma stay paired."""
    rng = stream(seed, "light")
    draws = rng.standard_normal(len(power)) if kind == "gaussian" else -rng.standard_exponential(len(power))
    return power + sigma * draws


class Light(Measurement):
    """The watts on one line of sight, which belongs to its observer alone."""

    def __init__(self, line: Sightlines, sigma: Callable[[np.ndarray], np.ndarray]) -> None:
        ends = {
            "leds": replace(line.leds, node=np.array([1])),
            "photodiodes": replace(line.photodiodes, node=np.array([0])),
        }
        self.line, self.sigma = replace(line, **ends), sigma  # type: ignore[arg-type]

    def predict(self, offsets: np.ndarray, headings: Any) -> Any:
        return self._model(offsets)[0][..., 0]

    def jacobian(self, offsets: np.ndarray, headings: Any) -> tuple[np.ndarray, Any]:
        return -self._model(offsets)[1][..., 0, :], 0.0

    def noise(self, predicted: Any) -> Any:
        return np.resize(self.sigma(np.atleast_1d(predicted)), np.shape(predicted)) if np.size(predicted) else 0.0

    def simulate(self, offsets: np.ndarray, headings: Any, rng: np.random.Generator) -> np.ndarray:
        lit = self.line.received(np.stack([np.zeros(offsets.shape), offsets], axis=-2))[..., 0] > 0
        return np.where(lit, super().simulate(offsets, headings, rng), np.nan)

    def behind(self, walls: FloorPlan, starts: np.ndarray, stops: np.ndarray, rng: np.random.Generator | None) -> Any:
        return np.where(walls.blocks_light(starts, stops), np.nan, 0.0)

    def _model(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.line.model(np.stack([np.zeros(offsets.shape), offsets], axis=-2))
