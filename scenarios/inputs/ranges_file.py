"""Reads measured ranges, and reduces each pair's readings to their median."""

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
from scenarios.inputs.tables import Sheet, Table, find_table, read_table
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
    pairs: np.ndarray
    ranges: np.ndarray
    notes: tuple[str, ...]


@lru_cache(maxsize=2)
def read_ranges(files: tuple[InputFile, ...], layout: Layout, unit: str | None) -> Measured:
    ids, tags = tuple(layout.ids), list(compress(layout.ids, ~layout.is_anchor))
    tables = [_table(Sheet(file), ids, tags) for file in files]
    each = [
        (
            np.column_stack([node_numbers(table, column, ids) for column in ("from", "to")]),
            cells.lengths(table, "range", unit, logged=True),
        )
        for table in tables
    ]
    ends, readings = (np.concatenate(part) for part in zip(*each, strict=True))
    zeros = np.split(contradicted_zeros(ends, readings, layout), np.cumsum([len(table.lines) for table in tables])[:-1])
    kept = np.concatenate(
        [usable(table, *own, unheard) for table, own, unheard in zip(tables, each, zeros, strict=True)]
    )
    if not kept.any():
        raise InputError(f"{files[0].name}: has no usable reading. Each row needs two ids and a range of 0 or more.")
    ends, readings = ends[kept], readings[kept]
    pairs, ranges = medians(np.sort(ends, axis=1), readings)
    if len(pairs) > limits.PAIRS:
        raise InputError(
            f"{files[0].name}: has {len(pairs):,} pairs, past the limit of {limits.PAIRS:,}. Give a part of it."
        )
    doubts = disagreements(ends, readings, ids) or scattered(ends, readings, layout)
    return Measured(pairs, ranges, (*(note for table in tables for note in table.notes), *doubts))


@lru_cache(maxsize=2)
def nodes_in(files: tuple[InputFile, ...]) -> Layout:
    """Where there is no nodes file. DWM1001 logs place their anchors, and each is a tag's; tables give ids alone."""
    sheets = [Sheet(file) for file in files]
    if len(logs := [log for sheet in sheets if (log := find_log(sheet))]) == len(sheets):
        joined = Log(logs[0].name, [entry for log in logs for entry in log.entries], [])
        return joined.layout([TAG] if len(logs) == 1 else list(dict.fromkeys(_stem(log.name) for log in logs)))
    ids: dict[str, None] = {}
    for sheet in sheets:
        if (table := find_table(sheet, COLUMNS, list(COLUMNS))) or not (names := matrix_ids(sheet)):
            table = table or read_table(sheet, COLUMNS, list(COLUMNS))
            names = tuple(chain(*zip(cells.ids(table, "from"), cells.ids(table, "to"), strict=True)))
        ids |= dict.fromkeys(names)
    if not 0 < len(ids) <= limits.NODES:
        raise InputError(f"{files[0].name}: names {len(ids):,} nodes. Give between 1 and {limits.NODES:,}.")
    unknown = np.full((len(ids), 2), np.nan)
    return Layout(list(ids), unknown, np.zeros(len(ids), bool), unknown)


def _stem(name: str) -> str:
    return os.path.basename(name).partition(".")[0]


def _table(sheet: Sheet, ids: tuple[str, ...], tags: list[str]) -> Table:
    """Whatever the layout, as columns of from, to and range."""
    if log := find_log(sheet):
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
    number = {name: k for k, name in enumerate(ids)}
    names = cells.ids(table, column)
    if strangers := set(names) - number.keys():  # macOS writes é as two characters, and it is the same id
        composed = {normalize("NFC", name): k for name, k in number.items()}
        number |= {name: composed.get(normalize("NFC", name), -1) for name in strangers}
    found = np.fromiter((number.get(name, -1) for name in names), np.int64, len(names))
    for row in np.flatnonzero(found < 0)[:1]:
        hint = nearest(names[row], ids, 0.0)
        raise table.refusal(row, f"{names[row]!r:.60} is not among the nodes.{hint} Correct it, or add the node.")
    return found
