"""Swarms without anchors, which are scored by their shape."""

import pytest

from netsim import run
from tests.support import warned

SWARM = {
    "network": {"layout": "random", "unknowns": 6, "size": [20, 20], "anchors": 0, "radius": 40},
    "motion": {"duration": 5, "odometry": False},
    "ranging": {"sigma": 0.1},
    "schedule": {"period": 0.25, "wake": "periodic"},
    "protocol": {"name": "naive-ekf"},
}
IN_3D = {"network.size": [20, 20, 10], "motion.dimensions": 3}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        IN_3D,
        {"protocol.name": "luft"},
        {"measure.kinds": ["range", "bearing"], "link.loss": 0.2},
        pytest.param({"ranging.method": "broadcast", "link.phy": "uwb"}, marks=pytest.mark.slow),
        {"clock.offset": 0.2},
    ],
    ids=str,
)
def test_the_shape_is_found_and_held(settings):
    result = run(SWARM, settings)
    assert result.aligned and result.availability > 0.7
    assert result.rmse < 0.4 and result.reference_rmse < 0.25


def test_a_founder_that_restarts_joins_the_frame_again():
    result = run(SWARM, {"faults": [{"kind": "crash", "node": "n0", "at": 1.5, "until": 2.5}]})
    assert result.placed == 1 and result.history["rmse"][-1] < 0.3


@pytest.mark.parametrize("name", ["ekf", "ci", "gbp"])
def test_the_other_filters_say_that_they_cannot(name):
    result = run(SWARM, {"protocol.name": name, "motion.duration": 1})
    assert result.rmse is None and warned(result, "cannot track a swarm", "protocol.name")


@pytest.mark.parametrize("name", ["naive-ekf", "joint-ekf"])
def test_a_swarm_with_too_few_links_is_told(name):
    assert warned(run(SWARM, {"protocol.name": name, "network.radius": 4}), "network.radius", "three others")
