"""Nodes that differ, and what a run asks of each."""

import numpy as np
import pytest

from netsim import InputError, load, run, sweep
from scenarios.runs.runner import instance_of
from tests.support import SMALL, site_of, warned

NODES = "id,x,y,anchor,{}\nA,0,0,1,{}\nB,10,0,1,{}\nC,0,10,1,{}\nD,10,10,1,{}\nt,5,5,0,{}\n"
RADIO = {"link": {"phy": "ieee802154", "mac": "csma"}}


@pytest.fixture
def square(tmp_path):
    def with_column(*cells):
        (tmp_path / "nodes.csv").write_text(NODES.format(*cells))
        return {"network": {"nodes": tmp_path / "nodes.csv"}, "protocol": {"name": "ppb"}, "stop": {"rounds": 100}}

    return with_column


def test_each_nodes_noise_enters_its_ranges_and_the_bound(square):
    scenario = square("sigma (cm)", 10, 70, 70, "", 10) | {"ranging": {"sigma": 0.1}}
    instances = [instance_of(load(scenario, {"seed": seed})) for seed in range(400)]
    to_tag = instances[0].pairs[:, 1] == 4
    errors = np.array([each.ranges - each.lengths for each in instances])[:, to_tag]
    assert errors.std(axis=0) == pytest.approx([0.1, 0.5, 0.5, 0.1], rel=0.12)
    assert run(scenario).crlb == pytest.approx(np.sqrt(0.1**2 / 2 + 0.5**2 / 2))


def test_a_louder_node_is_heard_better_but_hears_no_better(square):
    plain, louder = (site_of(square("tx_power (dBm)", *cells), RADIO) for cells in ([""] * 5, [6, "", "", "", -3]))
    gains = louder.signals.link_gain - plain.signals.link_gain
    assert gains == pytest.approx(np.array([6, 0, 0, 0, -3])[plain.instance.topology.owner])


def test_nodes_keep_their_own_periods_for_one_length_of_time(square):
    scenario = square("period_ms", 1000, 1000, 1000, "", 20)
    result = run(scenario, {"schedule.wake": "periodic"})
    assert result.total.messages == 3 * 11 + 101 + 501
    assert (result.total.rounds, result.total.time) == pytest.approx((100, 10), abs=0.5)
    assert (result.busiest.id, result.busiest.frames) == ("t", 501)
    assert warned(run(scenario, {"schedule.mode": "sync"}), "own period has no effect")


def test_batteries_differ_and_mains_never_runs_out(square):
    life = run(square("battery", "mains", "Mains", 3, "", 1), RADIO | {"radio.battery": 2}).lifetime
    day = 24 * 3.3 * 18.8e-3  # watt-hours of listening
    assert (life.first_id, life.first, life.median) == (
        "t",
        pytest.approx(1 / day, rel=0.01),
        pytest.approx(2 / day, rel=0.01),
    )
    assert warned(run(square("battery", "", "", "", "", 1e-6), RADIO), "battery of t would not last")


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (("power", "PoE", "PoE", "PoE", "PoE", "cell"), ["line 2", "'PoE', not a number", "is not used"]),
        (("battery (%)", 90, 80, 70, 60, 50), ["not in a known unit", "is not used"]),
        (("sigma", 1, 1, -1, 1, 1), ["line 4", "sigma is -1", "is not used"]),
        (("power", 1, 1, 1, 1, 1), ["own power has no effect"]),
    ],
)
def test_a_column_that_cannot_be_used_is_never_passed_over_in_silence(square, cells, words):
    result = run(square(*cells))
    assert warned(result, *words)
    assert result.estimates == run(square("remark", *cells[1:])).estimates


def test_a_group_overrules_the_file_and_a_source_problem_has_them_too(square):
    groups = [{"nodes": "anchors", "sigma": 0}, {"nodes": ["t"], "sigma": 0}]
    for name in ("ppb", "dsrl"):
        settings = {"groups": groups, "protocol.name": name}
        assert run(square("sigma", 1, 1, 1, 1, 1), settings).reference_rmse < 1e-6


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"nodes": ["n99"], "sigma": 1}, r"groups\[1\].nodes: 'n99' is not a node"),
        ({"nodes": "anchors"}, "the group sets nothing"),
        ({"nodes": "anchors", "power": 3}, r"groups\[1\].power: means nothing"),
        ({"nodes": "anchor", "sigma": 1}, r"groups\[1\].nodes: "),
        ({"nodes": "anchors", "period": 1e-6}, "more than the limit"),
    ],
)
def test_a_bad_group_is_refused(group, message):
    with pytest.raises(InputError, match=message):
        run("sensors-los", {"groups": [group]})


def test_without_cooperation_only_the_ranges_to_anchors_are_left():
    settings = SMALL | {"network.radius": 150}
    together, alone = (instance_of(load("sensors-los", settings | {"network.cooperate": on})) for on in (True, False))
    to_anchors = together.layout.is_anchor[together.pairs].any(axis=1)
    assert alone.ranges.tolist() == together.ranges[to_anchors].tolist()
    found = sweep("sensors-los", {"network.cooperate": [True, False]}, trials=3, overrides=settings, jobs=1).summary
    assert found["crlb"][0] < 0.7 * found["crlb"][1]


def test_a_messages_delay_is_its_wait_for_the_air_and_its_time_on_it(square):
    quiet = RADIO | {"schedule.period": 100, "link.latency": 0.002}
    delay = run(square("remark", *"abcde"), quiet).delay
    least = 0.002 + 128e-6 + 192e-6 + 36 * 32e-6  # then up to 7 units of back-off
    assert delay.mean == pytest.approx(least + 3.5 * 320e-6, rel=0.03)
    assert delay.p95 == pytest.approx(least + 7 * 320e-6, rel=0.01)
    assert run(square("remark", *"abcde"), {"link": {"latency": 0.01, "jitter": 0.02}}).delay.p95 == pytest.approx(
        0.029
    )
