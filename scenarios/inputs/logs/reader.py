"""Reads a recording from its files: finds the nodes, recognizes each table, repairs its clock, and joins them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np

from netsim.errors import InputError, SettingError, nearest
from scenarios.inputs.headings import is_headed
from scenarios.inputs.layout import Layout
from scenarios.inputs.logs import advice, clocks, forms, nodes
from scenarios.inputs.logs.bags import Topic, topic_sheets, topics_needed
from scenarios.inputs.logs.columns import POSES, TIME
from scenarios.inputs.logs.entries import Entries, EntryReader, UnnamedNodeError
from scenarios.inputs.logs.forms import Log, Role
from scenarios.inputs.logs.joining import all_rows, rows_by_node
from scenarios.inputs.logs.sheets import sheets_in
from scenarios.inputs.logs.stamps import disorder_warnings, refuse_wild_times
from scenarios.inputs.logs.time_units import in_seconds
from scenarios.inputs.nodes_file import COLUMNS as NODES
from scenarios.inputs.nodes_file import nodes_in_sheet, read_nodes
from scenarios.inputs.recording import Recording
from scenarios.inputs.tables import HEADER_WITHIN, Sheet, find_table, no_header
from scenarios.schema.columns import WALL_MEANINGS
from scenarios.schema.files import SITE_TABLES, InputFile, stem

MEASURED = (Role.MEASUREMENTS, Role.TDOA)


@dataclass(frozen=True)
class Source:
    """The files of a recording, and what the scenario says about them.

    Attributes:
        file: One table, a workbook, a bag, or an archive of those.
        kinds: The kinds of measurement to look for, such as "range" and "bearing".
        timed: Whether the rows have times. Without them, the nodes are static and every time is 0.
        nodes: The nodes file. The default is the recording's table called "nodes".
        truth: A file of true paths, which replaces those in `file`.
        topics: The topics to read from a bag.
        unit: The value of `ranging.unit`, if it is set.
        time_unit: The value of `recording.time_unit`, if it is set.
    """

    file: InputFile
    kinds: tuple[str, ...]
    timed: bool = True
    nodes: InputFile | None = None
    truth: InputFile | None = None
    topics: tuple[Topic, ...] = ()
    unit: str | None = None
    time_unit: str | None = None


@lru_cache(maxsize=1)
def read_logs(source: Source) -> Recording:
    """Reads a recording. Each table's header says whether it holds measurements, odometry or true paths."""
    notes: list[str] = []
    sheets = sheets_in(source.file, notes)
    truth_sheets = sheets_in(source.truth, notes) if source.truth and source.timed else []
    _share_out_columns(source, sheets + truth_sheets)
    layout = _listed_nodes(source, sheets)
    sheets = [sheet for sheet in sheets if stem(sheet.title) not in SITE_TABLES]
    topics = topic_sheets(source.file, source.topics) if source.topics else []
    logs, unread = _recognized(source, sheets, topics, layout)
    if source.truth and source.timed:
        logs = [log for log in logs if log.role is not Role.PATH] + _true_paths(truth_sheets)
    if not any(log.role in MEASURED for log in logs):
        if not source.topics and source.file.bag_members():
            raise topics_needed(source.file)
        raise advice.no_measurements(source.file, source.kinds, source.timed, unread)
    layout = _all_nodes(source, layout, logs)
    if source.timed:
        advice.refuse_missing_parts(unread, logs, layout, source.kinds)

    tables = _entries(source, layout, logs)
    origin = 0
    if source.timed:
        if source.time_unit and all(entries.stamps.unit for entries in tables):
            notes.append("recording.time_unit has no effect, as every table states the unit of its times.")
        tables, origin = _on_one_clock(tables, source.time_unit)
    else:
        notes += advice.doubts_about_standing_still(sheets, tables)
    readings = all_rows(tables, Role.MEASUREMENTS, 3 + len(source.kinds))
    tdoa = all_rows(tables, Role.TDOA, 5)
    odometry = rows_by_node(tables, Role.ODOMETRY, layout.ids)
    paths = rows_by_node(tables, Role.PATH, layout.ids)
    notes += [note for log in logs for note in log.table.notes]
    if not len(readings) and not len(tdoa):
        raise InputError(" ".join([f"{source.file.name}: has no usable measurement.", *notes[:3]]))
    notes += [advice.not_read(sheet) for sheet in unread]

    roles = [log.role for log in logs]
    has_pieces = roles.count(Role.PATH) > 1 or roles.count(Role.ODOMETRY) > 1
    is_plain = all(log.is_plain and not log.table.units.keys() & {"speed", "turn"} for log in logs)
    has_worksheets = any(sheet.worksheets for sheet in sheets) and len(logs) > 1
    return Recording(
        layout=layout,
        readings=readings,
        odometry=odometry,
        paths=paths,
        notes=(*layout.notes, *notes),
        tdoa=tdoa,
        origin=float(origin),
        is_revised=has_pieces or has_worksheets or not is_plain or any(log.is_repaired for log in logs),
    )


