"""Turns a table's cells into numbers, lengths, flags and ids."""

import re
import unicodedata
from datetime import UTC, datetime

import numpy as np

from netsim.errors import InputError
from scenarios.inputs.tables import METRES, Table
from scenarios.schema import limits

BLANKS = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "–", "—", "?"}
YES = {"1", "1.0", "1,0", "true", "t", "yes", "y", "x", "✓", "✔", "anchor", "fixed", "ja", "oui", "wahr", "vrai"}
NO = {"0", "0.0", "0,0", "false", "f", "no", "n", "", "-", "tag", "unknown", "nein", "non", "falsch", "faux"}
NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.ASCII)
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*([.,]\d+)?", re.ASCII)
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def numbers(table: Table, column: str) -> np.ndarray:
    """NaN where a cell is blank."""
    cells = table.columns[column]
    distinct = {cell: _tidied(cell) for cell in set(cells)}
    comma = _decimal_comma(table, column, distinct)
    values: dict[str, float] = {}
    for row, cell in enumerate(cells):
        if cell not in values:
            value = _number(distinct[cell], comma)
            if value is None:
                raise table.refusal(
                    row,
                    f"{table.headings[column]} is {cell!r:.40}, not a number. Write a plain number, or leave it empty.",
                )
            values[cell] = value
    return np.fromiter(map(values.__getitem__, cells), float, len(cells))


def lengths(table: Table, column: str, default_unit: str = "m") -> np.ndarray:
    """In metres, by the unit in the heading."""
    unit = table.units.get(column, default_unit)
    if unit not in METRES:
        raise InputError(
            f"{table.name}: the column {table.headings[column]!r} is not in a known unit of length. "
            f"Convert it to one of {', '.join(METRES)}."
        )
    values = numbers(table, column)
    for row in np.flatnonzero(np.isfinite(values) & (np.abs(values) > limits.LENGTH))[:1]:
        raise table.refusal(
            row, f"{table.headings[column]} is past the limit of {limits.LENGTH:g}. Correct or empty it."
        )
    return values * METRES[unit]


def flags(table: Table, column: str) -> np.ndarray:
    words = [cell.lower() for cell in table.columns[column]]
    for row, word in enumerate(words):
        if word not in YES and word not in NO:
            raise table.refusal(row, f"{table.headings[column]} is {word!r:.40}. Write 1 for yes and 0 for no.")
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
        found = datetime.fromisoformat(text)
        return found.replace(tzinfo=found.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise table.refusal(row, f"{text!r:.40} is not a time. Write it as 2018-01-11 16:32:22.") from None
