"""Turns a table of a recording into numbers, and leaves out the rows that cannot be used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from netsim.errors import InputError, counted, some
from scenarios.inputs import cells
from scenarios.inputs.layout import Layout
from scenarios.inputs.logs import values
from scenarios.inputs.logs.columns import kind_columns
from scenarios.inputs.logs.forms import Log, Role
from scenarios.inputs.logs.names import Names
from scenarios.inputs.logs.stamps import Stamps, read_stamps
from scenarios.inputs.screening import contradicted_zeros, full_scale
from scenarios.inputs.tables import Table
from scenarios.schema.time_headings import letters

UNKNOWN = -1  # the node number of an id that is not among the nodes


@dataclass
class Entries:
    """The usable rows of one table, in the order of the file. A wide table has an entry for each node of a row.

    Attributes:
        log: The table.
        rows: The table's row of each entry.
        nodes: The node numbers of each entry, such as the observer and the observed node.
        values: The numbers of each entry, with NaN for those that it lacks.
        stamps: The time of each entry.
    """

    log: Log
    rows: np.ndarray
    nodes: np.ndarray
    values: np.ndarray
    stamps: Stamps

    @property
    def times(self) -> np.ndarray:
        """The offsets of the stamps."""
        return self.stamps.offsets

    @property
    def lines(self) -> np.ndarray:
        """The line of the file on which each entry stands."""
        return np.array(self.log.table.lines, int)[self.rows]

    @cached_property
    def series(self) -> np.ndarray:
        """A number for each entry, which it shares with those that measure the same thing at other times."""
        series = np.zeros(len(self.rows), np.int64)
        for column in np.column_stack([self.nodes, np.isnan(self.values)]).T:
            series = np.unique(series * (column.max(initial=0) + 2) + column + 1, return_inverse=True)[1]
        return series

    @cached_property
    def successions(self) -> tuple[np.ndarray, np.ndarray]:
        """The index of each entry that has a successor in its series, and the index of that successor."""
        order = np.argsort(self.series, kind="stable")
        follows = np.diff(self.series[order]) == 0
        return order[:-1][follows], order[1:][follows]

    def only(self, kept: np.ndarray) -> "Entries":
        """Returns the entries that a mask marks."""
        stamps = replace(self.stamps, offsets=self.times[kept])
        return Entries(self.log, self.rows[kept], self.nodes[kept], self.values[kept], stamps)

    def note(self, left_out: np.ndarray, noun: str, reason: str, is_repair: bool = True) -> None:
        """Warns that the entries in a mask were left out, if there are any. See `Log.is_repaired`."""
        if left_out.any():
            count = counted(int(left_out.sum()), noun)
            table = self.log.table
            table.notes.append(f"{table.name}: left out {count} {reason}, first on line {self.lines[left_out][0]}.")
            self.log.is_repaired |= is_repair


class UnnamedNodeError(InputError):
    """A table has no column of ids, and nothing else says which node it is of."""


class _Column(NamedTuple):
    """A column of measurements: its meaning in the table, the index of its kind, and the entries that it fills."""

    meaning: str
    kind: int
    entries: slice


class EntryReader:
    """Reads the entries of a recording's tables.

    Args:
        layout: The nodes.
        kinds: The kinds of measurement, each of which gets a column of `Entries.values`.
        unit: The value of `ranging.unit`, if it is set.
        timed: Whether the rows have times. Without them, every time is 0.
    """

    def __init__(self, layout: Layout, kinds: Sequence[str], unit: str | None, timed: bool) -> None:
        self.layout = layout
        self.kinds = kinds
        self.unit = unit
        self.timed = timed
        self._node_of = {normalize("NFC", name): node for node, name in enumerate(layout.ids)}
        self._names = Names(layout.ids)

    def read(self, log: Log) -> Entries:
        """Returns a table's usable entries. The table gets a note of the others."""
        table = log.table
        stamps = read_stamps(table) if self.timed else Stamps(np.zeros(len(table.lines)))
        log.is_repaired = stamps.is_repaired
        if log.role is Role.MEASUREMENTS:
            return self._measurements(log, stamps)
        nodes = self._owner(log, "id")[:, None]
        if log.role is Role.TDOA:
            nodes = np.column_stack([nodes, self._numbers(table, "anchor_a"), self._numbers(table, "anchor_b")])
            numbers = cells.lengths(table, "tdoa", self.unit, logged=True)[:, None]
            is_misplaced = (self.layout.is_anchor[nodes] != [False, True, True]).any(axis=1)
            table.refuse_any(
                is_misplaced & (nodes != UNKNOWN).all(axis=1),
                "a TDoA is of a non-anchor and two anchors. Correct the row, or the nodes' anchor column.",
            )
            has_value = np.isfinite(numbers[:, 0]) & (nodes[:, 1] != nodes[:, 2])
        else:
            is_path = log.role is Role.PATH
            numbers = np.column_stack(
                values.poses(table) if is_path else [values.speeds(table), values.turn_rates(table)]
            )
            numbers[np.isinf(numbers)] = np.nan
            has_value = np.isfinite(numbers[:, :2]).all(axis=1)
        return _usable(Entries(log, np.arange(len(nodes)), nodes, numbers, stamps), has_value)

    def _measurements(self, log: Log, stamps: Stamps) -> Entries:
        table = log.table
        rows, nodes, columns = self._wide(log) if log.node_columns else self._long(log)
        numbers = np.full((len(rows), len(self.kinds)), np.nan)
        texts = np.full(len(rows), "", object)  # of the ranges
        is_blank = np.full(len(rows), bool(log.node_columns))  # a wide table has a blank for a node that was not heard
        for meaning, index, filled in columns:
            numbers[filled, index] = self._column(table, meaning, self.kinds[index])
            if log.node_columns:
                is_blank[filled] &= np.array([cell.lower() in cells.BLANKS for cell in table.columns[meaning]], bool)
            if self.kinds[index] == "range":
                texts[filled] = table.columns[meaning]
        numbers[np.isinf(numbers)] = np.nan
        entries = Entries(log, rows, nodes, numbers, replace(stamps, offsets=stamps.offsets[rows]))
        had_value = ~np.isnan(numbers).all(axis=1)
        self._remove_fillers(entries, texts.tolist())
        has_value = ~np.isnan(numbers).all(axis=1)
        entries = entries.only(~is_blank & (has_value | ~had_value))
        has_value = ~np.isnan(entries.values).all(axis=1)
        return _usable(entries, has_value & (entries.nodes[:, 0] != entries.nodes[:, 1]))

    def _column(self, table: Table, meaning: str, kind: str) -> np.ndarray:
        if kind == "range":
            ranges = cells.lengths(table, meaning, self.unit, logged=True)
            return np.where(ranges >= 0, ranges, np.nan)
        if kind == "bearing":
            return values.angles(table, meaning, is_bearing=True)
        return cells.numbers(table, meaning, logged=True)

    def _remove_fillers(self, entries: Entries, range_texts: list[str]) -> None:
        """Replaces by NaN the values that a radio writes when it has none, and warns of them."""
        known = (entries.nodes != UNKNOWN).all(axis=1)
        if "range" in self.kinds:
            ranges = entries.values[:, self.kinds.index("range")]
            if self.timed:
                unheard = values.unheard_ranges(ranges, entries.nodes @ [len(self.layout.ids), 1])
            else:
                unheard = contradicted_zeros(entries.nodes, np.where(known, ranges, np.nan), self.layout)
            saturated = full_scale(range_texts, ranges)
            entries.note(unheard & known, "range", 'of 0, which a radio writes for "not heard"')
            entries.note(saturated & known, "range", "at full scale")
            ranges[unheard | saturated] = np.nan
        if "rss" in self.kinds:
            strengths = entries.values[:, self.kinds.index("rss")]
            unavailable = values.unavailable_strengths(strengths)
            fillers = some([f"{value:g}" for value in np.unique(strengths[unavailable])])
            entries.note(unavailable & known, "signal strength", f'of {fillers}, which stands for "not available"')
            strengths[unavailable] = np.nan

    def _long(self, log: Log) -> tuple[np.ndarray, np.ndarray, list[_Column]]:
        """Returns the rows, the nodes and the columns of a table that has a row for each measurement."""
        table = log.table
        columns = [_Column(kind, index, slice(None)) for index, kind in enumerate(self.kinds) if kind in table.columns]
        if not columns:
            raise InputError(
                f"{table.name}: has no column of measurements among {some(table.header, 30)!r:.400}. Give one of "
                f"these headings: {some(self.kinds)}. Or name the column in columns.range."
            )
        return np.arange(len(table.lines)), np.column_stack(self._ends(log)), columns

    def _ends(self, log: Log) -> tuple[np.ndarray, np.ndarray]:
        """Returns each row's observer and observed node. An end with no column follows from the table's title."""
        table = log.table
        named = [column for column in ("from", "id", "to") if column in table.columns]
        if len(named) > 1:
            return self._numbers(table, named[0]), self._numbers(table, named[-1])
        anchors = self._in_title(log, is_anchor=True)
        if not named and len(anchors) != 1:
            raise UnnamedNodeError(
                f"{table.name}: does not say which anchor was measured. Name the file or the sheet after the anchor, "
                "or add a column `to`. If it has such a column, name it as columns.to."
            )
        if not named:
            return self._owner(log), np.full(len(table.lines), anchors[0])
        listed = self._numbers(table, named[0])
        lists_anchors = self.layout.is_anchor[listed[listed != UNKNOWN]].any()
        is_anchors_table = len(anchors) == 1 and not lists_anchors
        other = np.full(len(listed), anchors[0]) if is_anchors_table else self._owner(log)
        if not is_anchors_table and len(listed) and (other == listed).all():
            raise UnnamedNodeError(f"{table.name}: does not say which anchor was measured. Name that as columns.to.")
        listed_observe = named == ["from"] or (named == ["id"] and is_anchors_table)
        return (listed, other) if listed_observe else (other, listed)

    def _wide(self, log: Log) -> tuple[np.ndarray, np.ndarray, list[_Column]]:
        """Returns the rows, the nodes and the columns of a table that has a column for each measured node."""
        table = log.table
        ids = list(dict.fromkeys(column.node for column in log.node_columns.values()))
        columns = []
        for meaning, (name, kind) in log.node_columns.items():
            kind = kind or self._unsaid_kind(log, meaning)
            columns.append(_Column(meaning, self.kinds.index(kind), slice(ids.index(name), None, len(ids))))
        observers = np.repeat(self._owner(log, "from"), len(ids))
        observed = np.tile([self.layout.ids.index(name) for name in ids], len(table.lines))
        return np.repeat(np.arange(len(table.lines)), len(ids)), np.column_stack([observers, observed]), columns

    def _unsaid_kind(self, log: Log, meaning: str) -> str:
        """Returns what a column holds that is headed by an id alone: by its unit, the title, or its sign."""
        by_unit = {"dbm": "rss", "db": "rss", "deg": "bearing", "rad": "bearing"}
        if meaning in log.table.units:
            return by_unit.get(log.table.units[meaning], "range")
        title = letters(log.title)
        for kind, headings in kind_columns(self.kinds).items():
            if any(heading in title for heading in headings if len(heading) > 2):
                return kind
        # A range is never far below 0, and a signal strength in dBm always is.
        sample = [cell for column in log.node_columns for cell in log.table.columns[column][:200]]
        negative = sum(cell.startswith("-") and cell.rstrip("0.,") not in ("-", "-1") for cell in sample)
        positive = sum(cell[:1].isdigit() and cell.strip("0.,") not in ("", "127") for cell in sample)
        return "rss" if negative > positive else "range"

    def _owner(self, log: Log, column: str = "") -> np.ndarray:
        """Returns the node of each row: from a column, or else the non-anchor in the title, or else the only one."""
        table = log.table
        if column in table.columns:
            return self._numbers(table, column)
        everyone = np.flatnonzero(~self.layout.is_anchor).tolist()
        candidates = self._in_title(log, is_anchor=False) or everyone
        if len(candidates) != 1:
            raise UnnamedNodeError(
                f"{table.name}: does not say whose {log.role.value} it holds, and {len(everyone)} nodes are not "
                "anchors. Add a column `id`, or name the file or the sheet after the node."
            )
        return np.full(len(table.lines), candidates[0])

    def _in_title(self, log: Log, is_anchor: bool) -> list[int]:
        nodes = [self.layout.ids.index(name) for name in self._names.within(log.title)]
        return [node for node in nodes if self.layout.is_anchor[node] == is_anchor]

    def _numbers(self, table: Table, column: str) -> np.ndarray:
        """Returns the node number of each id in a column. The table gets a note of those that are `UNKNOWN`."""
        names = table.columns[column]
        node_of = {name: self._node_of.get(normalize("NFC", name), UNKNOWN) for name in dict.fromkeys(names)}
        nodes = np.fromiter(map(node_of.__getitem__, names), np.int64, len(names))
        unknown = [repr(name) for name, node in node_of.items() if node == UNKNOWN]
        if unknown:
            rows = counted(int((nodes == UNKNOWN).sum()), "row")
            table.notes.append(f"{table.name}: left out {rows} with ids that are not nodes: {some(unknown)}.")
        return nodes


def _usable(entries: Entries, has_value: np.ndarray) -> Entries:
    """Returns the entries with known ids, a time and a value. The table gets a note of those that lack the last two."""
    has_known_ids = (entries.nodes != UNKNOWN).all(axis=1)
    is_complete = has_value & np.isfinite(entries.times)
    entries.note(has_known_ids & ~is_complete, "row", "with no usable value", is_repair=False)
    return entries.only(has_known_ids & is_complete)
