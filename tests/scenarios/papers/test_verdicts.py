"""The shared mechanism, on made-up trials whose winner is known."""

import math

import numpy as np
import pytest
from scipy import stats

from scenarios.papers import verdicts, wording
from scenarios.papers.drawing import draw_cdfs, draw_histories, draw_means
from scenarios.papers.runs import Runs, Trial
from scenarios.papers.verdicts import Outcome, Verdict
from scenarios.reports import figures
from scenarios.reports.page import Page

SPREAD = np.linspace(1, 30, 30)  # so wide that only pairing can show a small gap


def runs(*errors):
    """From each trial's node errors."""
    rows = [np.atleast_1d(np.array(row, float)) for row in errors]
    rmse = [float(np.sqrt(np.mean(row**2))) for row in rows]
    return Runs([Trial(row, end, 1.0, np.array([9.0, end]), np.ones(2)) for row, end in zip(rows, rmse, strict=True)])


def means(**samples):
    return {name: runs(*values).mean_rmse for name, values in samples.items()}


def test_pairing_shows_a_small_gap_and_the_sentence_has_it_the_right_way_round():
    found = means(good=SPREAD, bad=SPREAD + 0.1)
    assert verdicts.least(found, "good") == ("good 15.5 m, bad 15.6 m; bad − good = 0.1 m (0.1 to 0.1)", "yes")
    assert verdicts.least(found, "bad") == ("good 15.5 m, bad 15.6 m; good − bad = -0.1 m (-0.1 to -0.1)", "no")
    assert [verdicts.greatest(found, name).outcome for name in found] == ["no", "yes"]
    assert verdicts.least(means(good=SPREAD, bad=SPREAD[::-1] + 0.1), "good").outcome == "not shown"


def test_the_interval_of_a_mean_is_the_normal_one():
    values = np.random.default_rng(1).normal(20, 2, 200)
    expected = stats.norm.interval(0.95, values.mean(), stats.sem(values))
    assert runs(*values).mean_rmse.estimate[1:] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("trials", [1, 4, 29])
def test_too_few_trials_show_nothing(trials):
    found = means(good=SPREAD[:trials], bad=SPREAD[:trials] + 100)
    judged = [verdicts.least(found, "good"), verdicts.least(found, "bad"), verdicts.under(found["good"], 1000)]
    assert {verdict.outcome for verdict in judged} == {"not shown"}


def test_limits_have_three_outcomes():
    mean = runs(*SPREAD).mean_rmse
    assert [verdicts.under(mean, limit).outcome for limit in (25, 16, 5)] == ["yes", "not shown", "no"]
    assert [verdicts.over(mean, limit).outcome for limit in (25, 16, 5)] == ["no", "not shown", "yes"]


def test_the_least_must_beat_every_other():
    found = means(ours=SPREAD, worse=SPREAD + 1, level=SPREAD[::-1])
    assert verdicts.least(found, "ours").outcome == "not shown"
    assert verdicts.least(found | means(better=SPREAD - 0.5), "ours").outcome == "no"


@pytest.mark.parametrize(
    ("parts", "each", "most"),
    [("yyy", "yes", "yes"), ("yyn", "no", "yes"), ("yy??", "not shown", "not shown"), ("yynn", "no", "no")],
)
def test_parts_combine(parts, each, most):
    outcomes = dict(zip("yn?", Outcome, strict=True))
    found = {str(k): Verdict("", outcomes[part]) for k, part in enumerate(parts)}
    assert (verdicts.each(found).outcome, verdicts.most(found).outcome) == (each, most)


def test_diverged_runs_count():
    def fragile(failures):
        return np.where(np.arange(30) < failures, math.inf, 1.0)

    often = verdicts.least(means(fragile=fragile(12), steady=SPREAD), "fragile")
    assert often == ("fragile ∞ [60 % localized], steady 15.5 m; steady − fragile = lower without limit", "no")
    assert verdicts.least(means(fragile=fragile(1), steady=SPREAD), "fragile").outcome == "not shown"
    assert verdicts.least(means(one=fragile(30), other=fragile(30)), "one").outcome == "not shown"


def test_averaging_pooling_and_the_cdf_are_what_they_say():
    found = runs([1, 1], [7, 7])
    assert (found.mean_rmse.value, found.pooled_rmse.value) == (4, 5)
    found = runs([1, 2], [3, math.inf])
    assert [found.quantile(share).value for share in (0.5, 0.75, 0.9)] == [2, 3, math.inf]
    assert wording.figure(found.within(2.5), "%") == "50 % [75 % localized]"
    assert wording.covered("1 m", 0.9999) == "1 m [99 % localized]"


def test_curves_give_their_coverage_and_a_cdf_counts_the_unplaced():
    found = {"whole": runs([1, 2], [3, 3]), "partial": runs([1, 1], [1, math.inf])}
    _, panels = figures.panels(3)
    draw_cdfs(panels[0], "", found)
    draw_histories(panels[1], "", found)
    draw_means(panels[2], "", [0, 1], {name: [found["whole"], each] for name, each in found.items()})
    assert [panel.get_xlabel().split("\n")[1:] for panel in panels] == [["[partial: 75 % localized]"]] * 3
    assert [line.get_ydata()[-1] for line in panels[0].lines] == [1, 0.75]


def test_the_report_counts_the_papers_claims_and_not_ours():
    page, claims = Page(""), {f"claim {k}": Verdict("", Outcome(x)) for k, x in enumerate(["yes", "yes", "not shown"])}
    verdicts.report(page, 30, "Means.", claims, {"ours": Verdict("", Outcome.NO)})
    assert page.answers == ["Of 3 claims tested, the verdict is yes for 2, no for 0, not shown for 1. Means."]
