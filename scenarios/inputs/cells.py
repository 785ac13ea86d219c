"""Turns a table's cells into numbers, lengths, flags and ids."""

import re
import unicodedata
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from netsim.errors import InputError, some
from scenarios.inputs.headings import METRES, UNITS, unit_of
from scenarios.inputs.tables import Table
from scenarios.schema import limits

BLANKS = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "–", "—", "?"}
YES = {"1", "1.0", "1,0", "true", "t", "yes", "y", "x", "✓", "✔", "anchor", "fixed", "ja", "oui", "wahr", "vrai"}
NO = {"0", "0.0", "0,0", "false", "f", "no", "n", "", "-", "tag", "unknown", "nein", "non", "falsch", "faux"}
NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.ASCII)
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*([.,]\d+)?", re.ASCII)
WITH_UNIT = re.compile(r"([-+]?[\d.,]+) ?([A-Za-z]+)")
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def numbers(table: Table, column: str, logged: bool = False) -> np.ndarray:
    """NaN where a cell is blank or, in a column that a device `logged`, where a few hold a word such as 'ovf'."""
    cells = table.columns[column]
    distinct = {cell: _tidied(cell) for cell in set(cells)}
    comma = _decimal_comma(table, column, distinct)
    values = {cell: _number(text, comma) for cell, text in distinct.items()}
    words = {cell for cell, value in values.items() if value is None and not re.match(r"[-+]?[\d.,](?!x)|\0", cell)}
    if logged and words and 2 * sum(cell in words for cell in cells) < len(cells):
        values |= dict.fromkeys(words, np.nan)
    if None in values.values():
        row = next(row for row, cell in enumerate(cells) if values[cell] is None)
        raise table.refusal(
            row,
            f"{table.headings[column]} is {cells[row]!r:.40}, not a number. Write a plain number, or leave it empty.",
        )
    return np.fromiter(map(values.__getitem__, cells), float, len(cells))


def lengths(table: Table, column: str, default_unit: str | None = None, logged: bool = False) -> np.ndarray:
    """In metres, by the unit in the heading, in a column of units or after each number. `default_unit` is
    `ranging.unit`."""
    unit, heading = table.units.get(column) or default_unit, table.headings[column]
    if unit and unit not in METRES:
        raise InputError(
            f"{table.name}: the column {heading!r} is not in a known unit of length, but in {unit!r:.20}. "
            f"Convert it to one of {', '.join(METRES)}."
        )
    if default_unit not in (None, unit):
        raise InputError(
            f"{table.name}: the column {heading!r} contradicts ranging.unit = {default_unit!r}. Remove one."
        )
    cells, factors = table.columns[column], METRES[unit or "m"]
    suffixed = {cell: found.groups() for cell in set(cells) if (found := WITH_UNIT.fullmatch(cell))}
    suffixed = {cell: parts for cell, parts in suffixed.items() if unit_of(parts[1]) in METRES}
    if suffixed or ("unit" in table.columns and column not in table.units):
        beside = table.columns.get("unit", [""] * len(cells))
        own = [suffixed[cell][1] if cell in suffixed else each for cell, each in zip(cells, beside, strict=True)]
        table = replace(table, columns={column: [suffixed.get(cell, (cell,))[0] for cell in cells]})
        factors = _factors(table, column, own, unit)
    values = numbers(table, column, logged)
    for row in np.flatnonzero(np.isfinite(values) & (np.abs(values) > limits.LENGTH))[:1]:
        raise table.refusal(row, f"{heading} is past the limit of {limits.LENGTH:g}. Correct or empty it.")
    return values * factors


def _factors(table: Table, column: str, own: list[str], common: str | None) -> Any:
    """A column `unit` may also name a flat or a device, and then it is passed over."""
    units = {text: unit_of(text) for text in set(own) - {""}}
    if not UNITS & {*units.values()}:
        return METRES[common or "m"]
    for text, unit in units.items():
        if unit not in METRES or common not in (None, unit):
            mend = f"Write one of {', '.join(METRES)}." if unit not in METRES else f"It is also given as {common}."
            raise table.refusal(own.index(text), f"the unit of {table.headings[column]} is {text!r:.40}. {mend}")
    if not common and len({*units.values()}) == 1:  # it may be written only once
        common = next(iter(units.values()))
    for row, text in enumerate(own if not common else ()):
        if not text and table.columns[column][row].lower() not in BLANKS:
            raise table.refusal(row, f"{table.headings[column]} has no unit, and other rows differ in theirs. Give it.")
    return np.array([METRES[units.get(text) or common or "m"] for text in own])


