"""The generated hall of visible-light units."""

import json

import numpy as np
import pandas as pd
import pytest

from netsim import InputError, cost, load, run, scale
from scenarios.inputs.hall import with_hall_listed
from scenarios.runs.runner import instance_of
from scenarios.schema.scenario import identity, setup_of

SMALL = {"light.room": [8, 8, 3], "light.hall.units": 5}


def test_the_ceiling_is_a_centred_grid_and_the_seed_places_the_units():
    settings = {"light.room": [10, 4, 3], "light.origin": [100, -4, 1]}
    first, again, other = (instance_of(load("light-hall", settings | {"seed": seed})).layout for seed in (1, 1, 2))
    assert first.positions[first.is_anchor].tolist() == [[101, -2, 4], [105, -2, 4], [109, -2, 4]]
    units = first.positions[~first.is_anchor]
    assert len(units) == 20
    assert (units >= [100, -4, 1.5]).all()
    assert (units <= [110, 0, 1.5]).all()
    assert np.array_equal(first.positions, again.positions)
    assert not np.array_equal(first.positions, other.positions)


def test_units_see_each_other_as_far_as_the_mast_and_the_field_of_view_allow():
    instance = instance_of(load("light-hall", {"light.room": [60, 60, 3], "light.hall.units": 300}))
    units = instance.layout.positions[:300]
    distances = np.linalg.norm(units[:, None] - units, axis=-1)
    within_reach = np.triu(distances <= 1.5 * np.tan(np.radians(70)), 1)
    assert np.array_equal(instance.pairs, np.argwhere(within_reach))
    assert instance.solvable[:300].all()


@pytest.mark.slow
def test_a_hall_equals_its_listed_form_and_its_stored_form():
    hall = load("light-hall", SMALL | {"stop.rounds": 100, "link.phy": "optical", "link.mac": "tdma", "seed": 4})
    result = run(hall)
    listed = with_hall_listed(setup_of(hall).settings.light, 4).model_dump(exclude_none=True)
    assert run(hall.to_dict() | {"light": listed}).estimates == result.estimates
    assert run(result.to_json()).estimates == result.estimates
    assert result.rmse < 2 * result.reference_rmse


def test_a_listed_room_has_no_hall_in_its_identity():
    assert set(identity(load("light-room"))["light"]) == {"room", "known_heights", "ceiling", "units"}


@pytest.mark.parametrize(
    ("preset", "change", "message"),
    [
        ("light-room", {"light.hall.units": 3}, "light.ceiling: cannot stand beside"),
        ("light-room", {"light.units": []}, "light.units: is missing"),
        ("light-hall", {"light.hall.mast": 3}, "light.hall.mast: ends 3.5 m above"),
        ("light-hall", {"light.hall.spacing": 0.01}, "light.hall.spacing: makes 2,560,000 LEDs"),
        ("light-hall", {"light.hall.field_of_view": 0.01}, "light.hall: no unit sees"),
    ],
)
def test_a_hall_that_cannot_work_is_refused(preset, change, message):
    with pytest.raises(InputError, match=message):
        run(preset, change)


def test_moving_units_start_where_the_seed_places_static_ones():
    hall = load("light-hall", SMALL | {"seed": 7})
    moving = hall.replace({"motion.duration": 1, "protocol.name": "ci"})
    assert instance_of(moving).layout.positions == pytest.approx(instance_of(hall).layout.positions)


@pytest.mark.slow
@pytest.mark.parametrize("ask", [cost, scale])
def test_a_study_resizes_a_hall_at_one_density(ask, tmp_path):
    overrides = {"light.room": [4, 6, 3], "light.hall.units": 2, "stop.rounds": 10, "stop.target_rmse": 2}
    ask("light-hall", sizes=[2, 8], overrides=overrides, trials=1, jobs=1, out=tmp_path / "study")
    trials = pd.read_csv(tmp_path / "study" / "trials.csv")
    rooms = dict(zip(trials["light.hall.units"], trials["light.room"].map(json.loads), strict=True))
    assert rooms == {2: [4, 6, 3], 8: [8, 12, 3]}
    assert "8 unknown nodes" in (tmp_path / "study" / "report.html").read_text("utf-8")
