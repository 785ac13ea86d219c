"""Moving nodes have a link only if they ever meet, and that changes no result."""

from unittest.mock import patch

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from netsim import InputError, floor_plan, load, run
from netsim.streams import words_at
from scenarios.runs.runner import instance_of

SPREAD = {
    "network": {"unknowns": 10, "size": [30, 30], "anchors": 5, "placement": "random", "radius": 10},
    "motion": {"duration": 2, "speeds": [2, 4]},
    "link": {"loss": 0.2, "burst": 3, "jitter": 1e-4},
    "protocol": {"name": "ci"},
}
RADIO = {"link.phy": "uwb", "link.mac": "aloha", "radio.rate": 110e3, "link.jitter": 0.0}
SLOTS = {"link.phy": "uwb", "link.mac": "tdma", "ranging.method": "group", "network.radius": 11}


def test_words_are_those_of_the_whole_sequence():
    places = np.array([0, 1, 7, 5_000, 99_999, 100_000, 250_000])
    whole = np.random.default_rng(3).bit_generator.random_raw(300_001)
    rng = np.random.default_rng(3)
    assert (words_at(rng, places, 300_000) == whole[places]).all()
    assert rng.bit_generator.random_raw() == whole[-1]


@pytest.mark.parametrize("motion", [{"speeds": [20, 60]}, {"model": "gauss-markov", "speed": 3, "dimensions": 3}])
def test_neighbours_are_all_those_within_the_radius(motion):
    network = {"unknowns": 40, "size": [90, 90, 9], "anchors": 6, "radius": 12}
    paths = instance_of(load("robots", {"network": network, "motion": motion | {"duration": 3}})).paths
    assert len(paths.pairs) < 46 * 45 / 2
    for time in paths.step * np.arange(30):
        positions = paths.at(time)
        is_near = (cdist(positions, positions) <= 12) & ~np.eye(46, dtype=bool)
        for node, row in enumerate(is_near):
            assert paths.neighbours(node, time + 0.01).tolist() == np.flatnonzero(row).tolist()


@pytest.mark.parametrize(
    "link", [{}, RADIO | {"radio.fading": "rayleigh"}, RADIO | {"ranging.method": "alternative"}, SLOTS]
)
def test_a_run_is_the_same_with_a_link_between_every_two_nodes(link):
    scenario = load(load("robots", SPREAD), link)
    assert len(instance_of(scenario).pairs) < 15 * 14 / 3
    sparse = run(scenario)
    with patch("scenarios.runs.site.with_needed_links", lambda _, instance: instance.fully_linked):
        full = run(scenario)
    assert sparse.receptions == full.receptions
    assert sparse.receptions.dropped["loss"]
    assert sparse.rmse == pytest.approx(full.rmse, rel=1e-9)


def test_a_turn_for_each_of_thousands_of_nodes_is_refused():
    crowd = {"network": {"unknowns": 1600, "size": [900, 900]}, "motion": {"duration": 0.1, "odometry": False}}
    with pytest.raises(InputError, match=r"link\.mac: tdma .* 1,500"):
        run("robots", crowd | {"link.phy": "uwb", "link.mac": "tdma"})


def test_trying_each_wall_agrees_with_searching_a_tree():
    rng = np.random.default_rng(0)
    ends = rng.integers(0, 8, (30, 2, 2)).astype(float)  # on a grid, so that paths meet joints and run along walls
    plan = floor_plan.FloorPlan(ends[np.ptp(ends, axis=1).any(axis=1)], *np.zeros((3, 30)))
    starts, stops = rng.integers(0, 8, (2, 500, 2)).astype(float)
    tried = set(zip(*plan.crossings(starts, stops), strict=True))
    with patch.object(floor_plan, "MOST_TRIED", 0):
        assert set(zip(*plan.crossings(starts, stops), strict=True)) == tried
    assert len(tried) > 1000
