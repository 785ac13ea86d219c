"""Reads measured ranges, and reduces each pair's readings to their median."""

from dataclasses import dataclass
from functools import lru_cache
from unicodedata import normalize

import numpy as np

from netsim.errors import InputError, counted, nearest, some
from scenarios.inputs import cells
from scenarios.inputs.dwm1001 import find_log
from scenarios.inputs.matrix import find_matrix
from scenarios.inputs.tables import Sheet, Table, meaning_of, read_table
from scenarios.schema import limits
from scenarios.schema.files import InputFile

COLUMNS = {
    "from": ["from", "fromid", "fromnode", "src", "source", "sender", "tx", "initiator", "a", "nodea", "node1", "id1",
             "i", "tag", "tagid"],
    "to": ["to", "toid", "tonode", "dst", "dest", "destination", "target", "receiver", "rx", "responder", "b", "nodeb",
           "node2", "id2", "j", "anchor", "anchorid"],
    "range": ["range", "ranges", "distance", "dist", "d", "r", "measured", "measuredrange", "measureddistance"],
}  # fmt: skip


DISAGREEMENT = 0.25  # of the range


@dataclass(frozen=True)
class Measured:
    pairs: np.ndarray
    ranges: np.ndarray
    notes: tuple[str, ...]


@lru_cache(maxsize=2)
def read_ranges(file: InputFile, ids: tuple[str, ...], unknowns: tuple[str, ...], unit: str | None) -> Measured:
    table = _table(Sheet(file), ids, unknowns)
    if unit and table.units.get("range", unit) != unit:
        raise InputError(
            f"{file.name}: the column {table.headings['range']!r} contradicts ranging.unit = {unit!r}. Remove one."
        )
    ends = np.column_stack([node_numbers(table, column, ids) for column in ("from", "to")])
    readings = cells.lengths(table, "range", unit or "m")
    usable = _usable(table, ends, readings)
    if not usable.any():
        raise InputError(f"{file.name}: has no usable reading. Each row needs two ids and a range of 0 or more.")
    pairs, ranges = medians(np.sort(ends[usable], axis=1), readings[usable])
    if len(pairs) > limits.PAIRS:
        raise InputError(
            f"{file.name}: has {len(pairs):,} pairs, past the limit of {limits.PAIRS:,}. Give a part of it."
        )
    return Measured(pairs, ranges, (*table.notes, *_disagreements(ends[usable], readings[usable], ids)))


def _table(sheet: Sheet, ids: tuple[str, ...], unknowns: tuple[str, ...]) -> Table:
    """Whatever the layout, as columns of from, to and range."""
    if log := find_log(sheet):
        if len(unknowns) != 1:
            raise InputError(
                f"{sheet.name}: is one tag's log, but the nodes file has {len(unknowns)} non-anchors. "
                "Keep only that tag, or leave network.nodes out."
            )
        return log.table(unknowns[0])
    return find_matrix(sheet, ids, _is_header) or read_table(sheet, COLUMNS, list(COLUMNS))


def _is_header(row: list[str]) -> bool:
    return COLUMNS.keys() <= {meaning_of(cell, COLUMNS)[0] for cell in row}


def _disagreements(ends: np.ndarray, readings: np.ndarray, ids: tuple[str, ...]) -> list[str]:
    directed, ranges = medians(ends, readings)
    order = np.lexsort(np.sort(directed, axis=1).T)
    directed, ranges = directed[order], ranges[order]
    both_ways = (directed[1:] == directed[:-1, ::-1]).all(axis=1)
    apart = np.abs(np.diff(ranges)) > DISAGREEMENT * np.maximum((ranges[1:] + ranges[:-1]) / 2, np.median(ranges) / 2)
    found = [
        f"{ids[directed[k, 0]]}–{ids[directed[k, 1]]} ({ranges[k]:.3g} m one way, {ranges[k + 1]:.3g} m the other)"
        for k in np.flatnonzero(both_ways & apart)
    ]
    return (
        [f"The two directions disagree for {some(found, 4)}. The median of all their readings is used."]
        if found
        else []
    )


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


def medians(pairs: np.ndarray, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct pairs, in rising order, with the median reading of each."""
    order = np.lexsort((readings, pairs[:, 1], pairs[:, 0]))
    pairs, readings = pairs[order], readings[order]
    first = np.flatnonzero(np.r_[True, (pairs[1:] != pairs[:-1]).any(axis=1)])
    last = np.r_[first[1:], len(pairs)] - 1
    return pairs[first], (readings[(first + last) // 2] + readings[(first + last + 1) // 2]) / 2


def _usable(table: Table, ends: np.ndarray, readings: np.ndarray) -> np.ndarray:
    finite = np.isfinite(readings)
    faults = {
        "negative": finite & (readings < 0),
        "empty or not a number": ~finite,
        "from a node to itself": finite & (readings >= 0) & (ends[:, 0] == ends[:, 1]),
    }
    left_out = np.logical_or.reduce(list(faults.values()))
    if left_out.any():
        kinds = ", ".join(f"{mask.sum():,} {kind}" for kind, mask in faults.items() if mask.any())
        lines = some([str(table.lines[row]) for row in np.flatnonzero(left_out)], 3)
        table.notes.append(
            f"Left out {left_out.sum():,} of {counted(len(readings), 'reading')} in {table.name}: "
            f"{kinds} (line {lines})."
        )
    return ~left_out
