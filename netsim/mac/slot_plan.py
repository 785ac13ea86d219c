"""Who has which slot, and when a node may sleep between those that concern it."""

from functools import reduce
from operator import or_

import numpy as np

from netsim.medium.reach import Reach
from netsim.phy.layer import Draw
from netsim.topology import Topology


def coloured(topology: Topology, reach: Reach) -> np.ndarray:
    """Greedily, so that no node notices another's frame in its own slot or a neighbour's."""
    order, slots = _most_crowded_first(topology), np.zeros(topology.nodes, np.int64)
    used, noticed = [0] * topology.nodes, [0] * topology.nodes  # each node's slots, as the bits of a number
    for node in order:
        neighbours = [node, *topology.peer[topology.of(node)].tolist()]
        around = [*neighbours, *reach.noticing(node).tolist()]
        taken = reduce(or_, map(noticed.__getitem__, neighbours)) | reduce(or_, map(used.__getitem__, around))
        bit = (taken + 1) & ~taken
        slots[node] = bit.bit_length() - 1
        for other in neighbours:
            used[other] |= bit
        for other in around:
            noticed[other] |= bit
    return slots


def _most_crowded_first(topology: Topology) -> list[int]:
    near = topology.matrix()
    return np.argsort(-np.diff((near + near @ near).indptr), kind="stable").tolist()


def rests(concerned: np.ndarray, slot: float, cycle: float, draw: Draw) -> tuple[float, int]:
    """The seconds of a cycle that a node spends asleep or waking, and in how many spells.

    It sleeps through a gap between the slots that concern it only where that costs less than idling.
    """
    gaps = np.diff(concerned * slot, append=concerned[0] * slot + cycle) - slot
    asleep = (gaps - draw.wake_time) * draw.asleep + draw.wake_time * draw.waking
    worth = (gaps > draw.wake_time + 1e-12) & (asleep < gaps * draw.idle)
    return float(gaps[worth].sum()), int(worth.sum())
