"""Reads measured ranges, and reduces each pair's measurements to their median."""

import os
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, compress
from unicodedata import normalize

import numpy as np

from netsim.errors import InputError, nearest
from scenarios.inputs import cells
from scenarios.inputs.dwm1001 import TAG, Log, find_log
from scenarios.inputs.headings import meanings_of, naming
from scenarios.inputs.layout import Layout
from scenarios.inputs.matrix import find_matrix, matrix_ids
from scenarios.inputs.screening import contradicted_zeros, disagreements, medians, scattered, usable
from scenarios.inputs.tables import Sheet, Table, find_table, no_header, read_table
from scenarios.schema import limits
from scenarios.schema.files import InputFile

COLUMNS = {
    "from": [*naming("from", "src", "source", "sender", "tx", "initiator", "tag"), "a", "nodea", "node1", "id1", "i"],
    "to": [
        *naming("to", "dst", "dest", "destination", "target", "receiver", "rx", "responder", "anchor"),
        "b", "nodeb", "node2", "id2", "j",
    ],
    "range": ["range", "ranges", "distance", "dist", "d", "r", "measured", "measuredrange", "measureddistance"],
}  # fmt: skip


@dataclass(frozen=True)
class Measured:
    """The distinct pairs of node numbers, the median range of each in metres, and warnings for the user."""

    pairs: np.ndarray
    ranges: np.ndarray
    notes: tuple[str, ...]


@lru_cache(maxsize=2)
def read_ranges(files: tuple[InputFile, ...], layout: Layout, unit: str | None) -> Measured:
    """Reads ranges, leaves out those that are not measurements, and returns the median of each pair.

    Args:
        files: Tables of `from,to,range`, square matrices or DWM1001 logs.
        layout: The nodes that the files may name.
        unit: The value of `ranging.unit`, if it is set.
    """
    ids = tuple(layout.ids)
    tags = list(compress(layout.ids, ~layout.is_anchor))
    tables = [_table(Sheet(file), ids, tags) for file in files]
    ends_by_table = []
    ranges_by_table = []
    for table in tables:
        ends_by_table.append(np.column_stack([node_numbers(table, "from", ids), node_numbers(table, "to", ids)]))
        ranges_by_table.append(cells.lengths(table, "range", unit, logged=True))
    ends = np.concatenate(ends_by_table)
    ranges = np.concatenate(ranges_by_table)

    # A zero is judged against all the files, but each file gets its own note.
    table_starts = np.cumsum([len(table.lines) for table in tables])[:-1]
    zeros_by_table = np.split(contradicted_zeros(ends, ranges, layout), table_starts)
    kept = np.concatenate(list(map(usable, tables, ends_by_table, ranges_by_table, zeros_by_table)))
    if not kept.any():
        raise InputError(
            f"{files[0].name}: has no usable measurement. Each row needs two ids and a range of 0 or more."
        )
    ends = ends[kept]
    ranges = ranges[kept]

    pairs, median_ranges = medians(np.sort(ends, axis=1), ranges)
    if len(pairs) > limits.PAIRS:
        raise InputError(
            f"{files[0].name}: has {len(pairs):,} pairs, past the limit of {limits.PAIRS:,}. Give a part of it."
        )
    notes = [note for table in tables for note in table.notes]
    notes += disagreements(ends, ranges, ids) or scattered(ends, ranges, layout)
    return Measured(pairs, median_ranges, tuple(notes))


@lru_cache(maxsize=2)
def nodes_in(files: tuple[InputFile, ...]) -> Layout:
    """Returns the nodes that files of ranges name, for a scenario that has no nodes file.

    DWM1001 logs give the positions of their anchors, and each log belongs to one tag. Tables give only ids.
    """
    sheets = [Sheet(file) for file in files]
    logs = [log for log in map(find_log, sheets) if log]
    if len(logs) == len(sheets):
        joined = Log(logs[0].name, [entry for log in logs for entry in log.entries], notes=[])
        tags = [TAG] if len(logs) == 1 else list(dict.fromkeys(_stem(log.name) for log in logs))
        return joined.layout(tags)
    ids = list(dict.fromkeys(name for sheet in sheets for name in _ids_in(sheet)))
    if not 0 < len(ids) <= limits.NODES:
        raise InputError(f"{files[0].name}: names {len(ids):,} nodes. Give between 1 and {limits.NODES:,}.")
    unknown = np.full((len(ids), 2), np.nan)
    return Layout(ids, positions=unknown, is_anchor=np.zeros(len(ids), bool), starts=unknown)


def _ids_in(sheet: Sheet) -> tuple[str, ...]:
    """Returns the ids in a list or a matrix of ranges, in the order in which they appear and with repeats."""
    table = find_table(sheet, COLUMNS, list(COLUMNS))
    if table:
        pairs = zip(cells.ids(table, "from"), cells.ids(table, "to"), strict=True)
        return tuple(chain.from_iterable(pairs))
    ids = matrix_ids(sheet)
    if not ids:
        raise no_header(sheet, COLUMNS, list(COLUMNS))
    return ids


def _stem(name: str) -> str:
    return os.path.basename(name).partition(".")[0]


def _table(sheet: Sheet, ids: tuple[str, ...], tags: list[str]) -> Table:
    """Returns a log, a matrix or a list of ranges as a table of from, to and range."""
    log = find_log(sheet)
    if log:
        if len(tags) != 1 and _stem(sheet.name) not in tags:
            raise InputError(
                f"{sheet.name}: is one tag's log, but the nodes file has {len(tags)} non-anchors. "
                "Name the file after its tag, or leave network.nodes out."
            )
        return log.table(tags[0] if len(tags) == 1 else _stem(sheet.name))

    def is_header(row: list[str]) -> bool:
        return COLUMNS.keys() <= {meaning for meaning, _ in meanings_of(row, COLUMNS, {})}

    matrix = None if sheet.chosen(COLUMNS) else find_matrix(sheet, ids, is_header)
    return matrix or read_table(sheet, COLUMNS, list(COLUMNS))


def node_numbers(table: Table, column: str, ids: tuple[str, ...]) -> np.ndarray:
    """Returns the index in `ids` of each id in a column. An id that is not among them is refused."""
    node_of = {name: node for node, name in enumerate(ids)}
    names = cells.ids(table, column)
    unmatched = set(names) - node_of.keys()
    if unmatched:  # macOS writes é as two characters, and it is the same id
        composed = {normalize("NFC", name): node for name, node in node_of.items()}
        node_of |= {name: composed.get(normalize("NFC", name), -1) for name in unmatched}
    nodes = np.fromiter((node_of[name] for name in names), np.int64, len(names))
    unknown = nodes < 0
    if unknown.any():
        row = int(unknown.argmax())
        hint = nearest(names[row], ids, 0.0)
        raise table.refusal(row, f"{names[row]!r:.60} is not among the nodes.{hint} Correct it, or add the node.")
    return nodes
