import json
from itertools import product

import numpy as np
import pytest

from netsim import load, optics, run
from netsim.errors import InputError
from protocols.light import sets
from scenarios.runs.runner import instance_of
from tests.support import MODES, assert_balanced, command, warned

PROJECTIONS = ["csgp", "ccgp"]
IN_TURN = {"schedule.mode": "sequential", "stop.rounds": 100}


def paper(**light):
    return instance_of(load("light-room", {"light": light}))


def paper_units():
    return load("light-room").to_dict()["light"]["units"]


def hall(count=12, **light):
    """Each unit has a photodiode that looks up, and an LED and a photodiode on each of four sides."""
    rng = np.random.default_rng(3)
    sides = [{"offset": [0.1 * x, 0.1 * y, 0], "orientation": [x, y, 0]} for x, y in [(1, 0), (0, 1), (-1, 0), (0, -1)]]
    units = [
        {
            "id": f"R{k}",
            "position": [*rng.uniform(-4.5, 4.5, 2), rng.uniform(0.5, 1.5)],
            "leds": sides,
            "photodiodes": [{"field_of_view": 70}, *(side | {"field_of_view": 40, "area": 2e-4} for side in sides)],
        }
        for k in range(count)
    ]
    grid = enumerate(product([-6, -2, 2, 6], repeat=2))
    ceiling = [{"id": f"C{k}", "position": [x, y, 4], "order": 1 + k % 2} for k, (x, y) in grid]
    room = {"room": [12, 12, 4], "origin": [-6, -6, 0], "ceiling": ceiling, "units": units, "known_heights": True}
    return {"light": room | light, "protocol": {"name": "csgp"}}


def write_readings(instance, path, heading="power", scale=1.0):
    room, lines = instance.room, instance.lines

    def name(parts, part):
        own = parts[parts.node == part.node]
        same = (own.offset == part.offset).all(axis=1) & (own.normal == part.normal).all(axis=1)
        return f"{instance.layout.ids[part.node]}/{np.argmax(same) + 1}"

    rows = [
        f"{name(room.leds, lines.leds[k])},{name(room.photodiodes, lines.photodiodes[k])},{reading * scale!r}"
        for k, reading in enumerate(instance.readings.tolist())
    ]
    path.write_text("\n".join([f"from,to,{heading}", *reversed(rows)]), encoding="utf-8")
    return path


def blanked(units):
    return [unit | {"position": None, "height": unit["position"][2]} for unit in units]


def pooled_rmse(overrides, trials):
    scenario = load("light-room", IN_TURN | overrides)
    return np.sqrt(np.mean([run(scenario, {"seed": seed}).rmse ** 2 for seed in range(trials)]))


def test_readings_match_an_independent_implementation():
    assert paper(sigma=0).readings[:4] == pytest.approx([4.78581e-7, 3.49397e-7, 1.22462e-7, 1.48357e-6], rel=1e-5)


@pytest.mark.parametrize(
    ("known_heights", "cooperate", "expected"),
    [
        (False, False, [2.7425, 1.5668]),
        (False, True, [1.9378, 1.3133]),
        (True, False, [0.7406, 0.9045]),
        (True, True, [0.4636, 0.4789]),
    ],
)
def test_bounds_match_an_independent_implementation(known_heights, cooperate, expected):
    bounds = paper(ceiling_power=0.3, known_heights=known_heights, cooperate=cooperate).bounds
    assert bounds[:2] == pytest.approx(expected, abs=5e-5)


def test_gain_and_noise_by_hand():
    down, up, path = np.array([0, 0, -1.0]), np.array([0, 0, 1.0]), np.array([2, 0, -2.0])
    gains = optics.lambertian_gain(path, down, up, 2, 1e-4, np.radians([46, 44]))
    assert gains == pytest.approx([3e-4 * 0.5**1.5 / (16 * np.pi), 0])
    assert optics.lambertian_gain(np.array([-path, 0 * path]), down, up).tolist() == [0, 0]
    # At 100 MHz and 1 mW: signal 1.698e-14, background 9.184e-14, feedback 6.443e-15, channel 3.501e-14 A².
    assert optics.noise_current(1e-3, 1e8) ** 2 / 1e-13 == pytest.approx(1.5028, rel=1e-3)
    assert paper(sigma="physical", bandwidth=8e5).bounds[:2] == pytest.approx(
        2 * paper(sigma="physical").bounds[:2], rel=1e-2
    )


def test_noise_has_its_size_and_stays_paired():
    def noise(**light):
        instance = instance_of(load(hall(**light)))
        errors = instance.readings - instance.lines.received(instance.goal)
        return errors / 2.5e-8, instance.layout.is_anchor[instance.lines.leds.node]

    (usual, fixed), below = noise(), noise(noise="exponential")[0]
    assert (usual.mean(), usual.std()) == pytest.approx((0, 1), abs=0.15)
    assert (below.mean(), below.std()) == pytest.approx((-1, 1), abs=0.2)
    assert below.max() < 0
    assert noise(cooperate=False, ceiling_power=0.1)[0] == pytest.approx(usual[fixed])


