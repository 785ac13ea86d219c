"""The wire formats with which `frugal` nodes stitch their local maps together.

The first number says what kind of message it is. The kinds follow those of `collect.messages`, which share the radio.
"""

from typing import NamedTuple

import numpy as np

from protocols.collect.messages import ASK, Packed

RANGE_LIST = ASK + 1
MAP = ASK + 2


class RangeList(NamedTuple):
    """A node's ranges, in metres, from which its neighbours draw their maps."""

    addresses: np.ndarray
    ranges: np.ndarray

    def pack(self) -> Packed:
        """Return the values to send, and how many of them are integers."""
        return [RANGE_LIST, *self.addresses, *self.ranges], 1 + len(self.addresses)

    @classmethod
    def unpack(cls, values: np.ndarray) -> "RangeList":
        """Read what `pack` wrote."""
        addresses, ranges = values[1:].reshape(2, -1)
        return cls(addresses.astype(int), ranges)


class Landmark(NamedTuple):
    """An anchor, as one node's map has it."""

    address: int
    variance: float  # of the map's orientation at the anchor, in rad², summed over the maps that it has crossed
    position: np.ndarray  # its true one
    on_map: np.ndarray


class MapMessage(NamedTuple):
    """A node's map, and the anchors in its frame. The map is left out, with no rows, once the neighbours have it."""

    addresses: np.ndarray
    points: np.ndarray
    landmarks: list[Landmark]

    def pack(self) -> Packed:
        """Return the values to send, and how many of them are integers."""
        integers = [MAP, len(self.addresses), len(self.landmarks), *self.addresses]
        integers += [landmark.address for landmark in self.landmarks]
        reals = self.points.ravel().tolist()
        for landmark in self.landmarks:
            reals += [landmark.variance, *landmark.position, *landmark.on_map]
        return [*integers, *reals], len(integers)

    @classmethod
    def unpack(cls, values: np.ndarray, dimensions: int) -> "MapMessage":
        """Read what `pack` wrote."""
        nodes = int(values[1])
        anchors = int(values[2])
        addresses, anchor_addresses, points, rows = np.split(
            values[3:], np.cumsum([nodes, anchors, nodes * dimensions])
        )
        landmarks = [
            Landmark(int(address), row[0], row[1 : 1 + dimensions], row[1 + dimensions :])
            for address, row in zip(anchor_addresses, rows.reshape(anchors, 1 + 2 * dimensions), strict=True)
        ]
        return cls(addresses.astype(int), points.reshape(nodes, dimensions), landmarks)
