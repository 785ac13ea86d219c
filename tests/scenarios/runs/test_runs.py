import json

import numpy as np
import pytest

from netsim import Result, load, run
from scenarios.runs.convergence import Criterion, Trajectory
from scenarios.runs.runner import instance_of
from tests.support import NETSIM_WITHOUT_FIGURES, SMALL, command, flags, in_new_process, rows, warned

LOSSY = SMALL | {"link.loss": 0.3, "link.burst": 4, "link.jitter": 0.01}


@pytest.mark.slow
def test_one_seed_gives_one_result_in_any_process():
    here = json.loads(run("sensors-los", LOSSY).to_json())
    for hash_seed in ("1", "2"):
        there = in_new_process("run", "sensors-los", "--json", *flags(LOSSY), env={"PYTHONHASHSEED": hash_seed})
        assert json.loads(there.stdout) == here
    assert run("sensors-los", LOSSY | {"seed": 2}).estimates != here["estimates"]


@pytest.mark.slow
def test_the_number_of_workers_changes_no_trial(tmp_path):
    for jobs in (1, 2):
        arguments = ["--vary", "link.loss=0,0.4", "--trials", 3, "--jobs", jobs, "--out", tmp_path / str(jobs)]
        outcome = in_new_process("sweep", "sensors-los", *flags(SMALL), *arguments, program=NETSIM_WITHOUT_FIGURES)
        assert outcome.returncode == 0
    assert (tmp_path / "1/trials.csv").read_bytes() == (tmp_path / "2/trials.csv").read_bytes()
    table = rows(tmp_path / "1/trials.csv")
    assert list(table[0])[:6] == ["link.loss", "trial", "rmse", "reference_rmse", "converged", "messages_to_converge"]
    assert [row["reference_rmse"] for row in table[:3]] == [row["reference_rmse"] for row in table[3:]]
    again = run("sensors-los", SMALL | {"link.loss": 0.4, "seed": int(table[-1]["seed"])})
    assert again.rmse == float(table[-1]["rmse"])


@pytest.mark.parametrize("change", [{"protocol.name": "pocs"}, {"schedule.mode": "sync"}, {"link.loss": 0.5}])
def test_protocol_schedule_and_loss_leave_the_instance_alone(change):
    before, after = (instance_of(load("sensors-nlos", overrides)) for overrides in ({}, change))
    np.testing.assert_array_equal(before.layout.positions, after.layout.positions)
    np.testing.assert_array_equal(before.ranges, after.ranges)


@pytest.mark.parametrize(("layout", "most_neighbours", "extent"), [("grid", 8, [90, 90]), ("ladder", 5, [490, 10])])
def test_lattices(layout, most_neighbours, extent):
    network = {"layout": layout, "unknowns": 97, "anchors": 3, "spacing": 10, "radius": 15, "placement": "corner"}
    instance = instance_of(load({"network": network}))
    assert instance.topology.degree.max() == most_neighbours
    assert instance.layout.positions.max(axis=0).tolist() == extent
    assert sorted(instance.layout.positions[97:].tolist()) == [[0, 0], [0, 10], [10, 0]]


def trajectory(values, complete=None):
    values = np.array(values, float)
    complete = np.ones(len(values), bool) if complete is None else np.array(complete, bool)
    return Trajectory(np.arange(len(values)), values, complete, values[:, None, None])


def test_a_target_counts_from_when_it_is_kept():
    assert Criterion(2, 0).first_to_stay(trajectory([5, 1, 3, 2, 1])) == 3
    assert Criterion(2, 0).first_to_stay(trajectory([5, 1, 1, 3])) is None
    assert Criterion(2, 0).first_to_stay(trajectory([1, 1, 1], complete=[0, 0, 1])) == 2


def test_settling_needs_a_fifth_of_the_run_to_follow():
    assert Criterion(None, 1).first_to_stay(trajectory([9] * 8 + [0] * 3)) == 8
    assert Criterion(None, 1).first_to_stay(trajectory([9] * 9 + [0] * 2)) is None


def test_the_cost_to_converge_is_that_of_a_run_stopped_there():
    settings = SMALL | {"protocol.name": "ppb", "schedule.mode": "sync", "stop.target_ratio": 1.5, "stop.rounds": 400}
    whole = run("sensors-los", settings)
    rounds = int(whole.to_converge.rounds)
    assert run("sensors-los", settings | {"stop.rounds": rounds}).total == whole.to_converge
    assert not run("sensors-los", settings | {"stop.rounds": rounds - 1}).converged


def test_a_saved_result_opens_and_repeats(tmp_path):
    result = run("sensors-nlos", LOSSY)
    result.save(tmp_path)
    assert Result.load(tmp_path) == result
    assert run(tmp_path / "result.json").estimates == result.estimates
    assert len(rows(tmp_path / "history.csv")) == len(result.history["rmse"])
    assert float(rows(tmp_path / "estimates.csv")[0]["x"]) == result.estimates["n0"][0]


@pytest.mark.slow
def test_a_silent_protocol_that_misses_a_repeat_has_still_settled():
    few = {"network": {"unknowns": 1, "radius": 200}, "protocol.name": "frugal", "link.loss": 0.5}
    assert all(run("sensors-los", few | {"seed": seed, "stop.rounds": 1000}).converged for seed in range(10))


def test_nodes_cut_off_by_an_outage_have_not_settled():
    cut = {"faults": [{"kind": "partition", "nodes": ["n0"], "at": 1}], "protocol.name": "ppb", "stop.rounds": 1000}
    result = run("sensors-los", SMALL | cut)
    assert not result.converged
    assert warned(result, "lack of messages (n0)")


def test_a_run_stretched_far_past_its_rounds_ends_with_a_bounded_history(monkeypatch):
    monkeypatch.setattr("scenarios.runs.round_sampling.MOST_SAMPLES", 20)
    result = run("sensors-los", SMALL | {"clock": {"compute": 1000, "offset": 1e5}, "schedule.period": 1e-3})
    assert result.total.time > 20 * 1000
    assert len(result.history["time"]) <= 32


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"network.radius": 1}, {"protocol.name": "ncsg"}, {"link.loss": 1}])
def test_a_run_with_nothing_to_show_says_so_and_still_saves(settings, tmp_path):
    outcome = command("run", "sensors-los", *flags(SMALL | settings), "--out", tmp_path)
    assert "error        There are no estimates." in outcome.out
    assert (tmp_path / "convergence.png").exists()


def test_movement_is_followed_though_one_node_never_has_an_estimate():
    absent = [{"kind": "crash", "node": "n3", "at": 0.0}]
    earlier, result = (
        run("sensors-los", SMALL | {"faults": absent, "schedule.mode": "sync", "stop.rounds": rounds})
        for rounds in (9, 10)
    )
    placed = [name for name, place in result.estimates.items() if place and name not in result.anchors]
    moves = [np.subtract(result.estimates[name], earlier.estimates[name]) for name in placed]
    assert result.unplaced == ["n3"]
    assert result.history["step"][0] is None
    assert result.history["step"][-1] == pytest.approx(np.linalg.norm(moves) / len(placed))
