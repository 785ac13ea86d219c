"""Walls: which of them a straight path crosses, and what each does to a signal and to a range."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.constants import epsilon_0, speed_of_light


class Material(NamedTuple):
    permittivity: float
    conductivity: float  # S/m at 1 GHz
    growth: float  # the power of the frequency with which that grows
    thickness: float  # metres, where a wall gives none


MATERIALS = {  # the constants of ITU-R P.2040
    "concrete": Material(5.24, 0.0462, 0.7822, 0.2),
    "brick": Material(3.91, 0.0238, 0.16, 0.12),
    "plasterboard": Material(2.73, 0.0085, 0.9395, 0.025),
    "wood": Material(1.99, 0.0047, 1.0718, 0.04),
    "glass": Material(6.31, 0.0036, 1.3394, 0.006),
    "metal": Material(1.0, 0.0, 0.0, 0.002),  # nothing passes through it, so the figures below stand in
}
METAL_LOSS = 30.0  # dB: our assumption for what finds a way round
METAL_EXCESS, METAL_SCATTER = 0.34, 0.35  # metres, of UWB ranges behind metal in the UTIL data set
# A path stops short of its ends, so that a node on a wall is not behind it. It also runs a hair to one side, so that
# it passes a joint between two walls through just one of them.
SHORT_BY, ASIDE = 1e-4, np.array([0.62e-7, 0.79e-7])


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """Walls reach from floor to ceiling. Each array has an entry for each."""

    ends: np.ndarray  # of shape (walls, 2, 2)
    materials: np.ndarray
    thickness: np.ndarray
    given_loss: np.ndarray  # dB, or NaN where the material decides

    def crossings(self, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each crossing, the path and the wall. A path with an unknown end crosses none."""
        import shapely

        starts, stops = (points[:, :2] - self.ends[0, 0] for points in (starts, stops))
        lengths = np.linalg.norm(stops - starts, axis=1)
        paths = np.flatnonzero(lengths > 2 * SHORT_BY)
        inward = (stops - starts)[paths] * (SHORT_BY / lengths[paths, None])
        lines = shapely.linestrings(np.stack([starts[paths] + inward, stops[paths] - inward], axis=1) + ASIDE)
        crossing, walls = self._tree.query(lines, predicate="intersects")
        return paths[crossing], walls

    def summed(self, starts: np.ndarray, stops: np.ndarray, of_each_wall: np.ndarray) -> np.ndarray:
        paths, walls = self.crossings(starts, stops)
        return np.bincount(paths, of_each_wall[walls], len(starts))

    def blocks_light(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        return self.summed(starts, stops, self.materials != "glass") > 0

    def loss(self, frequency: float) -> np.ndarray:
        """Each wall's, in dB: that of a slab at normal incidence, with its inner reflections."""
        permittivity, conductivity, growth, _ = self._constants
        lossy = conductivity * (frequency / 1e9) ** growth / (2 * np.pi * frequency * epsilon_0)
        index = np.sqrt(permittivity - 1j * lossy)
        reflected, phase = (
            ((1 - index) / (1 + index)) ** 2,
            2 * np.pi * frequency / speed_of_light * index * self.thickness,
        )
        faces = np.abs((1 - reflected) / (1 - reflected * np.exp(-2j * phase)))
        slab = -20 * (np.log10(faces) + phase.imag / np.log(10))
        return np.where(
            np.isnan(self.given_loss), np.where(self.materials == "metal", METAL_LOSS, slab), self.given_loss
        )

    def excess(self, starts: np.ndarray, stops: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """By how many metres each path's range is too long: the wave is slower in a wall, and goes round metal.

        With no `rng`, it is the mean.
        """
        shape, scale = (METAL_EXCESS / METAL_SCATTER) ** 2, METAL_SCATTER**2 / METAL_EXCESS
        detours = METAL_EXCESS if rng is None else rng.gamma(shape, scale, len(starts))
        slowed = self.summed(starts, stops, (np.sqrt(self._constants[0]) - 1) * self.thickness)
        return slowed + detours * (self.summed(starts, stops, self.materials == "metal") > 0)

    @cached_property
    def _constants(self) -> np.ndarray:
        return np.array([MATERIALS[name] for name in self.materials]).T

    @cached_property
    def _tree(self) -> Any:
        import shapely

        return shapely.STRtree(shapely.linestrings(self.ends - self.ends[0, 0]))
