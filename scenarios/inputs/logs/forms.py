"""Recognizes what a table of a recording holds, from its header."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from scenarios.inputs.headings import Meaning, Synonyms, meanings_of
from scenarios.inputs.layout import Layout
from scenarios.inputs.logs import columns
from scenarios.inputs.logs.columns import ENDS, ID, ODOMETRY, POSES, POSITION, QUATERNION, TDOA, TIME
from scenarios.inputs.logs.names import Names
from scenarios.inputs.tables import HEADER_WITHIN, Candidate, Sheet, Table, filled, find_table
from scenarios.schema.files import TUM_COLUMNS
from scenarios.schema.time_headings import FIELD_SEPARATOR, STARTS_WITH_NUMBER, letters

TUM = ["time", "x", "y", "z", *QUATERNION]
EUROC = ["time", "x", "y", "z", "qw", "qx", "qy", "qz"]
EUROC_COLUMNS = 17  # velocities and biases follow the pose
# A cell that holds only a number.
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
DECIMAL = re.compile(r"-?\d+[.,]\d\d+")
TRUTH_TITLE = re.compile(r"truth|(?<![a-z])gt(?![a-z])|mocap|vicon|optitrack|qualisys", re.IGNORECASE)
# The title of a table whose x and y are not a true position.
OTHER_VECTOR_TITLE = re.compile(r"(?<![a-z])(imu|acc|mag|ekf|est)(?![a-z])|accel|gyro|magnet|estimat", re.IGNORECASE)


class Role(Enum):
    """What a table holds. The value is how messages call it."""

    MEASUREMENTS = "measurements"
    TDOA = "TDoA"
    ODOMETRY = "odometry"
    PATH = "true path"


class NodeColumn(NamedTuple):
    """A column of a wide table, which holds one kind of measurement of one node. The kind may be left unsaid."""

    node: str
    kind: str | None


@dataclass
class Log:
    """A table of a recording, with what it holds.

    Attributes:
        table: The table.
        role: What it holds.
        title: The name of its file, worksheet or topic.
        is_plain: Whether it has the usual headings, and names its nodes in each row.
        node_columns: In a table with a column for each node, those columns by their meaning in `table`.
        is_repaired: Whether some of its values or times were changed or left out, as they cannot be meant as written.
    """

    table: Table
    role: Role
    title: str
    is_plain: bool = False
    node_columns: dict[str, NodeColumn] = field(default_factory=dict)
    is_repaired: bool = False

    def note_repair(self, text: str) -> None:
        """Warns of something that was not taken as it is written. The text follows the table's name."""
        self.is_repaired = True
        self.table.notes.append(f"{self.table.name}: {text}")


class _Form(NamedTuple):
    """A kind of header. It needs all of `required` and, if there are any, one of `one_of`."""

    role: Role
    synonyms: Synonyms
    required: Sequence[str]
    one_of: Sequence[str] = ()


class _Line(NamedTuple):
    """A line that may be a header. `row` counts the rows of its `candidate`, and `below` holds the next few."""

    candidate: Candidate
    row: int
    number: int
    cells: list[str]
    below: list[list[str]]


