"""The ranging schemes, against closed forms and against counts that follow from their frames."""

import ast
import math

import numpy as np
import pytest

import netsim
from benchmarks import stamps
from tests.support import ROOT, SMALL, assert_balanced, warned

SCHEMES = ["group", "broadcast", "tdoa-uplink", "tdoa-downlink"]
CORNERS = [[0, 0], [12, 0], [0, 12], [12, 12]]
ROOM = {
    "network": {"layout": "random", "unknowns": 2, "size": [12, 12], "anchors": CORNERS, "cooperate": False},
    "motion": {"duration": 2.0},
    "ranging": {"sigma": 0.05},
    "link": {"phy": "uwb"},
    "clock": {"drift": 10},
    "schedule": {"mode": "sequential", "period": 0.1},
    "protocol": {"name": "ekf"},
}
EXACT = {"clock.wander": 0, "radio.stamp_noise": 0}


def in_room(method, overrides=None):
    quick_sync = {"ranging.sync_period": 0.07} if method == "tdoa-uplink" else {}
    return netsim.run(ROOM, {"ranging.method": method} | quick_sync | (overrides or {}))


@pytest.mark.slow
def test_errors_agree_with_the_closed_forms():
    assert stamps.broadcast(1, periods=40) == pytest.approx(stamps.broadcast_expected(1), rel=0.08)
    assert stamps.downlink(periods=200) == pytest.approx(stamps.downlink_expected(), rel=0.05)
    for sync in ("interpolate", "extrapolate"):
        assert stamps.uplink(1, sync, periods=600) == pytest.approx(stamps.uplink_expected(1, sync), rel=0.08)


@pytest.mark.parametrize("method", SCHEMES)
def test_measurements_are_exact_when_counters_wrap_between_two_frames(method):
    positions, observations = stamps.observed(method, 2, 20.0, 6, EXACT | {"ranging.sync_period": 25.0})
    assert len(observations) >= 4
    for node, seen in observations:
        if isinstance(seen, netsim.Tdoa):
            assert seen.values == pytest.approx(seen.predict(positions[node]), abs=0.015)
        else:
            assert seen.values[0] == pytest.approx(math.dist(positions[node], positions[seen.other]), abs=0.01)


@pytest.mark.parametrize("method", ["tdoa-uplink", "tdoa-downlink"])
def test_the_reported_covariance_describes_the_errors(method):
    positions, observations = stamps.observed(method, 2, 0.3, 100, {"ranging.sigma": 0.05})
    squares = []
    for node, tdoa in observations:
        errors = tdoa.values - tdoa.predict(positions[node])
        squares.append(errors @ np.linalg.solve(tdoa.covariance, errors) / len(errors))
    assert np.mean(squares) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("method", "overrides", "frames_per_period"),
    [
        ("group", {}, 2 * 10),
        ("group", {"ranging.double_sided": False}, 2 * 5),
        ("broadcast", {}, 2 + 4),
        ("tdoa-uplink", {"ranging.sync_period": 0.1}, 2 + 1),
        ("tdoa-downlink", {}, 4),
        ("tdoa-downlink", {"network.unknowns": 20}, 4),
    ],
)
def test_every_frame_is_counted_and_the_tags_are_tracked(method, overrides, frames_per_period):
    result = in_room(method, overrides)
    assert result.total.frames == pytest.approx(20 * frames_per_period, rel=0.03)
    assert sum(cost.frames for cost in result.cost_by_label.values()) == result.total.frames
    assert result.total.messages == 0
    assert result.rmse < 0.2
    assert result.solved_centrally == (method == "tdoa-uplink")
    assert_balanced(result.receptions)


@pytest.mark.parametrize("method", SCHEMES)
def test_a_scheme_outlives_loss_and_crashes(method):
    faults = [
        {"kind": "crash", "node": "a0", "at": 0.4, "until": 1.0},
        {"kind": "crash", "node": "n0", "at": 0.5, "until": 0.9},
    ]
    whole = in_room(method)
    harmed = in_room(method, {"link.loss": 0.1, "faults": faults, "clock.offset": 0.05, "motion.duration": 3.0})
    assert harmed.per_second.readings < 0.95 * whole.per_second.readings
    assert harmed.unplaced == []
    assert harmed.history["rmse"][-1] < 0.3
    assert_balanced(harmed.receptions)


def test_uplink_relays_its_sync_frames_and_outlives_its_master():
    aisle = {"network.size": [60, 10], "network.radius": 25, "network.unknowns": 6, "motion.duration": 3.0}
    aisle["network.anchors"] = [[x, y] for x in (0, 15, 30, 45, 60) for y in (0, 10)]
    result = in_room("tdoa-uplink", aisle | {"faults": [{"kind": "crash", "node": "a4", "at": 1.0}]})
    assert result.history["rmse"][-1] < 0.3
    assert result.history["age"][-1] < 0.2
    assert 2 < result.cost_by_label["sync frames"].frames / (3.0 / 0.07) < 5


