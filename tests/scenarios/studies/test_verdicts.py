"""The sentences, on studies whose winner is known."""

import numpy as np
import pytest

from scenarios.reports.answers import caveats
from scenarios.reports.compare_page import compare_answers
from scenarios.reports.cost_page import cost_answers
from scenarios.reports.stress_page import stress_answers
from scenarios.reports.sweep_report import summary_rows
from scenarios.studies.verdicts import covers_less, difference, leaders, surely_lower
from tests.scenarios.studies.synthetic import SPREAD, TRIALS, duel, runs, study

CHEAP, DEAR = 1000 + 10 * SPREAD, 1500 + 20 * SPREAD
FRAMES = "frames_to_converge"


def failing(count, costs=CHEAP):
    return np.where(np.arange(TRIALS) < count, np.inf, costs)


@pytest.mark.parametrize(("first", "second", "winner", "loser"), [(CHEAP, DEAR, "A", "B"), (DEAR, CHEAP, "B", "A")])
def test_the_verdict_names_the_winner(first, second, winner, loser):
    assert compare_answers(duel(runs(first), runs(second)))[0] == (
        f"{winner} converges with fewer frames than {loser}. "
        "The median saving is 500 frames (95 % interval: 465 to 535). Both localize every node."
    )


@pytest.mark.slow
def test_an_interval_that_touches_zero_names_no_winner():
    for second in (CHEAP + SPREAD, CHEAP + SPREAD + 3.5, CHEAP + SPREAD - 3.5):
        assert "cannot show whether B or A" in compare_answers(duel(runs(CHEAP), runs(2 * second - CHEAP)))[0]
    assert surely_lower(duel(runs(1000), runs(1001)), 1, 0, FRAMES) == 0
    assert surely_lower(duel(runs(1000), runs(999)), 1, 0, FRAMES) == 1


def test_a_verdict_goes_by_frames_and_says_where_other_costs_disagree():
    retry = runs(DEAR, messages_to_converge=CHEAP - 100, time_to_converge=5.0)
    answer = compare_answers(duel(runs(CHEAP), retry))[0]
    assert answer.startswith("A converges with fewer frames than B")
    assert "Measured in messages and time, B is cheaper." in answer


def test_a_pair_in_which_one_run_failed_counts_against_that_one():
    """B is cheaper whenever it gets there, which is twice in twelve."""
    found = duel(runs(DEAR), runs(failing(10)))
    assert difference(found, 1, 0, FRAMES).value == np.inf
    assert difference(found, 1, 0, "success_rate").value == pytest.approx(-10 / 12)
    assert compare_answers(found)[0].startswith(
        "A converges with fewer frames than B. In at least half of the trials, B did not converge. "
        "More runs converge with A (100 %) than with B (17 %)."
    )
    assert "10 of 24 runs did not converge within 300 rounds" in compare_answers(found)[2]


def test_diverged_runs_stay_in_the_medians():
    lost = np.arange(TRIALS) < 7
    found = study("sweep", [{}], [runs(failing(7), diverged=lost, rmse=np.where(lost, np.inf, 1), placed=1.0 - lost)])
    assert found.summary.loc[0, ["rmse", FRAMES, "placed"]].tolist() == [np.inf, np.inf, pytest.approx(5 / 12)]
    assert "7 of 12 runs diverged. They count as not converged." in caveats(found)


def test_an_error_over_a_few_nodes_is_not_the_more_accurate():
    found = duel(runs(), runs(np.inf, rmse=0.2, placed=0.15, unplaced=17))
    answer = compare_answers(found)[0]
    assert "RMSE is lower" not in answer
    assert answer.endswith("cannot be compared. The share of nodes localized is 15 % with B and 100 % with A.")
    assert [row[2] for row in summary_rows(found)] == ["nodes localized", "100 %", "15 %"]
    assert "The final RMSE is lower with B, by 0.8 m" in compare_answers(duel(runs(), runs(rmse=0.2)))[0]


def test_a_saving_from_leaving_nodes_out_is_no_win():
    assert "costs are not comparable" in compare_answers(duel(runs(DEAR), runs(CHEAP, placed=0.9)))[0]
    assert [covers_less(duel(runs(), runs(placed=share)), 1, 0) for share in (1, 0.995, 0.985)] == [False, False, True]


def test_the_leaders_are_those_that_nobody_surely_beats():
    cells = [runs(DEAR), runs(CHEAP + 2 * SPREAD + 1), runs(CHEAP), runs(np.inf)]
    found = study("compare", [{"protocol.name": name} for name in "ABCD"], cells)
    assert leaders(found, [0, 1, 2, 3], FRAMES) == [2, 1]
    assert (leaders(found, [0, 3], FRAMES), leaders(found, [3], FRAMES)) == ([0], [])


