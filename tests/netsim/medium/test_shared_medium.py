import json

import numpy as np
import pytest
import simpy
from scipy import stats

from netsim import InputError, run
from netsim.clocks import Clocks
from netsim.inboxes import Inboxes
from netsim.ledger import DELIVERED, Ledger
from netsim.links import Links
from netsim.mac.arbiter import Arbiter, Traffic
from netsim.mac.csma import Csma
from netsim.medium.hardware import Hardware
from netsim.medium.reach import Reach
from netsim.medium.shared import SharedMedium
from netsim.network import Parts
from netsim.phy.ieee802154 import Ieee802154
from netsim.phy.modulation import ON_OFF, OQPSK, bit_error_rate
from netsim.phy.uwb import Uwb
from netsim.streams import stream
from netsim.topology import Topology
from tests.support import CASES, SMALL, assert_balanced, command, distance_from_expected, flags, from_files, warned

MACS = ["none", "aloha", "csma", "tdma", "token"]
CASE = from_files(CASES / "ppm", protocol={"name": "ppm"}, schedule={"mode": "sync"}, stop={"rounds": 50})


@pytest.mark.parametrize(
    ("rate", "prf", "preamble", "size", "microseconds"),
    [
        (6.8e6, 64, 128, 12, 178.40),
        (6.8e6, 64, 128, 127, 314.81),
        (850e3, 16, 256, 50, 792.56),
        (110e3, 64, 1024, 12, 2461.03),
    ],
)
def test_uwb_airtime(rate, prf, preamble, size, microseconds):
    assert 1e6 * Uwb(Uwb.Parameters(rate=rate, prf=prf, preamble=preamble)).airtime(size) == pytest.approx(
        microseconds, abs=0.01
    )


@pytest.mark.parametrize(("decibels", "rate"), [(5, 7.38e-14), (2, 5.13e-7), (-1, 0.00114), (-4, 0.0391), (-7, 0.175)])
def test_ieee802154_bit_error_rate(decibels, rate):
    """The figures are cut, not rounded, to three digits."""
    assert bit_error_rate(OQPSK, 10 ** (decibels / 10)) == pytest.approx(rate, rel=0.01, abs=0)


def test_on_off_keying_is_the_q_function():
    assert bit_error_rate(ON_OFF, 3.0**2) == pytest.approx(stats.norm.sf(3))


def medium(pairs, arbiter=Arbiter, snr=1e4, loss=0.0, width=2, phy=Ieee802154, **hardware):
    topology = Topology(np.max(pairs) + 1, np.array(pairs))
    ledger, phy, rng = Ledger(topology.nodes), phy(phy.Parameters()), stream(1, "test")
    inboxes = Inboxes(topology, ledger, 1, width, 10**6)
    parts = Parts(simpy.Environment(0.0), topology, Links(topology, rng), ledger, inboxes)
    parts.links.set_chain(loss, None)
    reach = Reach.of(topology.nodes, [(topology.owner, topology.peer, snr * np.ones(topology.links))])
    network = SharedMedium(parts, Hardware(phy, phy.draw, **hardware), reach)
    clocks = Clocks.drawn(topology.nodes, 0.0, 0.0, 0.0, rng)
    network.start(arbiter(arbiter.Parameters(), network, Traffic(0.1, 8 * width), clocks, rng))
    return network


def poisson_broadcasts(network, senders, mean_gap, count):
    """Returns the frames that node 0 received."""
    rng = np.random.default_rng(5)

    def source():
        for step in range(count):
            yield network.env.timeout(rng.exponential(mean_gap))
            network.broadcast(int(rng.choice(senders)), 0, step, np.zeros(2))
            network.inboxes.read(0, 0, network.env.now)

    network.env.process(source())
    network.env.run()
    network.inboxes.read(0, 0, network.env.now)
    assert_balanced(network.receptions())
    return network.ledger.receptions[0, DELIVERED]


@pytest.mark.slow
@pytest.mark.parametrize("load", [0.1, 0.5, 1.0])
def test_pure_aloha_throughput(load):
    network = medium([(0, k) for k in range(1, 401)], capture=False, replace=False)
    airtime = network.phy.airtime(30)
    throughput = poisson_broadcasts(network, np.arange(1, 401), airtime / load, 20_000) * airtime / network.env.now
    assert throughput == pytest.approx(load * np.exp(-2 * load), abs=0.006)  # three standard errors


def test_csma_avoids_the_collisions_that_it_can_hear_and_not_hidden_ones():
    shares = []
    for pairs in ([(0, 1), (0, 2), (1, 2)], [(0, 1), (0, 2)]):
        network = medium(pairs, Csma, capture=False, replace=False)
        shares.append(1 - poisson_broadcasts(network, [1, 2], 0.01, 6000) / sum(network.ledger.frames))
    rate, phy = 50, network.phy
    assert shares[0] == pytest.approx(2 * phy.turnaround * rate, abs=0.01)  # both found the channel clear
    assert shares[1] == pytest.approx(2 * phy.airtime(30) * rate, abs=0.02)  # any overlap


