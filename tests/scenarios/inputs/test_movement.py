"""Movement traces, and the gaps and the clock of a recording."""

from io import BytesIO

import numpy as np
import pytest

from netsim import InputError, load, run
from netsim.motion.model import along
from scenarios.inputs.ns2_movement import read_ns2
from scenarios.reports.run_files import _path_files
from scenarios.runs.runner import instance_of
from scenarios.world.gaps import Gaps
from tests.support import warned

START = "$node_(0) set X_ 1\n$node_(0) set Y_ 2\n"
NAN = np.nan


def at(time, command, node=0):
    return f'$ns_ at {time} "$node_({node}) {command}"\n'


def scenario(folder, text):
    (folder / "trace.tcl").write_text(text)
    return {
        "network": {"layout": "random", "unknowns": 2, "size": [40, 30], "anchors": 4},
        "motion": {"model": "file", "path": folder / "trace.tcl", "duration": 6},
        "ranging": {"sigma": 0.05},
        "schedule": {"period": 0.2, "wake": "periodic"},
        "protocol": {"name": "ekf"},
    }


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (START + at(1, "setdest 11 2 2").strip() + " ;# east, as $node_(1) does", (7, 2, NAN)),
        (START + at(1, "setdest 11 2 2") + at(2, "set Y_ 9"), (3, 9, NAN)),
        (at(0, "set X_ 1") + at(0, "set Y_ 2") + at(3, "setdest 1 12 1.5"), (1, 3.5, NAN)),
        (START + "$node_(0) set Z_ 1\n" + at(2, "setdest 7 2 9 2.5"), (4, 2, 5)),
        (START + "$node_(0) set Z_ 0\n" + at(2, "setdest 1 2 9 1"), (1, 2, 2)),
        (START + at(2, "setdest 11 2 2.5 0.0") + at(9, "setdest 1 2 1.5 2.0"), (6, 2, NAN)),
    ],
)
def test_where_a_node_is_after_four_seconds(text, expected):
    [position] = along(np.array([4.0]), read_ns2("trace", text).paths["0"])
    assert position == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("command", ["setdest 1 2", "setdest 1 2 -3", "fly"])
def test_a_bad_line_is_named(command):
    with pytest.raises(InputError, match="trace, line 3"):
        read_ns2("trace", START + at(1, command))


@pytest.mark.parametrize(
    ("moves", "words"),
    [
        (at(3600, "setdest 5 5 1"), "first move in motion.path is at 3600 s"),
        (at(0, "set X_ 45") + at(0, "set Y_ 12"), "leave the floor by up to 5 m"),
    ],
)
def test_a_trace_that_does_not_fit_the_run_gets_a_warning(moves, words, tmp_path):
    assert words in instance_of(load(scenario(tmp_path, START + moves))).notes[0]
    assert not instance_of(load(scenario(tmp_path, START + at(1, "setdest 5 5 1")))).notes


def test_a_sumo_vehicle_exists_from_its_departure_to_its_arrival(tmp_path):
    text = ""
    for node, times in enumerate([range(7), range(2, 5)]):
        text += f"$node_({node}) set X_ {5 + times[0]}\n$node_({node}) set Y_ {9 + node}\n$node_({node}) set Z_ 0\n"
        text += "".join(at(time, f"setdest {5 + time} {9 + node} 1.00", node) for time in times)
    result = run(scenario(tmp_path, text))
    for poses in (result.paths.estimates, result.paths.truth):
        times = [time for time, pose in zip(result.paths.time, poses["n1"], strict=True) if pose]
        assert 2 <= times[0] < 2.4
        assert 4.8 < times[-1] < 5
        assert poses["n0"][-1]
    assert result.availability > 0.9
    assert not result.recovery


def test_a_gap_is_not_tracked_and_tum_files_keep_the_clock(tmp_path):
    anchors = {"A": (0, 0), "B": (10, 0), "C": (0, 10)}
    nodes = [f"{name},{x},{y},1" for name, (x, y) in anchors.items()]
    (tmp_path / "nodes.csv").write_text("\n".join(["id,x,y,anchor", *nodes, "T,,,0", ""]))
    times = [1000 + 0.25 * step for step in (*range(17), *range(28, 41))]
    rows = [f"{time},T,{name},{np.hypot(x - 3, y - 4):.4f}" for time in times for name, (x, y) in anchors.items()]
    (tmp_path / "ranges.csv").write_text("\n".join(["time,from,to,range", *rows, ""]))
    result = run({"recording": {"path": tmp_path}, "ranging": {"sigma": 0.1}, "protocol": {"name": "ekf"}})
    assert result.unmeasured == pytest.approx(0.3, abs=0.011)
    assert result.availability == pytest.approx(0.7, abs=0.011)
    assert warned(result, "1 gap", "from 4 to 7 s")
    tum = np.loadtxt(BytesIO(_path_files(result, result.paths)["paths/T.tum"]))
    assert tum[-1, 0] == pytest.approx(1000 + result.paths.time[-1], abs=1e-6)


def test_slow_bursts_of_measurements_are_no_gaps():
    times = np.add.outer(5.0 * np.arange(10), 0.001 * np.arange(8)).ravel()
    ends = np.column_stack([np.zeros(80, int), np.tile(np.arange(1, 9), 10)])
    assert not Gaps.of(times, ends, [0], times[-1]).by_node