def test_who_wins_where():
    cells = [{"schedule.mode": mode, "link.loss": loss} for mode in ("sync", "barrier") for loss in (0.0, 0.2)]
    trials = [runs(DEAR), runs(CHEAP), runs(CHEAP, time_to_converge=2.0), runs(DEAR, time_to_converge=3.0)]
    found = study(
        "compare", cells, trials, contenders=["deadline sync", "barrier"], conditions=["lossless", "20 % loss"]
    )
    assert compare_answers(found)[:3] == [
        "Overall, which schedule needs the fewest frames depends on the condition. "
        "As for time, barrier is the fastest under every condition.",
        "With no loss, barrier (1,000 frames) needs the fewest frames. The fastest is barrier (2 s).",
        "With 20 % loss, deadline sync (1,000 frames) needs the fewest frames. The fastest is barrier (3 s).",
    ]


def test_sync_against_async_names_the_clocks():
    found = study("compare", [{"schedule.mode": "sync"}, {"schedule.mode": "async"}], [runs(CHEAP), runs(DEAR)])
    assert "async uses poisson clocks" in compare_answers(found)[-1]


def test_a_cost_stands_beside_its_error_and_beside_what_the_nodes_really_send():
    quiet = {"silent": True, "frames_to_silence": DEAR, "messages_to_silence": DEAR, "rmse_to_silence": 0.9}
    found = study("cost", [{"stop.target_ratio": 1.5}], [runs(CHEAP, rmse_to_converge=1.4, **quiet)], targets=1)
    first, second = cost_answers(found)
    assert "needs a median of 1,000 frames (95 % interval: 965 to 1,035)" in first
    assert "That is 50 frames per node. The RMSE is then 1.4 m." in first
    assert "They fall silent after a median of 1,500 frames (95 % interval: 1,430 to 1,570)" in second
    assert "That is 75 frames per node. The RMSE is then 0.9 m." in second
    assert "Ranging is not counted" in list(caveats(found))[-1]
    talkative = study("cost", [{"stop.target_ratio": 1.5}], [runs(CHEAP)], targets=1)
    assert (
        "do not fall silent within 300 rounds. In that time they send 300 frames per node" in cost_answers(talkative)[1]
    )


def test_a_comparison_gives_the_cost_until_silence_too():
    quiet = [runs(CHEAP, silent=True, frames_to_silence=3000), runs(DEAR, silent=True, frames_to_silence=2000)]
    assert "Measured in frames until silence, B is cheaper." in compare_answers(duel(*quiet))[0]
    assert any("fall silent after a median of 2,000 to 3,000 frames." in caveat for caveat in caveats(duel(*quiet)))


def test_without_a_target_a_run_settles():
    found = duel(runs(CHEAP), runs(DEAR), stop={"tolerance": 0.1})
    text = " ".join([*compare_answers(found), *summary_rows(found)[0]])
    assert "converge" not in text
    assert "A settles with fewer frames" in text
    assert "whatever the error" in text


@pytest.mark.slow
@pytest.mark.parametrize(("level", "loss"), [(0.8, "48"), (0.5, "60")])
def test_stress_uses_the_level_that_it_prints_and_tells_slow_from_broken(level, loss):
    """Success is 1, 1 and 0 at losses of 0, 40 and 80 %."""
    fates = ["late"] * 6 + ["improving"] + ["stuck"] * 3 + ["diverging"] * 2
    longer = {"longer_rounds": 1200, "longer_rmse": 7.0, "longer_frames": np.where(np.arange(TRIALS) < 6, 9000, np.inf)}
    cells = [{"link.burst": "none", "link.loss": loss} for loss in (0.0, 0.4, 0.8)]
    answer = stress_answers(
        study("stress", cells, [runs(1000), runs(2000), runs(np.inf, fate=fates, **longer)], level=level)
    )[0]
    assert answer.startswith(
        f"With independent loss, the success rate falls below {100 * level:g} % at a loss of {loss} %"
    )
    longer_limit = "falls below 80 % at a loss of 56 %" if level == 0.8 else "stays at 50 % or more"
    assert f"With 1,200 rounds, the success rate {longer_limit}" in answer
    assert "6 converged late, 1 kept improving, 3 got stuck (at a median RMSE of 7 m) and 2 diverged" in answer
    assert "multiplied by 2 (2 to 2) at 40 %" in answer


def test_protocols_under_bursts_of_frames_are_warned_of():
    cells = [{"protocol.name": name, "link.burst": 8} for name in "AB"]
    assert any("link.burst_time" in caveat for caveat in caveats(study("compare", cells, [runs(), runs()])))
