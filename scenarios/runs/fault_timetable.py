"""Turns a scenario's faults into changes to the network, and refuses those that cannot happen."""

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


def addresses(instance: Instance, key: str, names: Sequence[str]) -> list[int]:
    ids = instance.layout.ids
    for name in names:
        if name not in ids:
            raise SettingError(key, f"{name!r} is not a node of the network.{nearest(name, ids, 0.0)}")
        if instance.passive[ids.index(name)]:
            raise SettingError(key, f"{name!r} sends no messages, and its light is read once. Name a unit.")
    return [ids.index(name) for name in names]


def timetable(settings: list[FaultSettings], instance: Instance, length: float, length_key: str) -> list[Fault]:
    """The run lasts `length` seconds, which the scenario sets by `length_key`."""
    faults: list[Fault] = []
    places = instance.layout.positions.copy()  # as moves leave them
    for number, given in sorted(enumerate(settings, 1), key=lambda item: item[1].at):
        key = f"faults[{number}]"
        nodes = addresses(instance, f"{key}.{'node' if given.node else 'nodes'}", given.ids)
        if given.at >= length:
            problem = f"is after the run, which lasts {length:g} s. Make it earlier, or raise {length_key}."
            raise SettingError(f"{key}.at", problem)
        if given.kind == "move":
            faults.append(_move(instance, key, given, nodes[0], places))
        elif given.kind in ("outage", "partition"):
            faults += _cuts(instance, key, given, nodes)
        else:
            faults += _lives(given, nodes)
    return faults


def _lives(given: FaultSettings, nodes: list[int]) -> Iterator[Fault]:
    names = some(given.ids)
    if given.kind == "restart":
        yield Fault(given.at, f"restart of {names}", stops=nodes, starts=nodes)
    elif given.kind == "join":
        yield Fault(-1.0, "", stops=nodes)  # before anything is sent
        yield Fault(given.at, f"join of {names}", starts=nodes)
    else:
        yield Fault(given.at, f"crash of {names}", stops=nodes)
        if given.until is not None:
            yield Fault(given.until, f"restart of {names}", starts=nodes)


def _cuts(instance: Instance, key: str, given: FaultSettings, nodes: list[int]) -> Iterator[Fault]:
    topology = instance.topology
    from_inside, to_inside = np.isin(topology.owner, nodes), np.isin(topology.peer, nodes)
    links = np.flatnonzero(from_inside & to_inside if given.kind == "outage" else from_inside != to_inside)
    if not len(links):
        raise SettingError(f"{key}.nodes", f"this {given.kind} cuts no link of the network. Name other nodes.")
    description = f"{given.kind} of {some(given.ids)}"
    yield Fault(given.at, description, blocks=links)
    if given.until is not None:
        yield Fault(given.until, f"end of the {description}", unblocks=links)


def _move(instance: Instance, key: str, given: FaultSettings, node: int, places: np.ndarray) -> Fault:
    """The anchor keeps its neighbours. Their ranges follow it, with the errors that they had."""
    topology, name = instance.topology, given.ids[0]
    peers, target = topology.peer[topology.of(node)], np.array(given.to, float)
    if instance.problem != "ranges" or not instance.layout.is_anchor[node]:
        raise SettingError(f"{key}.node", f"only an anchor in cooperative ranging can be moved, and {name!r} is none.")
    if len(target) != instance.layout.dimensions:
        raise SettingError(f"{key}.to", f"needs {instance.layout.dimensions} coordinates.")
    if np.isnan(places[peers]).any():
        raise SettingError(f"{key}.node", "new ranges cannot be made without its neighbours' true positions.")
    longer = np.linalg.norm(places[peers] - target, axis=1) - np.linalg.norm(places[peers] - places[node], axis=1)
    places[node] = target
    return Fault(given.at, f"move of {name}", effect=partial(_remeasure, node, peers, longer, target, given.surveyed))


def _remeasure(
    node: int, peers: np.ndarray, longer: np.ndarray, target: np.ndarray, surveyed: bool, nodes: Sequence[Node]
) -> None:
    moved = nodes[node]
    for peer, change in zip(peers, longer, strict=True):
        for told, other in ((moved.program.briefing, peer), (nodes[peer].program.briefing, node)):
            rows = told.neighbours == other
            told.ranges[rows] = np.maximum(told.ranges[rows] + change, 0)
    if surveyed:
        moved.program.briefing.position = target
        if moved.up:
            moved.crash()
            moved.restart()


def after_moves(settings: list[FaultSettings], instance: Instance, nodes: Sequence[Node]) -> RangeInstance | None:
    """With the ranges and the anchors' positions that the nodes hold in the end. None where no anchor was moved."""
    if not (isinstance(instance, RangeInstance) and any(fault.kind == "move" for fault in settings)):
        return None
    ranges = instance.ranges.copy()
    ranges[instance.topology.pair] = np.concatenate([node.program.briefing.ranges for node in nodes])
    positions = instance.layout.positions.copy()
    for anchor in np.flatnonzero(instance.layout.is_anchor).tolist():
        positions[anchor] = nodes[anchor].program.briefing.position
    return replace(instance, ranges=ranges, layout=replace(instance.layout, positions=positions))