def _share_out_columns(source: Source, sheets: Sequence[Sheet]) -> None:
    """Leaves each sheet those headings of [columns] that it has, and refuses a heading that no sheet has."""
    if not source.file.columns:
        return
    sheets = [*sheets, *([Sheet(source.nodes)] if source.nodes else [])]
    widest = max((len(row) for sheet in sheets for row in _first_rows(sheet)), default=0)
    for key, choice in source.file.columns:
        if isinstance(choice, int) and key not in ("anchor_value", *WALL_MEANINGS) and choice > widest:
            raise SettingError(f"columns.{key}", f"no table of {source.file.name} has {choice} columns. Correct it.")
    choices = {key: choice for key, choice in source.file.columns if isinstance(choice, str) and key != "anchor_value"}
    unmatched = dict(choices)
    headings: set[str] = set()
    for sheet in sheets:
        cells = {
            cell
            for row in _first_rows(sheet)
            for cell in row
            if not forms.NUMBER.fullmatch(cell) or cell in choices.values()
        }
        headings |= cells
        present = [key for key, choice in choices.items() if any(is_headed(cell, choice) for cell in cells)]
        sheet.columns = {key: choice for key, choice in sheet.columns.items() if key in present or key not in choices}
        unmatched = {key: choice for key, choice in unmatched.items() if key not in present}
    for key, choice in unmatched.items():
        if key not in WALL_MEANINGS:
            hint = nearest(choice, sorted(headings), 0.6)
            problem = f"no table of {source.file.name} has a column {choice!r}.{hint} Correct the key, or remove it."
            raise SettingError(f"columns.{key}", problem)


def _first_rows(sheet: Sheet) -> list[list[str]]:
    """Returns the rows among which the header may be, split in every way."""
    return [row for candidate in sheet.candidates() for _, row in islice(candidate.rows(), HEADER_WITHIN)]


def _listed_nodes(source: Source, sheets: list[Sheet]) -> Layout | None:
    """Returns the nodes of the nodes file, if there is one. A table of nodes with another name leaves `sheets`."""
    if source.nodes:
        return read_nodes(source.nodes)
    by_name = {stem(sheet.title): sheet for sheet in sheets}
    if "nodes" in by_name:
        return nodes_in_sheet(by_name["nodes"])
    for sheet in sheets:
        if stem(sheet.title) == "anchors":
            sheets.remove(sheet)
            table = find_table(sheet, NODES, ["id", "anchor"])
            return nodes_in_sheet(sheet) if table else nodes.anchors_in_sheet(sheet)
    for sheet in sheets:
        table = find_table(sheet, NODES | TIME, ["id", "x", "y", "anchor"]) if sheet.worksheets else None
        if table and "time" not in table.columns:
            sheets.remove(sheet)
            return nodes_in_sheet(sheet)
    return None


