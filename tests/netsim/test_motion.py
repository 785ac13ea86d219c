import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim import InputError, check_motion, load
from scenarios.runs.runner import instance_of


def paths(overrides):
    """Of shape (steps, nodes, 2)."""
    return instance_of(load("robots", {"motion.odometry": False} | overrides)).paths.places


def speeds(places, step):
    return np.linalg.norm(np.diff(places, axis=0), axis=-1) / step


@pytest.mark.slow
def test_waypoint_speed_keeps_its_steady_state_mean_from_the_start():
    walk = {"network.unknowns": 300, "motion": {"speeds": [0.2, 2], "duration": 600, "step": 0.2}}
    found, steady = speeds(paths(walk), 0.2), (2 - 0.2) / np.log(2 / 0.2)
    for part in (found[:25], found[200:400], found[-500:]):
        assert part.mean() == pytest.approx(steady, rel=0.1)


def test_waypoints_with_pauses_start_in_their_steady_state():
    walk = {
        "network.unknowns": 800,
        "network.radius": 30,
        "motion": {"speeds": [0.5, 1.5], "pause": 30, "duration": 60, "step": 0.25},
    }
    leg = 0.5214 * 20  # the mean distance between two points of the square
    steady = leg / (leg * np.log(3) + 30)
    for part in np.split(speeds(paths(walk), 0.25)[:240], 6):
        assert part.mean() == pytest.approx(steady, rel=0.15)


@pytest.mark.parametrize("step", [0.05, 0.5])
def test_gauss_markov_speed_and_memory_do_not_depend_on_the_step(step):
    motion = {"model": "gauss-markov", "speed": 2, "memory": 4, "step": step, "duration": 60}
    velocity = np.diff(paths({"network": {"unknowns": 200, "size": [1e5, 1e5]}, "motion": motion}), axis=0) / step
    lag = round(4 / step)
    assert np.sqrt(2 * (velocity**2).mean()) == pytest.approx(2, rel=0.05)
    assert (velocity[lag:] * velocity[:-lag]).mean() / (velocity**2).mean() == pytest.approx(1 / np.e, abs=0.05)


@settings(max_examples=6)
@given(st.sampled_from(["waypoint", "gauss-markov"]), st.integers(0, 1000))
def test_nodes_keep_out_of_walls(name, seed):
    assert check_motion(name, overrides={"seed": seed, "motion.duration": 60}) is None


class Ghost(netsim.Motion):
    def paths(self, ids, starts, times):
        return starts + times[:, None, None] * [1, 0]


def test_a_model_that_ignores_walls_is_caught():
    with pytest.raises(AssertionError, match="through a wall"):
        check_motion(Ghost)


NS2 = """$node_(0) set X_ 1.0
$node_(0) set Y_ 1.0
$ns_ at 1.0 "$node_(0) setdest 11.0 1.0 2.0"
$ns_ at 3.0 "$node_(0) setdest 5.0 4.0 1.0"
"""


@pytest.mark.parametrize("text", [NS2, "time,id,x,y\n0,n0,1,1\n1,n0,1,1\n3,n0,5,1\n6,n0,5,4\n"])
def test_paths_from_a_file(text, tmp_path):
    (tmp_path / "walk").write_text(text)
    places = paths({"motion": {"model": "file", "path": tmp_path / "walk", "step": 1, "duration": 8}})
    assert places[[1, 2, 3, 4, 8], 0] == pytest.approx(np.array([(1, 1), (3, 1), (5, 1), (5, 2), (5, 4)]))
    assert not np.ptp(places[:, 1:], axis=0).any()


@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        ({"network.unknowns": 25_000}, "limit is 20,000"),
        ({"network.unknowns": 5000, "network.radius": 50, "motion.duration": 0.1}, "network.radius"),
        ({"motion.duration": 1e6}, "points of paths"),
        ({"motion.speeds": [0, 1]}, "motion.speeds"),
    ],
)
def test_limits(overrides, complaint):
    with pytest.raises(InputError, match=complaint):
        paths(overrides)
