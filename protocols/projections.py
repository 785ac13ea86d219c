"""Projection methods, after Gholami, Tetruashvili, Ström and Censor, "Cooperative Wireless Sensor Network
Positioning via Implicit Convex Feasibility". A neighbour at c with range r gives the ball ‖x − c‖ ≤ r.
"""

import math
from abc import abstractmethod

import numpy as np

from nodes import Heard, Outgoing, kernel
from protocols.geometry import borrowed_start, distance
from protocols.shortening import CONVEX, Shortening, ShorteningParameters


@kernel
def parallel_step(
    x: np.ndarray, centres: np.ndarray, radii: np.ndarray, free: int, spheres: bool, relaxation: float
) -> None:
    """Move x by `relaxation` times the way to the mean of its projections.

    Args:
        x: The estimate, which is changed in place.
        centres: Each neighbour's position, or NaN if it has not been heard.
        radii: The range to each neighbour.
        free: How many of the leading coordinates may move.
        spheres: Whether to project onto spheres, and not balls. At a sphere's centre, the projection is x itself.
        relaxation: The share of the way to move.
    """
    along_x = along_y = along_z = 0.0
    count = 0
    for j in range(len(radii)):
        if math.isnan(centres[j, 0]):
            continue
        count += 1
        length = distance(x, centres, j)
        if length > radii[j] or (spheres and length > 0):
            pull = 1 - radii[j] / length
            along_x += pull * (centres[j, 0] - x[0])
            along_y += pull * (centres[j, 1] - x[1])
            if free == 3:
                along_z += pull * (centres[j, 2] - x[2])
    if count:
        x[0] += relaxation * along_x / count
        x[1] += relaxation * along_y / count
        if free == 3:
            x[2] += relaxation * along_z / count


@kernel
def cyclic_step(x: np.ndarray, centres: np.ndarray, radii: np.ndarray, free: int) -> None:
    """Project x in place onto each of the D balls in turn, in five passes.

    The relaxation at step k is 1/⌈(k − 3D + 1)/D⌉, or 1 if k < 3D. So it is 1 until the last pass, and then ½.
    """
    for sweep in range(5):
        relaxation = 1 / max(1, sweep - 2)
        for j in range(len(radii)):
            length = distance(x, centres, j)  # NaN for a neighbour not heard, which fails the test below
            if length > radii[j]:
                for k in range(free):
                    x[k] += relaxation * (1 - radii[j] / length) * (centres[j, k] - x[k])


class Projection(Shortening):
    """The base of the projection methods. Every node, anchors too, broadcasts its estimate after each update."""

    Parameters = ShorteningParameters

    def setup(self) -> None:
        self.free = self.node.free_dimensions

    def update(self, heard: Heard) -> Outgoing:
        if self.estimate is None:
            self.estimate = borrowed_start(self.node, heard, heard.values)
        if self.estimate is not None and not self.node.is_anchor:
            self.project(self.estimate, heard.values)
        return self.estimate

    @abstractmethod
    def project(self, x: np.ndarray, centres: np.ndarray) -> None:
        """Update the estimate `x` in place. `centres` has each neighbour's position, or NaN if it is unknown."""


class Ppm(Projection, name="ppm"):
    """Half way to the mean of the projections onto the neighbours' balls."""

    _limitation = CONVEX

    def project(self, x: np.ndarray, centres: np.ndarray) -> None:
        parallel_step(x, centres, self.ranges(), self.free, False, 0.5)  # onto balls, half way


class Ppb(Projection, name="ppb"):
    """The mean of the projections onto the neighbours' spheres."""

    def project(self, x: np.ndarray, centres: np.ndarray) -> None:
        parallel_step(x, centres, self.ranges(), self.free, True, 1.0)  # onto spheres, all the way


class Pocs(Projection, name="pocs"):
    """Cyclic projections onto the neighbours' balls."""

    _limitation = CONVEX

    def project(self, x: np.ndarray, centres: np.ndarray) -> None:
        cyclic_step(x, centres, self.ranges(), self.free)
