import numpy as np
import pytest

import netsim
from netsim import InputError, check_protocol, from_arrays, load, run, scale, sweep
from tests.support import CASES, SMALL, assert_balanced, command, from_files, warned

COLLECT = {"protocol.name": "collect"}
QUICK = COLLECT | {"protocol.solver": "mds-map", "network.unknowns": 30}


class Centroid(netsim.Solver):
    class Parameters(netsim.Parameters):
        shift: float = 0.0

    def solve(self, data):
        return np.where(data.free, np.nanmean(data.positions, axis=0) + self.parameters.shift, data.positions)


def assert_same(gathered, direct, within=1e-5):
    assert gathered.unplaced == direct.unplaced
    np.testing.assert_allclose(gathered.to_array(), direct.to_array(), atol=within)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "solver", "settings"),
    [
        ("sensors-nlos", "central-fit", {"network.unknowns": 30}),
        ("sensors-los", "central-fit", SMALL | {"network": {"size": [50, 50, 5], "known_heights": True}}),
        ("sensors-los", "central-fit", SMALL | {"network.anchors": 0}),
        ("sensors-los", "mds-map", {"network.unknowns": 25, "network.radius": 22}),  # in several parts
        ("survey-grid", "survey-lm", {"network.unknowns": 22}),
        ("source-outliers", "source-l1", {}),
        ("light-room", "light-ml", {"light.known_heights": False}),
        ("light-room", "light-ml", {"light.sigma": "physical"}),
    ],
)
def test_it_equals_its_solver_run_directly_whatever_is_lost(scenario, solver, settings):
    lossy = settings | COLLECT | {"protocol.solver": solver, "link.loss": 0.3, "stop.rounds": 300}
    assert_same(run(scenario, lossy), run(scenario, settings | {"protocol.name": solver}))


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["source-outliers", "light-room"])
def test_it_chooses_a_solver_for_each_problem_and_passes_the_checks(scenario):
    assert check_protocol("collect", scenario, {"stop.rounds": 100}) is None


def test_a_users_solver_runs_with_its_parameters():
    result = run("sensors-los", SMALL | {"protocol": {"name": "collect", "solver": Centroid, "shift": 2}})
    assert result.estimates["n3"] == [52, 52]
    with pytest.raises(
        InputError,
        match=r"protocol.solver: ppb is not a centralized solver for static nodes. Choose one of central-fit",
    ):
        run("sensors-los", COLLECT | {"protocol.solver": "ppb"})
    assert load("sensors-los", QUICK).replace({"protocol.name": "ppb"})["protocol.name"] == "ppb"


@pytest.mark.slow
def test_it_costs_five_frames_a_node_and_eighteen_at_most_under_loss():
    found = sweep("sensors-los", {"link.loss": [0, 0.3]}, trials=4, overrides=QUICK | {"network.unknowns": 60}, jobs=1)
    lossless, lossy = (found.trials[found.trials["link.loss"] == loss] for loss in (0, 0.3))
    assert lossless["total_frames"].max() <= 5.5 * 64  # it joins, reports and is answered, with two acknowledgements
    assert lossless["total_bytes"].max() <= 600 * 64
    assert lossy["total_frames"].max() <= 18 * 64


@pytest.mark.parametrize("at", [0.0, 0.12, 0.27, 0.33])
@pytest.mark.parametrize("dead", [["n0"], [f"n{k}" for k in range(1, 7)]])
def test_it_routes_round_the_dead_and_replaces_a_dead_sink(at, dead):
    faults = [{"kind": "crash", "nodes": dead, "at": at}]
    result = run("sensors-los", QUICK | {"network.radius": 45, "link.latency": 0.01, "faults": faults})
    assert result.unplaced == dead
    assert result.to_silence is not None


def test_a_node_whose_only_parent_dies_finds_the_long_way_round():
    circle = 10 * np.array([[np.cos(turn), np.sin(turn)] for turn in np.arange(12) * np.pi / 6])
    ring = from_arrays(circle, [0, 4, 8], overrides={"network.radius": 6, "protocol.solver": "mds-map"} | COLLECT)
    assert run(ring, {"faults": [{"kind": "crash", "node": "1", "at": 0.2}]}).unplaced == ["1"]


@pytest.mark.parametrize("kind", ["restart", "join"])
@pytest.mark.parametrize("node", ["n0", "n7"])
def test_a_node_that_comes_up_late_is_placed_as_if_it_had_been_there(kind, node):
    late = run("sensors-los", QUICK | {"faults": [{"kind": kind, "node": node, "at": 8}]})
    assert_same(late, run("sensors-los", QUICK))


@pytest.mark.slow
@pytest.mark.parametrize("mac", ["aloha", "csma", "tdma", "token", "lpl"])
def test_it_gets_through_short_frames(mac):
    link = {"phy": "ieee802154", "mac": mac, "loss": 0.1}
    if mac == "lpl":
        link["wake_level"] = -100  # the longest links are weaker than the default
    result = run(
        "sensors-los", QUICK | SMALL | {"link": link, "schedule.period": 2 if mac == "lpl" else 0.2, "stop.rounds": 200}
    )
    assert_balanced(result.receptions)
    assert_same(result, run("sensors-los", QUICK | SMALL))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["umich-uwb", "underwater", "cuhksz-tags", "ye-500"])
def test_outside_data_gets_the_references_accuracy(field_data, name):
    result = run(from_files(field_data / name), COLLECT)
    assert not result.unplaced
    assert result.rmse <= 1.1 * result.reference_rmse


@pytest.mark.slow
def test_where_a_protocol_fits_measured_ranges_worse_the_better_positions_are_shown(tmp_path):
    scenario = from_files(CASES / "ppm", protocol={"name": "ppm"}, stop={"rounds": 5})
    result, central = run(scenario), run(scenario, {"protocol.name": "central-fit"})
    assert warned(result, "clearly worse than a centralized fit")
    assert result.central_estimates == central.estimates
    assert central.central_estimates is None
    result.save(tmp_path)
    assert "central_x" in (tmp_path / "estimates.csv").read_text()
    assert "central-fit, which fits the ranges better" in command("run", tmp_path / "result.json").out


@pytest.mark.slow
def test_the_fourth_question_names_the_cheaper_and_keeps_the_density(tmp_path):
    settings = SMALL | {"stop": {"rounds": 100, "target_rmse": 3.0}, "network.unknowns": 6, "network.radius": 150}
    vary = {"protocol.name": ["ppb", "collect"]}
    found = scale("sensors-los", sizes=[6, 9], vary=vary, trials=9, overrides=settings, jobs=1, out=tmp_path)
    assert len(found.summary) == 12
    assert found.answers[0].startswith(
        "With no loss, in a network of 6 unknown nodes, collect has the fewest frames per node "
        "(4.6 with collect, 101 with ppb)"
    )
    assert found.answers[5].startswith("When a tenth of the nodes die, in a network of 9 unknown nodes")
    assert set(found.trials["nodes"]) == {10, 15}
    assert command("report", tmp_path).status == 0


def test_a_level_survey_is_not_bent_away_from_its_guesses_to_fit_the_noise():
    result = run("survey-grid", {"network.unknowns": 33, "protocol.name": "central-fit"})
    assert result.rmse < 1.2 * result.reference_rmse
