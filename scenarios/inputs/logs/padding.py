"""Repairs the stamps of a logger that joins seconds and nanoseconds unpadded, and so writes 0.013 as 0.13000000."""

import re
from typing import NamedTuple

from netsim.errors import counted
from scenarios.inputs.tables import Table

# A stamp that ends in a fraction of a second.
WITH_FRACTION = re.compile(r"(.*\d[.,])(\d+)", re.ASCII)
# A fraction between 0 and 0.1, which such a logger never writes.
LEADING_ZERO = re.compile(r"[.,]0+[1-9]\d*$", re.MULTILINE)
WIDTHS = (3, 6, 9)  # the digits of milliseconds, microseconds and nanoseconds
LEAST_EVIDENCE = 3  # rows


class _Stamp(NamedTuple):
    """A stamp's text up to its decimal mark, and the digits after that."""

    whole: str
    fraction: str


def with_leading_zeros(table: Table, column: str) -> list[str]:
    """Returns a column of stamps with any lost zeros put back. The table then gets a warning.

    Where the zeros at the end were lost too, the stamps cannot be repaired. Those that are clearly wrong are emptied.
    """
    texts = table.columns[column]
    joined = "\n".join(texts)
    if LEADING_ZERO.search(joined) or not re.search("[.,]", joined):
        return texts
    matches = map(WITH_FRACTION.fullmatch, texts)
    stamps = [
        _Stamp(*match.groups()) if match else _Stamp(text, "") for match, text in zip(matches, texts, strict=True)
    ]
    width = max(len(stamp.fraction) for stamp in stamps)
    too_late = _too_late(stamps)
    evidence = too_late or _too_short(stamps, width)
    if len(evidence) < LEAST_EVIDENCE:
        return texts

    row = evidence[0]
    cause = f"{table.name}: the stamps lack the leading zeros of their fraction of a second"
    advice = f"Make the logger pad the fraction with zeros, as in the format %0{width if width in WIDTHS else 9}d."
    padded = [_Stamp(whole, fraction and fraction.zfill(width)) for whole, fraction in stamps]
    if width in WIDTHS and 5 * len(_too_late(padded)) <= len(too_late):
        repaired = ["".join(stamp) for stamp in padded]
        table.notes.append(
            f"{cause}, so that {texts[row]} on line {table.lines[row]} stands for {repaired[row]}. They were read "
            f"with that padding. {advice}"
        )
        return repaired
    seconds_affected = {stamps[row].whole for row in too_late}
    is_in_many_seconds = 4 * len(seconds_affected) >= len({stamp.whole for stamp in stamps})
    if width < 2 or 3 * len(too_late) > len(texts) or not is_in_many_seconds:
        return texts  # the rows are out of order for another reason
    table.notes.append(
        f"{cause}: no fraction begins with 0, and the first rows of a second come too late. That leaves "
        f"{counted(len(too_late), 'row')} without a time, first on line {table.lines[row]}. {advice}"
    )
    emptied = set(too_late)
    return ["" if row in emptied else text for row, text in enumerate(texts)]


def _too_late(stamps: list[_Stamp]) -> list[int]:
    """Returns the rows that are later than a row below them in the same second."""
    rows = []
    second = None
    earliest_below = ""
    for row in reversed(range(len(stamps))):
        whole, fraction = stamps[row]
        digits = fraction.rstrip("0")  # these compare as the fractions do
        if whole != second or digits <= earliest_below:
            second = whole
            earliest_below = digits
        elif not whole.startswith("-"):
            rows.append(row)
    return rows[::-1]


def _too_short(stamps: list[_Stamp], width: int) -> list[int]:
    """Returns the rows with fewer digits than others of their second, from a logger that does not trim zeros."""
    full = [stamp for stamp in stamps if len(stamp.fraction) == width]
    if 2 * len(full) < len(stamps) or not any(stamp.fraction.endswith("0") for stamp in full):
        return []
    seconds = {stamp.whole for stamp in full}
    return [
        row
        for row, (whole, fraction) in enumerate(stamps)
        if whole in seconds and fraction.strip("0") and len(fraction) < width
    ]