def recognize(sheet: Sheet, kinds: Sequence[str], layout: Layout | None, timed: bool) -> Log | None:
    """Returns the table in a sheet with its role, or None if it is of no known form.

    Args:
        sheet: One file, worksheet or topic.
        kinds: The kinds of measurement to look for.
        layout: The nodes, if they are known. A table may have a column for each.
        timed: Whether the rows must have times. Without them, there are only measurements.
    """
    time = ["time"] if timed else []
    measured = TIME | ENDS | columns.kind_columns(kinds)
    pairs = _Form(Role.MEASUREMENTS, measured, [*time, "from", "to"])
    if all(isinstance(sheet.columns.get(meaning), int) for meaning in pairs.required):
        table = find_table(sheet, pairs.synonyms, pairs.required)
        return Log(table, Role.MEASUREMENTS, sheet.title, is_plain=True) if table else None
    lines = list(_possible_headers(sheet, timed))
    if not timed:
        return _first_match(sheet, lines, [pairs])

    odometry = _Form(Role.ODOMETRY, ODOMETRY, list(ODOMETRY))
    path = _Form(Role.PATH, POSES, ["time", "id", "x", "y"])
    unnamed_path = _Form(Role.PATH, POSES, ["time", "x", "y"])
    tdoa = _Form(Role.TDOA, TDOA, ["time", "anchor_a", "anchor_b", "tdoa"])
    one_end = _Form(Role.MEASUREMENTS, measured | ID | POSITION, ["time"], one_of=kinds)
    log = _first_match(sheet, lines, [tdoa]) or _wide_table(sheet, lines, kinds, layout.ids if layout else [])
    log = log or _first_match(sheet, lines, [pairs, odometry])
    if log:
        return log
    named_path = _first_match(sheet, lines, [path])
    anchors = set(compress(layout.ids, layout.is_anchor)) if layout else set()
    if named_path and anchors.isdisjoint(named_path.table.columns["id"]):
        return named_path
    log = _first_match(sheet, lines, [one_end])
    if log and not _has_moving_position(log.table):
        return log
    if named_path:
        return named_path
    unnamed = [odometry._replace(required=["time", "speed", "turn"])]
    if TRUTH_TITLE.search(sheet.title):
        unnamed.insert(0, unnamed_path)
    elif OTHER_VECTOR_TITLE.search(sheet.title):
        return _first_match(sheet, lines, unnamed)
    return _first_match(sheet, lines, [*unnamed, unnamed_path]) or _without_header(sheet)


def recognize_path(sheet: Sheet) -> Log | None:
    """Returns the table in a sheet that is known to hold true paths, or None if it has no such columns."""
    form = _Form(Role.PATH, POSES, ["time", "x", "y"])
    return _first_match(sheet, list(_possible_headers(sheet, timed=True)), [form]) or _without_header(sheet)


def with_positions(sheet: Sheet, kinds: Sequence[str]) -> Log | None:
    """Returns a table of measurements whose rows also give their anchor's position, or None for any other."""
    synonyms = TIME | ENDS | columns.kind_columns(kinds) | ID | POSITION
    form = _Form(Role.MEASUREMENTS, synonyms, ["time", "x", "y"], one_of=kinds)
    log = _first_match(sheet, list(_possible_headers(sheet, timed=True)), [form])
    return None if log is None or _has_moving_position(log.table) else log


def _possible_headers(sheet: Sheet, timed: bool) -> Iterator[_Line]:
    for candidate in sheet.candidates():
        rows = list(islice(candidate.rows(), HEADER_WITHIN + 2))
        for index, (number, cells) in enumerate(rows[:HEADER_WITHIN]):
            could_name_time = not timed or "time" in sheet.columns or any(map(columns.is_time, cells))
            is_data = sum(bool(DECIMAL.fullmatch(cell)) for cell in cells) > 1
            if len(cells) > 1 and could_name_time and not is_data:
                below = [cells for _, cells in rows[index + 1 : index + 3]]
                yield _Line(candidate, index, number, cells, below)


def _first_match(sheet: Sheet, lines: list[_Line], forms: list[_Form]) -> Log | None:
    for form in forms:
        chosen = sheet.chosen(form.synonyms)
        for line in lines:
            meanings = columns.interpreted(line.cells, form.synonyms, chosen)
            names = {meaning.name for meaning in meanings}
            if not names.issuperset(form.required) or (form.one_of and names.isdisjoint(form.one_of)):
                continue
            names_nodes = "id" in form.required or "to" in form.required
            if not names_nodes and not _has_times_below(line, meanings):
                continue  # a title such as "range over time"
            meanings = _without_exported_strength(line.cells, meanings, chosen)
            usual = meanings_of(line.cells, form.synonyms, chosen)
            is_usual = all(own == other or own.name == "unit" for own, other in zip(meanings, usual, strict=True))
            table = _table(sheet, line, meanings, form.required)
            if form.role is Role.MEASUREMENTS and "range" not in names:
                _ask_about_ranges(table, meanings)
            return Log(table, form.role, sheet.title, is_plain=names_nodes and is_usual)
    return None


