"""Gholami et al.'s start values, which are set before the first round and so owe nothing to the link."""

from dataclasses import replace

import numpy as np

from scenarios.world.ranges import RangeInstance


def started(instance: RangeInstance) -> RangeInstance:
    """Return the instance with the paper's start values.

    They spread from the anchors hop by hop: each node takes the position of its nearest neighbour that has one.
    """
    topology = instance.topology
    starts = instance.fixed.copy()
    nearest_first = np.argsort(instance.ranges[topology.pair], kind="stable")
    owners = topology.owner[nearest_first]
    peers = topology.peer[nearest_first]
    while True:
        usable_links = np.isnan(starts[owners, 0]) & ~np.isnan(starts[peers, 0])
        if not usable_links.any():
            break
        nodes, shortest_link = np.unique(owners[usable_links], return_index=True)
        starts[nodes] = starts[peers[usable_links][shortest_link]]
    return replace(instance, layout=replace(instance.layout, starts=starts))
