import math

import numpy as np
import pytest

from netsim import InputError, compare, from_arrays, run
from netsim.mac.lpl import PHASE, Lpl
from netsim.medium.reach import WEAKEST
from netsim.phy.ieee802154 import Ieee802154
from netsim.phy.uwb import Uwb
from tests.netsim.medium.test_shared_medium import medium
from tests.support import SMALL, assert_balanced, site_of, warned

VOLTS = 3.3
PAIR = from_arrays([[0, 0], [5, 0]], [0], starts=[[0, 0], [1, 1]], overrides={"protocol.name": "ppm"})
SLOTS = SMALL | {"link": {"phy": "uwb", "mac": "tdma"}, "radio.rate": 850e3, "protocol.name": "ppb"}


def test_a_silent_lpl_node_pays_for_its_checks_alone():
    network = medium([(0, 1)], Lpl)
    network.env.run(until=100)
    checks = 800
    milliampere_seconds = [
        0, checks * 0.244e-3 * 18.8, checks * 0.5e-3 * 0.42, (100 - checks * 1.744e-3) * 0.02, checks * 1e-3 * 0.42,
    ]  # fmt: skip
    assert network.energy_by_state()[0] == pytest.approx(VOLTS * np.array(milliampere_seconds) / 1000)


def seconds_by_state(network):
    """The seconds that each node has spent sending, listening and idling, beyond those of the checks."""
    draw = network.phy.draw
    checks = 8 * network.env.now
    seconds = network.energy_by_state()[:, :3] / [draw.sending, draw.listening, draw.idle]
    return seconds - checks * np.array([0, 0.244e-3, 0.5e-3])


def broadcasts_over_lpl(decibels, count):
    """Node 0 broadcasts to node 1 at random phases. The noise is at −96 dBm."""
    network = medium([(0, 1)], Lpl, snr=10 ** (decibels / 10), width=10)
    network.arbiter.backoff = 0
    for step in range(count):
        network.broadcast(0, 0, step, np.ones(10))
        network.env.run(until=network.env.now + 0.25 + 0.125 * (0.618 * step % 1))
    network.inboxes.read(1, 0, network.env.now)
    return network


def test_an_lpl_broadcast_costs_what_the_timing_of_contikimac_gives():
    count = 100
    network = broadcasts_over_lpl(decibels=7, count=count)
    sender, receiver = seconds_by_state(network) / count
    airtime = (6 + 94) * 32e-6
    period = airtime + 0.4e-3
    copies = math.ceil(0.125 / period) + 1
    assert sender == pytest.approx([copies * airtime, 6 * 0.122e-3, 6 * 0.5e-3 + 192e-6 + (copies - 1) * 0.4e-3])
    # The receiver listens from a uniform point of one copy to the end of the next. A few trains meet two checks.
    per_check = period + airtime - airtime**2 / (2 * period)
    assert receiver[1] == pytest.approx(per_check * copies * period / 0.125, rel=0.03)
    assert network.receptions().delivered == count


def test_a_signal_under_minus_90_dbm_wakes_nobody_and_the_user_is_told():
    network = broadcasts_over_lpl(decibels=5, count=5)
    assert seconds_by_state(network)[1] == pytest.approx(0, abs=1e-12)
    assert network.receptions().dropped == {"asleep": 5}
    assert "2 of 2 links could carry a frame, but are too weak to wake" in network.arbiter.warnings[0]


