"""Walls: which of them a straight path crosses, and what each does to a signal and to a range."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.constants import epsilon_0, speed_of_light

from netsim.compiling import compiled


class Material(NamedTuple):
    """The electrical properties of a building material, and the usual thickness of a wall of it.

    Attributes:
        permittivity: The real relative permittivity.
        conductivity: The conductivity at 1 GHz, in S/m.
        growth: The power of the frequency with which the conductivity grows.
        thickness: The thickness in metres, for a wall that gives none.
    """

    permittivity: float
    conductivity: float
    growth: float
    thickness: float


MATERIALS = {  # the constants of ITU-R P.2040
    "concrete": Material(5.24, 0.0462, 0.7822, 0.2),
    "brick": Material(3.91, 0.0238, 0.16, 0.12),
    "plasterboard": Material(2.73, 0.0085, 0.9395, 0.025),
    "wood": Material(1.99, 0.0047, 1.0718, 0.04),
    "glass": Material(6.31, 0.0036, 1.3394, 0.006),
    "metal": Material(1.0, 0.0, 0.0, 0.002),  # nothing passes through it, so the figures below stand in
}
METAL_LOSS = 30.0  # dB: our assumption for what finds a way round
METAL_EXCESS = 0.34
METAL_SCATTER = 0.35  # metres, of UWB ranges behind metal in the UTIL data set
# A path stops short of its ends, so that a node on a wall is not behind it. It also runs a hair to one side, so that
# it passes a joint between two walls through just one of them.
SHORT_BY = 1e-4
ASIDE = np.array([0.62e-7, 0.79e-7])
MOST_TRIED = 500  # walls; up to here, trying each is faster than searching a tree of them


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """The walls of a building. Each reaches from floor to ceiling, and each array has one entry per wall.

    The methods take straight paths, from each row of `starts` to the same row of `stops`, in metres. Reflection off
    walls and diffraction around them are not modelled.

    Attributes:
        ends: The x and y of each wall's two ends in metres, of shape (walls, 2, 2).
        materials: The name of each wall's material.
        thickness: Each wall's thickness, in metres.
        given_loss: Each wall's attenuation in dB, or NaN where it follows from the material.
    """

    ends: np.ndarray
    materials: np.ndarray
    thickness: np.ndarray
    given_loss: np.ndarray

    def crossings(self, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the index of the path and of the wall for each crossing. A path with an unknown end crosses none."""
        if len(self.ends) <= MOST_TRIED:
            return _crossings(np.ascontiguousarray(starts, float), np.ascontiguousarray(stops, float), self._corners)
        import shapely

        origin = self.ends[0, 0]
        starts = starts[:, :2] - origin
        stops = stops[:, :2] - origin
        lengths = np.linalg.norm(stops - starts, axis=1)
        paths = np.flatnonzero(lengths > 2 * SHORT_BY)
        inward = (stops - starts)[paths] * (SHORT_BY / lengths[paths, None])
        shortened = np.stack([starts[paths] + inward, stops[paths] - inward], axis=1)
        lines = shapely.linestrings(shortened + ASIDE)
        crossing, walls = self._tree.query(lines, predicate="intersects")
        return paths[crossing], walls

    def summed(self, starts: np.ndarray, stops: np.ndarray, of_each_wall: np.ndarray) -> np.ndarray:
        """For each path, sum `of_each_wall` over the walls that it crosses."""
        paths, walls = self.crossings(starts, stops)
        return np.bincount(paths, of_each_wall[walls], len(starts))

    def blocks_light(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Return whether each path crosses a wall that is not glass."""
        return self.summed(starts, stops, self.materials != "glass") > 0

    def loss(self, frequency: float) -> np.ndarray:
        """Return each wall's attenuation in dB, at a frequency in Hz.

        A wall is modelled as a slab at normal incidence, with its inner reflections.
        """
        permittivity, conductivity, growth, _ = self._constants
        imaginary_permittivity = conductivity * (frequency / 1e9) ** growth / (2 * np.pi * frequency * epsilon_0)
        refractive_index = np.sqrt(permittivity - 1j * imaginary_permittivity)
        reflection_squared = ((1 - refractive_index) / (1 + refractive_index)) ** 2
        phase = 2 * np.pi * frequency / speed_of_light * refractive_index * self.thickness
        through_faces = np.abs((1 - reflection_squared) / (1 - reflection_squared * np.exp(-2j * phase)))
        slab_loss = -20 * (np.log10(through_faces) + phase.imag / np.log(10))
        material_loss = np.where(self.materials == "metal", METAL_LOSS, slab_loss)
        return np.where(np.isnan(self.given_loss), material_loss, self.given_loss)

    def excess(self, starts: np.ndarray, stops: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """Return by how many metres each path's range is too long.

        The wave is slower inside a wall, and makes a random detour around metal. Without `rng`, the detour is the mean.
        """
        shape = (METAL_EXCESS / METAL_SCATTER) ** 2
        scale = METAL_SCATTER**2 / METAL_EXCESS
        detours = METAL_EXCESS if rng is None else rng.gamma(shape, scale, len(starts))
        paths, walls = self.crossings(starts, stops)
        if not len(paths):
            return np.zeros(len(starts))
        behind_metal = np.bincount(paths, self._is_metal[walls], len(starts)) > 0
        return np.bincount(paths, self._slowing[walls], len(starts)) + detours * behind_metal

    @cached_property
    def _slowing(self) -> np.ndarray:
        """The metres that each wall adds to a range."""
        permittivity, *_ = self._constants
        return (np.sqrt(permittivity) - 1) * self.thickness

    @cached_property
    def _is_metal(self) -> np.ndarray:
        return self.materials == "metal"

    @cached_property
    def _corners(self) -> np.ndarray:
        """A row of x1, y1, x2 and y2 for each wall."""
        return np.array(self.ends, float).reshape(-1, 4)

    @cached_property
    def _constants(self) -> np.ndarray:
        """The walls' materials, with a row for each field of `Material` and a column for each wall."""
        return np.array([MATERIALS[name] for name in self.materials]).T

    @cached_property
    def _tree(self) -> Any:
        import shapely

        return shapely.STRtree(shapely.linestrings(self.ends - self.ends[0, 0]))


@compiled
def _crossings(starts: np.ndarray, stops: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Try each path against each wall, for `FloorPlan.crossings`. Coordinates count from the path's start."""
    found = [0][:0]  # each as path × walls + wall
    for path in range(len(starts)):
        dx = stops[path, 0] - starts[path, 0]
        dy = stops[path, 1] - starts[path, 1]
        length = math.sqrt(dx * dx + dy * dy)
        if not length > 2 * SHORT_BY:
            continue
        for wall in range(len(corners)):
            x1 = corners[wall, 0] - starts[path, 0] - ASIDE[0]
            y1 = corners[wall, 1] - starts[path, 1] - ASIDE[1]
            x2 = corners[wall, 2] - starts[path, 0] - ASIDE[0]
            y2 = corners[wall, 3] - starts[path, 1] - ASIDE[1]
            first_side = dx * y1 - dy * x1
            second_side = dx * y2 - dy * x2
            if first_side * second_side > 0 or first_side == second_side:
                continue
            along = length * (x1 * y2 - y1 * x2) / (second_side - first_side)  # metres from the start
            if SHORT_BY <= along <= length - SHORT_BY:
                found.append(path * len(corners) + wall)
    paths = np.empty(len(found), np.int64)
    walls = np.empty(len(found), np.int64)
    for row in range(len(found)):
        paths[row] = found[row] // len(corners)
        walls[row] = found[row] % len(corners)
    return paths, walls