def test_gradients_match_finite_differences():
    instance, h = instance_of(load(hall(4))), 1e-6
    gradients, ends = instance.lines.model(instance.goal)[1], instance.lines.ends
    for node, axis in product(range(4), range(3)):
        nudge = np.zeros(instance.goal.shape)
        nudge[node, axis] = h
        slope = (
            (instance.lines.received(instance.goal + nudge) - instance.lines.received(instance.goal - nudge)) / 2 / h
        )
        assert slope == pytest.approx(gradients[:, axis] * ((ends == node) @ [1, -1]), rel=1e-5, abs=1e-14)
    x, found = np.array([1.0, -2, 0.5]), np.empty(3)
    for exponent in (3, 4, 5.5):
        row = np.array([2, 0, 3, 0.6, 0, 0.8, 0.01, exponent])
        sets.gradient(x, row, found)
        slopes = [(sets.violation(x + d, row) - sets.violation(x - d, row)) / 2 / h for d in h * np.eye(3)]
        assert found == pytest.approx(slopes, rel=1e-6)


@pytest.mark.parametrize("name", [*PROJECTIONS, "light-ml"])
@pytest.mark.parametrize("cooperate", [False, True])
def test_true_positions_without_noise(name, cooperate):
    settings = {"protocol.name": name, "light.sigma": 0, "light.cooperate": cooperate, "stop.rounds": 1000}
    result = run("light-room", IN_TURN | settings)
    assert result.rmse < 1e-5
    assert result.crlb == 0
    assert (result.receptions.offered > 0) == (cooperate and name != "light-ml")


@pytest.mark.parametrize("name", PROJECTIONS)
def test_in_3d_projections_end_inside_the_expanded_sets_and_say_so(name):
    light = {"sigma": 0, "known_heights": False, "cooperate": False}
    result = run("light-room", IN_TURN | {"protocol.name": name, "light": light, "stop.rounds": 1000})
    instance = paper(**light)
    lines, ended = instance.lines, np.array(list(result.estimates.values()))
    paths = lines.paths(ended)
    most = -1e-4 / np.pi * (paths * lines.photodiodes.normal).sum(axis=1) / np.linalg.norm(paths, axis=1) ** 3
    assert (most > instance.readings * (1 - 1e-4)).all()
    assert warned(result, "expanded")
    assert run("light-room", {"protocol.name": "light-ml", "light": light}).rmse < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("name", "alone", "together"), [("csgp", 0.60, 0.33), ("ccgp", 0.80, 0.44)])
def test_errors_at_1_watt_match_an_independent_implementation(name, alone, together):
    found = [pooled_rmse({"protocol.name": name, "light.cooperate": mode}, 60) for mode in (False, True)]
    assert found == pytest.approx([alone, together], rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("name", PROJECTIONS)
def test_cooperation_helps_at_low_power(name):
    dim = {"protocol.name": name, "light.ceiling_power": 0.1}
    assert pooled_rmse(dim, 30) < pooled_rmse(dim | {"light.cooperate": False}, 30) - 0.3


@pytest.mark.slow
def test_maximum_likelihood_reaches_the_bound():
    assert pooled_rmse({"protocol.name": "light-ml"}, 40) == pytest.approx(run("light-room").crlb, rel=0.2)


def test_a_cooperation_weight_of_zero_is_working_alone():
    ignoring = run("light-room", IN_TURN | {"protocol.cooperation_weight": 0, "protocol.name": "ccgp"})
    alone = run("light-room", IN_TURN | {"light.cooperate": False, "protocol.name": "ccgp"})
    assert ignoring.estimates == alone.estimates


@pytest.mark.slow
@pytest.mark.parametrize(("name", "mode"), list(product(PROJECTIONS, MODES)))
def test_under_loss(name, mode):
    """The error is pooled over seeds, because a single run can end at four times the bound."""
    settings = {"protocol.name": name, "schedule.mode": mode, "link.loss": 0.3}
    results = [run("light-room", settings | {"seed": seed}) for seed in range(5)]
    assert np.sqrt(np.mean([result.rmse**2 for result in results])) < 3 * results[0].crlb
    for result in results:
        assert_balanced(result.receptions)


@pytest.mark.slow
def test_a_room_of_ones_own():
    assert run(hall(sigma=0), IN_TURN | {"stop.rounds": 1000}).rmse < 0.01
    fitted = run(hall(15, known_heights=False), {"protocol.name": "light-ml", "protocol.starts": 20})
    assert fitted.rmse == pytest.approx(fitted.reference_rmse, rel=1e-3)


def test_light_goes_one_way():
    units = paper_units()
    units[1]["photodiodes"][0]["sees"] = []
    leaning = run("light-room", {"light.units": units})
    assert leaning.estimates["U2"] is not None
    units[1]["photodiodes"][1]["sees"] = []
    blind = run("light-room", {"light.units": units})
    assert (blind.unplaced, warned(blind, "cannot be localized", "U2")) == (["U2"], True)
    assert blind.estimates["U1"] is not None
    assert paper(units=units).pairs.tolist() == [[0, 1]]
    assert not len(paper(cooperate=False).pairs)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*PROJECTIONS, "light-ml"])
