from itertools import groupby

import numpy as np
import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from netsim import run
from netsim.channel.random_loss import shortest_burst
from netsim.ideal import IdealNetwork
from netsim.inboxes import Inboxes
from netsim.ledger import Ledger
from netsim.links import Links
from netsim.network import Parts
from netsim.streams import stream
from netsim.topology import Topology
from tests.support import MODES, SMALL, assert_balanced, warned


def star(leaves=1, loss=0.0, burst=None, latency=0.0, jitter=0.0, capacity=10**6):
    topology = Topology(leaves + 1, np.array([(0, leaf + 1) for leaf in range(leaves)]))
    ledger = Ledger(topology.nodes)
    links = Links(topology, stream(1, "links"))
    links.set_chain(loss, burst)
    inboxes = Inboxes(topology, ledger, 1, 1, capacity)
    return IdealNetwork(Parts(simpy.Environment(0.0), topology, links, ledger, inboxes, latency, jitter))


def losses(network, frames, leaf=1):
    lost = []
    for step in range(frames):
        network.broadcast(0, 0, step, np.array([float(step)]))
        network.inboxes.read(leaf, 0, 0.0)
        lost.append(network.inboxes.held[0, network.topology.first[leaf], 0] != step)
    return np.array(lost)


@pytest.mark.slow
@pytest.mark.parametrize(("loss", "burst", "mean_run"), [(0.3, None, 1 / 0.7), (0.2, 8, 8), (0.7, 3, 3)])
def test_loss_rate_and_burst_length_match_their_settings(loss, burst, mean_run):
    lost = losses(star(loss=loss, burst=burst), 100_000)
    runs = [len(list(group)) for is_lost, group in groupby(lost) if is_lost]
    assert lost.mean() == pytest.approx(loss, abs=0.015)
    assert np.mean(runs) == pytest.approx(mean_run, abs=4 * stats.sem(runs))


def test_each_directed_link_has_its_own_bursts():
    first, second = (losses(star(2, 0.3, 8), 30_000, leaf) for leaf in (1, 2))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.05


def test_delay_is_latency_plus_uniform_jitter():
    network = star(2000, latency=0.005, jitter=0.002)
    network.broadcast(0, 0, 0, np.ones(1))
    assert network.inboxes.read(1, 0, 0.0049) == -1  # nothing has arrived
    delays = [network.inboxes.read(leaf, 0, 1.0) for leaf in range(1, 2001)]
    assert stats.kstest(delays, stats.uniform(0.005, 0.002).cdf).pvalue > 0.001


def test_a_message_overtaken_by_a_newer_one_is_discarded():
    network = star(jitter=1.0)
    for step in range(200):
        network.broadcast(0, 0, step, np.array([float(step)]))
    held = []
    for now in np.linspace(0.05, 1, 20):
        network.inboxes.read(1, 0, now)
        held.append(network.inboxes.held[0, 1, 0])
    assert held == sorted(held)
    assert held[-1] == 199
    assert network.receptions().outdated > 180  # a random order has about ln 200 records


def test_a_full_inbox_keeps_the_earliest_and_counts_the_rest():
    network = star(capacity=3)
    for step in range(10):
        network.broadcast(0, 0, step, np.array([float(step)]))
    network.inboxes.read(1, 0, 0.0)
    assert network.inboxes.held[0, 1, 0] == 2
    assert network.receptions().dropped == {"overflow": 7}


def test_unicast_gives_each_addressee_its_own_payload():
    network = star(3)
    network.unicast(0, np.array([0, 2]), 0, 0, np.array([[10.0], [30.0]]))
    for leaf in (1, 2, 3):
        network.inboxes.read(leaf, 0, 0.0)
    np.testing.assert_array_equal(network.inboxes.held[0, 3:, 0], [10, np.nan, 30])
    assert (sum(network.ledger.frames), sum(network.ledger.bytes)) == (2, 2 * (7 + 8))


@pytest.mark.slow
@given(
    mode=st.sampled_from(MODES),
    on_loss=st.sampled_from(["stale", "retry"]),
    wake=st.sampled_from(["poisson", "periodic"]),
    loss=st.floats(0, 1),
    burst=st.none() | st.floats(1, 20),
    latency=st.floats(0, 0.5),
    jitter=st.floats(0, 0.5),
    inbox=st.integers(1, 40),
    seed=st.integers(0, 1000),
)
def test_the_ledger_balances(mode, on_loss, wake, loss, burst, latency, jitter, inbox, seed):
    link = {"loss": loss, "latency": latency, "jitter": jitter, "inbox": inbox}
    link["burst"] = burst and min(1e9, burst * shortest_burst(loss))
    schedule = {"mode": mode, "on_loss": on_loss, "wake": wake, "retries": 3}
    result = run("sensors-los", SMALL | {"seed": seed, "link": link | {"loss": round(loss, 6)}, "schedule": schedule})
    assert_balanced(result.receptions)
    assert result.total.frames >= result.total.messages > 0
    assert result.total.rounds == 20


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("starts", [{}, {"network.start_error": 5}])
def test_total_loss_ends_by_itself_and_says_why(mode, starts):
    result = run("sensors-los", SMALL | starts | {"link.loss": 1, "schedule.mode": mode, "schedule.on_loss": "retry"})
    assert not result.converged
    assert result.to_converge is None
    assert warned(result, "lack of messages", "to loss")


@pytest.mark.parametrize("gap", [0.02, 0.1])
def test_a_burst_in_time_lasts_as_long_however_often_frames_are_sent(gap):
    """In the two-state chain, a loss is followed by another t later with probability p + (1 − p)·exp(−t/(T(1 − p)))."""
    network, lost = star(200), []
    network.links.run_chain_in_time(0.3, 0.8)
    for step in range(500):
        network.env.run(network.env.now + gap)
        network.broadcast(0, 0, step, np.ones(1))
        lost.append(network.ledger.dropped_at_nodes()[1:])
    lost, lag = np.diff(lost, axis=0) > 0, round(0.4 / gap)
    assert lost.mean() == pytest.approx(0.3, abs=0.03)
    assert lost[lag:][lost[:-lag]].mean() == pytest.approx(0.3 + 0.7 * np.exp(-0.4 / (0.8 * 0.7)), abs=0.03)
