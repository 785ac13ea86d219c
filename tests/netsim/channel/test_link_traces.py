import numpy as np
import pandas as pd
import pytest
from scipy import stats

from netsim import InputError, load, run
from netsim.inboxes import HELD_STEP
from scenarios.runs.runner import instance_of
from scenarios.runs.site import Site
from scenarios.schema.scenario import setup_of
from tests.support import warned

K7 = """{"node_count": 2}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2020-01-01 00:00:00,0,1,11,-70,1.0,100
2020-01-01T00:00:00.0,1,0,,,0.5,100
2020-01-01 00:01:00,0,1,12,,0.0,300
2020-01-01 00:01:00,,,,,,
"""


def delivered(trace, nodes, frames, gap=0.01, **link):
    """For each frame and directed link, whether it arrived."""
    network = {"layout": "random", "unknowns": nodes - 1, "anchors": 1}
    scenario = load({"network": network, "link": {"trace": trace, **link}})
    instance = instance_of(scenario)
    topology, network = (
        instance.topology,
        Site(setup_of(scenario), instance).network("test", instance.topology, 1, 1, 8),
    )
    arrived = []
    for step in range(frames):
        network.env.run(network.env.now + gap)
        for node in range(nodes):
            network.broadcast(node, 0, step, np.ones(1))
        for node in range(nodes):
            network.inboxes.read(node, 0, network.env.now)
        arrived.append(network.inboxes.stamps[0, topology.mirror, HELD_STEP] == step)
    return topology, np.array(arrived)


@pytest.mark.slow
def test_the_grenoble_trace_gives_each_links_delivery_ratio(field_data):
    path = field_data / "grenoble-k7" / "grenoble.k7.gz"
    by_channel = pd.read_csv(path, skiprows=1).groupby(["src", "dst", "channel"])["pdr"].mean()
    expected = by_channel.groupby(["src", "dst"]).sum() / 16
    assert expected.mean() == pytest.approx(0.683, abs=0.001)
    topology, arrived = delivered(path, 50, 2000)
    links = topology.find(*np.array(expected.index.tolist()).T)
    counts = arrived.sum(axis=0)
    assert len(links) == 477
    assert not np.delete(counts, links).any()
    assert (
        min(stats.binomtest(count, 2000, ratio).pvalue for count, ratio in zip(counts[links], expected, strict=True))
        > 0.01 / 477
    )


@pytest.fixture
def trace(tmp_path):
    (tmp_path / "links.k7").write_text(K7)
    return tmp_path / "links.k7"


@pytest.mark.parametrize(
    ("link", "ratios"), [({}, [0.5, 0.5]), ({"trace_channel": 11}, [1, 0.5]), ({"trace_channel": 12}, [0, 0.5])]
)
def test_links_are_directed_and_an_empty_channel_means_every_one(trace, link, ratios):
    assert delivered(trace, 2, 3000, **link)[1].mean(axis=0) == pytest.approx(ratios, abs=0.03)


def test_a_trace_can_be_followed_in_time(trace):
    trace.write_text(K7.replace(",12,", ",11,"))
    assert delivered(trace, 2, 8, gap=0.7, trace_speed=20)[1][:, 0].tolist() == [True] * 4 + [False] * 4


def test_a_trace_runs_on_a_radio_and_must_cover_the_network(trace):
    pair = {
        "network": {"unknowns": 1, "anchors": 1, "radius": 500},
        "link": {"trace": trace, "phy": "uwb", "mac": "tdma"},
    }
    result = run("sensors-los", pair)
    assert result.receptions.delivered / result.receptions.offered == pytest.approx(0.5, abs=0.06)
    assert not warned(result, "not in the trace")
    with pytest.raises(InputError, match="has 2 nodes, but the network has 64"):
        run("sensors-los", {"link.trace": trace})


@pytest.mark.parametrize("link", [{}, {"trace_speed": 1}])
def test_a_channel_with_no_row_delivered_nothing(trace, link):
    trace.write_text(K7.replace('"node_count": 2', '"channels": [11, 12, 13, 14]'))
    assert delivered(trace, 2, 3000, **link)[1].mean(axis=0) == pytest.approx([0.25, 0.5], abs=0.03)


@pytest.mark.parametrize(("channel", "ratio"), [(11, 1.0), (13, 0.0), (14, 0.0), (None, 0.25)])
@pytest.mark.parametrize("several", ["[12;13;14]", "12-14", '"[12, 13, 14]"'])
def test_older_files_have_a_column_of_channels(trace, channel, ratio, several):
    trace.write_text(K7.replace("channel", "channels").replace(",11,", ",[11],").replace(",12,", f",{several},"))
    assert delivered(trace, 2, 1000, trace_channel=channel)[1][:, 0].mean() == pytest.approx(ratio, abs=0.04)


def test_a_cell_that_is_no_channel_is_refused_with_its_line(trace):
    trace.write_text(K7.replace(",12,", ",twelve,"))
    with pytest.raises(InputError, match="line 5: 'twelve' is not a channel"):
        delivered(trace, 2, 1)
