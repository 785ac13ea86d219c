"""Finds the faults of a logger's clock that show in a table's own stamps: zeros, restarts, and too few digits."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from netsim.errors import InputError, counted
from scenarios.inputs.logs.entries import Entries
from scenarios.inputs.logs.forms import Role
from scenarios.inputs.logs.time_units import usual_interval

LEAST_ROWS = 5  # that show a pattern
LEAST_FALL = 10  # intervals; a clock that goes back by less has not restarted
# The counts at which a clock starts again: those of binary and decimal counters, and a minute, an hour and a day.
COUNTS = np.array([*(2.0**bits for bits in range(8, 65)), *(10.0**digits for digits in range(1, 19))])
PERIODS = np.concatenate(
    [np.outer(COUNTS, [1, 1e-3, 1e-6, 1e-9]).ravel(), np.outer([60, 3600, 86400], [1, 1e3]).ravel()]
)
HARMLESS_TICK = 0.1  # seconds; stamps that are rounded to this still serve
STUCK_ROWS = 25  # with one stamp, in a series whose other stamps differ


def without_zero_stamps(entries: Entries) -> Entries:
    """Returns the entries without those whose time is 0 in the middle of a log, as a missing stamp leaves it."""
    times = entries.times + entries.stamps.base
    stamped = np.flatnonzero(times != 0)
    if len(stamped) in (0, len(times)):
        return entries
    zeros = np.flatnonzero(times == 0)
    following = stamped.searchsorted(zeros)
    earlier, later = times[stamped[np.clip([following - 1, following], 0, len(stamped) - 1)]]
    interval = usual_interval(entries.only(times != 0))
    # A clock that truly is at 0 is near 0 in the rows before or after.
    is_missing = np.zeros(len(times), bool)
    is_missing[zeros] = np.minimum(np.abs(earlier), np.abs(later)) > 3 * LEAST_FALL * interval
    is_first = np.zeros(len(times), bool)
    is_first[zeros[following == 0]] = times[stamped[0]] < 1e4 * interval  # a start value, long before the next row
    is_missing &= ~is_first & (interval > 0) & (len(stamped) >= LEAST_ROWS)
    entries.note(is_missing, "row", "whose time stamp is 0")
    return entries.only(~is_missing) if is_missing.any() else entries


def unwrap(entries: Entries) -> None:
    """Makes the times go on where the clock started again from 0, and warns of that."""
    times = entries.times
    before, after = entries.successions
    interval = usual_interval(entries)
    falls = times[after] < times[before]
    if not interval or not falls.any() or falls.mean() > 0.1:  # so many falls are rows in no order
        return
    restarts = [restart for block in _blocks(entries) for restart in _restarts_in(entries, block, interval)]
    if not restarts:
        return
    unwrapped = times.copy()
    for restart in restarts:
        unwrapped[restart.rows] += restart.period
    first = restarts[0]
    row = first.rows.start
    entries.log.note_repair(
        f"its clock wraps or restarts {counted(len(restarts), 'time')}, first on line {entries.lines[row]}, where it "
        f"falls from {times[row - 1]:.10g} to {times[row]:.10g}. The rows were taken to follow without a pause, so "
        f"{first.period:.10g} was added to the times from there."
    )
    entries.stamps.offsets = unwrapped


class _Restart(NamedTuple):
    """The entries after a restart of the clock, and the time that the clock lost there."""

    rows: slice
    period: float


def _blocks(entries: Entries) -> list[np.ndarray]:
    """Splits the entries where all series so far have ended, as in a table that lists one node after another."""
    indices = np.arange(len(entries.rows))
    last_of_series = np.zeros(entries.series.max() + 1, int)
    np.maximum.at(last_of_series, entries.series, indices)
    ends = np.flatnonzero(np.maximum.accumulate(last_of_series[entries.series]) == indices)
    return np.split(indices, ends[:-1] + 1)


def _restarts_in(entries: Entries, block: np.ndarray, interval: float) -> Iterator[_Restart]:
    times = entries.times[block]
    falls = np.flatnonzero(np.diff(times) < -LEAST_FALL * interval) + 1
    parts = np.split(block, [row for row in falls.tolist() if _stays_down(times, row)])
    if _fit_together(entries.times, parts, interval):
        return
    for before, after in pairwise(parts):
        if _is_restart(entries, before, after):
            yield _Restart(slice(after[0], block[-1] + 1), _period(entries, before, after, interval))


def _stays_down(times: np.ndarray, row: int) -> bool:
    """Whether the fall before a row is more than one stray stamp."""
    before = times[max(row - 3, 0) : row]
    after = times[row : row + 3]
    half_fall = (times[row - 1] - times[row]) / 2
    return len(after) > 1 and after.max() < before.min() - half_fall


def _fit_together(times: np.ndarray, parts: list[np.ndarray], interval: float) -> bool:
    """Whether the parts of a log are only in the wrong order, so that each begins where another ends."""
    spans = np.array(sorted((times[part].min(), times[part].max()) for part in parts))
    return bool((np.abs(spans[1:, 0] - spans[:-1, 1]) <= 3 * interval).all())


def _is_restart(entries: Entries, before: np.ndarray, after: np.ndarray) -> bool:
    """Whether the clock fell to about 0 or below, and the rows after that are not a second copy of those before."""
    times = entries.times
    base = entries.stamps.base
    is_near_zero = base + times[after[0]] < 0.2 * (base + times[before[-1]])
    count = min(len(before), len(after))
    is_copy = np.array_equal(entries.values[before[:count]], entries.values[after[:count]], equal_nan=True)
    return is_near_zero and not (is_copy and np.array_equal(times[before[:count]], times[after[:count]]))


def _period(entries: Entries, before: np.ndarray, after: np.ndarray, interval: float) -> float:
    """Returns what the clock lost at a restart: a usual period of counters if one fits, and otherwise an estimate."""
    times = entries.times
    earlier, later = entries.successions
    across = (earlier <= before[-1]) & (earlier >= before[0]) & (later >= after[0]) & (later <= after[-1])
    falls = times[earlier[across]] - times[later[across]]
    least = times[before[-1]] - times[after[0]]
    estimate = max(float(np.median(falls)) + interval, least) if len(falls) else least + interval
    steps = times[later] - times[earlier]
    jitter = np.quantile(np.abs(steps - interval), 0.9)
    fitting = PERIODS[(np.abs(PERIODS - estimate) <= 2 * jitter + 0.01 * interval) & (least <= PERIODS)]
    return float(fitting[np.abs(fitting - estimate).argmin()]) if len(fitting) else estimate


def has_usable_stamps(entries: Entries) -> bool:
    """Whether the stamps, in seconds, tell the rows apart. If they do so only roughly, the table gets a warning.

    Measurements without usable stamps are refused. Any other such table gets a warning that it is not used.
    """
    before, after = entries.successions
    differs = ~np.isclose(entries.values[before], entries.values[after], rtol=0, atol=0, equal_nan=True).all(axis=1)
    is_repeat = entries.times[before] == entries.times[after]
    if (is_repeat & differs).sum() < LEAST_ROWS and not (is_repeat.all() and len(before) >= LEAST_ROWS):
        return True
    table = entries.log.table
    text = table.columns["time"][entries.rows[after[is_repeat][0]]]
    distinct = np.unique(entries.times)
    tick = np.median(np.diff(distinct)) if len(distinct) > 1 else np.inf
    is_scientific = "e+" in text.lower()
    advice = "Export the stamps with all their digits." if is_scientific or tick < np.inf else "Record the real times."
    if tick == np.inf or (is_scientific and tick >= 10):
        rows = "every row has" if tick == np.inf else "many rows have"
        cause = ", so the stamps were rounded to too few digits" if is_scientific else ""
        problem = f"{rows} the same time stamp, {text}{cause}."
        if entries.log.role in (Role.MEASUREMENTS, Role.TDOA):
            raise InputError(f"{table.name}: {problem} {advice} If the nodes stood still, remove the column.")
        entries.log.note_repair(f"{problem} Its {entries.log.role.value} was not used. {advice}")
        return False

    run_ends = np.flatnonzero(np.diff(np.r_[0, is_repeat, 0])).reshape(-1, 2)
    run_lengths = run_ends[:, 1] - run_ends[:, 0]
    longest = run_lengths.argmax()
    is_stuck = run_lengths[longest] >= STUCK_ROWS and (
        len(run_lengths) < 20 or run_lengths[longest] > 5 * np.median(run_lengths)
    )
    if is_stuck and (~is_repeat).sum() > 3 * len(run_lengths):
        line = entries.lines[before[run_ends[longest, 0]]]
        table.notes.append(
            f"{table.name}: the time stamps stand still from line {line}, for {run_lengths[longest] + 1} rows of one "
            "node. Correct the stamps, or remove those rows."
        )
    elif (is_repeat & differs).mean() > 0.25 and usual_interval(entries) > 1.5 * HARMLESS_TICK:
        table.notes.append(
            f"{table.name}: the time stamps are rounded to {usual_interval(entries):.3g} s, so successive rows of one "
            f"node share a stamp, and the track of a moving node suffers. {advice}"
        )
    return True


def without_odometry_of_other_times(tables: list[Entries]) -> list[Entries]:
    """Returns the tables without odometry that ends before the measurements begin, or begins after they end."""
    measured = [entries.times for entries in tables if entries.log.role in (Role.MEASUREMENTS, Role.TDOA)]
    odometry = [entries for entries in tables if entries.log.role is Role.ODOMETRY]
    if not measured or sum(len(entries.rows) for entries in odometry) < 2 * LEAST_ROWS:
        return tables
    times = np.concatenate(measured)
    odometry_times = np.concatenate([entries.times for entries in odometry])
    apart = max(times.min() - odometry_times.max(), odometry_times.min() - times.max())
    if apart <= 0:
        return tables
    for entries in odometry:
        entries.log.note_repair(
            f"its time stamps are {apart:.4g} s apart from those of the measurements, so its odometry was not used. "
            "Give both one clock."
        )
    return [entries for entries in tables if entries.log.role is not Role.ODOMETRY]
