"""Who has which slot, and when a node may sleep between those that concern it."""

from functools import reduce
from operator import or_

import numpy as np

from netsim.medium.reach import Reach
from netsim.phy.layer import Draw
from netsim.topology import Topology


def coloured(topology: Topology, reach: Reach) -> np.ndarray:
    """Return a slot for each node, by greedy colouring.

    No node notices another node's frame in its own slot, or in the slot of one of its neighbours.
    """
    slots = np.zeros(topology.nodes, np.int64)
    # Sets of slots are kept as the bits of a number.
    used = [0] * topology.nodes  # the slots of each node and its neighbours
    noticed = [0] * topology.nodes  # the slots in which each node notices a frame
    for node in _most_crowded_first(topology):
        neighbours = [node, *topology.peer[topology.of(node)].tolist()]
        around = [*neighbours, *reach.noticing(node).tolist()]
        would_be_disturbed = reduce(or_, map(noticed.__getitem__, neighbours))
        would_disturb = reduce(or_, map(used.__getitem__, around))
        taken = would_be_disturbed | would_disturb
        bit = (taken + 1) & ~taken  # the lowest free slot
        slots[node] = bit.bit_length() - 1
        for other in neighbours:
            used[other] |= bit
        for other in around:
            noticed[other] |= bit
    return slots


def _most_crowded_first(topology: Topology) -> list[int]:
    adjacency = topology.matrix()
    within_two_hops = np.diff((adjacency + adjacency @ adjacency).indptr)
    return np.argsort(-within_two_hops, kind="stable").tolist()


def rests(concerned: np.ndarray, slot: float, cycle: float, draw: Draw) -> tuple[float, int]:
    """Return the seconds per cycle that a node spends asleep or waking, and the number of times that it sleeps.

    It sleeps through a gap between its slots only where that costs less energy than idling.

    Args:
        concerned: The slots of the node and its neighbours, in rising order.
        slot: The length of a slot, in seconds.
        cycle: The length of a cycle, in seconds.
        draw: The power that the radio draws in each state.
    """
    gaps = np.diff(concerned * slot, append=concerned[0] * slot + cycle) - slot
    sleep_energy = (gaps - draw.wake_time) * draw.asleep + draw.wake_time * draw.waking
    worth_sleeping = (gaps > draw.wake_time + 1e-12) & (sleep_energy < gaps * draw.idle)
    return float(gaps[worth_sleeping].sum()), int(worth_sleeping.sum())
