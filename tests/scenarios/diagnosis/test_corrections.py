"""[[corrections]] change exactly the data that they select, and are refused where they would change nothing."""

import numpy as np
import pytest

import netsim
from benchmarks.recordings import generate
from netsim.errors import InputError
from scenarios.runs.runner import instance_of

EPOCH = 1.7e9


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    log = generate(1, ("range", "bearing"), anchors=3, odometry=True, duration=4.0, period=1.0)
    for name in ("readings", "odometry", "truth"):
        log.tables[name]["time"] += EPOCH
    return log.write(tmp_path_factory.mktemp("log"))


def instance_with(scenario, *corrections):
    return instance_of(netsim.load(scenario, {"corrections": list(corrections)}))


def test_only_the_selected_values_change(scenario):
    plain = instance_with(scenario).log
    change = {"stream": "range", "nodes": ["B"], "since": 0.5, "until": 2.5, "multiply": 2, "add": -1}
    changed = instance_with(scenario, change).log
    assert len(changed) == len(plain)
    for (_, before), (_, after) in zip(plain, changed, strict=True):
        distance, bearing = before.values
        is_selected = before.other == 1 and 0.5 < before.time < 2.5
        assert after.values == pytest.approx((2 * distance - 1 if is_selected else distance, bearing))


def test_an_anchor_that_moves_midway_has_two_positions(scenario):
    plain = instance_with(scenario).log
    moved = instance_with(scenario, {"stream": "anchors", "nodes": ["A"], "since": 1.5, "move": [1, -2]}).log
    for (_, before), (_, after) in zip(plain, moved, strict=True):
        is_moved = before.other == 0 and before.time > 1.5
        assert after.anchor - before.anchor == pytest.approx([1, -2, 0] if is_moved else [0, 0, 0])


def test_a_change_of_frame_turns_the_heading_too(scenario):
    times = np.array([1.0])
    x, y, _, heading = instance_with(scenario).true_poses(times)[0, 0]
    frame = {"stream": "path", "axes": ["x", "-y"], "rotate": 90, "move": [10, 0]}
    new_x, new_y, _, new_heading = instance_with(scenario, frame).true_poses(times)[0, 0]
    assert (new_x, new_y) == pytest.approx((y + 10, x))
    assert np.exp(1j * new_heading) == pytest.approx(np.exp(1j * (np.pi / 2 - heading)))


def test_a_stored_scenario_keeps_its_corrections(scenario):
    loaded = netsim.load(scenario, {"corrections": [{"stream": "measurements", "nodes": ["A", "B"], "swap": True}]})
    assert netsim.load(loaded.to_dict())["corrections"] == loaded["corrections"]


@pytest.mark.parametrize(
    ("correction", "message"),
    [
        ({"stream": "range"}, "nothing is changed"),
        ({"stream": "ranges", "add": 1}, r"corrections\[1\].stream: must be one of range"),
        ({"stream": "rss", "add": 1}, "there is no 'rss' data"),
        ({"stream": "range", "add": 1, "since": EPOCH}, "Times count from the first measurement"),
        ({"stream": "range", "rotate": 5}, "rotate: does not apply to 'range'"),
        ({"stream": "range", "nodes": ["Q"], "add": 1}, "'Q' is not a node"),
        ({"stream": "range", "nodes": ["A", "T"], "swap": True}, "must be two anchors"),
        ({"stream": "range", "missing": 99}, "no selected value is 99"),
        ({"stream": "odometry", "drop": True, "since": 1}, "holds for the whole recording"),
        ({"stream": "measurements", "drop": True}, "has no measurement"),
    ],
)
def test_a_correction_that_cannot_work_is_refused(scenario, correction, message):
    with pytest.raises(InputError, match=message):
        instance_with(scenario, correction)


def test_simulated_data_takes_no_correction():
    with pytest.raises(InputError, match="corrections: are for a"):
        netsim.load("first-run", {"corrections": [{"stream": "range", "add": 1}]})
