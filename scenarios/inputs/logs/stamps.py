"""Turns a table's column of times into numbers, without losing a digit."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation

import numpy as np

from netsim.errors import InputError, counted
from scenarios.inputs import cells
from scenarios.inputs.headings import SECONDS
from scenarios.inputs.logs.padding import with_leading_zeros
from scenarios.inputs.tables import Table
from scenarios.schema import limits
from scenarios.schema.time_headings import TIME_UNIT_WORDS

TIME_UNITS = SECONDS | {"min": 60.0}
LARGEST_STAMP = 2.0**64
FLOAT_DIGITS = 15  # that a float is sure to hold
# A spreadsheet stores a date as a count of days. These are the counts in 1982 and in 2064.
FIRST_SERIAL_DAY = 30_000
LAST_SERIAL_DAY = 60_000
# A time of day, perhaps after a date: "9:15:00.25", "2025-3-4 9:15", "4.3.2025 9:15:00 PM" or "…T09:15:00+01:00".
MOMENT = re.compile(
    r"((?P<date>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4})[T ,_/-]+)?"
    r"(?P<hour>\d{1,2}):(?P<minute>\d{1,2})(:(?P<second>\d{1,2})([.,](?P<fraction>\d+))?)?"
    r" ?(?P<half>[AP]M)? ?(Z|UTC|(?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)

TIME_OF_DAY = re.compile(r"\d+:\d+:")
# Minutes and seconds, as a spreadsheet shows a time with a fraction: "15:07.3".
MINUTES = re.compile(r"\d{1,6}:\d\d[.,]\d+", re.ASCII)


@dataclass
class Stamps:
    """The times of a table's rows. Each is `base` plus its entry of `offsets`, which is NaN for a row without a time.

    A float cannot hold nanoseconds since 1970, so a column with so many digits is counted from a `base` near it.

    Attributes:
        offsets: One number for each row.
        base: A whole number in the same unit.
        unit: The unit that the table states, if it states one. Dates are in seconds.
        is_repaired: Whether the text had to be corrected.
    """

    offsets: np.ndarray
    base: int = 0
    unit: str | None = "s"
    is_repaired: bool = False


def read_stamps(table: Table) -> Stamps:
    """Returns the times of a table. They are dates, times of day, or numbers in the unit that the heading may name."""
    # A node that does not stamp its ROS messages leaves 0 there, and then the time of reception must do.
    has_own_stamps = "stamp" in table.columns and (cells.numbers(table, "stamp") > 0).all()
    column = "stamp" if has_own_stamps else "time"
    if "nanoseconds" in table.columns:
        whole = cells.numbers(table, column)
        base = int(np.median(whole[np.isfinite(whole)])) if np.isfinite(whole).any() else 0
        return Stamps(whole - base + 1e-9 * cells.numbers(table, "nanoseconds"), base)
    texts = with_leading_zeros(table, column)
    is_repaired = texts is not table.columns[column]
    if "date" in table.columns and texts and TIME_OF_DAY.match(texts[0]):
        texts = [time and f"{date} {time}" for date, time in zip(table.columns["date"], texts, strict=True)]
    stamps = _parsed(replace(table, columns={column: texts}), column)
    stamps.is_repaired = is_repaired
    return stamps


def _parsed(table: Table, column: str) -> Stamps:
    if any(":" in cell for cell in table.columns[column][:100]):
        return Stamps(_moments(table, column))

    values = cells.numbers(table, column)
    values[np.isinf(values)] = np.nan
    table.refuse_any(np.abs(values) > LARGEST_STAMP, "this time is too large for any clock. Correct or empty it.")
    known = values[np.isfinite(values)]
    unit = _stated_unit(table, column)
    if not len(known):
        return Stamps(values, unit=unit)
    if unit in (None, "s") and FIRST_SERIAL_DAY < known.min() < known.max() < min(LAST_SERIAL_DAY, known.min() + 1):
        first = table.columns[column][0]
        raise table.refusal(0, f"{first} looks like a spreadsheet's count of days. Format the column as dates.")
    middle = np.median(known)
    has_many_digits = any(sum(map(str.isdigit, cell)) > FLOAT_DIGITS for cell in table.columns[column][:100])
    if has_many_digits and abs(middle) > limits.DURATION:
        base = int(known[np.abs(known - middle) <= abs(middle) / 1000].min(initial=middle))  # a stray 0 is no base
        with suppress(InvalidOperation):  # such as a separator of thousands
            return Stamps(_exact_offsets(table.columns[column], values, base), base, unit)
    return Stamps(values, unit=unit)


def seconds(table: Table) -> np.ndarray:
    """Returns the times of a table in seconds, where nothing but its heading can say that they are in another unit."""
    stamps = read_stamps(table)
    return (stamps.offsets + stamps.base) * TIME_UNITS[stamps.unit or "s"]


def _exact_offsets(texts: list[str], values: np.ndarray, base: int) -> np.ndarray:
    offsets = np.full(len(values), np.nan)
    for row in np.flatnonzero(np.isfinite(values)).tolist():
        offsets[row] = float(Decimal("".join(texts[row].split()).replace(",", ".")) - base)
    return offsets


def _stated_unit(table: Table, column: str) -> str | None:
    heading = table.headings[column]
    bracketed = re.search(r"[(\[]([^)\]]*)[)\]]\s*$", heading)
    stated = table.units.get(column) or (bracketed[1].strip() if bracketed else None)
    for unit, words in TIME_UNIT_WORDS.items():
        # A lone s must be a word of its own, or "timestamps" would state seconds.
        at_the_end = r"(secs?|seconds?|[\W_]s)$" if unit == "s" else f"({words})$"
        if re.fullmatch(words, stated, re.IGNORECASE) if stated else re.search(at_the_end, heading, re.IGNORECASE):
            return unit
    if stated:
        raise InputError(f"{table.name}: {heading!r} is not in {', '.join(TIME_UNITS)}. Convert it.")
    return None


def _moments(table: Table, column: str) -> np.ndarray:
    """Returns dates and times in seconds since 1970, and times of day in seconds since midnight."""
    texts = table.columns[column]
    if all(MINUTES.fullmatch(text) for text in texts):
        return np.array([60 * int(text.split(":")[0]) + float(text.split(":")[1].replace(",", ".")) for text in texts])
    matches = [MOMENT.fullmatch(text) for text in texts]
    midnights = _midnights({match["date"] for match in matches if match and match["date"]})
    times = np.full(len(texts), np.nan)
    for row, match in enumerate(matches):
        since_midnight = _since_midnight(match) if match else None
        if match and since_midnight is not None and match["date"] in midnights:
            times[row] = midnights[match["date"]] + since_midnight
        elif texts[row]:
            times[row] = cells.moment(table, column, row)
    return times


def _since_midnight(match: re.Match[str]) -> float | None:
    hour = int(match["hour"])
    minute = int(match["minute"])
    second = float(f"{match['second'] or 0}.{match['fraction'] or 0}")
    if hour > (12 if match["half"] else 23) or minute > 59 or second >= 61:
        return None
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].upper() == "PM" else 0)
    zone = 3600 * int(match["zone_hours"] or 0) + 60 * int(match["zone_minutes"] or 0)
    return 3600 * hour + 60 * minute + second + (zone if match["sign"] == "-" else -zone)


def _midnights(dates: set[str]) -> dict[str | None, float]:
    """Returns the start of each date in seconds since 1970. If no reading fits all the dates, it returns none of them.

    Whether the day or the month comes first is settled by which makes the recording shorter.
    """
    readings: list[dict[str | None, float]] = []
    for order in ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y"):
        with suppress(ValueError):
            days = {date: datetime.strptime(re.sub("[/.]", "-", date), order) for date in dates}
            readings.append({date: day.replace(tzinfo=UTC).timestamp() for date, day in days.items()})
    if not dates or not readings:
        return {None: 0.0}
    return min(readings, key=lambda starts: max(starts.values()) - min(starts.values()))


def in_order(rows: np.ndarray, lines: np.ndarray, name: str, notes: list[str]) -> np.ndarray:
    """Returns the rows sorted by time. A time that is absurdly far from the others is refused.

    Args:
        rows: Rows whose first column is the time in seconds.
        lines: The line of the file on which each row stands.
        name: The file's name, for messages.
        notes: Gets a warning if the rows were not in order.
    """
    refuse_wild_times(rows[:, 0], lines, name)
    notes += disorder_warnings(lines[1:][np.diff(rows[:, 0]) < 0], name)
    return sorted_by_time(rows)


def refuse_wild_times(times: np.ndarray, lines: np.ndarray, name: str) -> None:
    """Raises an `InputError` for the first time, in seconds, that is absurdly far from the others."""
    too_far = np.abs(times - np.median(times)) > limits.DURATION if len(times) else np.zeros(0, bool)
    if too_far.any():
        raise InputError(
            f"{name}, line {lines[too_far.argmax()]}: this time is over {limits.DURATION:g} s from the others. "
            "Correct it, or name the unit in the heading, as in time_ms."
        )


def disorder_warnings(lines: np.ndarray, name: str) -> list[str]:
    """Returns a warning of the lines on which time goes backwards, if there are any."""
    if not len(lines):
        return []
    return [
        f"{name}: time goes backwards {counted(len(lines), 'time')}, first on line {lines.min()}. The rows were sorted."
    ]


def sorted_by_time(rows: np.ndarray) -> np.ndarray:
    """Returns the rows sorted by their first column. Rows with equal times keep their order."""
    return rows[np.argsort(rows[:, 0], kind="stable")]
