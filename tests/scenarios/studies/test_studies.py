import json
import shlex

import numpy as np
import pytest

from netsim import InputError, compare, cost, run, stress, sweep
from scenarios.studies.study import Study
from scenarios.world.ranges import RangeInstance
from tests.support import command, flags, rows, without_figures

QUICK = {
    "network.unknowns": 8,
    "network.radius": 90,
    "protocol.name": "ppb",
    "stop.rounds": 60,
    "stop.target_ratio": 1.5,
}
SCHEDULES = {"schedule.mode": ["sync", "async"]}


@pytest.mark.slow
def test_compare_finds_a_real_difference_and_says_when_there_is_none():
    found = compare("sensors-los", {"link.loss": [0.0, 0.6]}, trials=16, overrides=QUICK, jobs=1)
    assert found.answers[0].startswith("loss 0 converges with fewer frames than loss 0.6")
    same = compare("sensors-los", {"link.inbox": [1000, 2000]}, trials=8, overrides=QUICK, jobs=1)
    assert "cannot show" in same.answers[0]


def test_compare_says_when_nothing_converges():
    found = compare("sensors-los", SCHEDULES, trials=6, overrides=QUICK | {"link.loss": 1}, jobs=1)
    assert found.answers[0] == (
        "Neither async nor sync converged in any run. The share of nodes localized is 0 % with async and 0 % with sync."
    )
    assert np.isinf(found.summary["messages_to_converge"]).all()
    assert "not reached" in str(found)
    assert json.loads(found.to_json())["summary"][0]["messages_to_converge"] is None


@pytest.mark.slow
def test_without_a_target_one_is_chosen_and_stated():
    found = compare(
        "sensors-los",
        SCHEDULES,
        trials=10,
        overrides=QUICK | {"stop.target_ratio": None, "protocol.name": "ppm"},
        jobs=1,
    )
    assert "No target was set" in found.answers[-1]
    assert found.trials["target"].nunique() == 1
    assert found.summary["success_rate"].min() >= 0.8


def test_cost_agrees_with_single_runs_and_keeps_the_density():
    found = cost("sensors-los", ratios=[1.5, 4], sizes=[32], trials=3, overrides=QUICK, jobs=1)
    table = found.trials.query("trial == 0")
    assert table["network.size"].tolist() == ["[100.0, 100.0]", "[100.0, 100.0]", "[200.0, 200.0]"]
    loose = run("sensors-los", QUICK | {"stop.target_ratio": 4})
    assert table["messages_to_converge"].iloc[1] == loose.to_converge.messages


@pytest.mark.slow
def test_stress_finds_where_success_falls():
    found = stress("sensors-los", losses=[0, 0.5, 0.95], bursts=[4], trials=20, overrides=QUICK, jobs=1)
    assert found.summary[["link.burst", "link.loss"]].to_numpy().tolist() == [
        ["none", 0], ["none", 0.5], ["none", 0.95], [4, 0], [4, 0.5],
    ]  # fmt: skip
    assert found.answers[0].startswith("With independent loss, the success rate falls below 80 % at a loss of")


def test_a_centralized_solver_has_no_costs_to_compare():
    with pytest.raises(InputError, match="centralized"):
        compare("harsh-nlos", {"protocol.name": ["admm", "edm"]})


def test_the_reference_is_solved_once_for_each_instance(monkeypatch):
    solved, original = [], RangeInstance.fit_from
    monkeypatch.setattr(RangeInstance, "fit_from", lambda *given: solved.append(1) or original(*given))
    sweep(
        "sensors-los", {"link.loss": [0, 0.2, 0.4], "protocol.name": ["ppm", "ppb"]}, trials=4, overrides=QUICK, jobs=1
    )
    assert len(solved) == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    [
        ["compare", "--protocols", "ppb,pocs"],
        ["cost"],
        ["stress", "--losses", "0.5", "--protocols", "ppb,pocs", "--longer", "2"],
        ["stress", "--losses", "0,0.5"],
        ["sweep", "--vary", "link.burst=none,3"],
    ],
)
def test_a_report_is_redrawn_and_its_command_repeats_it(study, tmp_path, monkeypatch):
    first, second = tmp_path / "first", tmp_path / "second"
    assert (
        command(study[0], "sensors-los", *study[1:], *flags(QUICK), "--trials", 2, "--jobs", 1, "--out", first).status
        == 0
    )
    with without_figures():
        assert command(*shlex.split(Study.load(first).command())[1:-1], second, "--jobs", 1).status == 0
    assert rows(first / "trials.csv") == rows(second / "trials.csv")
    page = (first / "report.html").read_bytes()
    (first / "report.html").unlink()
    monkeypatch.setattr("scenarios.studies.trials.outcome_of", None)
    assert command("report", first).status == 0
    assert (first / "report.html").read_bytes() == page
    assert (first / f"{study[0]}.png").stat().st_size > 1000
