import numpy as np
import pytest
from scipy import stats

from benchmarks.agreement import expected, on_row
from netsim import from_arrays, run
from netsim.mac.csma import Csma
from netsim.medium.reach import WEAKEST
from netsim.phy.modulation import BPSK, OQPSK, bit_error_rate
from netsim.phy.uwb import Uwb
from scenarios.runs import signals
from scenarios.schema import limits
from tests.netsim.medium.test_shared_medium import medium
from tests.support import CASES, from_files, site_of, warned, without_truth

ROWS = {(row["unicast"], row["layout"], row["period"]): row for row in expected()}
RADIO = {"link": {"phy": "ieee802154", "mac": "csma"}}


@pytest.mark.slow
@pytest.mark.parametrize(
    "row",
    [
        ("0", "room64", "0.05"), ("0", "field80", "0.08"), ("0", "clique20", "0.032"), ("1", "clique20", "0.064"),
        ("1", "clique20", "0.016"),
    ],
)  # fmt: skip
def test_delivery_and_delay_agree_with_ns3(row):
    delivery, delay = on_row(ROWS[row])
    assert delivery == pytest.approx(float(ROWS[row]["delivery"]), abs=2)
    assert delay == pytest.approx(float(ROWS[row]["delay_ms"]), rel=0.15)


def sent_at(network, times):
    def source(node, time):
        yield network.env.timeout(time)
        network.broadcast(node, 0, 0, np.ones(2))

    for node, time in times:
        network.env.process(source(node, time))
    network.env.run()
    for node in range(network.topology.nodes):
        network.inboxes.read(node, 0, network.env.now)


def test_errors_count_only_while_the_interference_lasts():
    """Node 0 hears 1, and for the last quarter of that frame 2 as well, which leaves an SINR of −2 dB."""
    network = medium([(0, 1), (0, 2)], snr=np.array([1, 1, 100, 100 / 10**-0.2 - 1]), replace=False)
    airtime = network.phy.airtime(30)
    sent_at(network, [(node, 0.01 * k + late) for k in range(2000) for node, late in ((1, 0), (2, 0.75 * airtime))])
    survival = (1 - bit_error_rate(OQPSK, 10**-0.2)) ** (8 * 36 / 4)
    assert 0.3 < survival < 0.8
    assert network.receptions().delivered / 2000 == pytest.approx(survival, abs=0.035)


@pytest.mark.parametrize(("gap", "lost"), [(150e-6, {"half_duplex": 1}), (200e-6, {})])
def test_a_radio_is_deaf_for_192_microseconds_after_it_sends(gap, lost):
    network = medium([(0, 1)])
    sent_at(network, [(0, 0), (1, network.phy.airtime(30) + gap)])
    assert network.receptions().dropped == lost


@pytest.mark.parametrize(("decibels", "busy"), [(10.0, False), (10.8, True)])
def test_without_a_lock_only_a_strong_signal_makes_the_channel_busy(decibels, busy):
    """Node 0 was sending when the frame of 1 began, so it has not locked on to that."""
    network = medium([(0, 1)], snr=10 ** (decibels / 10), width=12)
    network.broadcast(0, 0, 0, np.ones(1))
    network.broadcast(1, 0, 0, np.ones(12))
    network.env.run(until=2e-3)
    assert network.air.busy(0, 2e-3) == busy


@pytest.mark.parametrize(("after", "busy"), [(100e-6, True), (280e-6, True), (295e-6, False)])
def test_uwb_senses_a_preamble_and_not_the_data(after, busy):
    network = medium([(0, 1)], Csma, phy=Uwb, width=12)
    network.send_now(1, network.everyone[1], network.frame_payload(), print, "test")
    network.env.run(until=after)  # the preamble lasts 160 µs, the frame 315, and an assessment 128
    assert network.air.busy(0, after) == busy


@pytest.mark.parametrize(("rate", "dbm"), [(110e3, -102), (850e3, -101), (6.8e6, -93)])
def test_uwb_loses_one_frame_in_a_hundred_at_the_data_sheets_sensitivity(rate, dbm):
    radio = Uwb(Uwb.Parameters(rate=rate))
    snr = radio.snr(np.array(dbm - radio.parameters.power), None)
    assert 1 - (1 - bit_error_rate(BPSK, snr)) ** 160 == pytest.approx(0.01, rel=0.02)
    assert bit_error_rate(BPSK, snr) == pytest.approx(stats.norm.sf(np.sqrt(2 * snr)))


@pytest.mark.parametrize("pieces", [250_000, 500])
def test_the_reach_is_every_pair_within_20_db_of_the_noise(pieces, monkeypatch):
    monkeypatch.setattr(signals, "PATHS_AT_ONCE", pieces)
    site = site_of("sensors-los", RADIO | {"network.size": [900, 900], "network.radius": 400})
    places = site.instance.layout.positions
    distances = np.linalg.norm(places[:, None] - places, axis=2) + np.diag(np.full(64, np.inf))
    decibels = 95.99 - 40.2 - 30 * np.log10(distances)
    for node, (listeners, snr) in enumerate(site.signals.reach.rows):
        assert listeners.tolist() == np.flatnonzero((decibels[node] >= -20) | (distances[node] <= 400)).tolist()
        np.testing.assert_allclose(10 * np.log10(snr), decibels[node, listeners], atol=0.01)


def test_cutting_off_signals_that_can_be_noticed_is_warned_of(monkeypatch):
    monkeypatch.setattr(limits, "PATHS", 2500)
    site = site_of("sensors-los", RADIO)
    assert site.signals.reach.snr.min() > WEAKEST
    assert len(site.signals.reach.snr) <= 2500
    assert warned(run("sensors-los", RADIO | {"stop.rounds": 1}), "Interference is cut off at")


def test_without_positions_fitted_ones_interfere_alike(tmp_path):
    folders = (CASES / "ppm", without_truth(CASES / "ppm", tmp_path))
    true, fitted = (site_of(from_files(folder), RADIO).signals.reach for folder in folders)
    assert true.first == fitted.first
    assert np.median(np.abs(10 * np.log10(fitted.snr / true.snr))) < 0.5


def test_nodes_that_cannot_be_fitted_are_warned_of():
    places = [[0, 0], [9, 0], [0, 9], *[[np.nan] * 2] * 3]
    scenario = from_arrays(places, [0, 1, 2], [[0, 3], [1, 3], [2, 3], [4, 5]], [5, 6.7, 5.8, 3])
    assert warned(run(scenario, RADIO | {"stop.rounds": 2}), "No position is known or can be fitted for 4", "5")
