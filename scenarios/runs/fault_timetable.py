"""Turns a scenario's faults into changes to the network, and refuses those that cannot happen."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from netsim.errors import SettingError, nearest, some
from nodes.faults import Fault
from nodes.node import Node
from scenarios.schema.hardware import FaultSettings
from scenarios.world.instance import Instance
from scenarios.world.ranges import RangeInstance
from scenarios.world.tracks import TrackInstance


def addresses(instance: Instance, key: str, names: Sequence[str]) -> list[int]:
    """Return the addresses of the nodes with these ids. An error names `key`, the setting that holds the ids."""
    ids = instance.layout.ids
    names = [instance.layout.spelled(name) for name in names]
    for name in names:
        if name not in ids:
            raise SettingError(key, f"{name!r} is not a node of the network.{nearest(name, ids, 0.0)}")
        if instance.passive[ids.index(name)]:
            raise SettingError(key, f"{name!r} sends no messages, and its light is read once. Name a unit.")
    return [ids.index(name) for name in names]


def timetable(settings: list[FaultSettings], instance: Instance, length: float, length_key: str) -> list[Fault]:
    """Return the changes that the scenario's faults make to the network.

    Args:
        settings: The scenario's faults.
        instance: The problem whose nodes they name.
        length: How long the run lasts, in seconds.
        length_key: The setting that determines that length, for error messages.
    """
    faults = _departures_and_arrivals(instance, length)
    positions = instance.layout.positions.copy()  # as moves leave them
    for number, fault in sorted(enumerate(settings, 1), key=lambda item: item[1].at):
        key = f"faults[{number}]"
        nodes_key = f"{key}.node" if fault.node else f"{key}.nodes"
        nodes = addresses(instance, nodes_key, fault.ids)
        if fault.at >= length:
            problem = f"is after the run, which lasts {length:g} s. Make it earlier, or raise {length_key}."
            raise SettingError(f"{key}.at", problem)
        if fault.kind == "move":
            faults.append(_move(instance, key, fault, nodes[0], positions))
        elif fault.kind in ("outage", "partition"):
            faults += _link_faults(instance, key, fault, nodes)
        else:
            faults += _node_faults(fault, nodes)
    return faults


def _departures_and_arrivals(instance: Instance, length: float) -> list[Fault]:
    """A vehicle of a movement trace is down while it does not exist. That is no fault, so it has no description."""
    if not isinstance(instance, TrackInstance):
        return []
    stops = defaultdict(list)
    starts = defaultdict(list)
    for node, (departure, arrival) in instance.paths.lifetimes.items():
        if departure > 0:
            stops[-1.0].append(node)
            starts[departure].append(node)
        stops[arrival].append(node)
    times = sorted(time for time in stops.keys() | starts.keys() if time < length)
    return [Fault(time, "", stops=stops[time], starts=starts[time]) for time in times]


def _node_faults(fault: FaultSettings, nodes: list[int]) -> Iterator[Fault]:
    """Yield the stops and starts of a restart, a late join or a crash."""
    names = some(fault.ids)
    if fault.kind == "restart":
        yield Fault(fault.at, f"restart of {names}", stops=nodes, starts=nodes)
    elif fault.kind == "join":
        yield Fault(-1.0, "", stops=nodes)  # before anything is sent
        yield Fault(fault.at, f"join of {names}", starts=nodes)
    else:
        yield Fault(fault.at, f"crash of {names}", stops=nodes)
        if fault.until is not None:
            yield Fault(fault.until, f"restart of {names}", starts=nodes)


def _link_faults(instance: Instance, key: str, fault: FaultSettings, nodes: list[int]) -> Iterator[Fault]:
    """Yield the start and any end of an outage (links among the nodes) or a partition (links to the other nodes)."""
    topology = instance.topology
    from_inside = np.isin(topology.owner, nodes)
    to_inside = np.isin(topology.peer, nodes)
    links = np.flatnonzero(from_inside & to_inside if fault.kind == "outage" else from_inside != to_inside)
    if not len(links):
        raise SettingError(f"{key}.nodes", f"this {fault.kind} cuts no link of the network. Name other nodes.")
    description = f"{fault.kind} of {some(fault.ids)}"
    yield Fault(fault.at, description, blocks=links)
    if fault.until is not None:
        yield Fault(fault.until, f"end of the {description}", unblocks=links)


def _move(instance: Instance, key: str, fault: FaultSettings, node: int, positions: np.ndarray) -> Fault:
    """Move an anchor, and update `positions`. It keeps its neighbours, and its ranges keep their errors."""
    topology = instance.topology
    name = fault.ids[0]
    peers = topology.peer[topology.of(node)]
    target = np.array(fault.to, float)
    if instance.problem != "ranges" or not instance.layout.is_anchor[node]:
        raise SettingError(f"{key}.node", f"only an anchor in cooperative ranging can be moved, and {name!r} is not.")
    if len(target) != instance.layout.dimensions:
        raise SettingError(f"{key}.to", f"needs {instance.layout.dimensions} coordinates.")
    if np.isnan(positions[peers]).any():
        raise SettingError(f"{key}.node", "new ranges cannot be made without its neighbours' true positions.")
    old_distances = np.linalg.norm(positions[peers] - positions[node], axis=1)
    new_distances = np.linalg.norm(positions[peers] - target, axis=1)
    range_changes = new_distances - old_distances
    positions[node] = target
    return Fault(
        fault.at, f"move of {name}", effect=partial(_remeasure, node, peers, range_changes, target, fault.surveyed)
    )


def _remeasure(
    node: int, peers: np.ndarray, range_changes: np.ndarray, target: np.ndarray, surveyed: bool, nodes: Sequence[Node]
) -> None:
    """Change the ranges at both ends of each link. A `surveyed` anchor also restarts, and knows its new position."""
    moved = nodes[node]
    for peer, change in zip(peers, range_changes, strict=True):
        for briefing, other in ((moved.program.briefing, peer), (nodes[peer].program.briefing, node)):
            rows = briefing.neighbours == other
            briefing.ranges[rows] = np.maximum(briefing.ranges[rows] + change, 0)
    if surveyed:
        moved.program.briefing.position = target
        if moved.up:
            moved.crash()
            moved.restart()


def after_moves(settings: list[FaultSettings], instance: Instance, nodes: Sequence[Node]) -> RangeInstance | None:
    """Return the problem with the ranges and anchor positions that the nodes end with, or None if no anchor moved."""
    if not (isinstance(instance, RangeInstance) and any(fault.kind == "move" for fault in settings)):
        return None
    ranges = instance.ranges.copy()
    ranges[instance.topology.pair] = np.concatenate([node.program.briefing.ranges for node in nodes])
    positions = instance.layout.positions.copy()
    for anchor in np.flatnonzero(instance.layout.is_anchor).tolist():
        positions[anchor] = nodes[anchor].program.briefing.position
    return replace(instance, ranges=ranges, layout=replace(instance.layout, positions=positions))