def flags(table: Table, column: str, marks: object = None) -> np.ndarray:
    """Which rows are anchors. `marks` is `columns.anchor_value`."""
    cells, heading = table.columns[column], table.headings[column]
    words = [cell.lower() for cell in cells]
    if marks is not None:
        yes = {str(mark).lower() for mark in (marks if isinstance(marks, tuple) else [marks])}
        if not yes & {*words}:
            held = some([repr(cell) for cell in dict.fromkeys(cells)])
            raise InputError(
                f"{table.name}: {heading} holds {held:.200}, and no {marks!r}. Correct columns.anchor_value."
            )
        return np.isin(words, list(yes))
    if "a" in words and {*words} <= {"a", "t", ""}:  # anchors and tags; elsewhere T is true
        return np.array(words) == "a"
    for row, word in enumerate(words):
        if word not in YES and word not in NO:
            raise table.refusal(
                row,
                f"{heading} is {cells[row]!r:.40}. Write 1 for yes and 0 for no, or say what marks an anchor, "
                f'as in columns.anchor_value = "{cells[row]:.40}".',
            )
    return np.array([word in YES for word in words], bool)


def ids(table: Table, column: str) -> list[str]:
    """Text as typed, less the apostrophe with which spreadsheets, and our own tables, guard a formula."""
    cells = table.columns[column]
    if "" in cells:
        raise table.refusal(cells.index(""), f"{table.headings[column]} is empty. Give the node's id.")
    for cell in set(cells):
        if "\n" in cell:
            raise table.refusal(cells.index(cell), "an id runs over several lines. Close its quotation marks.")
    return [cell[1:] if cell[0] == "'" and cell[1:].startswith(FORMULA_STARTS) else cell for cell in cells]


def _tidied(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).lower().replace("−", "-")


def _decimal_comma(table: Table, column: str, distinct: dict[str, str]) -> bool:
    """Whether a comma marks the decimals in this column. '1,234' alone could be either, and is refused."""
    with_comma = {cell for cell, text in distinct.items() if "," in text}
    if not with_comma:
        return False
    sure_comma = {cell for cell in with_comma if _number(distinct[cell], False) is None}
    sure_point = {cell for cell, text in distinct.items() if "." in text and _number(text, True) is None}
    cells = table.columns[column]
    row = next(row for row, cell in enumerate(cells) if cell in (sure_comma or with_comma))
    if sure_comma and sure_point - sure_comma:
        raise table.refusal(
            row, f"{cells[row]!r:.40} has a decimal comma, but other rows have a point. Use one of them."
        )
    if not sure_comma and not sure_point and table.delimiter != ";":
        raise table.refusal(
            row, f"the comma in {cells[row]!r} could mark decimals or thousands. Write decimals with a point."
        )
    return bool(sure_comma) or not sure_point


def _number(text: str, decimal_comma: bool) -> float | None:
    if text in BLANKS:
        return np.nan
    mark = "," if decimal_comma else "."
    if (grouped := GROUPED.fullmatch(text)) and grouped[1] != mark:
        if (grouped[3] or mark)[0] != mark:
            return None
        text = text.replace(grouped[1], "")
    if decimal_comma:
        if "." in text:
            return None
        text = text.replace(",", ".")
    return float(text) if NUMBER.fullmatch(text) else None


def moment(table: Table, column: str, row: int) -> float:
    """A date and time, in seconds. Without a zone it is taken as UTC."""
    text = table.columns[column][row]
    try:
        found = datetime.fromisoformat(text.replace("/", "-"))
        return found.replace(tzinfo=found.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise table.refusal(row, f"{text!r:.40} is not a time. Write it as 2018-01-11 16:32:22.") from None
