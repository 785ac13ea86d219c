"""A winner is named only after a test, and the terminal, the JSON and the headline name the same one."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from netsim import Sweep, compare, stress
from scenarios.reports.answers import page_for
from scenarios.studies.contests import shown_differences
from scenarios.studies.statistics import holm, sign_test
from scenarios.studies.study import Study
from scenarios.studies.verdicts import verdicts_of
from tests.scenarios.studies.synthetic import TRIALS, duel, runs, study

FIRST = np.arange(TRIALS) == 0
FEW_ROBOTS = {"network.unknowns": 2, "motion.duration": 4}


class Drawn(Study):
    """A comparison of independent random runs. It does without a store, so that thousands are quick."""

    template = duel(runs(), runs())

    def __init__(self, rng, trials, success, cost_factors=(1, 1), conditions=1):
        self.objective = self.template.objective
        self.runs = self.template.runs
        self.keys = ["protocol.name", "link.loss"]
        self.cells = [
            {"protocol.name": f"p{k}", "link.loss": loss}
            for k in range(len(cost_factors))
            for loss in range(conditions)
        ]
        self.header = self.template.header | {"trials": trials}
        factors = np.repeat(cost_factors, conditions)[:, None, None]
        self.converged = rng.random((len(self.cells), trials)) < success
        self.costs = factors * rng.lognormal(0, 0.5, (len(self.cells), 8, trials))
        self.columns = [self.objective.score, *self.objective.also_compared]
        self.frame = {"trial": pd.Series(range(trials)), "overconfident": np.zeros(trials)}
        self._estimates = {}

    def of(self, cell):
        return self.frame

    def values(self, cell, name):
        if name == "converged":
            return self.converged[cell].astype(float)
        costs = self.costs[cell, self.columns.index(name)]
        return costs if name == "rmse" else np.where(self.converged[cell], costs, np.inf)


def test_the_sign_test_is_the_binomial_test():
    ours = np.array([1] * 9 + [3, 2, np.inf, np.nan])
    theirs = np.array([2] * 11 + [np.inf, 2])
    assert sign_test(ours, theirs) == pytest.approx(binomtest(9, 11).pvalue)
    assert sign_test(ours, theirs, drop_ties=True) == pytest.approx(binomtest(9, 10).pvalue)


def test_holm_stops_at_the_first_test_that_fails():
    assert holm(np.array([0.04, 0.01, 0.03]), np.ones(3)).tolist() == [False, True, False]
    assert holm(np.array([0.04, 0.01, 0.02]), np.ones(3)).all()


@pytest.mark.slow
@pytest.mark.parametrize("success", [0.2, 0.95])
@pytest.mark.parametrize("trials", [6, 10, 30])
def test_identical_candidates_seldom_have_a_winner_or_any_difference(trials, success):
    rng = np.random.default_rng(trials)
    false_claims = 0
    for _ in range(400):
        drawn = Drawn(rng, trials, success)
        if shown_differences(drawn):
            false_claims += 1
        else:
            assert verdicts_of(drawn)[0].winner is None
    assert false_claims <= 0.05 * 400


def test_more_candidates_and_conditions_bring_no_more_false_differences():
    rng = np.random.default_rng(1)
    assert sum(bool(shown_differences(Drawn(rng, 30, 0.9, [1] * 4, 4))) for _ in range(100)) <= 5


def test_a_clear_winner_is_named_under_every_condition():
    verdicts = verdicts_of(Drawn(np.random.default_rng(1), 30, 1, [4, 1, 4, 5], 4))
    assert [verdict.winner for verdict in verdicts] == ["p1"] * 4


def test_five_trials_are_too_few_and_six_are_enough():
    page = page_for(duel(runs(100)[:5], runs(900)[:5]))
    for text in (page.headline, page.as_text()):
        assert "cannot show whether" in text
        assert "With 5 trials, no winner can be shown. This study needs at least 6 trials" in text
    assert verdicts_of(duel(runs(100)[:6], runs(900)[:6]))[0].winner == "A"


def test_one_success_against_none_names_no_winner_anywhere():
    lucky = duel(runs(np.inf)[:8], runs(np.where(FIRST, 500, np.inf))[:8])
    document = json.loads(Sweep(lucky).to_json())
    assert document["verdicts"][0]["winner"] is None
    assert "cannot show whether" in document["answers"][0]
    assert "cannot show whether" in page_for(lucky).headline
    assert "−∞" not in str(Sweep(lucky))
    assert "unclear (runs fail)" in str(Sweep(lucky))


def test_success_comes_before_cost():
    cheap_but_rare = np.where(np.arange(TRIALS) < 3, 100, np.inf)
    page = page_for(duel(runs(900), runs(cheap_but_rare)))
    assert page.headline.startswith("A wins because it succeeds more often")
    assert page.answers[0].startswith("A wins because it succeeds more often")


def test_a_barrier_that_takes_no_time_is_not_the_fastest():
    cells = [{"schedule.mode": mode} for mode in ("sync", "barrier")]
    trials = [runs(1000), runs(2000, time_to_converge=0.0)]
    for question in ({}, {"contenders": ["deadline sync", "barrier"], "conditions": ["lossless"]}):
        page = page_for(study("compare", cells, trials, **question))
        text = " ".join([page.headline, *page.answers])
        assert "its time is not ranked" in text
        assert not any(claim in text for claim in ("(0 s)", "is faster", "fastest", "Measured in time"))


def test_a_tolerated_loss_from_few_trials_says_how_many_it_needs():
    cells = [{"link.loss": loss} for loss in (0.0, 0.4, 0.8)]
    answer = page_for(study("stress", cells, [runs(), runs(), runs(np.inf)], level=0.8)).answers[0]
    assert "(95 % interval of the limit: at most 80 %). At 0 % loss, 12 of 12 runs succeeded" in answer
    assert "at least 16 trials" in answer


def test_stress_ranks_its_candidates():
    cells = [{"protocol.name": name, "link.loss": loss} for name in "AB" for loss in (0.0, 0.5)]
    trials = [runs(), runs(np.inf), runs(), runs()]
    found = study("stress", cells, trials, level=0.8, varied=["protocol.name"])
    ranking, first, second = json.loads(Sweep(found).to_json())["verdicts"]
    assert (ranking["winner"], first["candidate"], second["outside"]["value"]) == ("B", "A", "above")
    assert "With independent loss, B tolerates the most loss." in page_for(found).answers


def test_a_diverging_candidate_is_told_its_parameter_and_not_to_wait():
    settings = {"network.unknowns": 8, "network.radius": 90, "network.start_error": 20, "protocol.step": 1.0}
    settings |= {"protocol.name": "ncsg", "stop.target_ratio": 2.5, "stop.rounds": 30}
    text = " ".join(compare("sensors-los", {"link.loss": [0, 0.1]}, trials=1, overrides=settings, jobs=1).answers)
    assert "diverged. Lower protocol.step" in text
    assert "more rounds" not in text


def test_an_overconfident_filter_is_not_called_the_best_without_a_warning():
    warning = "The filter is overconfident: its NEES is 19.8, where 3 is right. Its errors are larger."
    moving = {"availability": 1.0, "frames_a_second": 10.0}
    luft = runs(rmse=0.5, nees=19.8, overconfident=True, warnings=warning, **moving)
    ci = runs(rmse=0.9, nees=1.0, overconfident=False, **moving)
    found = study("compare", [{"protocol.name": "luft"}, {"protocol.name": "ci"}], [luft, ci])
    page = page_for(found)
    for text in (page.headline, page.answers[0]):
        assert text.startswith("luft tracks best")
        assert "luft is overconfident in 12 of 12 runs, with a median NEES of 19.8 in those, where 3 is right" in text
    assert verdicts_of(found)[0].overconfident == ("luft",)


@pytest.mark.parametrize(("target", "is_held"), [(50, True), (1e-6, False)])
def test_stress_says_when_the_target_needs_no_messages(target, is_held):
    settings = FEW_ROBOTS | {"protocol.name": "ci", "stop.target_rmse": target}
    found = stress("robots", losses=[0], latencies=[0], trials=1, overrides=settings, jobs=1)
    text = " ".join(found.answers)
    assert f"ekf, which sends no messages, holds the target in {int(is_held)} of 1 run" in text
    assert ("held without any messages" in text) == is_held
    assert len(found.summary) == 1  # no loss and no latency are one configuration
