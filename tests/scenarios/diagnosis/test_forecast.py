"""`check` predicts what `run` does."""

import numpy as np
import pytest

from netsim import check, load, run
from protocols.bounds import tdoa_bounds
from scenarios.diagnosis.coverage import coverage
from scenarios.diagnosis.data_checks import diagnose
from scenarios.diagnosis.probe import Probe
from scenarios.runs.link_budget import link_budget
from scenarios.runs.runner import instance_of
from scenarios.schema.scenario import setup_of
from tests.support import warned

CORNERS = [[0, 0], [40, 0], [0, 20], [40, 20]]
AISLE = [[x, 10 + 0.05 * (-1) ** x] for x in range(0, 41, 5)]
ON_THE_AIR = {"ranging.method": "alternative", "link.phy": "uwb", "link.mac": "csma", "measure.timeout": 0.002}
SHUT_IN = {"network.walls": [[35, 21, 35, 15, "metal", 1, 90], [35, 15, 41, 15, "metal", 1, 90]]}


def site(anchors, size=(40, 20), moving=True):
    network = {"layout": "random", "unknowns": 2, "size": list(size), "anchors": anchors, "cooperate": False}
    scenario = {"network": network, "ranging": {"sigma": 0.1}}
    if moving:
        scenario |= {
            "motion": {"duration": 3},
            "schedule": {"period": 0.5, "mode": "sequential"},
            "protocol": {"name": "ekf"},
        }
    return scenario


def probe_of(scenario, overrides=None):
    scenario = load(scenario, overrides)
    setup = setup_of(scenario)
    instance = instance_of(scenario)
    return setup, Probe(setup, instance, diagnose(instance), link_budget(setup, instance))


def statuses(checked):
    return {node.status for node in checked.nodes.values()} - {"anchor"}


def test_the_nearest_anchors_in_a_row_are_named_unless_the_tags_choose_by_geometry():
    scenario = site(AISLE + CORNERS)
    by_distance = check(scenario, {"measure.nearest": 3, "measure.choice": "distance"})
    assert "mirror" in statuses(by_distance)
    assert warned(by_distance, "of the floor", "mirror image", "one line", "measure.choice")
    by_geometry = check(scenario, {"measure.nearest": 3})
    assert statuses(by_geometry) == {"ok"}
    assert by_geometry.warnings == []
    assert by_geometry.nodes["n0"].degree == 3


@pytest.mark.parametrize(("heights", "status"), [([6, 6.1, 6.1, 5.9, 6], "mirror"), ([6, 0, 0, 6, 6], "ok")])
def test_a_nearly_flat_ceiling_is_named_in_3d(heights, status):
    anchors = np.column_stack([np.divide([*CORNERS, [20, 10]], 4), heights]).tolist()
    assert statuses(check(site(anchors, (10, 5, 4)), {"motion.dimensions": 3})) == {status}


def test_static_tags_beside_a_nearly_straight_row_are_marked():
    scenario = site([[0, 0], [20, 0.9], [40, 0]], moving=False) | {"protocol": {"name": "central-fit"}}
    assert statuses(check(scenario, {"ranging.sigma": 0.01})) == {"ok"}
    assert statuses(check(scenario, {"ranging.sigma": 0.5})) == {"mirror"}


def test_a_mirror_is_found_where_a_search_of_the_whole_plane_finds_one():
    anchors = np.array([[0, 0], [10, 0.3], [20, 0], [30, 0.2]])
    _, probe = probe_of(site(anchors.tolist()))
    points = np.random.default_rng(0).uniform([-10, 3], [40, 20], (20, 2))
    other_side = np.stack(np.meshgrid(np.arange(-12, 42, 0.1), np.arange(-22, -1, 0.1)), axis=-1).reshape(-1, 2)
    their_ranges = np.linalg.norm(other_side[:, None] - anchors, axis=-1)
    costs = np.array(
        [((their_ranges - np.linalg.norm(point - anchors, axis=1)) ** 2).sum(axis=1).min() / 0.01 for point in points]
    )
    found = probe.at(points).mirror_shifts > 0
    assert 0 < found.sum() < len(points)
    assert costs[found].max() < 17
    assert costs[~found].min() > 16


def test_tdoa_has_its_own_bound_and_its_second_crossing():
    anchors = np.array([[10.0, 5], [30, 5], [20, 15]])
    _, probe = probe_of(site(anchors.tolist()), {"measure.kinds": ["tdoa"]})
    points = np.array([[20.0, 8], [20, 20]])  # inside the triangle, and behind a corner
    prospects = probe.at(points)
    assert prospects.bounds == pytest.approx(tdoa_bounds(points, anchors, np.full(3, 0.01), 2))
    assert prospects.mirror_shifts == pytest.approx([0, 5.6], abs=0.2)  # as a search of the plane finds
    assert warned(check(site(anchors.tolist()), {"measure.kinds": ["tdoa"]}), "of the floor", "narrow angle")


@pytest.mark.parametrize(("settings", "degree"), [(SHUT_IN, 4), (SHUT_IN | ON_THE_AIR, 3)])
def test_a_moving_node_has_the_links_that_the_radio_carries(settings, degree):
    scenario = site(CORNERS)
    assert check(scenario, settings).nodes["n0"].degree == degree
    assert run(scenario, settings).per_second.readings * 0.5 == pytest.approx(degree, abs=0.4)


def test_static_nodes_lose_the_pairs_that_walls_cut_and_the_map_leaves_out_holes():
    walls = [*SHUT_IN["network.walls"], [5, 21, 5, 15, "metal", 1, 90], [5, 15, -1, 15, "metal", 1, 90]]
    settings = {"network.walls": walls, "link.phy": "uwb", "link.mac": "csma"}
    settings["network.holes"] = [[0, 15, 40, 20]]
    scenario = site(CORNERS, moving=False)
    checked = check(scenario, settings)
    assert statuses(checked) == {"mirror"}
    assert checked.nodes["n0"].degree == 2
    floor = coverage(*probe_of(scenario, settings), grid_points=200)
    assert np.isnan(floor.bounds[floor.ys > 15]).all()
    assert (floor.mirror_shifts[(floor.ys > 5) & (floor.ys < 13)] > 10).all()
