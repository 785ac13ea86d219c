import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim import InputError, from_arrays, load, run
from netsim.floor_plan import MATERIALS, FloorPlan
from scenarios.runs.runner import instance_of
from tests.support import command, site_of, warned

PAIR = from_arrays([[0, 0], [4, 0]], [0], overrides={"ranging.sigma": 0})
HEADER = "x1,y1,x2,y2,material,thickness\n"


def plan(ends, material="concrete"):
    count = len(ends)
    sizes = np.full(count, MATERIALS[material].thickness)
    return FloorPlan(np.reshape(ends, (-1, 2, 2)) * 1.0, np.full(count, material), sizes, np.full(count, np.nan))


@pytest.mark.parametrize(
    ("material", "at_2_4", "at_6_5", "longer"),
    [
        ("concrete", 14.8, 29.9, 0.258),
        ("brick", 3.4, 4.2, 0.117),
        ("plasterboard", 1.2, 1.6, 0.016),
        ("wood", 0.6, 2.0, 0.016),
        ("glass", 1.9, 2.9, 0.009),
    ],
)
def test_a_slab_has_the_loss_and_the_delay_of_itu_p2040(material, at_2_4, at_6_5, longer):
    wall = [2, -1, 2, 1, material]
    assert plan([wall[:4]], material).loss(6.4896e9)[0] == pytest.approx(at_6_5, abs=0.1)  # UWB's channel 5
    radio = {"link.phy": "ieee802154"}
    bare, one, two = (
        site_of(PAIR, radio | {"network.walls": walls}) for walls in (None, [wall], [wall, [3, 1, 3, -1, material]])
    )
    assert bare.signals.link_gain - one.signals.link_gain == pytest.approx([at_2_4] * 2, abs=0.1)
    assert bare.signals.link_gain - two.signals.link_gain == pytest.approx([2 * at_2_4] * 2, abs=0.2)
    assert one.instance.ranges == pytest.approx([4 + longer], abs=0.001)


def test_ranges_behind_metal_are_as_long_as_were_measured():
    ends = np.zeros((20_000, 2)), np.tile([4.0, 0], (20_000, 1))
    excess = plan([[2, -1, 2, 1]], "metal").excess(*ends, np.random.default_rng(0))
    assert (excess.mean(), excess.std()) == pytest.approx((0.34, 0.35), abs=0.01)


@given(st.integers(0, 2**32), st.sampled_from([0.0, 5e6]))
def test_crossings_are_those_of_the_orientation_test(seed, origin):
    rng = np.random.default_rng(seed)
    walls, paths = rng.random((8, 2, 2)) * 50, rng.random((20, 2, 2)) * 50

    def straddles(first, second):
        along, (one, other) = first[1] - first[0], second - first[0]
        return (along[0] * one[1] - along[1] * one[0]) * (along[0] * other[1] - along[1] * other[0]) < 0

    expected = [sum(straddles(path, wall) and straddles(wall, path) for wall in walls) for path in paths]
    found = plan(walls + origin).summed(paths[:, 0] + origin, paths[:, 1] + origin, np.ones(8))
    assert found.tolist() == expected


@pytest.mark.parametrize(
    ("start", "stop", "count"),
    [((-1, 1), (1, 1), 1), ((-1, 0), (1, 2), 1), ((0, 0.5), (3, 3), 0), ((0, 0.2), (0, 1.8), 0)],
)
def test_a_joint_counts_once_and_a_node_on_a_wall_is_not_behind_it(start, stop, count):
    ends = np.array([start, stop], float)
    assert plan([[0, 0, 0, 1], [0, 1, 0, 2]]).summed(ends, ends[::-1], np.ones(2)).tolist() == [count] * 2


def test_a_pair_that_a_wall_silences_has_no_range():
    room = {"network": {"unknowns": 8, "size": [20, 20], "walls": [[10, -1, 10, 21, "concrete", 1]]}, "stop.rounds": 3}
    site = site_of("sensors-los", room | {"link.phy": "uwb"})
    left = site.instance.layout.positions[site.instance.pairs, 0] < 10
    assert (left[:, 0] == left[:, 1]).all()
    assert warned(run("sensors-los", room | {"link.phy": "uwb"}), "too weak to range")
    assert len(site_of("sensors-los", room).instance.pairs) > len(left)


@pytest.mark.slow
@pytest.mark.parametrize(("material", "pairs"), [("brick", 0), ("glass", 1)])
def test_walls_block_light_but_glass_does_not(material, pairs, tmp_path):
    units = instance_of(load("light-room")).goal[:2, :2]
    middle, across = units.mean(axis=0), 0.01 * (units[0] - units[1])[::-1] * (1, -1)
    settings = {"network.walls": [[*(middle - across), *(middle + across), material]], "stop.rounds": 5}
    settings = json.loads(json.dumps(settings))
    assert len(instance_of(load("light-room", settings)).pairs) == pairs
    result = run("light-room", settings)
    result.save(tmp_path)
    assert run(tmp_path / "result.json").estimates == result.estimates


def test_walls_leave_measured_ranges_alone_and_travel_with_a_result(tmp_path):
    (tmp_path / "walls.csv").write_text(
        "Start X (cm);Start Y (cm);End X (cm);End Y (cm);Type\n200;-100;200;100;Drywall\n"
    )
    measured = from_arrays([[0, 0], [4, 0]], [0], [[0, 1]], [4.1], overrides={"network.walls": tmp_path / "walls.csv"})
    assert instance_of(measured).ranges.tolist() == [4.1]
    run(measured).save(tmp_path / "out")
    (tmp_path / "walls.csv").unlink()
    assert run(tmp_path / "out" / "result.json").walls == [[2, -1, 2, 1]]


def test_the_warehouses_nlos_comes_from_its_building(tmp_path):
    instance = instance_of(load("warehouse", {"ranging.sigma": 0}))
    assert 0.3 < np.mean(instance.ranges > instance.lengths) < 0.9
    assert command("new", "warehouse", "--out", tmp_path / "site.toml").status == 0
    assert instance_of(load(tmp_path / "site.toml", {"ranging.sigma": 0})).ranges.tolist() == instance.ranges.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "0,0,1,1,concret,", "line 2: 'concret' is not a known material. Did you mean 'concrete'"),
        (HEADER + "0,0,1,1,,\n0,0,0,0,,", "line 3: the wall ends where it starts"),
        (HEADER + "0,0,,1,,", "line 2: x2 has no finite value"),
        (HEADER + "0,0,inf,1,,", "line 2: x2 has no finite value"),
        (HEADER + "0,0,one,1,,", "line 2: x2 is 'one', not a number"),
        (HEADER + "0,0,1,1,brick,12", "line 2: a wall cannot be 12 m thick.*thickness_cm"),
        ("x1,y1,x2,y2,loss\n0,0,1,1,-3", "line 2: loss is -3"),
        (HEADER, "has 0 walls"),
        ("x1,y1,x2\n0,0,1", "no column for y2"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(text, message, tmp_path):
    (tmp_path / "walls.csv").write_text(text)
    with pytest.raises(InputError, match=f"walls.csv.*{message}"):
        run(PAIR, {"network.walls": tmp_path / "walls.csv"})


def test_doubtful_walls_are_noted():
    twice = run(PAIR, {"network.walls": [[2, -1, 2, 1], [2, 1, 2, -1]]})
    assert warned(twice, "repeats 1 wall")
    assert len(twice.walls) == 1
    assert warned(run(PAIR, {"network.walls": [[2000, -1000, 2000, 1000]]}), "No wall stands between")