def _ask_about_ranges(table: Table, meanings: list[Meaning]) -> None:
    """Warns of a column that may hold the ranges, in a table of which only other measurements are read."""
    for heading, meaning in zip(table.header, meanings, strict=True):
        if meaning.name is None and re.search("dist|range", heading, re.IGNORECASE):
            table.notes.append(
                f"{table.name}: the column {heading!r} was not read. "
                f'If it holds ranges, set columns.range = "{heading}".'
            )
            return


def _without_exported_strength(
    header: list[str], meanings: list[Meaning], chosen: Mapping[str, object]
) -> list[Meaning]:
    """An export from ROS has every field of a message, and a ranging radio's signal level is only a diagnostic."""
    if "rss" in chosen or all(meaning.name != "range" for meaning in meanings):
        return meanings
    return [
        Meaning(None, None) if meaning.name == "rss" and columns.is_field(heading) else meaning
        for heading, meaning in zip(header, meanings, strict=True)
    ]


def _has_times_below(line: _Line, meanings: list[Meaning]) -> bool:
    index = [meaning.name for meaning in meanings].index("time")
    times = [cells[index] for cells in line.below if index < len(cells) and not any(cells[len(line.cells) :])]
    is_heading = not NUMBER.fullmatch(line.cells[index])
    return is_heading and (not line.below or any(map(STARTS_WITH_NUMBER.match, times)))


def _table(sheet: Sheet, line: _Line, meanings: list[Meaning], required: Sequence[str]) -> Table:
    table = Table(sheet.name, line.candidate.delimiter, list(sheet.notes), header=line.cells)
    return filled(table, line.number, meanings, islice(line.candidate.rows(), line.row + 1, None), required)


def _has_moving_position(table: Table) -> bool:
    """Whether a table's x and y are a path, beside which a distance is the distance travelled.

    Otherwise they are the position of the anchor that was measured, which is the same in each of its rows.
    """
    if "to" in table.columns or not {"x", "y"} <= table.columns.keys():
        return False
    ids = set(table.columns.get("id") or table.columns.get("from") or [""])
    places = set(zip(table.columns["x"], table.columns["y"], strict=True))
    return len(places) > 3 * len(ids)  # a few stray cells do not make a path


def _wide_table(sheet: Sheet, lines: list[_Line], kinds: Sequence[str], ids: Sequence[str]) -> Log | None:
    """Returns a table that has a column for each measured node, or None."""
    names = Names(ids)
    synonyms = TIME | {"from": [*ID["id"], *(name for name in ENDS["from"] if len(name) > 1)]}
    for line in lines:
        meanings = columns.interpreted(line.cells, synonyms, sheet.chosen(synonyms))
        if all(meaning.name != "time" for meaning in meanings) or not _has_times_below(line, meanings):
            continue
        node_columns = {}
        for index, heading in enumerate(line.cells):
            name, unit = columns.without_unit(heading)
            if names.node(heading) or not _node_column(name, names, kinds):
                name = heading  # what looks like a unit is part of the id
                unit = None
            column = _node_column(name, names, kinds)
            holds_ids = any(_is_id(cells[index], ids) for cells in line.below if index < len(cells))
            if column and not holds_ids and meanings[index].name in (None, "from"):
                meaning = f"{column.kind or unit or 'value'} of {column.node}"
                meanings[index] = Meaning(meaning, unit)
                node_columns[meaning] = column
        nodes = {letters(column.node) for column in node_columns.values()}
        if len(nodes) > 1 and not nodes <= {"x", "y", "z", "v"} and not _is_long_form(line, ids):
            table = _table(sheet, line, meanings, ["time"])
            _note_unknown_nodes(table, meanings, node_columns)
            return Log(table, Role.MEASUREMENTS, sheet.title, node_columns=node_columns)
    return None


