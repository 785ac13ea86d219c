"""Turns a table's cells into numbers, lengths, flags and ids."""

import re
import unicodedata
from contextlib import suppress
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
# A number in lower case, with a decimal point: "-1.5", ".5", "2e-3" or "inf".
NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.ASCII)
ONLY_PLAIN_NUMBERS = re.compile(r"[-+.0-9eE]*")
# A number whose thousands are separated: "1,234.5", "1.234,5" or "1'234'567".
GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<separator>[., '’])\d{3}((?P=separator)\d{3})*(?P<decimals>[.,]\d+)?", re.ASCII
)
# A number with a word after it: "12.5 cm" or "3m".
WITH_UNIT = re.compile(r"(?P<number>[-+]?[\d.,]+) ?(?P<unit>[A-Za-z]+)")
# The start of a cell that was meant as a number, such as "1.2.3", or of an unsaved formula, but not "ovf" or "0xFF".
MEANT_AS_NUMBER = re.compile(r"[-+]?[\d.,](?!x)|\0")
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def numbers(table: Table, column: str, logged: bool = False) -> np.ndarray:
    """Returns a column as numbers, with NaN for each blank cell.

    Args:
        table: The table that holds the column.
        column: The column's meaning, such as "range".
        logged: Whether a device wrote the column. Words such as "ovf" then count as blank, if they fill under
            half of the cells.
    """
    cells = table.columns[column]
    if ONLY_PLAIN_NUMBERS.fullmatch("".join(cells)):  # a long log usually is, and this is ten times as fast
        with suppress(ValueError):
            return np.array([float(cell or "nan") for cell in cells])
    tidied = {cell: _tidied(cell) for cell in set(cells)}
    decimal_comma = _has_decimal_comma(table, column, tidied)
    values = {cell: _number(text, decimal_comma) for cell, text in tidied.items()}
    words = {cell for cell, value in values.items() if value is None and not MEANT_AS_NUMBER.match(cell)}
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
    """Returns a column as lengths in metres, with NaN for each blank cell.

    The unit may stand in the heading, in a column of units, or after each number.

    Args:
        table: The table that holds the column.
        column: The column's meaning, such as "range".
        default_unit: The value of `ranging.unit`, which the table must not contradict.
        logged: Whether a device wrote the column. See `numbers`.
    """
    unit = table.units.get(column) or default_unit
    heading = table.headings[column]
    if unit and unit not in METRES:
        raise InputError(
            f"{table.name}: the column {heading!r} is not in a known unit of length, but in {unit!r:.20}. "
            f"Convert it to one of {', '.join(METRES)}."
        )
    if default_unit not in (None, unit):
        raise InputError(
            f"{table.name}: the column {heading!r} contradicts ranging.unit = {default_unit!r}. Remove one."
        )
    cells = table.columns[column]
    bare_numbers, suffixes = ({}, {}) if ONLY_PLAIN_NUMBERS.fullmatch("".join(cells)) else _split_suffixes(cells)
    metres_per_unit = METRES[unit or "m"]
    if suffixes or ("unit" in table.columns and column not in table.units):
        unit_column = table.columns.get("unit", [""] * len(cells))
        row_units = [suffixes.get(cell, beside) for cell, beside in zip(cells, unit_column, strict=True)]
        table = replace(table, columns={column: [bare_numbers.get(cell, cell) for cell in cells]})
        metres_per_unit = _metres_per_unit(table, column, row_units, unit)
    values = numbers(table, column, logged)
    too_long = np.isfinite(values) & (np.abs(values) > limits.LENGTH)
    table.refuse_any(too_long, f"{heading} is past the limit of {limits.LENGTH:g}. Correct or empty it.")
    return values * metres_per_unit


def _split_suffixes(cells: list[str]) -> tuple[dict[str, str], dict[str, str]]:
    """Returns the number and the unit of each cell such as "12 cm", both keyed by the cell's text."""
    bare_numbers = {}
    suffixes = {}
    for cell in set(cells):
        match = WITH_UNIT.fullmatch(cell)
        if match and unit_of(match["unit"]) in METRES:
            bare_numbers[cell] = match["number"]
            suffixes[cell] = match["unit"]
    return bare_numbers, suffixes


