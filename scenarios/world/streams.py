"""Measured data as streams of values over time. Corrections change them, and the diagnosis compares them."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from nodes.measurements.model import Measurement, wrapped
from scenarios.inputs.layout import Layout
from scenarios.inputs.logs.stamps import sorted_by_time
from scenarios.inputs.recording import Recording
from scenarios.schema.settings import Settings
from scenarios.world.trajectories import in_space

NOBODY = -1  # in place of an address
# The columns of a path, and of odometry. Only a corrected lever arm gives odometry a sideways speed.
TIME, X, Y, HEADING, Z = range(5)
SPEED, TURN, SIDEWAYS = range(1, 4)


@dataclass(frozen=True)
class Values:
    """A table with one row for each measured number.

    Attributes:
        time: When it was measured, in seconds.
        node: The address of the node that measured it.
        other: The address of the node that was measured.
        base: For a TDoA, the anchor whose distance is subtracted from that of `other`. Otherwise it is `NOBODY`.
        kind: The index of its kind in `Streams.kinds`.
        value: The number, or NaN if a correction left it out.
        gain: The factor by which corrections have multiplied the number, and with it its noise.
        repeats: Whether the number equals the one before it, of the same kind between the same nodes.
        source: The row of the recording or of the lines of sight that it came from.
    """

    time: np.ndarray
    node: np.ndarray
    other: np.ndarray
    base: np.ndarray
    kind: np.ndarray
    value: np.ndarray
    gain: np.ndarray
    repeats: np.ndarray
    source: np.ndarray

    @classmethod
    def of(cls, time: Any, node: Any, other: Any, base: Any, kind: Any, value: np.ndarray) -> Self:
        """Return a table with a row for each `value`. Any other column may be one number for all rows."""
        count = len(value)
        node, other, base, kind = (np.broadcast_to(column, count).astype(int) for column in (node, other, base, kind))
        return cls(
            time=np.zeros(count) + time,
            node=node,
            other=other,
            base=base,
            kind=kind,
            value=value,
            gain=np.ones(count),
            repeats=np.zeros(count, bool),
            source=np.arange(count),
        )

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def involving(self, node: int) -> np.ndarray:
        """Return a mask of the rows in which this node takes part."""
        return (self.node == node) | (self.other == node) | (self.base == node)

    def links(self) -> np.ndarray:
        """Return a number for each row, which is equal for rows of the same kind between the same nodes."""
        size = 2 + max(column.max(initial=0) for column in (self.node, self.other, self.base))
        return ((self.kind * size + self.node) * size + self.other) * size + self.base + 1

    def along_links(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows in order of link and then of time, and a mask of those that continue the link before."""
        links = self.links()
        order = np.lexsort((self.time, links))
        return order, np.diff(links[order], prepend=-1) == 0