def _is_id(cell: str, ids: Sequence[str]) -> bool:
    return cell in ids and not NUMBER.fullmatch(cell)


def _is_long_form(line: _Line, ids: Sequence[str]) -> bool:
    """Whether a header such as `time,a,b,range` has ids under both ends, although nodes may be called A and B."""
    meanings = meanings_of(line.cells, ENDS, {})
    ends = [index for index, meaning in enumerate(meanings) if meaning.name]
    cells = [row[index] for row in line.below for index in ends if index < len(row)]
    return len(ends) > 1 and bool(cells) and all(cell in ids for cell in cells)


def _node_column(heading: str, names: Names, kinds: Sequence[str]) -> NodeColumn | None:
    """Returns what a heading such as "A1", "range_A1" or "A1 RSSI" stands for."""
    for text in (heading, FIELD_SEPARATOR.split(heading)[-1]):
        if node := names.node(text):
            return NodeColumn(node, None)
        key = letters(text)
        is_one_word = text.isalpha() and text[1:].islower()  # "dB" may be the distance to B, and "do" is none to O
        for kind, words in columns.kind_columns(kinds).items():
            for word in sorted(words, key=len, reverse=True):
                for rest in (key.removeprefix(word), key.removesuffix(word)):
                    if rest != key and (len(word) > 1 or not is_one_word) and (node := names.node(rest)):
                        return NodeColumn(node, kind)
    return None


def _note_unknown_nodes(table: Table, meanings: list[Meaning], node_columns: dict[str, NodeColumn]) -> None:
    """Warns of the columns that are headed like the nodes' columns, and name no node."""

    def shape(heading: str) -> str:
        return re.sub(r"\d+", "9", re.sub(r"[^\W\d_]", "a", heading))

    shapes = {shape(table.headings[meaning]) for meaning in node_columns}
    for heading, meaning in zip(table.header, meanings, strict=True):
        if meaning.name is None and shape(heading) in shapes:
            table.notes.append(f"{table.name}: the column {heading!r} names no node, and was not read.")


def _without_header(sheet: Sheet) -> Log | None:
    """Returns a path in the columns of TUM or EuRoC that has no header. Its unit quaternions show what it is."""
    for candidate in sheet.candidates():
        rows = list(islice(candidate.rows(), HEADER_WITHIN))
        is_data = [len(cells) >= TUM_COLUMNS and all(map(NUMBER.fullmatch, cells[:TUM_COLUMNS])) for _, cells in rows]
        if not any(is_data):
            continue
        first = is_data.index(True)
        sample = [cells for (_, cells), is_row in zip(rows, is_data, strict=True) if is_row]
        width = len(sample[0])
        quaternions = np.array([[float(cell.replace(",", ".")) for cell in cells[4:TUM_COLUMNS]] for cells in sample])
        is_unit = np.abs(np.linalg.norm(quaternions.clip(-2, 2), axis=1) - 1) < 0.02
        if width not in (TUM_COLUMNS, EUROC_COLUMNS) or is_unit.mean() < 0.5:
            continue
        header = TUM if width == TUM_COLUMNS else EUROC + [f"column {n + 1}" for n in range(TUM_COLUMNS, width)]
        meanings = [Meaning(name if name in POSES else None, None) for name in header]
        table = Table(sheet.name, candidate.delimiter, list(sheet.notes), header=header)
        table = filled(table, rows[first][0], meanings, islice(candidate.rows(), first, None), TUM)
        return Log(table, Role.PATH, sheet.title)
    return None
