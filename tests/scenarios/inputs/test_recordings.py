"""A tag goes along y = 3 at 1 m/s, and reads four anchors exactly, five times a second."""

import math
import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest

from netsim import InputError, Result, check, run
from tests.support import command, rows, warned

ANCHORS = {"A": (0, 0), "B": (12, 0), "C": (12, 8), "D": (0, 8)}


@pytest.fixture
def recording(tmp_path):
    def write(change=None, stamp="{:.1f}".format, heading="time", end="\n"):
        times, folder = np.arange(0, 10, 0.2), tmp_path / "log"
        readings = [f"{heading},from,to,range"] + [
            f"{stamp(time)},tag,{name},{math.dist((1 + time, 3), place):.4f}"
            for time in times
            for name, place in ANCHORS.items()
        ]
        if change:
            change(readings)
        folder.mkdir(exist_ok=True)
        anchors = "".join(f"{name},{x},{y},1\n" for name, (x, y) in ANCHORS.items())
        (folder / "nodes.csv").write_text(f"id,x,y,anchor\n{anchors}tag,,,0\n")
        (folder / "ranges.csv").write_text("\n".join(readings) + end)
        (folder / "paths.csv").write_text(
            f"{heading},id,x,y\n" + "".join(f"{stamp(time)},tag,{1 + time:.1f},3\n" for time in times)
        )
        return {"recording": {"path": folder}, "ranging": {"sigma": 0.05}, "protocol": {"name": "ekf"}}

    return write


def test_the_clean_recording(recording):
    result = run(recording())
    assert (result.warnings, result.rmse < 0.05, result.availability > 0.98) == ([], True, True)
    assert result.age == pytest.approx(0.1, abs=0.06)
    assert check(recording()).nodes["tag"].degree == 4


@pytest.mark.parametrize(
    ("heading", "stamp"),
    [
        ("time_ms", lambda time: f"{1.7e12 + 1000 * time:.0f}"),
        ("Timestamp", lambda time: (datetime(2025, 12, 31, 23, 59, 55) + timedelta(seconds=time)).isoformat()),
    ],
)
def test_times_in_other_forms(recording, heading, stamp):
    assert run(recording(stamp=stamp, heading=heading)).rmse == pytest.approx(run(recording()).rmse, abs=0.005)


@pytest.mark.parametrize(
    ("change", "end", "words"),
    [
        (lambda lines: lines.insert(100, lines.pop(20)), "\n", "time goes backwards 1 time, first on line 101"),
        (lambda lines: lines.insert(50, "2.4,tag,Z,3.0"), "\n", "1 row with ids that are not nodes: 'Z'"),
        (lambda lines: lines.insert(50, "2.4,tag,A,-1"), "\n", "1 row with no usable value, first on line 51"),
        (lambda lines: lines.append("9.8,tag,A,1"), "", "its last line, 202, looks cut off"),
        (lambda lines: lines.append("40,tag,A,11.2071"), "\n", "1 gap with no measurements"),
    ],
)
def test_faults_are_left_out_and_counted(recording, change, end, words):
    result = run(recording(change, end=end))
    assert warned(result, words) and result.rmse < 0.05


def test_a_wild_time_is_refused_with_its_line(recording):
    with pytest.raises(InputError, match=r"ranges\.csv, line 51: this time is over"):
        run(recording(lambda lines: lines.insert(50, "1700000000,tag,A,3")))


def test_paths_are_written_and_the_folder_stands_alone(recording, tmp_path):
    result = run(recording())
    result.save(tmp_path / "out")
    shutil.rmtree(tmp_path / "log")
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    assert run(moved / "result.json").rmse == result.rmse == Result.load(moved).rmse
    assert command("report", moved).status == 0
    estimates, truth = (np.loadtxt(moved / "paths" / name) for name in ("tag.tum", "tag.truth.tum"))
    assert estimates.shape[1] == 8 and truth[:, 1] == pytest.approx(1 + truth[:, 0], abs=1e-3)
    assert float(rows(moved / "paths.csv")[-1]["x"]) == estimates[-1, 1]


@pytest.mark.parametrize("landmark", ["5" * 50 + " 1 2", "2 1 x", "2 1"])
def test_a_bad_line_of_an_mrclam_folder_is_refused(landmark, tmp_path):
    files = {"Barcodes": "1 5\n2 14", "Landmark_Groundtruth": f"3 0 0\n{landmark}", "Robot1_Measurement": "1 14 2 0"}
    for name, text in files.items():
        (tmp_path / f"{name}.dat").write_text(text + "\n")
    with pytest.raises(InputError, match=r"Landmark_Groundtruth\.dat, line 2"):
        run({"recording": {"path": tmp_path}, "protocol": {"name": "ekf"}})


def test_a_spreadsheets_days_are_not_taken_for_seconds(recording):
    with pytest.raises(InputError, match="count of days"):
        run(recording(stamp=lambda time: f"{45720.4 + time / 86400:.8f}"))
