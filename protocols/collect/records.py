"""What the items of a collection tree hold: each node's record for each kind of problem, and the root's answer."""

from collections.abc import Callable
from dataclasses import astuple
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nodes import Briefing
from nodes.measurements.light import Leds, LightBriefing, Photodiodes, Sightlines
from protocols.central import RangeData
from protocols.collect.messages import Item
from protocols.light.likelihood import LightData, fixable, weighting
from protocols.source import SourceBriefing, SourceData

Records = dict[int, Item]  # by address, in rising order

# What a range record says about the node's own position.
NOTHING = 0
HEIGHT = 1
GUESS = 2
FIXED = 3

# The columns of a measurement in a light record. They describe the LED (offset, normal, order and power), the
# photodiode (offset, normal, area and field of view), the position of a ceiling LED, the power and its noise.
LED_COLUMNS = (slice(0, 3), slice(3, 6), 6, 7)
PHOTODIODE_COLUMNS = (slice(8, 11), slice(11, 14), 14, 15)
CEILING_POSITION = slice(16, 19)
POWER = 19
SIGMA = 20
LIGHT_COLUMNS = 21


def pack_record(node: Briefing) -> Item:
    """Return a node's record, for whichever kind of problem it has."""
    if isinstance(node, LightBriefing):
        return pack_light_record(node)
    if isinstance(node, SourceBriefing):
        return pack_source_record(node)
    position = node.position if node.is_anchor else node.start
    return pack_range_record(node, position, fixed=node.is_anchor)


def pack_range_record(node: Briefing, position: np.ndarray | None, fixed: bool) -> Item:
    """Return a node's ranges, and what it knows of its position.

    The integers are NOTHING, HEIGHT, GUESS or FIXED, and then the neighbours' addresses. The reals are the known
    coordinates, and then a range for each of those neighbours. Both ends of a link hold its range, so only the end with
    the lower address reports it.

    Args:
        node: The node's briefing.
        position: Its known or estimated position in metres, if it has one.
        fixed: Whether the solver must leave the node at that position.
    """
    if position is not None:
        knowledge = FIXED if fixed else GUESS
        coordinates = list(position)
    elif node.height is not None:
        knowledge = HEIGHT
        coordinates = [node.height]
    else:
        knowledge = NOTHING
        coordinates = []
    higher = node.neighbours > node.address
    return Item(node.address, [knowledge, *node.neighbours[higher].tolist()], [*coordinates, *node.ranges[higher]])


def is_fixed(range_record: Item) -> bool:
    """Say whether the solver must leave this record's node where it is."""
    return range_record.integers[0] == FIXED


def unpack_range_records(root: Briefing, records: Records) -> RangeData:
    """Return a solver's data, with a row for each record. A range counts only if both of its ends have reported."""
    row_of = {address: row for row, address in enumerate(records)}
    positions = np.full((len(records), root.dimensions), np.nan)
    pair_list = []
    range_list = []
    for record in records.values():
        row = row_of[record.address]
        peers = record.integers[1:]
        coordinate_count = len(record.reals) - len(peers)
        # The known coordinates are the last ones, as a height may come alone.
        positions[row, root.dimensions - coordinate_count :] = record.reals[:coordinate_count]
        for peer, length in zip(peers, record.reals[coordinate_count:], strict=True):
            if peer in row_of:
                pair_list.append((row, row_of[peer]))
                range_list.append(length)
    pairs = np.array(pair_list, np.int64).reshape(-1, 2)
    ranges = np.array(range_list, float)

    # A node can be solved only if some path of links joins it to a fixed node.
    fixed = np.array([is_fixed(record) for record in records.values()])
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(records), len(records)))
    _, components = connected_components(graph, directed=False)
    solvable = ~fixed & np.isin(components, components[fixed])
    free = solvable[:, None] & (np.arange(root.dimensions) < root.free_dimensions)
    useful = solvable[pairs].any(axis=1)
    return RangeData(positions, free, pairs[useful], ranges[useful], root.sigma)


