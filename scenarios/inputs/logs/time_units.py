"""Works out the unit of times that state none. They are seconds, unless the recording rules that out."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from scenarios.inputs.headings import SECONDS
from scenarios.inputs.logs.entries import Entries
from scenarios.inputs.logs.forms import Role
from scenarios.inputs.logs.stamps import TIME_UNITS, Stamps
from scenarios.schema import limits

UNIT_NAMES = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
UNIX_TIMES = (6e8, 4.2e9)  # seconds since 1970, from the year 1989 to 2103
BRISK_INTERVAL = 2.0  # a shorter interval between measurements is plausible as seconds
LONG_INTERVAL = 20.0  # a longer one is rare as seconds, unless it is a multiple of half a minute
LONGEST_INTERVAL = 3600.0
SLOWEST_SPEED = 0.02  # m/s; nothing that is tracked moves steadily and more slowly than this


def in_seconds(tables: Sequence[Entries], stated: str | None) -> int:
    """Converts the stamps of all tables to seconds from one origin, and returns that origin in seconds.

    Args:
        tables: The recording's tables. Those whose unit had to be guessed get a warning.
        stated: The value of `recording.time_unit`, if it is set.
    """
    for entries in tables:
        entries.stamps.unit = entries.stamps.unit or stated or _unix_unit(entries)
    unsettled = [entries for entries in tables if entries.stamps.unit is None]
    for entries in unsettled:
        entries.stamps.unit = _evident_unit(entries)
    settled = [entries for entries in tables if entries.stamps.unit and np.ptp(entries.times)]
    for entries in unsettled:
        entries.stamps.unit = entries.stamps.unit or _matching_unit(entries, settled)
    _warn_of_guesses(unsettled)

    scales = [TIME_UNITS[entries.stamps.unit or "s"] for entries in tables]
    bases = [entries.stamps.base * Fraction(str(scale)) for entries, scale in zip(tables, scales, strict=True)]
    origin = int(min((base for base in bases if base), default=0))
    for entries, scale, base in zip(tables, scales, bases, strict=True):
        entries.stamps = Stamps(entries.times * scale + float(base - origin))
    return origin


def usual_interval(entries: Entries) -> float:
    """Returns the median time between two measurements of the same thing, or 0 if the time never changes."""
    before, after = entries.successions
    steps = entries.times[after] - entries.times[before]
    if (steps < 0).sum() > 0.1 * len(steps):  # the rows are in no order
        order = np.lexsort((entries.times, entries.series))
        steps = np.diff(entries.times[order])[np.diff(entries.series[order]) == 0]
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _unix_unit(entries: Entries) -> str | None:
    """Returns the unit in which the stamps are a time of these years, counted from 1970."""
    middle = entries.stamps.base + np.median(entries.times)
    for unit, scale in SECONDS.items():
        if UNIX_TIMES[0] < middle * scale < UNIX_TIMES[1] and usual_interval(entries) * scale <= LONGEST_INTERVAL:
            return unit
    return None


def _evident_unit(entries: Entries) -> str | None:
    """Returns the unit that the table itself shows, or None."""
    interval = usual_interval(entries)
    if interval < BRISK_INTERVAL:
        return "s" if interval else None
    speed = _steady_speed(entries)
    if speed:
        return next((unit for unit, scale in SECONDS.items() if speed / scale >= SLOWEST_SPEED), None)
    is_too_long = interval > LONGEST_INTERVAL and (np.ptp(entries.times) > limits.DURATION)
    is_odometry = entries.log.role is Role.ODOMETRY and interval >= LONG_INTERVAL / 4 and len(entries.rows) > 50
    if is_too_long or is_odometry:
        return next((unit for unit, scale in SECONDS.items() if interval * scale < BRISK_INTERVAL), None)
    return None


def _steady_speed(entries: Entries) -> float | None:
    """Returns how fast the ranges or the positions change per unit of time, if they change smoothly."""
    if entries.log.role is Role.ODOMETRY:
        return None
    lengths = entries.values[:, :2] if entries.log.role is Role.PATH else entries.values[:, :1]
    order = np.lexsort((entries.times, entries.series))
    order = order[np.isfinite(lengths[order, 0])]

    def changes(lag: int) -> tuple[np.ndarray, np.ndarray]:
        same_series = entries.series[order[lag:]] == entries.series[order[:-lag]]
        before = order[:-lag][same_series]
        after = order[lag:][same_series]
        return np.linalg.norm(lengths[after] - lengths[before], axis=1), entries.times[after] - entries.times[before]

    steps, _ = changes(1)
    # Noise hides the motion between two rows. It shows over the first lag at which the change has clearly grown.
    for lag in (4, 16, 64, 256):
        distances, durations = changes(lag)
        if len(distances) >= 10 and np.median(durations) and np.median(distances) > 3 * np.median(steps):
            return float(np.quantile(distances, 0.75) / np.median(durations))
    return None


def _matching_unit(entries: Entries, settled: Sequence[Entries]) -> str | None:
    """Returns the unit in which the table lasts about as long as those whose unit is known."""
    if not settled or not usual_interval(entries):
        return None
    longest = max(np.ptp(other.times) * TIME_UNITS[other.stamps.unit or "s"] for other in settled)
    return next((unit for unit, scale in SECONDS.items() if np.ptp(entries.times) * scale < 30 * longest), None)


def _warn_of_guesses(tables: Sequence[Entries]) -> None:
    """Gives one warning for each unit that was guessed, and one for seconds that are doubtful."""
    warned: set[str | None] = set()
    for entries in tables:
        unit = entries.stamps.unit
        interval = usual_interval(entries)
        table = entries.log.table
        how = "Name the unit in the heading, as in time_ms, or set recording.time_unit."
        if unit in warned:
            continue
        if unit in UNIT_NAMES:
            names = ", ".join(other.log.table.name for other in tables if other.stamps.unit == unit)
            entries.log.is_repaired = True
            table.notes.append(
                f"{names}: the times have no unit, and were read as {UNIT_NAMES[unit]} ({unit}). As seconds, they "
                f"would put {interval:.4g} s between a node's rows. {how}"
            )
            warned.add(unit)
        elif unit is None and interval >= LONG_INTERVAL and interval % 30:
            table.notes.append(
                f"{table.name}: the times have no unit, and were read as seconds. That puts {interval:.4g} s between "
                f"a node's rows, so they may be milliseconds. {how}"
            )
            warned.add(unit)
