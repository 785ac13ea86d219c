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
    """Returns a matrix of ranges as a table of from, to and range, or None if the sheet holds no matrix.

    A matrix has ids along the top and down the side, or it has no ids and follows the order of the nodes.

    Args:
        sheet: The file's content.
        ids: The ids of the nodes, in their order.
        is_list_header: Says whether a row is the header of a plain list of ranges.
    """
    known_ids = set(ids)
    for candidate in sheet.candidates():
        top_rows = (row for _, row in islice(candidate.rows(), HEADER_WITHIN))
        for index, (row, below) in enumerate(pairwise(top_rows)):
            headings = {"from": "the id", "to": "the id", "range": "a range"}
            table = Table(sheet.name, candidate.delimiter, list(sheet.notes), headings)
            width = 1 + max(column for column, text in enumerate(row) if text)
            names = row[:width] if row[0] in known_ids else row[1:width]
            is_row_of_ids = len(names) > 2 and len(set(names)) == len(names) and known_ids.issuperset(names)
            if is_row_of_ids and _starts_a_row(below, known_ids):
                unit = _unit_in_corner(row[0], known_ids)
                if unit:
                    table.units["range"] = unit
                return _filled(table, names, islice(candidate.rows(), index + 1, None))
            if len(ids) > 3 and len(row) == len(ids) and all(map(_is_number_or_blank, row)):
                rows = _labelled(sheet, ids, islice(candidate.rows(), index, None))
                return _filled(table, list(ids), rows)
            if is_list_header(row):
                return None  # with numbers for ids, the rows below could pass for a matrix
    return None


def _unit_in_corner(corner: str, known_ids: set[str]) -> str | None:
    """Returns the unit in the top left cell, which may read "mm" or "range (mm)"."""
    bare = corner.strip("()[] ")
    if bare in METRES and bare not in known_ids:
        return bare
    return meaning_of(corner, CORNER).unit


def matrix_ids(sheet: Sheet) -> tuple[str, ...]:
    """Returns the ids along the top of a matrix, or none if no row is followed by one that starts with its first id."""
    for candidate in sheet.candidates():
        for (_, row), (_, below) in pairwise(islice(candidate.rows(), HEADER_WITHIN)):
            names = tuple(name for name in row[1:] if name)
            if len(names) > 2 and below[0] == names[0]:
                return names
    return ()


def _starts_a_row(row: list[str], known: set[str]) -> bool:
    return len(row) > 1 and row[0] in known and all(map(_is_number_or_blank, row[1:]))


def _is_number_or_blank(text: str) -> bool:
    return text.lower() in cells.BLANKS or bool(cells.NUMBER.fullmatch(text.lower().replace(",", ".")))


def _labelled(sheet: Sheet, ids: tuple[str, ...], rows: Rows) -> Iterator[tuple[int, list[str]]]:
    """Puts a node's id before each row of a matrix that has no ids."""
    body = list(islice(rows, len(ids) + 1))
    if len(body) != len(ids):
        raise InputError(
            f"{sheet.name}: a matrix without ids needs a row for each of the {len(ids)} nodes. Add the ids."
        )
    return ((line, [name, *row]) for name, (line, row) in zip(ids, body, strict=True))


def _filled(table: Table, names: list[str], rows: Rows) -> Table:
    """Gives the table a row for each cell of the matrix that is off the diagonal and not blank."""
    table.columns = {"from": [], "to": [], "range": []}
    for line, (name, *row) in rows:
        if any(row[len(names) :]):
            raise InputError(
                f"{table.name}, line {line}: has more cells than the matrix has columns. Remove the extra ones."
            )
        for other, text in zip(names, row, strict=False):
            if other != name and text.lower() not in cells.BLANKS:
                table.lines.append(line)
                table.columns["from"].append(name)
                table.columns["to"].append(other)
                table.columns["range"].append(text)
    _refuse_ambiguous_zeros(table)
    return table


def _refuse_ambiguous_zeros(table: Table) -> None:
    """Refuses zeros that may mean "not measured": more than two, or one whose opposite direction is not zero."""
    zeros = np.flatnonzero(cells.numbers(table, "range") == 0)
    zero_pairs = {(table.columns["from"][row], table.columns["to"][row]) for row in zeros}
    listed = set(zip(table.columns["from"], table.columns["to"], strict=True))
    nonzero_pairs = listed - zero_pairs
    if len(zeros) > 2 or any((second, first) in nonzero_pairs for first, second in zero_pairs):
        raise table.refusal(
            zeros[0],
            "a 0 off the diagonal could be a range of 0 or no measurement. "
            "Leave unmeasured cells empty, or list the ranges as from,to,range.",
        )
