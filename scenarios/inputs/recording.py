"""What a recording holds, and the reader for one that is made of tables."""

import os
from dataclasses import dataclass, field, replace
from functools import lru_cache
from unicodedata import normalize

import numpy as np

from netsim.errors import InputError, counted, some
from scenarios.inputs import cells, ranges_file
from scenarios.inputs.headings import SECONDS, naming
from scenarios.inputs.layout import Layout
from scenarios.inputs.nodes_file import COLUMNS as NODES
from scenarios.inputs.nodes_file import read_nodes
from scenarios.inputs.tables import Sheet, Table, find_table, no_header
from scenarios.schema import limits
from scenarios.schema.files import TIME_HEADINGS, InputFile

# A spreadsheet stores a date as a count of days. These are the counts in 1982 and in 2064.
FIRST_SERIAL_DAY = 30_000
LAST_SERIAL_DAY = 60_000
LARGEST_BEARING = 7  # radians, a little over a full turn
TIME = {"time": [*TIME_HEADINGS, *(name + unit for name in TIME_HEADINGS for unit in SECONDS)]}
PATHS = (
    TIME
    | {key: NODES[key] for key in ("id", "x", "y", "z")}
    | {"heading": ["heading", "headingdeg", "theta", "yaw", "orientation"]}
)
ODOMETRY = TIME | {
    "id": NODES["id"],
    "speed": ["speed", "v", "velocity"],
    "turn": ["turn", "turnrate", "omega", "yawrate"],
}
TDOA = TIME | {
    "id": [*NODES["id"], *naming("tag")],
    "anchor_a": ["anchora", "ida", "anchor1"],
    "anchor_b": ["anchorb", "idb", "anchor2"],
    "tdoa": ["tdoa", "tdoameas", "distancediff", "rangedifference"],
}
OTHER_HEADINGS = {
    "range": ranges_file.COLUMNS["range"],
    "bearing": ["bearingdeg", "bearingrad", "angle", "azimuth"],
    "rss": ["rssi", "rssdbm", "rssidbm"],
}


