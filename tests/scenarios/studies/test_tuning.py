"""`--tune`: equal budgets, other seeds, fixed parameters, the store, and bad search ranges."""

import json
from typing import Annotated

import numpy as np
import pytest
from pydantic import Field, create_model

import netsim
from netsim import Search
from scenarios.schema.catalogue import PROTOCOL
from scenarios.schema.setup import Choice
from scenarios.studies.search_points import axes_of, search_points
from scenarios.studies.study import Study
from tests.support import command

TINY = {"network.unknowns": 5, "network.radius": 90, "network.start_error": 1, "stop.rounds": 2, "stop.target_rmse": 2}
NAME = f"{__name__}:Offset"


class Offset(netsim.Protocol):
    """Moves its guess by (x - 30, y - 8) metres, so the best parameters are known."""

    class Parameters(netsim.Parameters):
        x: Annotated[float, Search(0, 80)] = 5.0
        y: Annotated[int, Search(values=[0, 8])] = 0

    def setup(self):
        self.estimate = self.estimate + np.array([self.parameters.x - 30, self.parameters.y - 8])

    def update(self, heard):
        return None


def tuned(candidates, overrides=None, **options):
    options = {"trials": 2, "jobs": 1} | options
    vary = {"protocol.name": candidates}
    return netsim.compare("sensors-los", vary, overrides=TINY | (overrides or {}), tune=True, **options)


def choices(study):
    return json.loads(study.to_json())["tuned"]


def with_parameters(**fields):
    parameters = create_model("Parameters", __base__=netsim.Parameters, **fields)
    return type("Ranged", (Offset,), {"Parameters": parameters})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuned")
    tuned([Offset, f"{NAME}(x=5)"], out=folder)
    return folder


@pytest.mark.slow
def test_ncsg_converges_once_it_is_tuned():
    settings = {"network.unknowns": 20, "network.radius": 60, "network.start_error": 20}
    settings |= {"stop.target_ratio": 2.5, "stop.rounds": 100}
    sets = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    arguments = ["compare", "sensors-los", "--protocols", "ppb,ncsg", *sets, "--trials", 8, "--jobs", 1, "--json"]
    untuned = json.loads(command(*arguments).out)
    assert "tuned" not in untuned
    assert [row["success_rate"] for row in untuned["summary"]] == [1, 0]
    study = json.loads(command(*arguments, "--tune").out)
    assert [row["success_rate"] for row in study["summary"]] == [1, 1]
    assert 1e-5 < study["tuned"]["ncsg"]["step"] < 1e-3


@pytest.mark.slow
def test_it_finds_the_known_best_and_keeps_what_the_user_fixed_even_at_its_default(folder):
    study = netsim.Sweep.load(folder)
    assert list(choices(study).values()) == [{"x": 30, "y": 8}, {"y": 8}]
    assert study.summary["rmse"].tolist() == pytest.approx([0, 25], abs=1.5)
    assert "tuning chose x = 30 and y = 8" in (folder / "report.html").read_text(encoding="utf-8")
    assert "--tune" in Study.load(folder).command()


@pytest.mark.slow
def test_the_defaults_are_tried_within_the_budget_and_on_other_seeds(folder):
    tried = Study.load(folder / "tuning")
    assert (tried.cells[0]["protocol.x"], tried.cells[0]["protocol.y"]) == (5, 0)
    assert sum("protocol.x" in cell for cell in tried.cells) <= 20
    assert not set(tried.runs["seed"]) & set(Study.load(folder).runs["seed"])


@pytest.mark.slow
def test_interrupted_tuning_resumes_from_the_trials_that_it_stored(tmp_path, monkeypatch):
    from scenarios.studies import sweeps

    run_job = sweeps.run_job
    trials_run = []

    def interrupted_once(job):
        trials_run.append(job.trial)
        if len(trials_run) == 3:
            raise KeyboardInterrupt
        return run_job(job)

    monkeypatch.setattr(sweeps, "run_job", interrupted_once)
    candidates = [f"{NAME}(x=30)", f"{NAME}(x=40)"]
    with pytest.raises(KeyboardInterrupt):
        tuned(candidates, out=tmp_path)
    study = tuned(candidates, out=tmp_path)
    assert trials_run == [0, 1, 2, 2, 3, 4, 0, 1]
    assert list(choices(study).values()) == [{"y": 8}, {"y": 8}]


@pytest.mark.slow
def test_a_choice_at_the_edge_is_named_and_so_is_a_candidate_with_nothing_to_tune():
    narrow = with_parameters(x=(Annotated[int, Search(1, 3)], 2), y=(int, 8))
    answers = " ".join(tuned([narrow, "ppb(shorten=0)"]).answers)
    assert "x = 3 lies at the edge of its search range" in answers
    assert "no tuning trial reached the target" in answers
    assert "For ppb(shorten=0), the shorten that you set left nothing to tune." in answers


@pytest.mark.parametrize(
    "search",
    [Search(5, 1), Search(1), Search(0, 1, log=True), Search(-1, 1), Search(values=[]), Search(values=["fast"])],
)
def test_a_bad_search_range_is_refused_by_name_before_any_trial(search, tmp_path, monkeypatch):
    monkeypatch.setattr("scenarios.studies.sweeps.run_job", lambda job: pytest.fail("a trial ran"))
    bad = with_parameters(gain=(Annotated[float, search], Field(default=1.0, ge=0)))
    with pytest.raises(netsim.InputError, match="Ranged: the search range of gain"):
        tuned(["ppb", bad], {"stop.target_rmse": "none"}, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_folder_that_the_study_cannot_use_is_refused_before_tuning(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(netsim.InputError, match="exists already"):
        tuned(["ppb", "ncsg"], out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_tuning_needs_a_target_error():
    with pytest.raises(netsim.InputError, match="needs a target error"):
        tuned(["ppb", "ncsg"], {"stop.target_rmse": "none", "stop.tolerance": 0.1})


@pytest.mark.parametrize("name", PROTOCOL.built_in)
def test_every_built_in_search_range_gives_valid_points(name):
    kind = PROTOCOL.find(name)
    axes = axes_of(Choice(name, kind, kind.Parameters()))
    defaults = kind.Parameters().model_dump(include=set(axes))
    points = search_points(axes, defaults, 20)
    assert points[0] == defaults
    assert len(points) <= 20
    for point in points:
        kind.Parameters.model_validate(point)


def test_many_ranges_are_each_covered_evenly():
    kind = with_parameters(**{name: (Annotated[float, Search(0, 1)], 0.5) for name in "abcd"})
    points = search_points(axes_of(Choice("own", kind, kind.Parameters())), dict.fromkeys("abcd", 0.5), 20)
    assert len(points) == 20
    for name in "abcd":
        assert np.histogram([point[name] for point in points], bins=4, range=(0, 1))[0].min() >= 3
