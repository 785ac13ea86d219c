"""Applies [[corrections]] to measured data. The diagnosis tries its hypotheses through the same code."""

from dataclasses import replace

import numpy as np

from netsim.errors import SettingError, nearest
from nodes.measurements.model import wrapped
from scenarios.inputs.logs.stamps import sorted_by_time
from scenarios.schema.corrections import CHANGES, CorrectionSettings
from scenarios.world.streams import HEADING, SIDEWAYS, SPEED, TIME, TURN, Streams, X, Y, Z

LEAST_TRAVEL = 0.2  # metres; the direction of a shorter move is mostly noise


def with_corrections(streams: Streams, corrections: list[CorrectionSettings], nodes_move: bool) -> Streams:
    """Apply a scenario's corrections in their order. One that selects no data is refused."""
    for number, correction in enumerate(corrections, 1):
        key = f"corrections[{number}]"
        if not nodes_move and (correction.is_timed or correction.changes_times or correction.stream == "height"):
            raise SettingError(key, "has a time or a moving node's height, but these nodes are static. Remove that.")
        _check(streams, correction, key)
        streams = corrected(streams, correction)
    return streams


def corrected(streams: Streams, correction: CorrectionSettings) -> Streams:
    """Return the streams with one correction applied. Measured values keep their rows, even if they are left out."""
    if correction.is_of_measurements:
        return _with_values_corrected(streams, correction)
    if correction.stream == "anchors":
        return _with_anchors_moved(streams, correction)
    if correction.stream == "height":
        places = streams.places.copy()
        places[_addresses(streams, correction) or ~streams.is_anchor, 2] += correction.add
        return replace(streams, places=places)
    if correction.stream in ("path", "heading"):
        streams = replace(streams, paths=_corrected_tables(streams, streams.paths, correction))
    if correction.stream in ("odometry", "speed", "turn") or correction.lever:
        odometry_part = correction
        if correction.lever:
            selection = correction.model_dump(include={"nodes", "since", "until", "lever"})
            odometry_part = CorrectionSettings.model_construct(stream="odometry", **selection)
        streams = replace(streams, odometry=_corrected_tables(streams, streams.odometry, odometry_part))
    return streams


def selected_values(streams: Streams, correction: CorrectionSettings) -> np.ndarray:
    """Return a mask of the measured values that a correction of measurements selects."""
    values = streams.values
    selected = _in_period(values.time, correction)
    if correction.stream != "measurements":
        selected &= np.array([kind == correction.stream for kind in streams.kinds])[values.kind]
    if not correction.swap:
        for node in _addresses(streams, correction):
            selected &= values.involving(node)
    return selected


def _addresses(streams: Streams, correction: CorrectionSettings) -> list[int]:
    return [streams.ids.index(str(name)) for name in correction.nodes]


def _in_period(times: np.ndarray, correction: CorrectionSettings) -> np.ndarray:
    since = -np.inf if correction.since is None else correction.since
    until = np.inf if correction.until is None else correction.until
    return (times >= since) & (times < until)


def _with_values_corrected(streams: Streams, correction: CorrectionSettings) -> Streams:
    values = streams.values
    selected = selected_values(streams, correction)
    nodes = _addresses(streams, correction)
    if correction.swap:
        first, second = nodes
        return _relabelled(streams, selected, {first: second, second: first})

    amounts = correction.add
    if len(nodes) == 1 and amounts:  # a TDoA falls when the distance to its base anchor grows
        amounts = np.where(values.base == nodes[0], -amounts, amounts)  # type: ignore[assignment]
    value = np.where(selected, correction.multiply * values.value + amounts, values.value)
    if correction.drop:
        value[selected] = np.nan
    if correction.frozen:
        value[selected & values.repeats] = np.nan
    if correction.missing is not None:
        value[selected & _is_missing(values.value, correction)] = np.nan
    gain = np.where(selected, abs(correction.multiply) * values.gain, values.gain)
    time = values.time + (correction.shift + correction.drift * values.time) * selected
    return replace(streams, values=replace(values, value=value, gain=gain, time=time))


def _relabelled(streams: Streams, selected: np.ndarray, new_addresses: dict[int, int]) -> Streams:
    """Give some nodes other addresses in the selected rows."""
    columns = {}
    for name in ("node", "other", "base"):
        old_column = getattr(streams.values, name)
        columns[name] = old_column.copy()
        for old, new in new_addresses.items():
            columns[name][selected & (old_column == old)] = new
    return replace(streams, values=replace(streams.values, **columns))


