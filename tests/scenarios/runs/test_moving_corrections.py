"""What a moving node may know, and the figures and warnings that depend on it."""

import numpy as np
import pytest

import netsim
from netsim import run
from nodes.polling import AnchorMap, Poller
from tests.support import SMALL, assert_balanced, warned

SHORT = {"motion.duration": 10, "network.unknowns": 3}
FILTERS = ["dead-reckoning", "ekf", "naive-ekf", "ci", "luft", "gbp"]
TAGS = {"motion.duration": 5, "network.unknowns": 5}


def polled(poller, belief, true_position, now=0.0):
    """One turn of a node among anchors that stand every 10 m along the x axis."""
    targets = []
    for target in poller.targets(belief, now):
        distance = abs(10 * target - true_position)
        poller.note(target, distance if distance <= 25 else None, now)
        targets.append(target)
    return targets


@pytest.fixture
def poller():
    return Poller(AnchorMap(np.arange(10), np.column_stack([10.0 * np.arange(10), np.zeros(10)])), radius=25, most=3)


def test_a_node_polls_the_anchors_around_its_belief_and_searches_once_none_answers(poller):
    wrong = netsim.Belief(np.array([1.0, 0.0]))
    turns = [polled(poller, wrong, true_position=88) for _ in range(4)]
    assert turns[:3] == [[0, 1, 2]] * 3
    assert {7, 8, 9} <= set(turns[3])


def test_a_node_polls_only_the_peers_that_it_has_heard(poller):
    here = netsim.Belief(np.zeros(2))
    assert polled(poller, here, 0) == [0, 1, 2]
    poller.hear(42)
    assert polled(poller, here, 0) == [0, 1, 2, 42]
    assert polled(poller, here, 0) == [0, 1, 2]  # it did not answer


class Deluded(netsim.Tracker):
    def on_start(self):
        self.estimate = np.array([1.0, 1.0])

    def on_sighting(self, sighting):
        self.warnings.append(f"measured {sighting.anchor[:2].tolist()}")


def test_polls_follow_the_estimate_and_not_the_truth():
    settings = TAGS | {"protocol.name": Deluded, "measure.nearest": 1, "network.radius": 100, "network.walls": None}
    result = run("warehouse-tags", settings)
    assert [warning for warning in result.warnings if "measured" in warning] == ["measured [1.0, 1.0]"]


def test_a_poll_that_reaches_nobody_is_counted():
    result = run("warehouse-tags", TAGS | {"network.radius": 0.01})
    assert result.total.frames == 5 * 5 * 12  # in each of five turns, five tags search all the anchors
    assert warned(result, "out of range")
    assert_balanced(result.receptions)


def test_the_two_replies_follow_the_roles_whichever_address_starts():
    """A single-sided exchange waits for one reply, so its drift error is that of `reply` alone."""
    settings = TAGS | {
        "ranging.method": "single-sided",
        "clock.drift": 20,
        "ranging.reply": 2e-4,
        "measure.timeout": 0.05,
    }
    settings |= {"network.cooperate": True, "measure.sleep": False, "protocol.name": "ci", "network.unknowns": 3}
    usual, slow_second = (run("warehouse-tags", settings | {"ranging.second_reply": delay}) for delay in (2e-4, 0.02))
    assert slow_second.rmse == pytest.approx(usual.rmse, rel=0.2)


class Peeking(netsim.Tracker):
    def on_tick(self):
        dynamics = self.node.dynamics
        assert dynamics.rows[:, 0].max() <= self.now + 1e-6
        assert len(dynamics.rows) > 10 * self.now
        now, later = (dynamics.step(np.zeros(3), 0, time) for time in (self.now, self.now + 5))
        assert later[0] == pytest.approx(now[0], abs=1e-4)
        self.estimate = now[0]


@pytest.mark.slow
def test_a_node_holds_none_of_its_future_odometry():
    assert run("robots", SHORT | {"protocol.name": Peeking, "clock.offset": 0.3}).availability > 0.8


