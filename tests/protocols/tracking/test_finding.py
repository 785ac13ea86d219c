"""First fixes, lost tracks, heights and time differences."""

from functools import partial

import numpy as np
import pytest

import netsim
from nodes.measurements.odometry import Coasting, Odometry
from protocols.tracking.contest import PROBATION
from tests.protocols.tracking.support import BOX, SIGMA, briefing, circling, differences, ranges, tracked
from tests.support import warned

FLAT = BOX * [1, 1, 0]
TIMES = np.arange(0, 8, 0.1)
SCORED = TIMES[30:] + 0.05
HALL = {
    "network": {"unknowns": 2, "size": [10, 10, 3], "anchors": BOX.tolist(), "radius": 30},
    "motion": {"duration": 4, "dimensions": 3},
    "schedule.period": 0.25,
    "measure.kinds": ["range"],
}


@pytest.mark.parametrize("phase", [0, 1.6, 3.1, 4.7])
def test_an_unknown_heading_is_found(phase):
    def path(time):
        return circling(time + 3 * phase)

    node = briefing(Odometry(np.array([[0, 1, 0, 1 / 3]]), np.full(3, 0.02)))
    errors, warnings = tracked(node, ranges(path, FLAT[:4], TIMES, np.random.default_rng(1)), path, SCORED)
    assert errors.max() < 0.1 and not warnings


@pytest.mark.parametrize("seed", range(3))
def test_a_few_bad_ranges_that_agree_do_not_move_a_far_tag(seed):
    """Close anchors see the tag far away. For 0.3 s, all ranges fit a place that is 12 m to the side."""
    anchors = np.array([[0, -1, 0], [0, 1, 0], [2, 1, 0], [2, -1.0, 0]])

    def path(time):
        return np.array([20, time / 2, 0])

    def error(time, anchor):
        elsewhere = np.linalg.norm([17, 14, 0] - anchors[anchor]) - np.linalg.norm(path(time) - anchors[anchor])
        return elsewhere if 5 <= time < 5.25 else 0.0

    errors, _ = tracked(briefing(), ranges(path, anchors, TIMES, np.random.default_rng(seed), error), path, SCORED)
    assert errors.max() < 2


def test_a_tag_that_was_really_carried_off_is_found_again():
    def path(time):
        return circling(time + 9 * (time > 4))

    errors, _ = tracked(briefing(), ranges(path, FLAT[:4], TIMES, np.random.default_rng(1)), path, SCORED)
    assert errors[SCORED > 4.1 + PROBATION + 0.1].max() < 0.2


@pytest.mark.parametrize(("ceiling", "height"), [(3.0, 1.0), (0.0, 2.0)])
def test_under_level_anchors_the_side_above_the_floor_is_taken_with_a_warning(ceiling, height):
    path = partial(circling, height=height)
    sightings = ranges(path, FLAT[:5] + np.array([0, 0, ceiling]), TIMES, np.random.default_rng(1))
    errors, warnings = tracked(briefing(Coasting(1.0, 3)), sightings, path, SCORED)
    assert errors.max() < 0.5
    assert "mirror image" in warnings[0]


def test_anchors_a_little_out_of_level_decide_the_side_in_time():
    """The tag is above them, so the first guess is wrong."""
    anchors = FLAT[:5] + [[0, 0, 3 + 0.15 * (-1) ** number] for number in range(5)]
    path = partial(circling, height=5.0)
    sightings = ranges(path, anchors, TIMES, np.random.default_rng(1))
    errors, warnings = tracked(briefing(Coasting(1.0, 3)), sightings, path, SCORED)
    assert errors[-1] < 0.5 and not warnings


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("bad_anchor", [0, 4])
def test_one_bad_anchor_spoils_no_observation_of_time_differences(dimensions, bad_anchor):
    """Anchor 0 is the reference of all the differences. The bad anchor delays the first fix by 2 s."""
    rng = np.random.default_rng(1)
    path = partial(circling, height=1.0 if dimensions == 3 else 0.0)
    bias = 3.0 * (np.arange(len(BOX)) == bad_anchor)
    tdoas = [differences(time, path(time), BOX, rng.normal(bias, SIGMA)) for time in TIMES]
    errors, _ = tracked(briefing(Coasting(1.0, dimensions)), tdoas, path, SCORED)
    assert np.sqrt(np.mean(errors**2)) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ekf", "gbp"])
def test_time_differences_that_come_late_are_used_at_their_own_time(name):
    class Late(netsim.BUILT_IN[name]._variants.get("tracks", netsim.BUILT_IN[name])):
        def on_tdoa(self, tdoa):
            self.after(1.5, super().on_tdoa, tdoa)

    settings = HALL | {"measure.kinds": ["tdoa"], "measure.odometry_noise": [0.05, 0.05, 0.1]}
    settings["motion"] = {"duration": 8}
    late, blind = (netsim.run("robots", settings | {"protocol.name": kind}) for kind in (Late, "dead-reckoning"))
    assert late.rmse < 0.7 * blind.rmse and not late.overconfident


@pytest.mark.parametrize("name", ["ekf", "naive-ekf", "ci", "luft", "gbp"])
@pytest.mark.parametrize("odometry", [False, True])
def test_every_filter_tracks_in_3d(name, odometry):
    result = netsim.run("robots", HALL | {"protocol.name": name, "motion.odometry": odometry})
    assert result.horizontal_rmse < result.rmse < 0.6
    assert result.availability > 0.9


def test_a_tracker_that_ignores_time_differences_is_told_and_an_agent_gets_them():
    class Deaf(netsim.Tracker):
        pass

    class Reader(netsim.Agent):
        def run(self):
            yield self.wait(1.0)
            for tdoa in self.node.tdoas:
                self.warnings.append(f"It has {len(tdoa.values)} differences.")

    settings = HALL | {"measure.kinds": ["tdoa"]}
    assert warned(netsim.run("robots", settings | {"protocol.name": Deaf}), "Deaf", "on_tdoa")
    assert warned(netsim.run("robots", settings | {"protocol.name": Reader}), "It has 6 differences.")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sigma", "separate_filter"),
    [("util-tdoa", 0.25, 0.292), ("miluv-drones", 0.25, 0.447), ("isas-walk", 0.15, 0.242)],
)
def test_real_flights_and_walks_in_3d_match_a_filter_that_starts_at_the_truth(field_data, name, sigma, separate_filter):
    scenario = {"recording": {"path": field_data / name, "dimensions": 3}, "protocol": {"name": "joint-ekf"}}
    result = netsim.run(scenario, {"ranging.sigma": sigma, "measure.acceleration": 0.316})
    assert result.rmse < 1.15 * separate_filter and result.availability > 0.95
    assert not warned(result, "mirror")


@pytest.mark.slow
def test_a_real_walk_far_from_close_anchors(field_data):
    scenario = {"recording": {"path": field_data / "hanyang-walk", "height": 1.0}, "protocol": {"name": "ekf"}}
    assert netsim.run(scenario).rmse < 0.45