@dataclass(frozen=True)
class Recording:
    """What real nodes measured. Times are in seconds and rising, lengths in metres, and angles in radians.

    Attributes:
        layout: The nodes.
        readings: Rows of time, observer, observed node, and a column for each kind of measurement (NaN for none).
        odometry: By node, rows of time, speed and rate of turn.
        paths: By node, rows of time and the true x, y, heading and z. The last two are NaN where they are not given.
        notes: Warnings for the user.
        tdoa: Rows of time, node, anchor a, anchor b, and the node's distance to b minus its distance to a. A
            recording that has these may have no `readings`.
        origin: The time on the recording's own clock that counts as 0 here.
    """

    layout: Layout
    readings: np.ndarray
    odometry: dict[int, np.ndarray] = field(default_factory=dict)
    paths: dict[int, np.ndarray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    tdoa: np.ndarray = field(default_factory=lambda: np.empty((0, 5)))
    origin: float = 0.0


@lru_cache(maxsize=1)
def read_tables(
    file: InputFile, nodes: InputFile | None, kinds: tuple[str, ...], unit: str | None, timed: bool
) -> Recording:
    """Reads a recording. Each table's header says whether it holds measurements, odometry or true paths.

    Args:
        file: One table of measurements, or an archive of tables.
        nodes: The nodes file. The default is the archive's table called "nodes".
        kinds: The kinds of measurement to look for, such as "range" and "bearing".
        unit: The value of `ranging.unit`, if it is set.
        timed: Whether the rows have times. Without them, the nodes are static and every time is 0.
    """
    members = file.members()
    nodes = nodes or {_stem(member): member for member in members}.get("nodes")
    if not nodes:
        raise InputError(f"{file.name}: has no nodes.csv to say which ids are anchors. Add one, or set network.nodes.")
    layout = read_nodes(nodes)
    if layout.datum is not None:
        raise InputError(f"{nodes.name}: for a recording, an anchor needs all its coordinates. Fill them in.")
    columns = TIME | {end: ranges_file.COLUMNS[end] for end in ("from", "to")}
    columns |= {kind: [kind, *OTHER_HEADINGS.get(kind, [])] for kind in kinds}
    required = ["time", "from", "to"] if timed else ["from", "to"]

    notes = list(layout.notes)
    measurements = [np.empty((0, 3 + len(kinds)))]
    differences = [np.empty((0, 5))]
    odometry: dict[int, np.ndarray] = {}
    paths: dict[int, np.ndarray] = {}
    for member in members:
        if _stem(member) in ("nodes", "walls"):
            continue
        sheet = whole_lines(member, notes)
        if table := find_table(sheet, columns, required):
            measurements.append(_measurements(table, layout, kinds, unit, timed))
        elif timed and (table := find_table(sheet, TDOA, list(TDOA))):
            differences.append(_differences(table, layout, unit))
        elif timed and (table := find_table(sheet, ODOMETRY, list(ODOMETRY))):
            odometry |= _by_node(table, layout, [cells.numbers(table, "speed"), angles(table, "turn")])
        elif timed and (table := find_table(sheet, PATHS, ["time", "id", "x", "y"])):
            paths |= _by_node(table, layout, poses(table))
        elif member is file:
            raise no_header(sheet, columns, ["time", "from", "to"])
        else:
            notes.append(f"{member.name} is not a table of measurements, odometry or paths, and was not read.")
        if table:
            notes += table.notes
    if not sum(map(len, measurements + differences)):
        raise InputError(f"{file.name}: has no usable measurement. Give a table of time,from,to and {some(kinds)}.")
    readings = sorted_by_time(np.concatenate(measurements))
    return Recording(layout, readings, odometry, paths, tuple(notes), sorted_by_time(np.concatenate(differences)))


def _stem(file: InputFile) -> str:
    return os.path.basename(file.name).lower().partition(".")[0]


def whole_lines(file: InputFile, notes: list[str]) -> Sheet:
    """Returns a file's sheet, without its last line if that looks cut off. `notes` then gets a warning.

    A logger that is stopped leaves half a line, whose last number may look whole. Such a line has no line end, and is
    shorter than each of the 200 lines before it.
    """
    sheet = Sheet(file)
    rest, _, last = sheet.text.rpartition("\n")
    lengths_before = [len(line.rstrip()) for line in rest.rsplit("\n", 200)[1:]]
    if last.strip() and len(lengths_before) > 1 and len(last.rstrip()) < min(lengths_before):
        number = rest.count("\n") + 2
        notes.append(f"{file.name}: its last line, {number}, looks cut off, and was left out.")
        sheet.text = rest
    return sheet


def seconds(table: Table) -> np.ndarray:
    """Returns the time column in seconds. It holds dates, or numbers in the unit that its heading names."""
    column = table.columns["time"]
    holds_dates = any(":" in cell for cell in column[:100])
    if holds_dates:
        return np.array([cells.moment(table, "time", row) if cell else np.nan for row, cell in enumerate(column)])
    heading = table.headings["time"].lower().rstrip(")] ")
    unit_in_heading = next((unit for unit in ("ms", "us", "ns") if heading.endswith(unit)), "s")
    unit = table.units.get("time") or unit_in_heading
    if unit not in SECONDS:
        raise InputError(f"{table.name}: {table.headings['time']!r} is not in {', '.join(SECONDS)}. Convert it.")
    times = cells.numbers(table, "time") * SECONDS[unit]
    known = times[np.isfinite(times)]
    if len(known) and FIRST_SERIAL_DAY < known.min() < known.max() < min(LAST_SERIAL_DAY, known.min() + 1):
        raise table.refusal(0, f"{column[0]} looks like a spreadsheet's count of days. Format the column as dates.")
    return times


def angles(table: Table, column: str) -> np.ndarray:
    """Returns a column in radians. It is converted if its heading or its unit says degrees."""
    values = cells.numbers(table, column)
    label = table.headings[column].lower() + table.units.get(column, "")
    if "deg" in label or "°" in label:
        return np.radians(values)
    too_large = np.abs(values) > LARGEST_BEARING
    if column == "bearing" and too_large.any():
        row = int(too_large.argmax())
        raise table.refusal(
            row, f"a bearing of {values[row]:g} is not in radians. For degrees, head it 'bearing (deg)'."
        )
    return values


def poses(table: Table) -> list[np.ndarray]:
    """Returns the columns x, y, heading and z, in metres and radians. The last two are NaN if the table lacks them."""
    blank = np.full(len(table.lines), np.nan)
    heading = angles(table, "heading") if "heading" in table.columns else blank
    z = cells.lengths(table, "z") if "z" in table.columns else blank
    return [cells.lengths(table, "x"), cells.lengths(table, "y"), heading, z]


def in_order(rows: np.ndarray, lines: np.ndarray, name: str, notes: list[str]) -> np.ndarray:
    """Returns the rows sorted by time. A time that is absurdly far from the others is refused.

    Args:
        rows: Rows whose first column is the time in seconds.
        lines: The line of the file on which each row stands.
        name: The file's name, for messages.
        notes: Gets a warning if the rows were not in order.
    """
    times = rows[:, 0]
    if len(rows):
        too_far = np.abs(times - np.median(times)) > limits.DURATION
        if too_far.any():
            raise InputError(
                f"{name}, line {lines[too_far.argmax()]}: this time is over {limits.DURATION:g} s from the others. "
                "Correct it, or name the unit in the heading, as in time_ms."
            )
    backwards = np.diff(times) < 0
    if backwards.any():
        notes.append(
            f"{name}: time goes backwards {counted(int(backwards.sum()), 'time')}, first on line "
            f"{lines[backwards.argmax() + 1]}. The rows were sorted."
        )
    return sorted_by_time(rows)


def sorted_by_time(rows: np.ndarray) -> np.ndarray:
    """Returns the rows sorted by their first column. Rows with equal times keep their order."""
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _addresses(table: Table, column: str, layout: Layout) -> np.ndarray:
    """Returns the node number of each id in a column. An unknown id gives NaN, and the table gets a note."""
    node_of = {normalize("NFC", name): node for node, name in enumerate(layout.ids)}
    names = table.columns[column]
    address = {name: node_of.get(normalize("NFC", name)) for name in set(names)}
    unknown = [name for name in names if address[name] is None]
    if unknown:
        examples = some([repr(name) for name in dict.fromkeys(unknown)])
        table.notes.append(
            f"{table.name}: left out {counted(len(unknown), 'row')} with ids that are not nodes: {examples}."
        )
    return np.array([np.nan if address[name] is None else address[name] for name in names], float)


def _kept(table: Table, has_known_ids: np.ndarray, has_value: np.ndarray) -> np.ndarray:
    """Returns a mask of the rows to keep. The table gets a note of those that lack only a value."""
    unusable = has_known_ids & ~has_value
    if unusable.any():
        rows = counted(int(unusable.sum()), "row")
        first_line = table.lines[int(unusable.argmax())]
        table.notes.append(f"{table.name}: left out {rows} with no usable value, first on line {first_line}.")
    return has_known_ids & has_value


def _measurements(table: Table, layout: Layout, kinds: tuple[str, ...], unit: str | None, timed: bool) -> np.ndarray:
    """Returns a table's usable rows, in the form of `Recording.readings`."""
    if table.columns.keys().isdisjoint(kinds):
        raise InputError(f"{table.name}: has no column of measurements. Give one of these headings: {some(kinds)}.")
    values = np.full((len(table.lines), len(kinds)), np.nan)
    for index, kind in enumerate(kinds):
        if kind not in table.columns:
            continue
        if kind == "range":
            ranges = cells.lengths(table, kind, unit, logged=True)
            values[:, index] = np.where(ranges >= 0, ranges, np.nan)
        elif kind == "bearing":
            values[:, index] = angles(table, kind)
        else:
            values[:, index] = cells.numbers(table, kind, logged=True)
    values[np.isinf(values)] = np.nan
    observers = _addresses(table, "from", layout)
    observed = _addresses(table, "to", layout)
    times = seconds(table) if timed else np.zeros(len(values))
    has_known_ids = ~np.isnan(observers) & ~np.isnan(observed)
    has_value = np.isfinite(times) & ~np.isnan(values).all(axis=1) & (observers != observed)
    kept = _kept(table, has_known_ids, has_value)
    rows = np.column_stack([times, observers, observed, values])
    return in_order(rows[kept], np.array(table.lines)[kept], table.name, table.notes)


def _differences(table: Table, layout: Layout, unit: str | None) -> np.ndarray:
    """Returns a table's usable rows, in the form of `Recording.tdoa`."""
    ends = np.column_stack([_addresses(table, column, layout) for column in ("id", "anchor_a", "anchor_b")])
    rows = np.column_stack([seconds(table), ends, cells.lengths(table, "tdoa", unit, logged=True)])
    has_known_ids = ~np.isnan(ends).any(axis=1)
    is_anchor = layout.is_anchor[np.nan_to_num(ends).astype(int)]
    table.refuse_any(
        has_known_ids & (is_anchor != [False, True, True]).any(axis=1),
        "a TDoA is of a non-anchor and two anchors. Correct the row, or the nodes' anchor column.",
    )
    kept = _kept(table, has_known_ids, has_value=np.isfinite(rows).all(axis=1) & (ends[:, 1] != ends[:, 2]))
    return in_order(rows[kept], np.array(table.lines)[kept], table.name, table.notes)


def _by_node(table: Table, layout: Layout, columns: list[np.ndarray]) -> dict[int, np.ndarray]:
    """Returns each node's rows of the time and the `columns`. Only the first two of those must be filled in."""
    nodes = _addresses(table, "id", layout)
    rows = np.column_stack([seconds(table), *columns])
    kept = _kept(table, has_known_ids=~np.isnan(nodes), has_value=np.isfinite(rows[:, :3]).all(axis=1))
    lines = np.array(table.lines)
    rows_by_node = {}
    for node in np.unique(nodes[kept]):
        of_node = kept & (nodes == node)
        rows_by_node[int(node)] = in_order(rows[of_node], lines[of_node], table.name, table.notes)
    return rows_by_node


def from_zero(recording: Recording) -> Recording:
    """Returns the recording with its times counted from its start.

    It starts once every node with odometry has a true pose to start from, or else with the first measurement.
    """
    begins = [recording.paths[node][0, 0] for node in recording.odometry.keys() & recording.paths.keys()]
    first_measurement = min(rows[0, 0] for rows in (recording.readings, recording.tdoa) if len(rows))
    start = float(max(begins, default=first_measurement))

    def shifted(rows: np.ndarray) -> np.ndarray:
        return np.column_stack([rows[:, 0] - start, rows[:, 1:]])

    odometry = {node: shifted(rows) for node, rows in recording.odometry.items()}
    paths = {node: shifted(rows) for node, rows in recording.paths.items()}
    return replace(
        recording,
        readings=shifted(recording.readings),
        odometry=odometry,
        paths=paths,
        tdoa=shifted(recording.tdoa),
        origin=recording.origin + start,
    )
