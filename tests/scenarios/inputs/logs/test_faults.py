"""Faults that show in a table itself are repaired or named, and what only looks like them is left alone."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import netsim
from netsim import InputError
from tests.scenarios.inputs.logs.support import UNIX, assert_holds, contents, nanoseconds, read, sound, write


def stamped(tables, stamp, names=("readings", "truth", "odometry"), heading="time"):
    """The tables with each time, in seconds, written by a function."""
    changed = {name: tables[name].assign(time=tables[name]["time"].map(stamp)) for name in names if name in tables}
    return tables | {name: table.rename(columns={"time": heading}) for name, table in changed.items()}


@pytest.mark.parametrize(
    ("heading", "scale"),
    [
        ("time_sec", 1),
        ("Elapsed time [s]", 1),
        ("ts", 1),
        ("millis", 1e3),
        ("t / ms", 1e3),
        ("Time (µs)", 1e6),
        ("time_min", 1 / 60),
    ],
)
def test_headings_of_times(heading, scale, tmp_path):
    tables = sound(truth=False)
    assert_holds(read(tmp_path, stamped(tables, lambda time: scale * time, heading=heading)), tables)


def test_an_unknown_heading_over_rising_numbers_is_asked_about(tmp_path):
    tables = sound(truth=False)
    (question,) = read(tmp_path, stamped(tables, float, heading="Zeit")).notes
    assert 'set columns.time = "Zeit"' in question
    with pytest.raises(InputError, match=r'set columns\.time = "Zeit"'):
        netsim.run({"recording": {"path": tmp_path}, "protocol": {"name": "ekf"}})
    numbered = tables["readings"].drop(columns="time").reset_index(names="row")
    assert read(tmp_path, {"readings": numbered}).notes == ()


@pytest.mark.parametrize(
    "form",
    [
        lambda at: f"{at.year}-{at.month}-{at.day} {at.hour}:{at:%M:%S.%f}",
        lambda at: f"{at.hour}:{at:%M:%S.%f}",
        lambda at: f"{at.day}.{at.month}.{at.year} {at.hour}:{at:%M:%S,%f}",
        lambda at: f"{at.month}/{at.day}/{at.year} {at:%I:%M:%S.%f %p}",
    ],
)
@pytest.mark.parametrize("hour", [9, 23])
def test_dates_and_times_of_day(form, hour, tmp_path):
    tables = sound()
    start = datetime(2025, 3, 4, hour, 59, 55)
    recording = read(tmp_path, stamped(tables, lambda time: form(start + timedelta(seconds=time)), ["readings"]))
    passes_midnight = hour == 23 and "2025" not in form(start)
    np.testing.assert_allclose(recording.readings[:, 0], tables["readings"]["time"], atol=1e-6)
    assert ["86400 was added" in note for note in recording.notes] == [True] * passes_midnight


@pytest.mark.parametrize(("scale", "unit"), [(1e3, "milliseconds"), (1e6, "microseconds"), (1e9, "nanoseconds")])
@pytest.mark.parametrize(
    ("kinds", "names"), [(("range",), ["readings"]), (("rss",), ["readings", "truth", "odometry"])]
)
def test_times_that_cannot_be_seconds(scale, unit, kinds, names, tmp_path):
    tables = sound(2, kinds, odometry=True)
    assert_holds(read(tmp_path, stamped(tables, lambda time: round(scale * time), names)), tables, unit)


@pytest.mark.parametrize("scale", [10**3, 10**6, 10**9])
def test_the_unit_of_times_since_1970_is_plain(scale, tmp_path):
    tables = sound()
    assert_holds(read(tmp_path, stamped(tables, lambda time: UNIX * scale + round(scale * time))), tables)


def test_a_doubtful_unit_is_named_and_can_be_stated(tmp_path):
    tables = sound(kinds=("rss",), truth=False, duration=3.0)
    (doubt,) = read(tmp_path, stamped(tables, lambda time: round(1000 * time))).notes
    assert "may be milliseconds" in doubt
    assert_holds(read(tmp_path, recording__time_unit="ms"), tables)


@pytest.mark.parametrize("period", [3.0, 10.0, 60.0])
def test_a_slow_recording_stays_in_seconds(period, tmp_path):
    tables = sound(period=period, duration=40 * period, truth=False)
    assert_holds(read(tmp_path, tables), tables)


def test_stamps_with_too_few_digits_are_named(tmp_path):
    tables = sound()
    with pytest.raises(InputError, match=r"readings\.csv: every row .* 1\.73304e\+09, .* too few digits"):
        read(tmp_path, stamped(tables, lambda time: f"{UNIX + time:g}"))
    (warning,) = read(tmp_path, stamped(tables, int, ["readings"])).notes
    assert "rounded to 1 s" in warning


@pytest.mark.parametrize("digits", [3, 6, 9])
def test_fractions_of_a_second_without_their_leading_zeros(digits, tmp_path):
    tables = sound()
    files = stamped(tables, lambda time: "{}.{}".format(*divmod(round(time * 10**digits), 10**digits)), ["readings"])
    assert_holds(read(tmp_path, files), tables, "leading zeros")
    as_floats = files["readings"].astype({"time": float})
    assert "leading zeros" in read(tmp_path, {"readings": as_floats}).notes[0]


def test_lost_zeros_show_in_the_digits_where_they_leave_the_order_alone(tmp_path):
    tables = sound(truth=False)
    rows = tables["readings"]
    tables["readings"] = rows.assign(time=rows["time"] // 0.25 * 0.25)
    stamp = lambda time: "{}.{}".format(*divmod(round(time * 10**9) + 13_000_000, 10**9))  # noqa: E731
    assert_holds(read(tmp_path, stamped(tables, stamp)), tables, "0.13000000 on line 2 stands for 0.013000000")


@pytest.mark.parametrize(("start", "period"), [(0, 7.0), (0, 4.096), (60, 65.536)])
@pytest.mark.parametrize("order", ["time", "to"])
def test_a_clock_that_wraps(start, period, order, tmp_path):
    tables = sound(truth=False)
    in_order = tables | {"readings": tables["readings"].sort_values(order, kind="stable")}
    assert_holds(read(tmp_path, stamped(in_order, lambda time: round((start + time) % period, 4))), tables, "wraps")


@pytest.mark.parametrize(
    "order",
    [
        lambda rows: rows.iloc[np.r_[100:240, :100]],
        lambda rows: rows.sample(frac=1, random_state=1),
        lambda rows: rows[::-1],
    ],
)
def test_rows_out_of_order_are_no_wrap(order, tmp_path):
    tables = sound()
    assert_holds(read(tmp_path, tables | {"readings": order(tables["readings"])}), tables, "were sorted")


def test_a_table_of_one_anchor_after_another_is_sound(tmp_path):
    tables = sound()
    assert_holds(read(tmp_path, tables | {"readings": tables["readings"].sort_values("to", kind="stable")}), tables)


@pytest.mark.parametrize(("stamp", "words"), [(lambda time: 0, "same time stamp"), (lambda time: time + 900, "apart")])
def test_odometry_without_usable_stamps_is_left_out(stamp, words, tmp_path):
    tables = sound(odometry=True)
    recording = read(tmp_path, stamped(tables, stamp, ["odometry"]))
    del tables["odometry"]
    assert_holds(recording, tables, words)


def test_stamps_that_stop_are_named(tmp_path):
    (warning,) = read(tmp_path, stamped(sound(odometry=True), lambda time: min(time, 6), ["odometry"])).notes
    assert "odometry.csv: the time stamps stand still from line 62" in warning


def test_stray_stamps_of_zero_are_left_out(tmp_path):
    tables = sound()
    files = {name: table.assign(time=nanoseconds(table["time"])) for name, table in tables.items() if name != "nodes"}
    files["readings"].loc[[7, 90], "time"] = 0
    assert_holds(read(tmp_path, tables | files), tables | {"readings": tables["readings"].drop([7, 90])}, "2 rows")


@pytest.mark.parametrize(("kind", "filler"), [("range", 0), ("range", 65.535), ("rss", 127), ("rss", 0), ("rss", -128)])
def test_fillers_are_left_out_and_counted(kind, filler, tmp_path):
    tables = sound(kinds=(kind,))
    rows = tables["readings"]
    is_filler = (rows["to"] == "C") | rows["time"].between(4, 4.1)
    recording = read(tmp_path, tables | {"readings": rows.assign(**{kind: rows[kind].mask(is_filler, filler)})})
    assert_holds(recording, tables | {"readings": rows[~is_filler]}, f"left out {is_filler.sum()} ")


def test_a_tag_that_passes_an_anchor_keeps_its_range_of_zero(tmp_path):
    tables = sound()
    rows = tables["readings"]
    rows.loc[rows["to"] == "A", "range"] = abs(rows["time"] - 5)
    assert (contents(read(tmp_path, tables)).readings["range"] == 0).sum() == 1


@pytest.mark.parametrize("lost", [[40, 41], [0, 1, 2], list(range(60, 121))])
def test_a_true_path_that_was_lost(lost, tmp_path):
    tables = sound()
    truth = tables["truth"].copy()
    truth.loc[lost, ["x", "y"]] = 0
    recording = read(tmp_path, tables | {"truth": truth})
    assert_holds(recording, tables | {"truth": tables["truth"].drop(lost)}, f"left out {len(lost)} rows at (0, 0)")


def test_a_true_path_may_wait_at_the_origin(tmp_path):
    tables = sound()
    truth = tables["truth"]
    truth[["x", "y"]] -= truth.loc[20, ["x", "y"]].astype(float)
    truth.loc[:20, ["x", "y"]] = 0
    assert_holds(read(tmp_path, tables), tables)


def test_an_accent_in_either_form_is_the_same_id(tmp_path):
    nodes = "id,x,y,anchor\nA,0,0,1\nB,9,0,1\nC,0,9,1\nCart,5,5,0\nT\u00fcr,1,1,0\n"
    write(tmp_path, {"nodes": nodes, "motion": "time,id,x,y\n0,Tu\u0308r,1,1\n1,Tu\u0308r,2,1\n0,Cart,5,5\n"})
    motion = {"model": "file", "path": tmp_path / "motion.csv", "duration": 1}
    result = netsim.run({"network": {"nodes": tmp_path / "nodes.csv"}, "motion": motion, "protocol": {"name": "ekf"}})
    assert result.paths.truth["T\u00fcr"][-1][0] == pytest.approx(2, abs=0.11)
