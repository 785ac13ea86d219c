"""Reads a recording's columns in metres, seconds and radians, and finds the values that only stand for "none"."""

import numpy as np

from netsim.errors import InputError
from scenarios.inputs import cells
from scenarios.inputs.headings import METRES, SPEEDS, TURN_RATES
from scenarios.inputs.logs.columns import QUATERNION
from scenarios.inputs.tables import Table

LARGEST_BEARING = 7  # radians, a little over a full turn
NEAR = 0.5  # metres; a range of 0 is believed next to a range that is shorter than this
# What drivers write for a signal strength that is not available. Bluetooth specifies 127.
NO_STRENGTH = (0, 127, 128, 255, 999, 9999, 32767, 65535, -1, -127, -128, -255, -999, -9999, -32768)
STRENGTH_MARGIN = 10  # dB beyond every other value, from which one of those is not believed
NO_COORDINATE = (0, -1, 999, 9999, -999, -9999)  # what motion capture writes as x and y while it has lost its target
JUMP = 5  # times the usual top speed
LEAST_JUMP = 0.05  # metres


def angles(table: Table, column: str, is_bearing: bool = False) -> np.ndarray:
    """Returns a column in radians. It is converted if its heading or its unit says degrees."""
    values = cells.numbers(table, column)
    heading = table.headings[column]
    label = heading.lower() + table.units.get(column, "")
    if "deg" in label or "°" in label:
        return np.radians(values)
    too_large = np.abs(values) > LARGEST_BEARING
    if is_bearing and too_large.any():
        row = int(too_large.argmax())
        raise table.refusal(
            row, f"a bearing of {values[row]:g} is not in radians. For degrees, head it '{heading:.40} (deg)'."
        )
    return values


def speeds(table: Table) -> np.ndarray:
    """Returns the column of speeds in metres per second."""
    unit = table.units.get("speed", "")
    return cells.numbers(table, "speed") * (METRES.get(unit) or _rate_factor(table, "speed", SPEEDS))


def turn_rates(table: Table) -> np.ndarray:
    """Returns the column of rates of turn in radians per second."""
    factor = _rate_factor(table, "turn", TURN_RATES)
    return cells.numbers(table, "turn") * factor if table.units.get("turn") in TURN_RATES else angles(table, "turn")


def _rate_factor(table: Table, column: str, factors: dict[str, float]) -> float:
    unit = table.units.get(column, "")
    if unit not in factors and ("/" in unit or unit in SPEEDS | TURN_RATES):
        raise InputError(
            f"{table.name}: the column {table.headings[column]!r} is in {unit!r:.20}. "
            f"Convert it to one of {', '.join(factors)}."
        )
    return factors.get(unit, 1.0)


def poses(table: Table) -> list[np.ndarray]:
    """Returns the columns x, y, heading and z, in metres and radians. The last two are NaN if the table lacks them."""
    blank = np.full(len(table.lines), np.nan)
    heading = blank
    if "heading" in table.columns:
        heading = angles(table, "heading")
    elif table.columns.keys() >= {*QUATERNION}:
        heading = _yaw(table)
    z = cells.lengths(table, "z") if "z" in table.columns else blank
    return [cells.lengths(table, "x"), cells.lengths(table, "y"), heading, z]


def _yaw(table: Table) -> np.ndarray:
    """Returns the direction in the plane of the body's x axis. It is NaN where the quaternion says nothing."""
    quaternions = np.column_stack([cells.numbers(table, part) for part in QUATERNION]).clip(-2, 2)
    x, y, z, w = quaternions.T
    yaw = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    is_unit = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.1
    if not quaternions[is_unit, :3].any():  # a system that gives only positions fills in the identity
        return np.full(len(yaw), np.nan)
    return np.where(is_unit, yaw, np.nan)


def unheard_ranges(ranges: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Returns a mask of the ranges of 0 that stand for "not heard". `series` numbers the pair of nodes of each.

    A tag that truly passes an anchor has a short range to it just before or just after.
    """
    unheard = ranges == 0
    for number in np.unique(series[unheard]):
        zeros = np.flatnonzero((series == number) & (ranges == 0))
        measured = np.flatnonzero((series == number) & (ranges > 0))
        if len(measured):
            after = measured.searchsorted(zeros)
            around = measured[np.clip([after - 1, after], 0, len(measured) - 1)]
            unheard[zeros] = ranges[around].max(axis=0) > NEAR
    return unheard


def unavailable_strengths(strengths: np.ndarray) -> np.ndarray:
    """Returns a mask of the signal strengths, in dBm, that stand for "not available"."""
    suspect = np.isin(strengths, NO_STRENGTH)
    others = strengths[~suspect & np.isfinite(strengths)]
    if not len(others):
        return suspect
    return suspect & ((strengths > others.max() + STRENGTH_MARGIN) | (strengths < others.min() - STRENGTH_MARGIN))


def lost_positions(times: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Returns a mask of the rows of one path that hold a filler such as (0, 0), because the target was lost.

    A path may truly pass through such a point, or start there. So a run of those rows counts only if the path jumps to
    it or from it.

    Args:
        times: The rising times of the rows.
        places: Their x and y, in metres.
    """
    suspect = (places[:, 0] == places[:, 1]) & np.isin(places[:, 0], NO_COORDINATE)
    if suspect.all():
        return suspect & (len(times) > 10 and not np.ptp(places))
    distances = np.linalg.norm(np.diff(places, axis=0), axis=1)
    intervals = np.diff(times)
    is_sound_step = ~suspect[1:] & ~suspect[:-1] & (intervals > 0)
    if not suspect.any() or is_sound_step.sum() < 5:
        return np.zeros_like(suspect)
    top_speed = np.quantile(distances[is_sound_step] / intervals[is_sound_step], 0.95)
    usual_interval = np.median(intervals[is_sound_step])
    jumps = np.flatnonzero(distances > JUMP * top_speed * np.maximum(intervals, usual_interval) + LEAST_JUMP)
    runs = np.cumsum(np.r_[True, distances > 0])
    return suspect & np.isin(runs, np.r_[runs[jumps], runs[jumps + 1]])