def _transformed(points: np.ndarray, correction: CorrectionSettings) -> np.ndarray:
    """Scale, rearrange, rotate and move rows of x, y and z."""
    points = points * correction.multiply
    if correction.axes:
        columns = ["xyz".index(axis[-1]) for axis in correction.axes]
        signs = [-1 if axis.startswith("-") else 1 for axis in correction.axes]
        points[:, : len(columns)] = points[:, columns] * signs
    flat = (points[:, 0] + 1j * points[:, 1]) * np.exp(1j * np.radians(correction.rotate))
    points[:, 0] = flat.real
    points[:, 1] = flat.imag
    if correction.move:
        points[:, : len(correction.move)] += correction.move
    return points


def _with_anchors_moved(streams: Streams, correction: CorrectionSettings) -> Streams:
    anchors = _addresses(streams, correction) or np.flatnonzero(streams.is_anchor).tolist()
    new_places = _transformed(streams.places[anchors], correction)
    if not correction.is_timed:
        places = streams.places.copy()
        places[anchors] = new_places
        return replace(streams, places=places)

    # An anchor has one position, so the moved one is another anchor.
    ids = list(streams.ids)
    new_addresses = {}
    for anchor in anchors:
        name = f"{ids[anchor]} moved"
        while name in ids:
            name += " again"
        new_addresses[anchor] = len(ids)
        ids.append(name)
    is_anchor = np.append(streams.is_anchor, np.ones(len(anchors), bool))
    streams = replace(streams, ids=ids, is_anchor=is_anchor, places=np.vstack([streams.places, new_places]))
    return _relabelled(streams, _in_period(streams.values.time, correction), new_addresses)


def _corrected_tables(
    streams: Streams, tables: dict[int, np.ndarray], correction: CorrectionSettings
) -> dict[int, np.ndarray]:
    """Correct the paths or the odometry, which have a table for each node."""
    nodes = _addresses(streams, correction) or list(tables)
    if correction.swap:
        return _swapped_tables(tables, nodes, correction)
    if correction.stream == "odometry" and correction.drop:
        return {node: rows for node, rows in tables.items() if node not in nodes}
    tables = dict(tables)
    for node in tables.keys() & nodes:
        rows = tables[node].copy()
        selected = _in_period(rows[:, TIME], correction)
        if correction.stream == "path":
            rows[selected] = _corrected_path(rows, correction)[selected]
        elif correction.lever:
            forward, left = correction.lever
            rows[selected, SPEED] -= left * rows[selected, TURN]
            rows[selected, SIDEWAYS] += forward * rows[selected, TURN]
        elif correction.stream != "odometry":
            column = {"speed": SPEED, "turn": TURN, "heading": HEADING}[correction.stream]
            rows[selected, column] = correction.multiply * rows[selected, column] + correction.add
        rows[selected, TIME] += correction.shift + correction.drift * rows[selected, TIME]
        tables[node] = sorted_by_time(rows) if correction.changes_times and correction.is_timed else rows
    return tables


def _swapped_tables(
    tables: dict[int, np.ndarray], nodes: list[int], correction: CorrectionSettings
) -> dict[int, np.ndarray]:
    no_rows = next(iter(tables.values()))[:0]
    swapped = {node: rows for node, rows in tables.items() if node not in nodes}
    for node, partner in (nodes, nodes[::-1]):
        own = tables.get(node, no_rows)
        theirs = tables.get(partner, no_rows)
        kept = own[~_in_period(own[:, TIME], correction)]
        taken = theirs[_in_period(theirs[:, TIME], correction)]
        if len(kept) + len(taken):
            swapped[node] = sorted_by_time(np.vstack([kept, taken]))
    return swapped