def test_measured_readings_without_truth_give_the_same_estimates(name, tmp_path):
    room = hall(3)
    table = write_readings(instance_of(load(room)), tmp_path / "light.csv")
    settings = {"protocol.name": name, "link.loss": 0.2, "stop.rounds": 50}
    measured = run(room, settings | {"light.readings": table, "light.units": blanked(room["light"]["units"])})
    assert measured.estimates == run(room, settings).estimates
    assert (measured.rmse, measured.crlb) == (None, None)
    assert run(json.dumps(measured.scenario)).estimates == measured.estimates


@pytest.mark.parametrize(("heading", "scale"), [("Power (mW)", 1e3), ("power_uw", 1e6), ("rss [µW]", 1e6)])
def test_a_heading_gives_the_unit(heading, scale, tmp_path):
    table = write_readings(paper(), tmp_path / "light.csv", heading, scale)
    assert paper(readings=table).readings / paper().readings == pytest.approx(1)


def test_link_light(tmp_path):
    instance = paper(sigma=0)
    assert instance.topology.owner.tolist() == [0, 1]
    expected = np.array([[instance.readings[7], 1.48357e-6], [1e-4, 1e-4]])
    assert np.array(instance.link_light()) == pytest.approx(expected, rel=1e-5)
    measured = paper(readings=write_readings(instance, tmp_path / "light.csv"), units=blanked(paper_units()))
    assert np.array(measured.link_light()) == pytest.approx(expected, rel=1e-5)
    units = paper_units()
    units[0]["leds"] = []
    units[1]["photodiodes"][1]["sees"] = []
    assert paper(units=units).link_light()[0] == pytest.approx([0, 1.48357e-6], rel=1e-5)
    assert set(instance_of(load(hall())).link_light()[1]) <= {1e-4, 2e-4}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('id = "L2"', 'id = "L1"', ["light.ceiling[2].id", "twice", "line"]),
        ("[2, 5, 1]", "[2, 50, 1]", ["light.units[1].position", "outside the room"]),
        ("position = [2, 5, 1]", "", ["light.units[1].position", "light.readings"]),
        ("[0.3, -0.1, 1]", "[0, 0, 0]", ["light.units[1].photodiodes[1].orientation", "no direction"]),
        ('["U2"]', '["U22"]', ["light.units[1].photodiodes[2].sees", "'U2'"]),
        ('["U2"]', '["U2/2"]', ["sees", "has 1 LED"]),
        ('["U2"]', '["U1"]', ["sees", "itself"]),
        ("unit_power", "unit_powr", ["light.unit_powr", "'unit_power'"]),
        ('"csgp"', '"ppm"', ["protocol.name", "visible light", "ccgp, collect, csgp, light-ml"]),
        ("[link]", "[ranging]\nsigma = 0\n[link]", ["ranging.sigma", "light.sigma"]),
    ],
)
def test_a_bad_room_is_refused(old, new, words, tmp_path):
    (tmp_path / "room.toml").write_text(command("new", "light-room").out.replace(old, new), encoding="utf-8")
    outcome = command("run", tmp_path / "room.toml")
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert all(word in outcome.err for word in words), outcome.err


@pytest.mark.parametrize(
    ("text", "match"),
    [
        ("from,to,power\nL1,U1,1e-7", "line 2: U1 has 2 photodiodes"),
        ("from,to,power\nL7,U1/1,1e-7", "line 2: 'L7' is not"),
        ("from,to,power\nU1,L1,1e-7", "L1 has no photodiode"),
        ("from,to,power\nL1,U1/1,-33", "in watts"),
        ("from,to,power (dBm)\nL1,U1/1,-33", "not in W"),
        ("from,to,power\nU2,U1/2,1e-7", "light.readings: no photodiode reads a ceiling LED"),
    ],
)
def test_bad_readings_are_refused(text, match, tmp_path):
    (tmp_path / "light.csv").write_text(text)
    with pytest.raises(InputError, match=match):
        paper(readings=tmp_path / "light.csv")


def test_a_light_protocol_is_refused_on_ranges():
    with pytest.raises(InputError, match=r"csgp is for visible light.*ppm"):
        run("sensors-los", {"protocol.name": "csgp"})
