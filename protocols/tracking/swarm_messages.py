"""The wire formats of the broadcasts by which a swarm without anchors agrees on a frame.

They are packed as those of `pairwise_messages.py` are. Times are sent as ages.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np

from nodes.measurements.sighting import Sighting
from protocols.tracking.pairwise_messages import BEACON, SHAPE, Numbers, Packed
from protocols.tracking.shape import Shape

NO_FRAME = -1


class Beacon(NamedTuple):
    """What a node broadcasts in each turn. Times are in seconds on the clock of the node that holds it."""

    time: float  # for which the estimate holds
    sent: float
    frame: int  # NO_FRAME while the node has no position. Of the next four, only a known z then has a meaning.
    position: np.ndarray  # x, y and z in metres
    velocity: np.ndarray  # m/s, likewise
    sigma: float  # of a coordinate, in metres
    velocity_sigma: float  # m/s
    sightings: list[Sighting]  # the newest of each neighbour

    def position_at(self, time: float) -> np.ndarray:
        """Return the node's x, y and z at another time."""
        return self.position + self.velocity * (time - self.time)

    def sigma_at(self, time: float) -> float:
        """Return the most that the standard deviation of `position_at` can be, if the velocity has not changed."""
        return self.sigma + self.velocity_sigma * abs(time - self.time)

    def pack(self) -> Packed:
        """Return the integers and the reals."""
        integers = [BEACON, self.frame]
        reals = [
            self.sent - self.time,
            *self.position.tolist(),
            *self.velocity.tolist(),
            self.sigma,
            self.velocity_sigma,
        ]
        for sighting in self.sightings:
            integers += (sighting.other, len(sighting.kinds), *sighting.kinds)
            reals += (self.sent - sighting.time, *sighting.values)
        return integers, reals

    @classmethod
    def unpack(cls, integers: Numbers, reals: Numbers, now: float) -> "Beacon":
        """Read a beacon that has arrived `now`."""
        frame = int(next(integers))
        time = now - next(reals)
        position = np.fromiter(reals, float, 3)
        velocity = np.fromiter(reals, float, 3)
        sigma = next(reals)
        velocity_sigma = next(reals)
        sightings = []
        for other in integers:
            count = int(next(integers))
            kinds = tuple(map(int, islice(integers, count)))
            age = next(reals)
            sightings.append(Sighting(now - age, int(other), None, kinds, tuple(islice(reals, count))))
        return cls(time, now, frame, position, velocity, sigma, velocity_sigma, sightings)


def pack_shape(frame: int, shape: Shape, now: float) -> Packed:
    """Return the integers and the reals of a shape that founds a frame, or corrects one."""
    return [SHAPE, frame, *shape.members], [now - shape.time, shape.sigma, *shape.positions.ravel().tolist()]


def unpack_shape(integers: Numbers, reals: Numbers, now: float) -> tuple[int, Shape]:
    """Read the frame and the shape that have arrived `now`."""
    frame, *members = map(int, integers)
    age, sigma, *coordinates = reals
    return frame, Shape(members, np.reshape(coordinates, (len(members), -1)), sigma, now - age)