def pack_source_record(node: SourceBriefing) -> Item:
    """Return a sensor's position, followed by its range to the source or NaN."""
    assert node.position is not None
    source_range = np.nan if node.source_range is None else node.source_range
    return Item(node.address, [], [*node.position, source_range])


def unpack_source_records(root: SourceBriefing, records: Records) -> SourceData | None:
    """Return a solver's data, with a row for each record, or None if no sensor has measured the source."""
    table = np.array([record.reals for record in records.values()])
    positions = table[:, :-1]
    ranges = table[:, -1]
    if np.isnan(ranges).all():
        return None
    return SourceData(positions, ranges, root.height)


def pack_light_record(node: LightBriefing) -> Item:
    """Return a unit's measurements, each with the hardware at its two ends, because the root knows only its own.

    The integers are the addresses of the LEDs' nodes. The reals are the unit's height or NaN, and then a row of
    `LIGHT_COLUMNS` numbers for each measurement.
    """
    _, *led_fields = astuple(node.lines.leds)  # the first field holds the addresses
    _, *photodiode_fields = astuple(node.lines.photodiodes)
    rows = np.column_stack([*led_fields, *photodiode_fields, node.ceiling, node.readings, node.sigmas])
    height = np.nan if node.height is None else node.height
    return Item(node.address, node.lines.leds.node.tolist(), [height, *rows.flat])


def unpack_light_records(root: LightBriefing, records: Records) -> LightData:
    """Return a solver's data, with a row for each address in the network."""
    heights = [record.reals[0] for record in records.values()]
    rows = np.concatenate([record.reals[1:] for record in records.values()]).reshape(-1, LIGHT_COLUMNS)
    senders = np.array([sender for record in records.values() for sender in record.integers], np.int64)
    receivers = np.repeat(list(records), [len(record.integers) for record in records.values()])
    leds = Leds(senders, *(rows[:, columns] for columns in LED_COLUMNS))
    photodiodes = Photodiodes(receivers, *(rows[:, columns] for columns in PHOTODIODE_COLUMNS))
    lines = Sightlines(leds, photodiodes)

    positions = np.full((root.network_size, 3), np.nan)
    positions[senders] = rows[:, CEILING_POSITION]
    positions[list(records), 2] = heights
    fixed = ~np.isnan(positions[:, 0])
    localizable = fixable(fixed, lines)
    free = (localizable & ~fixed)[:, None] & (np.arange(3) < root.free_dimensions)
    useful = localizable[senders]
    powers = rows[useful, POWER]
    weights = weighting(rows[useful, SIGMA], powers)
    return LightData(positions, free, lines[useful], powers, weights, box=root.box, seed=root.seed)


def pack_answer(address: int, position: np.ndarray | None) -> Item:
    """Return the root's answer for one node. It is empty if the position is None or all NaN."""
    if position is None or np.isnan(position).all():
        return Item(address, [], [])
    return Item(address, [], list(position))


def unpack_answer(answer: Item) -> np.ndarray | None:
    """Return the position in an answer, in metres, or None if it is empty."""
    return np.array(answer.reals) if answer.reals else None


def solve_records(root: Briefing, records: Records, solve: Callable[[Any], np.ndarray]) -> list[Item]:
    """Run a solver on the records, and return an answer for each.

    The answer is empty for a node that needs no position, or cannot be given one.
    """
    positions = _solved_positions(root, records, solve)
    if positions is None:
        return [pack_answer(address, None) for address in records]
    return [pack_answer(address, position) for address, position in zip(records, positions, strict=True)]


def _solved_positions(root: Briefing, records: Records, solve: Callable[[Any], np.ndarray]) -> np.ndarray | None:
    """Return a row for each record, or None if there is nothing to solve."""
    if isinstance(root, SourceBriefing):
        source_data = unpack_source_records(root, records)
        return None if source_data is None else np.array(solve(source_data), float)
    data: LightData | RangeData
    if isinstance(root, LightBriefing):
        data = unpack_light_records(root, records)
        rows = list(records)
    else:
        data = unpack_range_records(root, records)
        rows = list(range(len(records)))
    if not data.free.any():
        return None
    positions = np.where(data.free[:, :1], solve(data), np.nan)
    return positions[rows]