def test_frames_are_lost_to_noise_as_the_bit_error_rate_says():
    network = medium([(0, 1)], snr=10**-0.1, replace=False)
    assert poisson_broadcasts(network, [1], 0.1, 8000) / 8000 == pytest.approx((1 - 0.00114) ** (8 * 36), abs=0.015)


def test_a_strong_frame_outlasts_a_weak_one():
    network = medium([(0, 1), (0, 2)], snr=np.array([1, 1, 1e4, 10]))
    for sender in (1, 2):
        network.broadcast(sender, 0, 0, np.ones(2))
    network.env.run()
    network.inboxes.read(0, 0, 1.0)
    np.testing.assert_array_equal(network.inboxes.held[0, :2, 0], [1, np.nan])
    assert network.receptions().dropped == {"collision": 1}


def test_a_node_cannot_hear_while_it_sends():
    network = medium([(0, 1)])
    for sender in (0, 1):
        network.broadcast(sender, 0, 0, np.ones(2))
    network.env.run()
    assert network.receptions().dropped == {"half_duplex": 2}


def arrivals(network, send, count):
    arrived = 0
    for step in range(count):
        send(step)
        network.env.run()
        network.inboxes.read(1, 0, network.env.now)
        arrived += network.inboxes.stamps[0, 1, 0] == step
    assert_balanced(network.receptions())
    return arrived / count


def test_a_lost_fragment_loses_the_message():
    network = medium([(0, 1)], loss=0.2, width=40)
    share = arrivals(network, lambda step: network.broadcast(0, 0, step, np.arange(40.0)), 3000)
    assert (sum(network.ledger.frames), sum(network.ledger.bytes)) == (3 * 3000, (320 + 3 * 18) * 3000)
    assert share == pytest.approx(0.8**3, abs=0.03)
    np.testing.assert_array_equal(network.inboxes.held[0, 1], np.arange(40.0))


@pytest.mark.parametrize("width", [2, 20])
def test_acknowledged_unicast_retries_a_bounded_number_of_times(width):
    network = medium([(0, 1)], loss=0.5, ack_retries=3, width=width)
    share = arrivals(network, lambda step: network.unicast(0, np.array([0]), 0, step, np.ones((1, width))), 3000)
    earlier_fragment = 1 if width == 2 else 1 - 0.75**4  # it must be acknowledged for the next to be sent
    assert share == pytest.approx(earlier_fragment * (1 - 0.5**4), abs=0.03)
    assert network.unsent()["no_ack"] / 3000 == pytest.approx(1 - earlier_fragment * (1 - 0.75**4), abs=0.03)


@pytest.mark.parametrize(("replace", "held", "unsent"), [(True, 9, {"replaced": 9}), (False, 2, {"queue_full": 7})])
def test_send_queues_are_bounded_and_may_keep_the_newest(replace, held, unsent):
    network = medium([(0, 1)], queue=3, replace=replace)
    for step in range(10):
        network.broadcast(0, 0, step, np.full(2, float(step)))
    network.env.run()
    network.inboxes.read(1, 0, 1.0)
    assert (network.inboxes.held[0, 1, 0], network.unsent()) == (held, unsent)


@pytest.mark.parametrize("link", [{"mac": "tdma"}, {"mac": "tdma", "slots": "single"}, {"mac": "token"}])
def test_scheduled_access_gives_the_lossless_answer(link):
    result = run(CASE, {"link": link | {"phy": "ieee802154"}, "schedule.period": 0.5})
    assert result.receptions.dropped == {}
    assert distance_from_expected(result, CASES / "ppm" / "expected-sync-50.csv") < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("mac", ["tdma", "token"])
def test_scheduled_access_never_collides_even_with_acknowledgements_and_loss(mac):
    link = {"phy": "uwb", "mac": mac, "loss": 0.3}
    result = run(CASE, {"link": link, "protocol.name": "admm", "radio.capture": False, "stop.rounds": 30})
    assert set(result.receptions.dropped) <= {"loss", "noise"}


def test_a_token_that_dies_with_its_holder_is_made_anew():
    faults = [{"kind": "crash", "at": 0.3 + k, "until": 0.8 + k, "nodes": [f"n{n}" for n in range(12)]} for k in (0, 1)]
    faults += [{"kind": "crash", "at": 0.3, "until": 0.8, "nodes": ["a0", "a1", "a2", "a3"]}]
    settings = {"link": {"phy": "uwb", "mac": "token"}, "radio.rate": 850e3, "protocol.name": "ppb", "faults": faults}
    assert run("sensors-los", SMALL | settings | {"stop": {"rounds": 400, "target_ratio": 1.5}}).converged