@dataclass(frozen=True)
class Streams:
    """All the measured data of a scenario. Times are in seconds after the first measurement in the files.

    Attributes:
        ids: Each node's id.
        is_anchor: A mask of the anchors.
        places: Each anchor's x, y and z in metres. Of another node's row, only a known height has a meaning.
        kinds: The names of the kinds of measurement.
        values: What the nodes measured of each other.
        odometry: By node, rows with the columns `TIME`, `SPEED`, `TURN` and `SIDEWAYS`.
        paths: By node, rows of its true pose, with the columns `TIME`, `X`, `Y`, `HEADING` and `Z`.
    """

    ids: list[str]
    is_anchor: np.ndarray
    places: np.ndarray
    kinds: tuple[str, ...]
    values: Values
    odometry: dict[int, np.ndarray] = field(default_factory=dict)
    paths: dict[int, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class MeasuredData:
    """The streams after the scenario's corrections, with what the scenario states about them.

    Attributes:
        streams: The data.
        models: A model for each kind of the streams but the last, which is a recording's TDoA or the power of light.
        settings: The scenario's settings.
        heights_change: Whether moving nodes rise and fall.
    """

    streams: Streams
    models: list[Measurement]
    settings: Settings
    heights_change: bool = False


def kinds_of(models: list[Measurement]) -> tuple[str, ...]:
    """Return the heading of each model's column."""
    return tuple(model.column or type(model).__name__.lower() for model in models)


def streams_of(recording: Recording, kinds: tuple[str, ...]) -> Streams:
    """Return the streams of a recording whose readings have a column for each of the `kinds`."""
    readings = recording.readings
    rows, columns = np.nonzero(~np.isnan(readings[:, 3:]))
    tdoa = recording.tdoa
    values = Values.of(
        time=np.append(readings[rows, 0], tdoa[:, 0]) - recording.first_stamp,
        node=np.append(readings[rows, 1], tdoa[:, 1]),
        other=np.append(readings[rows, 2], tdoa[:, 3]),
        base=np.append(np.full(len(rows), NOBODY), tdoa[:, 2]),
        kind=np.append(columns, np.full(len(tdoa), len(kinds))),
        value=np.append(readings[rows, 3 + columns], tdoa[:, 4]),
    )
    order, continues = values.along_links()
    values.repeats[order] = continues & (np.diff(values.value[order], prepend=np.nan) == 0)
    values = replace(values, source=np.append(rows, np.arange(len(tdoa))))
    odometry = {node: _with_sideways(rows) for node, rows in recording.odometry.items()}
    return Streams(
        ids=recording.layout.ids,
        is_anchor=recording.layout.is_anchor,
        places=places_of(recording.layout),
        kinds=(*kinds, "tdoa"),
        values=values,
        odometry=_shifted(odometry, -recording.first_stamp),
        paths=_shifted(recording.paths, -recording.first_stamp),
    )


def with_streams(recording: Recording, streams: Streams) -> Recording:
    """Return the recording with its data replaced by these streams, which `streams_of` made from it."""
    values = streams.values[~np.isnan(streams.values.value)]
    is_tdoa = values.base != NOBODY
    differences = values[is_tdoa]
    times = differences.time + recording.first_stamp
    tdoa = np.column_stack([times, differences.node, differences.base, differences.other, differences.value])

    # Values that shared a row share one again, unless a correction gave them different times or ids.
    values = values[~is_tdoa]
    keys = np.column_stack([values.source, values.time + recording.first_stamp, values.node, values.other])
    distinct_keys, row_of_value = np.unique(keys, axis=0, return_inverse=True)
    readings = np.full((len(distinct_keys), recording.readings.shape[1]), np.nan)
    readings[:, :3] = distinct_keys[:, 1:]
    readings[row_of_value.ravel(), 3 + values.kind] = values.value

    paths = {node: rows[~np.isnan(rows[:, X])] for node, rows in streams.paths.items()}
    return replace(
        recording,
        layout=_with_places(recording.layout, streams),
        readings=sorted_by_time(readings),
        tdoa=sorted_by_time(tdoa),
        odometry=_shifted(streams.odometry, recording.first_stamp),
        paths=_shifted({node: rows for node, rows in paths.items() if len(rows)}, recording.first_stamp),
    )


def measured_odometry(rows: np.ndarray) -> np.ndarray:
    """Return a recording's rows of odometry as those of `Odometry`: time, forward speed, sideways speed and turn."""
    return np.ascontiguousarray(_with_sideways(rows)[:, [TIME, SPEED, SIDEWAYS, TURN]])


def _with_sideways(odometry: np.ndarray) -> np.ndarray:
    return np.pad(odometry, ((0, 0), (0, SIDEWAYS + 1 - odometry.shape[1])))


def kinks_of(values: Values, is_angle: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return how far each value is from the line between its neighbours, and the seconds to the two neighbours.

    The distance is scaled so that it has the variance of one value. It is NaN at the ends of a link's series.
    """
    order, continues = values.along_links()
    steps = np.diff(values.value[order], prepend=np.nan)
    steps = np.where(is_angle[values.kind[order]], wrapped(steps), steps)
    before = np.where(continues, np.diff(values.time[order], prepend=np.nan), np.nan)
    after = np.roll(before, -1)
    share = (before + 1e-9) / (before + after + 2e-9)
    kinks = ((1 - share) * steps - share * np.roll(steps, -1)) / np.sqrt(1 + share**2 + (1 - share) ** 2)
    in_rows = np.empty((3, len(values)))
    in_rows[:, order] = kinks, before, after
    return in_rows[0], in_rows[1], in_rows[2]


def poses_at(path: np.ndarray, times: np.ndarray, longest_gap: float) -> np.ndarray:
    """Interpolate rows of a path at these times. They are NaN outside it, and in a gap of over so many seconds."""
    if len(path) < 2:
        return np.full((len(times), path.shape[1]), np.nan)
    following = np.clip(path[:, TIME].searchsorted(times), 1, len(path) - 1)
    before = path[following - 1]
    change = path[following] - before
    change[:, HEADING] = wrapped(change[:, HEADING])
    share = (times - before[:, TIME]) / np.maximum(change[:, TIME], 1e-9)
    share[(share < -1e-6) | (share > 1 + 1e-6) | (change[:, TIME] > longest_gap)] = np.nan
    return before + share[:, None] * change


def _shifted(rows_by_node: dict[int, np.ndarray], seconds: float) -> dict[int, np.ndarray]:
    return {node: np.column_stack([rows[:, TIME] + seconds, rows[:, 1:]]) for node, rows in rows_by_node.items()}


def places_of(layout: Layout) -> np.ndarray:
    """Return three coordinates for each node. A height that is not given is that of the guess, or else 0."""
    positions = in_space(layout.positions)
    return np.nan_to_num(np.where(np.isnan(positions), in_space(layout.starts), positions))


def _with_places(layout: Layout, streams: Streams) -> Layout:
    """Return the layout with the streams' anchors and heights. It becomes 3-D if a correction gave it heights."""
    added = len(streams.ids) - len(layout.ids)
    old_heights = np.pad(places_of(layout)[:, 2], (0, added))
    new_heights = streams.places[:, 2]
    gains_heights = layout.dimensions == 2 and new_heights.any()
    dimensions = 3 if gains_heights else layout.dimensions

    def grown(table: np.ndarray) -> np.ndarray:
        return np.pad(table, ((0, added), (0, dimensions - layout.dimensions)), constant_values=np.nan)

    positions = grown(layout.positions)
    starts = grown(layout.starts)
    positions[streams.is_anchor] = streams.places[streams.is_anchor, :dimensions]
    if dimensions == 3:
        changed = ~streams.is_anchor & (gains_heights | (new_heights != old_heights))
        starts[changed, 2] = new_heights[changed]
        has_position = changed & ~np.isnan(positions[:, 0])
        positions[changed, 2] = np.where(has_position, new_heights, np.nan)[changed]
    own = {name: np.pad(column, (0, added), constant_values=np.nan) for name, column in layout.own.items()}
    return replace(layout, ids=streams.ids, positions=positions, is_anchor=streams.is_anchor, starts=starts, own=own)