@pytest.mark.parametrize("name", FILTERS)
def test_every_filter_runs_on_a_slow_processor(name):
    crash = [{"kind": "crash", "node": "n0", "at": 1, "until": 2.9}]
    result = run("robots", SHORT | {"protocol.name": name, "clock.compute": 0.2, "motion.duration": 3, "faults": crash})
    assert result.rmse < 0.5


def test_nodes_that_cannot_keep_up_are_named():
    settings = {"motion.duration": 10, "motion.odometry": False, "network.radius": 15, "clock.compute": 0.01}
    assert not warned(run("robots", settings), "keep up")
    assert warned(run("robots", settings | {"clock.slow": ["n2"]}), "cannot keep up", ": n2.")


@pytest.mark.slow
@pytest.mark.parametrize("start_up", [{"clock.offset": 0.1}, {"clock.offset": 0.6}])
def test_battery_life_leaves_out_the_start(start_up):
    plain, late = (run("warehouse-tags", TAGS | change) for change in ({}, start_up))
    assert late.total.energy > plain.total.energy
    assert late.lifetime.median == pytest.approx(plain.lifetime.median, rel=0.1)


def test_battery_life_leaves_out_a_phase_of_ranging():
    link = {"phy": "uwb", "mac": "tdma", "cycle": 0.5}
    settings = SMALL | {"network.unknowns": 4, "network.size": [20, 20], "link": link, "radio.battery": 1}
    settings |= {"protocol.name": "ppm", "schedule": {"period": 0.5, "mode": "sync"}, "network.start_error": 1}
    plain, ranged = (run("sensors-los", settings | {"ranging.method": method}) for method in (None, "alternative"))
    assert ranged.lifetime.median == pytest.approx(plain.lifetime.median, rel=0.02)


@pytest.mark.parametrize("name", ["ekf", "joint-ekf"])
def test_a_groups_sigma_makes_its_ranges_noisier_and_the_filter_knows_it(name):
    settings = SHORT | {
        "protocol.name": name,
        "network.radius": 30,
        "measure.kinds": ["range"],
        "motion.odometry": False,
    }
    settings |= {"schedule.period": 0.1, "ranging.sigma": 0.05, "network.cooperate": False}
    plain = run("robots", settings)
    noisy = run("robots", settings | {"groups": [{"nodes": ["n0"], "sigma": 1.0}]})
    assert noisy.errors["n0"] > 3 * plain.errors["n0"]
    assert noisy.errors["n1"] == pytest.approx(plain.errors["n1"])
    assert not noisy.overconfident


def test_one_sigma_for_every_node_is_the_scenarios_own():
    settings = SMALL | {"measure.kinds": ["range", "bearing"], "protocol.name": "gbp", "stop.rounds": 5}
    everyone = [{"nodes": kind, "sigma": 0.3} for kind in ("anchors", "non-anchors")]
    grouped, plain = (
        run("sensors-los", settings | {"groups": everyone}),
        run("sensors-los", settings | {"ranging.sigma": 0.3}),
    )
    assert (grouped.rmse, grouped.crlb) == pytest.approx((plain.rmse, plain.crlb))


@pytest.mark.parametrize(
    ("preset", "size", "name"), [("robots", SHORT, "joint-ekf"), ("sensors-los", SMALL, "central-fit")]
)
def test_a_centralized_solver_is_not_scored_on_a_dead_node(preset, size, name):
    settings = size | {"faults": [{"kind": "crash", "node": "n0", "at": 1}]}
    solved, distributed = run(preset, settings | {"protocol.name": name}), run(preset, settings)
    assert solved.estimates["n0"] is None
    assert solved.reference_rmse == distributed.reference_rmse
    assert solved.rmse == pytest.approx(solved.reference_rmse, rel=0.02)


@pytest.mark.slow
def test_a_track_that_is_lost_is_warned_of():
    settings = {"motion.duration": 5, "protocol.name": "ekf"}
    assert warned(run("light-room", settings | {"light.sigma": 1e-6}), "lost")
    assert not warned(run("light-room", settings), "lost")