def _recognized(
    source: Source, sheets: list[Sheet], topics: list[Sheet], layout: Layout | None
) -> tuple[list[Log], list[Sheet]]:
    """Returns the tables of a known form, and the other sheets. A worksheet of remarks is in neither list."""
    logs = []
    unread = []
    for sheet in sheets + topics:
        log = forms.with_positions(sheet, source.kinds) if layout is None and source.timed else None
        log = log or forms.recognize(sheet, source.kinds, layout, source.timed)
        if log:
            logs.append(log)
        elif sheet in topics:
            raise InputError(
                f"{sheet.name}: its fields in recording.topics make no table of measurements, TDoA, odometry or "
                'paths. Give at least `range`, or `pose`, or `speed` and `turn`, as in {to = "id", range = "distance"}.'
            )
        elif not _holds_only_remarks(sheet) and not _is_nodes_file(sheet, source):
            unread.append(sheet)
    return logs, unread


def _is_nodes_file(sheet: Sheet, source: Source) -> bool:
    return source.nodes is not None and stem(sheet.title) == stem(source.nodes.name)


def _holds_only_remarks(sheet: Sheet) -> bool:
    if sheet.worksheets is None:
        return False
    rows = [cells for worksheet in sheet.worksheets.values() for _, cells in worksheet[:HEADER_WITHIN]]
    return sum(sum(bool(forms.NUMBER.fullmatch(cell)) for cell in cells) > 1 for cells in rows) < 3


def _true_paths(sheets: list[Sheet]) -> list[Log]:
    logs = [log for log in map(forms.recognize_path, sheets) if log]
    if not logs and sheets:
        raise no_header(sheets[0], POSES, ["time", "x", "y"])
    if not logs:
        raise SettingError(
            "recording.truth", "holds no table. For a path in a bag, name its topic in recording.topics."
        )
    return logs


def _all_nodes(source: Source, layout: Layout | None, logs: list[Log]) -> Layout:
    """Returns the listed nodes or else the anchors that the rows give, with the non-anchors added if they lack any."""
    if layout is None:
        with_positions = [
            log for log in logs if log.role is Role.MEASUREMENTS and {"x", "y"} <= log.table.columns.keys()
        ]
        if not with_positions:
            raise InputError(
                f"{source.file.name}: has no nodes.csv to say which ids are anchors. Add one, or set network.nodes."
            )
        layout = nodes.anchors_in_rows(with_positions)
    if layout.datum is not None:
        name = (source.nodes or source.file).name
        raise InputError(f"{name}: for a recording, an anchor needs all its coordinates. Fill them in.")
    return nodes.with_tags(layout, logs) if layout.is_anchor.all() else layout


def _entries(source: Source, layout: Layout, logs: list[Log]) -> list[Entries]:
    """Returns the entries of each table that has any."""
    reader = EntryReader(layout, source.kinds, source.unit, source.timed)
    tables = []
    for log in logs:
        try:
            tables.append(reader.read(log))
        except UnnamedNodeError as error:
            # Beside a table that names its nodes, one of "time,angle" is more likely some other sensor's.
            has_others = any(other.role is log.role and other.is_plain for other in logs)
            is_needed = (log.role in MEASURED and not has_others) or (log.role is Role.PATH and source.truth)
            if is_needed:
                raise InputError(str(error)) from None
            log.table.notes.append(f"{error} It was not read.")
        if not log.table.lines:
            log.table.notes.append(f"{log.table.name} has no rows.")
    return [entries for entries in tables if len(entries.rows)]


def _on_one_clock(tables: list[Entries], time_unit: str | None) -> tuple[list[Entries], int]:
    """Returns the tables whose stamps can be used, with their times in seconds from an origin, and that origin."""
    tables = [clocks.without_zero_stamps(entries) for entries in tables]
    for entries in tables:
        clocks.unwrap(entries)
    origin = in_seconds(tables, time_unit)
    tables = [entries for entries in tables if clocks.has_usable_stamps(entries)]
    for entries in tables:
        table = entries.log.table
        refuse_wild_times(entries.times, entries.lines, table.name)
        before, after = entries.successions
        is_backwards = entries.times[after] < entries.times[before]
        table.notes += disorder_warnings(np.unique(entries.lines[after[is_backwards]]), table.name)
    return clocks.without_odometry_of_other_times(tables), origin