def _corrected_path(path: np.ndarray, correction: CorrectionSettings) -> np.ndarray:
    """Return every row of a path corrected. A row that is left out has NaN for its position."""
    rows = path.copy()
    rows[:, [X, Y, Z]] = _transformed(path[:, [X, Y, Z]], correction)
    if correction.axes or correction.rotate or correction.multiply < 0:
        ahead = np.column_stack([np.cos(path[:, HEADING]), np.sin(path[:, HEADING]), np.zeros(len(path))])
        ahead = _transformed(ahead, correction.model_copy(update={"move": None}))
        rows[:, HEADING] = np.arctan2(ahead[:, 1], ahead[:, 0])
    if correction.lever:
        arms = complex(*correction.lever) * np.exp(1j * _headings(rows))
        rows[:, X] += arms.real
        rows[:, Y] += arms.imag
    if correction.missing is not None:
        rows[_is_missing(path[:, [X, Y]], correction).all(axis=1), X:] = np.nan
    if correction.frozen:
        rows[1:][(path[1:, [X, Y]] == path[:-1, [X, Y]]).all(axis=1), X:] = np.nan
    if correction.drop:
        rows[:, X:] = np.nan
    return rows


def _headings(path: np.ndarray) -> np.ndarray:
    """Return the heading in each row of a path. Where the path gives none, it is the direction of travel."""
    if not np.isnan(path[:, HEADING]).any():
        return path[:, HEADING]
    points = path[:, X] + 1j * path[:, Y]
    travelled = np.nancumsum(np.abs(np.diff(points, prepend=points[0])))
    ahead = np.minimum(travelled.searchsorted(travelled + LEAST_TRAVEL / 2), len(path) - 1)
    behind = np.maximum(travelled.searchsorted(travelled - LEAST_TRAVEL / 2) - 1, 0)
    directions = np.nan_to_num(np.angle(points[ahead] - points[behind]))
    return np.where(np.isnan(path[:, HEADING]), directions, wrapped(path[:, HEADING]))


def _holds(streams: Streams, correction: CorrectionSettings) -> bool:
    """Tell whether the value that is said to stand for "missing" occurs in the stream."""
    if correction.is_of_measurements:
        numbers = streams.values.value[selected_values(streams, correction)]
    else:
        numbers = np.concatenate([path[:, X] for path in streams.paths.values()])
    return bool(_is_missing(numbers, correction).any())


def _is_missing(numbers: np.ndarray, correction: CorrectionSettings) -> np.ndarray:
    assert correction.missing is not None
    return np.isclose(numbers, correction.missing, rtol=1e-9, atol=0)


def _check(streams: Streams, correction: CorrectionSettings, key: str) -> None:
    """Refuse a correction that names an unknown node or stream, or that would change nothing."""
    for name in map(str, correction.nodes):
        if name not in streams.ids:
            raise SettingError(f"{key}.nodes", f"{name!r} is not a node.{nearest(name, streams.ids, 0.0)}")
    known_streams = list(dict.fromkeys([*streams.kinds, *CHANGES]))
    if correction.stream not in known_streams:
        raise SettingError(f"{key}.stream", f"must be one of {', '.join(known_streams)}.")
    nodes = _addresses(streams, correction)
    is_anchor = streams.is_anchor[nodes]
    if correction.swap and is_anchor.any() != is_anchor.all():
        raise SettingError(f"{key}.nodes", "must be two anchors, or two nodes that are none.")
    if correction.stream == "anchors" and not is_anchor.all():
        raise SettingError(f"{key}.nodes", "must be anchors. To correct a true path, use the stream 'path'.")
    if correction.stream == "height" and is_anchor.any():
        raise SettingError(f"{key}.nodes", "must not be anchors. To move an anchor, use the stream 'anchors'.")

    if correction.is_of_measurements:
        selects_data = bool(selected_values(streams, correction).any())
    elif correction.stream in ("anchors", "height"):
        selects_data = bool(_in_period(streams.values.time, correction).any())
    else:
        tables = streams.paths if correction.stream in ("path", "heading") else streams.odometry
        if correction.lever:
            tables = streams.odometry | tables
        if correction.stream == "heading":
            tables = {node: rows[~np.isnan(rows[:, HEADING])] for node, rows in tables.items()}
        chosen = tables.keys() & (nodes or tables)
        selects_data = any(_in_period(tables[node][:, TIME], correction).any() for node in chosen)
    if selects_data and correction.missing is not None and not _holds(streams, correction):
        raise SettingError(f"{key}.missing", f"no selected value is {correction.missing:g}. Correct it, or remove it.")
    if not selects_data:
        raise SettingError(
            f"{key}.stream",
            f"there is no {correction.stream!r} data for these nodes and times. Times count from the first "
            "measurement. Correct the table, or remove it.",
        )
