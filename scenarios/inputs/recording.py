"""What a recording holds, and the reader for one that is made of tables."""

import os
from dataclasses import dataclass, field, replace
from functools import lru_cache
from unicodedata import normalize

import numpy as np

from netsim.errors import InputError, counted, some
from scenarios.inputs import cells, ranges_file
from scenarios.inputs.headings import SECONDS
from scenarios.inputs.layout import Layout
from scenarios.inputs.nodes_file import COLUMNS as NODES
from scenarios.inputs.nodes_file import read_nodes
from scenarios.inputs.tables import Sheet, Table, find_table, no_header
from scenarios.schema import limits
from scenarios.schema.files import TIME_HEADINGS, InputFile

SERIAL_DAYS = 30_000, 60_000  # 1982 to 2064
TIME = {"time": [*TIME_HEADINGS, *(name + unit for name in TIME_HEADINGS for unit in SECONDS)]}
PATHS = (
    TIME
    | {key: NODES[key] for key in ("id", "x", "y")}
    | {"heading": ["heading", "headingdeg", "theta", "yaw", "orientation"]}
)
ODOMETRY = TIME | {
    "id": NODES["id"],
    "speed": ["speed", "v", "velocity"],
    "turn": ["turn", "turnrate", "omega", "yawrate"],
}
ALSO = {
    "range": ranges_file.COLUMNS["range"],
    "bearing": ["bearingdeg", "bearingrad", "angle", "azimuth"],
    "rss": ["rssi", "rssdbm", "rssidbm"],
}


@dataclass(frozen=True)
class Recording:
    """Times are in seconds, and rising."""

    layout: Layout
    readings: np.ndarray  # rows of time, observer, other, and a column for each kind; NaN where there is none
    odometry: dict[int, np.ndarray] = field(default_factory=dict)  # by node: rows of time, speed and rate of turn
    paths: dict[int, np.ndarray] = field(default_factory=dict)  # by node: rows of time, x, y and heading
    notes: tuple[str, ...] = ()


@lru_cache(maxsize=1)
def read_tables(
    file: InputFile, nodes: InputFile | None, kinds: tuple[str, ...], unit: str | None, timed: bool
) -> Recording:
    members = {os.path.basename(member.name).lower().split(".")[0]: member for member in file.members()}
    if not (nodes := nodes or members.get("nodes")):
        raise InputError(f"{file.name}: has no nodes.csv to say which ids are anchors. Add one, or set network.nodes.")
    layout, notes, readings = read_nodes(nodes), list[str](), []
    if layout.datum is not None:
        raise InputError(f"{nodes.name}: for a recording, an anchor needs all its coordinates. Fill them in.")
    columns = (
        TIME
        | {end: ranges_file.COLUMNS[end] for end in ("from", "to")}
        | {kind: [kind, *ALSO.get(kind, [])] for kind in kinds}
    )
    tracks: dict[str, dict[int, np.ndarray]] = {"odometry": {}, "paths": {}}
    for member in (
        each for each in file.members() if os.path.basename(each.name).lower().split(".")[0] not in ("nodes", "walls")
    ):
        sheet = whole_lines(member, notes)
        if table := find_table(sheet, columns, ["time", "from", "to"] if timed else ["from", "to"]):
            readings.append(_readings(table, layout, kinds, unit, timed))
        elif timed and (table := find_table(sheet, ODOMETRY, list(ODOMETRY))):
            tracks["odometry"] |= _by_node(table, layout, [cells.numbers(table, "speed"), angles(table, "turn")])
        elif timed and (table := find_table(sheet, PATHS, ["time", "id", "x", "y"])):
            tracks["paths"] |= _by_node(table, layout, places(table))
        elif member is file:
            raise no_header(sheet, columns, ["time", "from", "to"])
        else:
            notes.append(f"{member.name} is not a table of readings, odometry or paths, and was not read.")
        notes += table.notes if table else []
    if not sum(map(len, readings)):
        raise InputError(f"{file.name}: has no usable reading. Give a table of time,from,to and {some(kinds)}.")
    rows = np.concatenate(readings)
    return Recording(layout, rows[np.argsort(rows[:, 0], kind="stable")], **tracks, notes=(*layout.notes, *notes))


def whole_lines(file: InputFile, notes: list[str]) -> Sheet:
    """A logger that is stopped leaves half a line, whose last number may look whole."""
    sheet = Sheet(file)
    rest, _, last = sheet.text.rpartition("\n")
    before = rest.rsplit("\n", 200)[1:]
    if last.strip() and len(before) > 1 and len(last.rstrip()) < min(len(line.rstrip()) for line in before):
        notes.append(f"{file.name}: its last line, {rest.count(chr(10)) + 2}, looks cut off, and was left out.")
        sheet.text = rest
    return sheet


def seconds(table: Table) -> np.ndarray:
    """From numbers in the heading's unit, or from dates."""
    column = table.columns["time"]
    if not any(":" in cell for cell in column[:100]):
        heading = table.headings["time"].lower().rstrip(")] ")
        unit = table.units.get("time") or next((unit for unit in ("ms", "us", "ns") if heading.endswith(unit)), "s")
        if unit not in SECONDS:
            raise InputError(f"{table.name}: {table.headings['time']!r} is not in {', '.join(SECONDS)}. Convert it.")
        times = cells.numbers(table, "time") * SECONDS[unit]
        known = times[np.isfinite(times)]
        if len(known) and SERIAL_DAYS[0] < known.min() < known.max() < min(SERIAL_DAYS[1], known.min() + 1):
            raise table.refusal(0, f"{column[0]} looks like a spreadsheet's count of days. Format the column as dates.")
        return times
    return np.array([cells.moment(table, "time", row) if cell else np.nan for row, cell in enumerate(column)])