def test_the_suggested_period_is_long_enough():
    settings = {"link": {"phy": "ieee802154", "mac": "tdma"}, "schedule.period": 0.005}
    crowded = run(CASE, settings)
    assert warned(crowded, "too short for the medium", f"{crowded.suggested_period:g}")
    roomy = run(CASE, settings | {"schedule.period": crowded.suggested_period})
    assert roomy.suggested_period is None
    assert distance_from_expected(roomy, CASES / "ppm" / "expected-sync-50.csv") < 1e-6


def test_payloads_are_really_rounded():
    wide, narrow = (run(CASE, {"link.float_bits": bits}) for bits in (64, 16))
    assert wide.total.bytes - narrow.total.bytes == 12 * wide.total.messages
    assert 1e-3 < distance_from_expected(narrow, CASES / "ppm" / "expected-sync-50.csv") < 0.5


def test_energy_follows_the_currents_of_the_cc2420():
    result = run(CASE, {"link": {"phy": "ieee802154", "mac": "csma"}})
    total = result.total
    assert total.airtime == pytest.approx((total.bytes + 6 * total.frames) * 8 / 250e3)
    assert result.energy["sending"] == pytest.approx(3.3 * 17.4e-3 * total.airtime)
    assert result.energy["listening"] == pytest.approx(3.3 * 18.8e-3 * (34 * total.time - total.airtime))
    assert sum(sum(node.values()) for node in result.node_energy.values()) == pytest.approx(total.energy)
    assert run(CASE, {"link": {"phy": "ieee802154", "mac": "tdma"}}).total.energy < 0.8 * total.energy


def test_receiving_uwb_data_draws_more_than_listening():
    pair = {"network": {"unknowns": 1, "anchors": 1, "size": [5, 5]}, "link": {"phy": "uwb", "mac": "token"}}
    result = run("sensors-los", pair | {"stop.rounds": 50})
    total = result.total
    data_time = total.airtime - total.frames * (136 * 1017.63e-9 + 21 * 1025.64e-9)
    assert result.receptions.dropped == {}
    listening = 3.3 * 113e-3 * (2 * total.time - total.airtime)
    assert result.energy["listening"] - listening == pytest.approx(3.3 * (118e-3 - 113e-3) * data_time, rel=0.02)


def test_distant_nodes_interfere_unless_told_not_to():
    settings = {"link": {"phy": "ieee802154", "mac": "aloha"}, "radio.capture": False}
    near, far = (run(CASE, settings | extra).receptions for extra in ({"radio.interference_radius": 1}, {}))
    assert far.dropped["collision"] > 1.2 * near.dropped["collision"]


@pytest.mark.slow
@pytest.mark.parametrize("link", [{}, {"link.phy": "uwb", "link.mac": "csma"}])
def test_the_trace_holds_every_frame(link, tmp_path):
    settings = SMALL | link | {"link.loss": 0.2, "schedule.mode": "sync", "schedule.on_loss": "retry", "stop.rounds": 3}
    result = json.loads(command("run", "sensors-los", *flags(settings), "--out", tmp_path, "--trace", "--json").out)
    events = json.loads((tmp_path / "trace.json").read_text())["traceEvents"]
    frames = [event for event in events if event["ph"] == "X"]
    assert len(frames) == result["total"]["frames"]
    assert sum(frame["args"]["bytes"] for frame in frames) == result["total"]["bytes"]
    assert sum(frame["args"]["addressees"] for frame in frames) == result["receptions"]["offered"]
    assert sum(event["args"].get("receptions", 0) for event in events) == sum(result["receptions"]["dropped"].values())


@pytest.mark.slow
def test_blocking_the_light_between_units_takes_away_the_gain_from_cooperation():
    def rmse(**settings):
        base = {"link": {"phy": "optical", "mac": "csma"}, "light.ceiling_power": 0.1, "stop.rounds": 100}
        return np.sqrt(np.mean([run("light-room", base | settings | {"seed": seed}).rmse ** 2 for seed in range(30)]))

    blocked = rmse(faults=[{"kind": "outage", "at": 0, "nodes": ["U1", "U2"]}])
    assert blocked == pytest.approx(rmse(light={"cooperate": False}), rel=0.02)
    assert rmse() < 0.8 * blocked


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"link.mac": "csma"}, "link.mac"),
        ({"link.phy": "optical"}, "link.phy"),
        ({"radio.power": 3}, "radio.power"),
        ({"link.phy": "ieee802154", "radio.prf": 16}, "radio.prf"),
        ({"link.phy": "ieee802154", "radio.largest_frame": 1023}, "radio.largest_frame"),
        ({"link.phy": "uwb", "radio.rate": 1e6}, "radio.rate"),
        ({"link.phy": "ieee802154", "ranging.method": "symmetric"}, "ranging.method"),
        ({"link.trace_channel": 11}, "link.trace"),
        ({"clock.slow": 0.5}, "clock.slow"),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused(settings, key):
    with pytest.raises(InputError, match=f"{key}: "):
        run("sensors-los", settings)