@pytest.mark.parametrize(("size", "milliseconds"), [(14, 0.54 + 3.73), (127, 6.84)])
def test_a_woken_node_sleeps_again_after_4_to_7_ms_if_no_frame_starts(size, milliseconds):
    network = medium([(0, 1)], Lpl)
    network.env.run(until=network.arbiter.nodes[1, PHASE] + 0.125 - 0.1e-3)
    network.send_now(0, network.everyone[0], size - 14, print, "test")
    network.env.run(until=1)
    assert 1e3 * seconds_by_state(network)[1, 1] == pytest.approx(milliseconds, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("phy", [Ieee802154, Uwb])
@pytest.mark.parametrize("unicast", [False, True])
def test_lpl_repeats_a_frame_until_all_have_checked_or_one_has_answered(phy, unicast):
    network, rng, count = medium([(0, 1), (0, 2)], Lpl, phy=phy), np.random.default_rng(0), 150
    network.arbiter.backoff = 0
    for step in range(count):
        network.unicast(0, np.array([0]), 0, step, np.ones((1, 2))) if unicast else network.broadcast(
            0, 0, step, np.ones(2)
        )
        network.env.run(until=network.env.now + 0.5 + 0.125 * rng.random())
    for node in (1, 2):
        network.inboxes.read(node, 0, network.env.now)
    counts, copy = network.receptions(), network.phy.airtime(30) + 0.4e-3
    assert (counts.offered, counts.delivered) == (2 * count, 2 * count)  # two addressees, or one and its answer
    assert network.ledger.frames[0] / count == pytest.approx(0.125 / copy / (1 + unicast) + 2, rel=0.12)
    assert network.ledger.bytes[0] == 30 * network.ledger.frames[0]
    assert network.delay().mean == pytest.approx(0.125 / 2, rel=0.15)
    assert network.delay().longest < 0.125 + 4 * copy + 0.5e-3


@pytest.mark.slow
def test_frugal_over_lpl_is_as_accurate_as_over_csma_for_a_fifth_of_the_energy():
    settings = SMALL | {"protocol.name": "frugal", "link.phy": "ieee802154", "schedule.period": 2, "stop.rounds": 150}
    settings["radio.power"] = 5  # so that the longest links can wake their receivers
    found = compare(
        "sensors-los", {"link.mac": ["csma", "lpl"]}, trials=6, jobs=1,
        overrides=settings | {"radio.battery": 6, "stop.target_ratio": 1.5},
    )  # fmt: skip
    awake, asleep = (found.trials[found.trials["link.mac"] == mac].reset_index() for mac in ("csma", "lpl"))
    assert (asleep["rmse"] / awake["rmse"]).median() == pytest.approx(1, abs=0.03)
    assert (asleep["total_energy"] < awake["total_energy"] / 5).all()
    assert any("days with lpl and 4.03 days with csma." in answer for answer in found.answers)  # 6 Wh at 62 mW


def test_tdma_sleeps_between_the_slots_that_concern_it():
    link = {"phy": "uwb", "mac": "tdma", "cycle": 0.1, "ack": False}
    result = run(PAIR, {"link": link, "schedule.mode": "sync", "radio.battery": 1})
    cycles, airtime = result.total.time / 0.1, Uwb(Uwb.Parameters()).airtime(30)
    slot, own = airtime + 50e-6, result.node_energy["0"]
    assert own["waking"] == pytest.approx(cycles * 3e-3 * 4e-3 * VOLTS)
    assert own["sleeping"] == pytest.approx(cycles * (0.1 - 2 * slot - 3e-3) * 1e-6 * VOLTS)
    assert own["idle"] == pytest.approx(cycles * 50e-6 * 18e-3 * VOLTS, rel=0.02)
    assert own["listening"] == pytest.approx(cycles * slot * 113e-3 * VOLTS, rel=0.01)
    watts = sum(own.values()) / result.total.time
    assert (result.lifetime.first, result.lifetime.median) == pytest.approx([1 / watts / 24] * 2, rel=0.01)
    idling = run(PAIR, {"link": link | {"sleep": False}, "schedule.mode": "sync"})
    assert idling.energy["idle"] == pytest.approx(2 * cycles * (0.1 - slot - airtime) * 18e-3 * VOLTS, rel=0.01)


def test_a_gap_too_short_to_wake_in_is_idled_through():
    assert run("sensors-los", SLOTS | {"radio.wake_time": 1}).energy["sleeping"] == 0


@pytest.mark.parametrize("size", [100, 600])
def test_no_node_notices_a_stranger_in_a_slot_that_concerns_it(size):
    site = site_of("sensors-los", {"link": {"phy": "ieee802154", "mac": "tdma"}, "network.size": [size, size]})
    network = site.network("protocol", site.instance.topology, 1, 2, 16)
    slots, linked = network.arbiter.slots, network.topology.matrix().toarray() + np.eye(64) > 0
    noticed = linked.copy()
    for node, (listeners, snr) in enumerate(site.signals.reach.rows):
        noticed[node, listeners] |= snr >= WEAKEST
    clashes = (linked * 1 @ noticed.T > 0) & (slots[:, None] == slots) & ~np.eye(64, dtype=bool)
    assert not clashes.any()
    assert (len(set(slots)) < 20) == (size == 600)


@pytest.mark.parametrize("name", ["ppb", "frugal"])  # one falls silent, and so needs beacons
def test_corrected_clocks_keep_to_their_slots_and_others_do_not(name):
    settings = SLOTS | {"protocol.name": name, "clock.drift": 40, "schedule.period": 0.3, "stop.rounds": 60}
    kept, adrift = (run("sensors-los", settings | {"link.resync": resync}) for resync in (True, False))
    assert kept.receptions.dropped == {}
    assert kept.total.frames > kept.total.messages
    assert adrift.receptions.delivered < 0.9 * adrift.receptions.offered


@pytest.mark.slow
@pytest.mark.parametrize(
    "trouble",
    [
        {"clock.offset": 0.2},
        {"link.loss": 0.3},
        {"faults": [{"kind": "crash", "node": "n1", "at": 0.5, "until": 9}], "clock.drift": 100},
    ],
)
def test_clocks_find_each_other_again(trouble):
    settings = SLOTS | {"clock.drift": 20, "schedule": {"period": 0.5, "mode": "sync"}} | trouble
    short, long = (run("sensors-los", settings | {"stop.rounds": rounds}).receptions for rounds in (22, 32))
    assert_balanced(long)
    for cause in ("asleep", "collision"):
        assert long.dropped.get(cause, 0) == short.dropped.get(cause, 0)


def test_a_cycle_must_hold_the_slots_and_a_guard_the_drift():
    with pytest.raises(InputError, match=r"link.cycle: cannot hold 16 slots. Raise it to"):
        run("sensors-los", SLOTS | {"link.cycle": 1e-3})
    assert warned(run("sensors-los", SLOTS | {"link.cycle": 2, "clock.drift": 20}), "Raise link.guard")
