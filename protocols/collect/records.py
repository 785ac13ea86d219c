"""What a node tells the root of each kind of problem, and the data for a solver that the root makes of that."""

from collections.abc import Callable
from dataclasses import astuple
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nodes import Briefing
from nodes.measurements.light import Leds, LightBriefing, Photodiodes, Sightlines
from protocols.central import RangeData
from protocols.collect.courier import Item
from protocols.light.likelihood import LightData, fixable, weighting
from protocols.source import SourceBriefing, SourceData

Records = dict[int, Item]  # by address, in order
NOTHING, HEIGHT, GUESS, FIXED = range(4)  # what a node knows of its place


def range_record(node: Briefing, guess: np.ndarray | None, fixed: bool) -> Item:
    """Both ends of a link hold its range, so only the lower reports it."""
    higher = node.neighbours > node.address
    kind = FIXED if fixed else GUESS if guess is not None else HEIGHT if node.height is not None else NOTHING
    place = [*guess] if guess is not None else [] if node.height is None else [node.height]
    return Item(node.address, [kind, *node.neighbours[higher].tolist()], [*place, *node.ranges[higher]])


def range_data(root: Briefing, records: Records) -> RangeData:
    """With a row for each record. A range counts only if both its ends have reported."""
    row = {address: place for place, address in enumerate(records)}
    positions, links = np.full((len(records), root.dimensions), np.nan), []
    for item in records.values():
        given = len(item.reals) - len(item.whole) + 1
        positions[row[item.address], root.dimensions - given :] = item.reals[:given]
        measured = zip(item.whole[1:], item.reals[given:], strict=True)
        links += [(row[item.address], row[peer], length) for peer, length in measured if peer in row]
    table, fixed = np.array(links).reshape(-1, 3), np.array([item.whole[0] == FIXED for item in records.values()])
    pairs = table[:, :2].astype(np.int64)
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(records),) * 2)
    parts = connected_components(graph, directed=False)[1]
    solvable = ~fixed & np.isin(parts, parts[fixed])
    free, useful = solvable[:, None] & (np.arange(root.dimensions) < root.free_dimensions), solvable[pairs].any(axis=1)
    return RangeData(positions, free, pairs[useful], table[useful, 2], root.sigma)


def source_record(node: SourceBriefing) -> Item:
    assert node.position is not None
    return Item(node.address, [], [*node.position, np.nan if node.source_range is None else node.source_range])


def light_record(node: LightBriefing) -> Item:
    """Each reading with the hardware at its two ends, as the root was told only of its own."""
    leds, diodes = astuple(node.lines.leds)[1:], astuple(node.lines.photodiodes)[1:]
    rows = np.column_stack([*leds, *diodes, node.ceiling, node.readings, node.sigmas])
    return Item(
        node.address, node.lines.leds.node.tolist(), [np.nan if node.height is None else node.height, *rows.flat]
    )


def light_data(root: LightBriefing, records: Records) -> LightData:
    """With a row for each address."""
    rows = np.concatenate([item.reals[1:] for item in records.values()]).reshape(-1, 21)
    senders = np.array([sender for item in records.values() for sender in item.whole], np.int64)
    receivers = np.repeat(list(records), [len(item.whole) for item in records.values()])
    lines = Sightlines(
        Leds(senders, rows[:, 0:3], rows[:, 3:6], rows[:, 6], rows[:, 7]),
        Photodiodes(receivers, rows[:, 8:11], rows[:, 11:14], rows[:, 14], rows[:, 15]),
    )
    positions = np.full((root.network_size, 3), np.nan)
    positions[senders] = rows[:, 16:19]
    positions[list(records), 2] = [item.reals[0] for item in records.values()]
    fixed = ~np.isnan(positions[:, 0])
    placed = fixable(fixed, lines)
    free, useful = (placed & ~fixed)[:, None] & (np.arange(3) < root.free_dimensions), placed[senders]
    readings = rows[useful, 19]
    return LightData(
        positions, free, lines[useful], readings, weighting(rows[useful, 20], readings), root.box, root.seed
    )


def record_of(node: Briefing) -> Item:
    if isinstance(node, LightBriefing):
        return light_record(node)
    if isinstance(node, SourceBriefing):
        return source_record(node)
    return range_record(node, node.position if node.is_anchor else node.start, node.is_anchor)


def answers(root: Briefing, records: Records, solve: Callable[[Any], np.ndarray]) -> list[Item]:
    """Empty for a node that needs no position, or can be given none."""
    found = np.full((len(records), root.dimensions), np.nan)
    if isinstance(root, SourceBriefing):
        table = np.array([item.reals for item in records.values()])
        if not np.isnan(table[:, -1]).all():
            found = np.array(solve(SourceData(table[:, :-1], table[:, -1], root.height)), float)
    else:
        data = light_data(root, records) if isinstance(root, LightBriefing) else range_data(root, records)
        if data.free.any():
            found = np.where(data.free[:, :1], solve(data), np.nan)[
                list(records) if isinstance(data, LightData) else ...
            ]
    return [
        Item(address, [], [] if np.isnan(point).all() else [*point])
        for address, point in zip(records, found, strict=True)
    ]
