"""Reads ranges that are laid out as a square matrix."""

from collections.abc import Callable, Iterator
from itertools import islice, pairwise

import numpy as np

from netsim.errors import InputError
from scenarios.inputs import cells
from scenarios.inputs.headings import METRES, meaning_of
from scenarios.inputs.tables import HEADER_WITHIN, Rows, Sheet, Table

CORNER = {"range": ["range", "ranges", "distance", "distances", "dist"]}


def find_matrix(sheet: Sheet, ids: tuple[str, ...], is_list_header: Callable[[list[str]], bool]) -> Table | None:
    """With ids along the top and down the side, or with none and in the order of the nodes."""
    known = set(ids)
    for delimiter, split in sheet.readings():
        for place, ((_, row), (_, below)) in enumerate(pairwise(islice(split(), HEADER_WITHIN))):
            table = Table(
                sheet.name, delimiter, list(sheet.notes), {"from": "the id", "to": "the id", "range": "a range"}
            )
            heading = row[: max(k for k, text in enumerate(row) if text) + 1]
            names = heading if row[0] in known else heading[1:]
            if len(set(names)) == len(names) > 2 and known.issuperset(names) and _starts_a_row(below, known):
                bare = row[0].strip("()[] ")
                if unit := bare if bare in METRES and bare not in known else meaning_of(row[0], CORNER)[1]:
                    table.units["range"] = unit
                return _filled(table, names, islice(split(), place + 1, None))
            if len(row) == len(ids) > 3 and all(map(_is_reading, row)):
                return _filled(table, list(ids), _labelled(sheet, ids, islice(split(), place, None)))
            if is_list_header(row):
                return None  # with numbers for ids, the rows below could pass for a matrix
    return None


def matrix_ids(sheet: Sheet) -> tuple[str, ...]:
    """Those along the top, where the rows below begin with the same."""
    for _, split in sheet.readings():
        for (_, row), (_, below) in pairwise(islice(split(), HEADER_WITHIN)):
            if len(names := tuple(filter(None, row[1:]))) > 2 and below[0] == names[0]:
                return names
    return ()


def _starts_a_row(row: list[str], known: set[str]) -> bool:
    return len(row) > 1 and row[0] in known and all(map(_is_reading, row[1:]))


def _is_reading(text: str) -> bool:
    return text.lower() in cells.BLANKS or bool(cells.NUMBER.fullmatch(text.lower().replace(",", ".")))


def _labelled(sheet: Sheet, ids: tuple[str, ...], rows: Rows) -> Iterator[tuple[int, list[str]]]:
    found = list(islice(rows, len(ids) + 1))
    if len(found) != len(ids):
        raise InputError(
            f"{sheet.name}: a matrix without ids needs a row for each of the {len(ids)} nodes. Add the ids."
        )
    return ((line, [name, *row]) for name, (line, row) in zip(ids, found, strict=True))


def _filled(table: Table, names: list[str], rows: Rows) -> Table:
    table.columns = {"from": [], "to": [], "range": []}
    for line, (name, *row) in rows:
        if any(row[len(names) :]):
            raise InputError(
                f"{table.name}, line {line}: has more cells than the matrix has columns. Remove the extra ones."
            )
        for other, text in zip(names, row, strict=False):
            if other != name and text.lower() not in cells.BLANKS:
                table.lines.append(line)
                for column, value in zip(table.columns.values(), (name, other, text), strict=True):
                    column.append(value)
    zeros = np.flatnonzero(cells.numbers(table, "range") == 0)
    ends = {(table.columns["from"][row], table.columns["to"][row]) for row in zeros}
    listed = set(zip(table.columns["from"], table.columns["to"], strict=True))
    if len(zeros) > 2 or any(pair[::-1] in listed - ends for pair in ends):
        raise table.refusal(
            zeros[0],
            "a 0 off the diagonal could be a range of 0 or no measurement. "
            "Leave unmeasured cells empty, or list the ranges as from,to,range.",
        )
    return table