def test_blinks_collide_as_in_pure_aloha():
    tags, period = 40, 0.05
    settings = {"network.unknowns": tags, "schedule": {"mode": "async", "period": period, "wake_jitter": 0.5}}
    settings |= {"radio.capture": False, "motion.duration": 1.0, "ranging.sync_period": 0.5}
    receptions = in_room("tdoa-uplink", settings).receptions
    airtime = 180.45e-6  # of 14 bytes at 6.8 Mb/s
    share = receptions.delivered / (receptions.delivered + receptions.dropped["collision"])
    assert share == pytest.approx(math.exp(-2 * (tags - 1) * airtime / period), abs=0.05)


def test_the_energy_of_a_blink_gives_the_battery_life():
    blink = 3.3 * (0.083 * 159.9e-6 + 0.052 * 20.5e-6 + 0.004 * 3e-3 + 0.018 * 10e-6)
    watts = blink / 0.1 + 3.3 * 1e-6
    result = in_room("tdoa-uplink", {"groups": [{"nodes": "non-anchors", "battery": 3.0}]})
    assert result.lifetime.median == pytest.approx(3.0 / watts / 24, rel=0.03)


@pytest.mark.parametrize("method", ["alternative", "group", "tdoa-downlink"])
def test_a_delayed_receive_saves_energy_and_loses_nothing(method):
    sleeping = {"measure.sleep": True, "groups": [{"nodes": "non-anchors", "battery": 3.0}]}
    listening = in_room(method, sleeping)
    idling = in_room(method, sleeping | {"radio.delayed_receive": True})
    assert idling.lifetime.median > 1.5 * listening.lifetime.median
    assert idling.rmse == pytest.approx(listening.rmse, rel=1e-3)


@pytest.mark.parametrize("method", ["alternative", "group"])
def test_tdma_gives_each_tag_a_slot_for_its_whole_turn(method):
    slots = {"link.mac": "tdma", "network.unknowns": 6, "measure.nearest": 4, "clock.offset": 0.05}
    result = in_room(method, slots | {"schedule.mode": "sync", "motion.duration": 4.0})
    assert result.per_second.readings > 0.85 * 4 / 0.1
    assert result.unplaced == []
    assert warned(result, "schedule.mode has no effect")


def test_messages_wait_for_the_rest_of_the_slot():
    result = in_room("alternative", {"link.mac": "tdma", "network.cooperate": True, "protocol.name": "luft"})
    assert result.total.messages > 20
    assert not result.receptions.dropped


@pytest.mark.parametrize("overrides", [{"ranging.method": "broadcast"}, {"ranging.method": "group"}])
def test_static_nodes_range_with_a_scheme(overrides):
    settings = SMALL | {"link.phy": "uwb", "radio.rate": 850e3, "ranging.sigma": 0, "clock.drift": 20}
    result = netsim.run("sensors-los", settings | overrides | {"schedule.period": 0.5, "protocol.name": "ppm"})
    assert not warned(result, "failed to range")
    assert result.reference_rmse < 0.01
    assert result.cost_by_label["ranging"].frames == result.ranging.frames > 0
    assert_balanced(result.receptions)


@pytest.mark.parametrize(
    ("method", "overrides", "key"),
    [
        ("grup", {}, "Did you mean 'group'"),
        ("broadcast", {"link.phy": "ieee802154"}, "ranging.method.*link.phy"),
        ("group", {"ranging.reply": 1e-4}, "ranging.reply.*too late"),
        ("group", {"link.mac": "tdma", "network.unknowns": 30}, "schedule.period.*30 tags"),
        ("alternative", {"link.mac": "tdma", "network.unknowns": 30}, "schedule.period.*30 tags"),
        ("broadcast", {"ranging.entries": 30}, "ranging.entries"),
        ("tdoa-downlink", {"schedule.period": 5e-4}, "schedule.period"),
        ("tdoa-uplink", {"motion.odometry": True}, "motion.odometry"),
        ("group", {"measure.kinds": ["tdoa"]}, "ranging.method"),
    ],
)
def test_what_a_scheme_cannot_do_names_the_key(method, overrides, key):
    with pytest.raises(netsim.InputError, match=key):
        in_room(method, overrides)


def test_the_built_in_schemes_use_only_public_names():
    for path in (ROOT / "nodes" / "schemes").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.startswith("__"):
                assert f"def {node.attr}(" in path.read_text(), f"{path.name} uses {node.attr}"
            if isinstance(node, ast.ImportFrom) and node.module.startswith(("netsim", "nodes")):
                is_public = node.module == "nodes" and {name.name for name in node.names} <= set(netsim.__all__)
                assert is_public or node.module.startswith("nodes.schemes"), f"{path.name} imports {node.module}"


def test_beacons_fall_into_step_however_late_the_anchors_start():
    for seed in range(4):
        result = in_room("tdoa-downlink", {"clock.offset": 0.1, "measure.sleep": True, "seed": seed})
        assert result.per_second.readings > 0.75 * 3 / 0.1