def _metres_per_unit(table: Table, column: str, row_units: list[str], common_unit: str | None) -> Any:
    """Returns the factor that turns each row into metres, or one factor for all rows."""
    heading = table.headings[column]
    units = {text: unit_of(text) for text in dict.fromkeys(row_units) if text}  # in the order of the rows
    distinct_units = set(units.values())
    if not UNITS & distinct_units:  # a column headed "unit" may also name an apartment or a device
        return METRES[common_unit or "m"]
    for text, unit in units.items():
        if unit not in METRES:
            advice = f"Write one of {', '.join(METRES)}."
        elif common_unit not in (None, unit):
            advice = f"It is also given as {common_unit}."
        else:
            continue
        raise table.refusal(row_units.index(text), f"the unit of {heading} is {text!r:.40}. {advice}")
    if not common_unit and len(distinct_units) == 1:  # the unit may be written only once
        common_unit = distinct_units.pop()
    if not common_unit:
        for row, text in enumerate(row_units):
            if not text and table.columns[column][row].lower() not in BLANKS:
                raise table.refusal(row, f"{heading} has no unit, and other rows differ in theirs. Give it.")
    return np.array([METRES[units.get(text) or common_unit or "m"] for text in row_units])


def flags(table: Table, column: str, marks: object = None) -> np.ndarray:
    """Returns a mask of the rows that are anchors. `marks` is the value of `columns.anchor_value`, if set."""
    cells = table.columns[column]
    heading = table.headings[column]
    words = [cell.lower() for cell in cells]
    if marks is not None:
        all_marks = marks if isinstance(marks, tuple) else (marks,)
        anchor_words = {str(mark).lower() for mark in all_marks}
        if anchor_words.isdisjoint(words):
            held = some([repr(cell) for cell in dict.fromkeys(cells)])
            raise InputError(
                f"{table.name}: {heading} holds {held:.200}, and no {marks!r}. Correct columns.anchor_value."
            )
        return np.isin(words, list(anchor_words))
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
    """Returns a column of ids as typed, without the apostrophe that spreadsheets and netsim put before a formula."""
    cells = table.columns[column]
    if "" in cells:
        raise table.refusal(cells.index(""), f"{table.headings[column]} is empty. Give the node's id.")
    for cell in set(cells):
        if "\n" in cell:
            raise table.refusal(cells.index(cell), "an id runs over several lines. Close its quotation marks.")
    return [cell[1:] if cell[0] == "'" and cell[1:].startswith(FORMULA_STARTS) else cell for cell in cells]


def _tidied(cell: str) -> str:
    """Returns the cell in lower case, with typographic digits, spaces and minus signs made plain."""
    return unicodedata.normalize("NFKC", cell).lower().replace("−", "-")


def _has_decimal_comma(table: Table, column: str, tidied: dict[str, str]) -> bool:
    """Whether a comma marks the decimals in this column. '1,234' alone could be either, and is refused."""
    with_comma = {cell for cell, text in tidied.items() if "," in text}
    if not with_comma:
        return False
    sure_comma = {cell for cell in with_comma if _number(tidied[cell], decimal_comma=False) is None}
    sure_point = {cell for cell, text in tidied.items() if "." in text and _number(text, decimal_comma=True) is None}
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
    """Returns the value of a tidied cell: NaN if it is blank, and None if it is not a number."""
    if text in BLANKS:
        return np.nan
    decimal_mark = "," if decimal_comma else "."
    grouped = GROUPED.fullmatch(text)
    if grouped and grouped["separator"] != decimal_mark:
        if grouped["decimals"] and not grouped["decimals"].startswith(decimal_mark):
            return None
        text = text.replace(grouped["separator"], "")
    if decimal_comma:
        if "." in text:
            return None
        text = text.replace(",", ".")
    return float(text) if NUMBER.fullmatch(text) else None


def moment(table: Table, column: str, row: int) -> float:
    """Returns a cell's date and time in seconds since 1970. A time without a zone is taken as UTC."""
    text = table.columns[column][row]
    try:
        parsed = datetime.fromisoformat(text.replace("/", "-"))
        return parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise table.refusal(row, f"{text!r:.40} is not a time. Write it as 2018-01-11 16:32:22.") from None