def angles(table: Table, column: str) -> np.ndarray:
    values = cells.numbers(table, column)
    if any(sign in table.headings[column].lower() + table.units.get(column, "") for sign in ("deg", "°")):
        return np.radians(values)
    for row in np.flatnonzero(np.abs(values) > 7)[: column == "bearing"]:
        raise table.refusal(
            row, f"a bearing of {values[row]:g} is not in radians. For degrees, head it 'bearing (deg)'."
        )
    return values


def places(table: Table) -> list[np.ndarray]:
    heading = angles(table, "heading") if "heading" in table.columns else np.full(len(table.lines), np.nan)
    return [cells.lengths(table, "x"), cells.lengths(table, "y"), heading]


def in_order(rows: np.ndarray, lines: np.ndarray, name: str, notes: list[str]) -> np.ndarray:
    """By their first column, the time. One that is absurdly far from the rest is refused."""
    if len(rows) and (far := np.abs(rows[:, 0] - np.median(rows[:, 0])) > limits.DURATION).any():
        raise InputError(
            f"{name}, line {lines[far.argmax()]}: this time is over {limits.DURATION:g} s from the others. "
            "Correct it, or name the unit in the heading, as in time_ms."
        )
    if (back := np.diff(rows[:, 0]) < 0).any():
        notes.append(
            f"{name}: time goes backwards {counted(int(back.sum()), 'time')}, first on line "
            f"{lines[back.argmax() + 1]}. The rows were sorted."
        )
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _addresses(table: Table, column: str, layout: Layout) -> np.ndarray:
    composed = {normalize("NFC", name): node for node, name in enumerate(layout.ids)}
    address = {
        name: composed[key] for name in set(table.columns[column]) if (key := normalize("NFC", name)) in composed
    }
    if strangers := [name for name in table.columns[column] if name not in address]:
        names = some([repr(name) for name in dict.fromkeys(strangers)])
        table.notes.append(
            f"{table.name}: left out {counted(len(strangers), 'row')} with ids that are not nodes: {names}."
        )
    return np.array([address.get(name, np.nan) for name in table.columns[column]], float)


def _kept(table: Table, known: np.ndarray, sound: np.ndarray) -> np.ndarray:
    if count := int((known & ~sound).sum()):
        first = table.lines[int((known & ~sound).argmax())]
        table.notes.append(
            f"{table.name}: left out {counted(count, 'row')} with no usable value, first on line {first}."
        )
    return known & sound


def _readings(table: Table, layout: Layout, kinds: tuple[str, ...], unit: str | None, timed: bool) -> np.ndarray:
    if not table.columns.keys() & set(kinds):
        raise InputError(f"{table.name}: has no column of readings. Head one {some(kinds)}.")
    values = np.full((len(table.lines), len(kinds)), np.nan)
    for place, kind in enumerate(kinds):
        if kind == "range" and kind in table.columns:
            values[:, place] = np.where((ranges := cells.lengths(table, kind, unit, logged=True)) >= 0, ranges, np.nan)
        elif kind in table.columns:
            values[:, place] = angles(table, kind) if kind == "bearing" else cells.numbers(table, kind, logged=True)
    values[np.isinf(values)] = np.nan
    ends, times = (
        [_addresses(table, end, layout) for end in ("from", "to")],
        seconds(table) if timed else np.zeros(len(values)),
    )
    kept = _kept(
        table, ~np.isnan(ends[0] + ends[1]), np.isfinite(times) & ~np.isnan(values).all(axis=1) & (ends[0] != ends[1])
    )
    return in_order(np.column_stack([times, *ends, values])[kept], np.array(table.lines)[kept], table.name, table.notes)


def _by_node(table: Table, layout: Layout, columns: list[np.ndarray]) -> dict[int, np.ndarray]:
    nodes, rows = _addresses(table, "id", layout), np.column_stack([seconds(table), *columns])
    kept, lines = _kept(table, ~np.isnan(nodes), np.isfinite(rows[:, :3]).all(axis=1)), np.array(table.lines)
    own = {int(node): kept & (nodes == node) for node in np.unique(nodes[kept])}
    return {node: in_order(rows[mine], lines[mine], table.name, table.notes) for node, mine in own.items()}


def from_zero(recording: Recording) -> Recording:
    """It starts once every node with odometry has a true pose to start from, or else with the first reading."""
    begins = [recording.paths[node][0, 0] for node in recording.odometry.keys() & recording.paths.keys()]
    start = max(begins, default=recording.readings[0, 0])

    def shifted(rows: np.ndarray) -> np.ndarray:
        return np.column_stack([rows[:, 0] - start, rows[:, 1:]])

    odometry, paths = (
        {node: shifted(rows) for node, rows in part.items()} for part in (recording.odometry, recording.paths)
    )
    return replace(recording, readings=shifted(recording.readings), odometry=odometry, paths=paths)
