"""Gholami et al.'s start values, which are set before the first round and so owe nothing to the link."""

from dataclasses import replace

import numpy as np

from scenarios.world.ranges import RangeInstance


def started(instance: RangeInstance) -> RangeInstance:
    """Hop by hop from the anchors, each node takes the place of its nearest neighbour that has one."""
    topology, places = instance.topology, instance.fixed.copy()
    nearest_first = np.argsort(instance.ranges[topology.pair], kind="stable")
    owners, peers = topology.owner[nearest_first], topology.peer[nearest_first]
    while (offered := np.isnan(places[owners, 0]) & ~np.isnan(places[peers, 0])).any():
        nodes, first = np.unique(owners[offered], return_index=True)
        places[nodes] = places[peers[offered][first]]
    return replace(instance, layout=replace(instance.layout, starts=places))
