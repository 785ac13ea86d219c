import shutil

import pytest

from netsim import Result, Sweep, load, run, sweep
from scenarios.reports import run_summary
from scenarios.reports.answers import page_for
from tests.scenarios.studies import synthetic
from tests.support import ROOT

SMALL = {"network.unknowns": 10, "network.radius": 70, "stop.rounds": 40}
COLLECT = SMALL | {"protocol.name": "collect", "protocol.solver": "mds-map"}


def test_the_sink_of_collect_computes_its_own_estimate():
    anchors = run("sensors-los", COLLECT | {"stop.rounds": 1})
    is_anchor = [name in anchors.anchors for name in anchors.estimates]
    at_anchor = run("sensors-los", COLLECT | {"protocol.sink": is_anchor.index(True)})
    at_unknown = run("sensors-los", COLLECT | {"protocol.sink": is_anchor.index(False)})
    assert at_anchor.solved_centrally == 1
    assert at_unknown.solved_centrally == 0.9
    assert "for 9 of 10 nodes, so this result is not fully distributed" in run_summary.summary(at_unknown)
    assert "not fully distributed" in run_summary.headline(at_unknown)


def test_in_a_source_problem_it_is_the_share_of_the_sensors():
    result = run("source-outliers", {"protocol.name": "collect", "stop.rounds": 60})
    assert result.solved_centrally == pytest.approx(1 - 1 / len(result.estimates))


def test_a_study_tells_distributed_candidates_from_centralized_ones():
    vary = {"protocol.name": ["dv-hop", "mds-map"]}
    study = sweep(load("sensors-los", SMALL), vary, trials=2, jobs=1)
    assert study.trials["solved_centrally"].tolist() == [0, 0, 1, 1]
    assert study.summary["solved_centrally"].tolist() == [0, 1]


def test_a_verdict_names_only_the_candidate_that_is_partly_centralized():
    shares = [0.5, 0.3] + [0.0] * (synthetic.TRIALS - 2)
    study = synthetic.duel(synthetic.runs(100, solved_centrally=shares), synthetic.runs(200, solved_centrally=0.0))
    page = page_for(study)
    assert page.headline.endswith("The results of A are not fully distributed.")
    assert (
        f"In 2 of {synthetic.TRIALS} runs, some nodes got their final estimate from another node (40 %"
        in page.as_text()
    )
    assert "of B are not" not in page.as_text()


def test_in_released_files_it_is_unknown(tmp_path):
    stored = shutil.copytree(ROOT / "tests/stored/release-294cd38/files", tmp_path / "stored")
    assert Result.load(stored / "static-result").solved_centrally is None
    assert Sweep.load(stored / "compare").summary["solved_centrally"].isna().all()


def test_a_verdict_says_so_if_old_trials_may_have_been_solved_centrally():
    cells = [{"protocol.name": "frugal"}, {"protocol.name": "ppb"}]
    text = page_for(synthetic.study("compare", cells, [synthetic.runs(100), synthetic.runs(200)])).as_text()
    assert "of frugal from an earlier release, it is unknown" in text
    assert "of ppb from an earlier release" not in text
