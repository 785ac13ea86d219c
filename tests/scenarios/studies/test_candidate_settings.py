"""Candidates with their own parameters."""

import json
import re
import shlex

import pytest

import netsim
from scenarios.studies.candidate_settings import parse_candidate, with_stored_paths
from scenarios.studies.study import Study
from tests.support import command

TINY = {"network.unknowns": 6, "network.radius": 90, "stop.rounds": 5, "stop.target_rmse": 5}
OWN = """
import numpy as np
import netsim

class Shift(netsim.Protocol):
    class Parameters(netsim.Parameters):
        x: float = 0.0
        y: float = 0.0

    def setup(self):
        self.estimate = np.array([self.parameters.x, self.parameters.y])

    def update(self, heard):
        return None
"""


@pytest.mark.parametrize(
    ("text", "name", "parameters"),
    [
        ("admm()", "admm", {}),
        ("ncsg(step=1e-4, guard=False)", "ncsg", {"protocol.step": 1e-4, "protocol.guard": False}),
        ("code (2)/own.py:Own", "code (2)/own.py:Own", {}),
        ("code (2)/own.py:Own(x=[1,2],y='a,b')", "code (2)/own.py:Own", {"protocol.x": [1, 2], "protocol.y": "a,b"}),
        ("collect(solver=own.py:Own)", "collect", {"protocol.solver": "own.py:Own"}),
    ],
)
def test_a_candidate_is_a_name_and_its_parameters(text, name, parameters):
    assert parse_candidate(text) == (name, parameters)


@pytest.mark.slow
def test_each_candidate_runs_with_its_own_parameters_and_no_others():
    names = ["admm(penalty=5, shorten=0)", "admm(penalty=0.5)", "admm"]
    study = netsim.compare("sensors-los", {"protocol.name": names}, overrides=TINY, trials=1, jobs=1)
    assert study.summary["protocol.name"].tolist() == names
    for rmse, parameters in zip(
        study.trials["rmse"], [{"penalty": 5, "shorten": 0}, {"penalty": 0.5}, {}], strict=True
    ):
        assert rmse == netsim.run("sensors-los", TINY | {"protocol": {"name": "admm", **parameters}}).rmse


@pytest.mark.slow
def test_your_own_class_takes_parameters_and_the_printed_command_repeats_the_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN)
    names = ["own.py:Shift(x=1, y=500)", "own.py:Shift(x=1)"]
    sets = [word for key, value in TINY.items() for word in ("--set", f"{key}={value}")]
    arguments = ["--protocols", ",".join(names), *sets, "--trials", 1, "--jobs", 1, "--out", "out", "--json"]
    done = command("compare", "sensors-los", *arguments)
    assert done.status == 0, done.err
    far, near = json.loads(done.out)["summary"]
    assert [far["protocol.name"], near["protocol.name"]] == names
    assert far["rmse"] > 300 > near["rmse"]

    monkeypatch.chdir(tmp_path / "out")
    again = command(*shlex.split(Study.load(".").command())[1:-2], "--jobs", 1, "--json")
    assert [row["rmse"] for row in json.loads(again.out)["summary"]] == [far["rmse"], near["rmse"]]


@pytest.mark.parametrize(
    ("candidate", "problem"),
    [
        ("admm(penalti=5)", "is not a parameter of admm"),
        ("admm(penalty=-1)", "protocol.penalty"),
        ("admm(5)", "is not a parameter with a value"),
        ("admm(penalty=5", "closing bracket"),
        ("admm(penalty=5,penalty=6)", "twice"),
        ("admn(penalty=5)", "is not a protocol"),
    ],
)
def test_a_bad_candidate_is_refused_by_name_before_anything_is_written(candidate, problem, tmp_path):
    with pytest.raises(netsim.InputError, match=f"{re.escape(candidate)}.*{problem}"):
        netsim.compare("sensors-los", {"protocol.name": ["ppb", candidate]}, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_parameter_is_not_both_fixed_and_varied():
    with pytest.raises(netsim.InputError, match="also varies"):
        netsim.sweep("sensors-los", {"protocol.name": ["admm(penalty=5)"], "protocol.penalty": [1, 2]})


def test_a_solver_in_brackets_is_stored_under_its_own_path():
    def stored(key, value):
        return f"inputs/{value}" if ":" in value else value

    candidate = "collect(solver=own.py:Own, sink=1)"
    assert with_stored_paths("protocol.name", candidate, stored) == "collect(solver=inputs/own.py:Own, sink=1)"
