"""The page of `netsim stress`: how much loss or latency does a protocol tolerate?

It says where the success rate falls, what gets worse before that, and why the failed runs failed.
"""

from __future__ import annotations

import math
from collections import Counter
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from netsim.errors import counted
from scenarios.reports import figures, words
from scenarios.reports.contests import cannot_tell, introduce
from scenarios.reports.page import Page, first_sentence
from scenarios.reports.success_words import budget, criterion, target_of
from scenarios.reports.sweep_report import base_page, draw, error_in, p95_in, placed_in
from scenarios.reports.warning_signs import short_of_rounds
from scenarios.studies.contests import Contest, contests_of
from scenarios.studies.impairments import LATENCY, LOSS, Impairment, Ramp, ramps_of
from scenarios.studies.names import Series
from scenarios.studies.statistics import Estimate, fewest_to_confirm, median_ratio
from scenarios.studies.study import Study
from scenarios.studies.verdicts import ranking_in, verdict_on

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NEEDS_NO_MESSAGES = "The target is held without any messages, so it does not show how well the messages survive loss."
OUTCOMES = {  # of a failed run that is given more rounds, by the value in the column `fate`
    "late": "converged late",
    "improving": "kept improving",
    "stuck": "got stuck",
    "diverging": "diverged",
}


def stress_page(study: Study) -> Page:
    """The report of a stress study: its answers, tables and figure."""
    objective = study.objective
    page = base_page(study, "Stress")
    page.answers += stress_answers(study)
    terms = objective.terms.format(target=target_of(study, 0), budget=budget(study, 0))
    page.headline = f"{first_sentence(page.answers[0])} {terms}"
    if _holds_without_messages(study):
        page.headline += f" {NEEDS_NO_MESSAGES}"
    frames = study.runs["total_frames"].dropna()
    if len(frames) and not frames.any():
        page.headline = "Nothing is sent, so neither loss nor latency can matter."
        page.answers.insert(0, page.headline)
    if objective.has_budget:
        caption = "How loss raises the cost, and what the failed runs did when they were given more rounds"
        page.tables[caption] = _outcome_rows(study)

    series = _series(study)
    panels = {}
    if series[LOSS]:
        for panel, column in objective.stress_panels.items():
            panels[panel] = partial(_draw, study=study, name=column, impairment=LOSS)
    if series[LATENCY]:
        panels["latency"] = partial(_draw, study=study, name=objective.score, impairment=LATENCY)
    page.draw("stress", panels, objective.caption, columns=2 if len(panels) == 4 else 3, size=(3.8, 3.4))
    return page


def stress_answers(study: Study) -> list[str]:
    """One paragraph for each candidate and kind of impairment, and then what success means."""
    describe_effect = _effect_on_error if study.objective.scores_error else _effect_on_cost
    answers = []
    for ramp in ramps_of(study):
        limit = verdict_on(study, ramp.condition, ramp.candidate).estimate
        sentences = [f"With {ramp.name}, {_limit(study, ramp, limit)}", *_open_interval(study, ramp, limit)]
        answers.append(" ".join([*sentences, *describe_effect(study, ramp)]))
    answers += [_ranking(study, contest) for contest in contests_of(study)]
    answers += _without_messages(study)
    answers.append(f"A run counts as a success if it {criterion(study)}.")
    return answers


def _outcome_rows(study: Study) -> words.Rows:
    rows = [["series", "loss", "nodes localized", "frames (× those at the least loss)", "failed runs"]]
    rows[0] += OUTCOMES.values()
    for name, cells in _series(study)[LOSS].items():
        for cell in cells:
            outcomes = Counter(_failed_runs(study, [cell])["fate"])
            factor = words.interval(_cost_factor(study, cell, cells[0]))
            row = [name, LOSS.amount_in(study, cell), placed_in(study, cell), factor, str(outcomes.total())]
            rows.append(row + [str(outcomes[outcome]) for outcome in OUTCOMES])
    return rows


def _draw(panel: Axes, study: Study, name: str, impairment: Impairment) -> None:
    draw(panel, study, name, f"link.{impairment.name}", _series(study)[impairment])
    if name == "success_rate":
        level = 100 * study.header["question"]["level"]
        panel.axhline(level, color=figures.GREY, linestyle="-.", linewidth=1, label="required success rate")


def _ranking(study: Study, contest: Contest) -> str:
    verdict = ranking_in(study, contest)
    impairment = verdict.metric.removeprefix("tolerated_")
    most = f"tolerates the most {impairment}"
    if verdict.winner:
        return introduce(contest, f"{verdict.winner} {most}.")
    return introduce(contest, f"{cannot_tell(verdict.leaders, f'tolerates more {impairment}', most)}.")


def _holds_without_messages(study: Study) -> bool:
    question = study.header["question"]
    baseline = question.get("without_messages")
    return bool(baseline and baseline["successes"] / baseline["trials"] >= question["level"])


def _without_messages(study: Study) -> list[str]:
    """Says how the filter that sends nothing fares, if the study ran it."""
    baseline = study.header["question"].get("without_messages")
    if not baseline:
        reason = study.header["question"].get("no_baseline")
        return [f"The filter that sends no messages was not run, because {reason}."] if reason else []
    text = (
        f"The filter {baseline['protocol']}, which sends no messages, holds the target in {baseline['successes']} of "
        f"{counted(baseline['trials'], 'run')} without loss"
    )
    if baseline["rmse"] is not None:
        text += f", with a median RMSE of {words.number(baseline['rmse'], 'm')}"
    if _holds_without_messages(study):
        key = "stop.target_p95" if study.has_p95_target else "stop.target_rmse"
        return [f"{text}. {NEEDS_NO_MESSAGES} Set a lower {key}."]
    return [f"{text}."]


def _effect_on_error(study: Study, ramp: Ramp) -> list[str]:
    cells = ramp.cells
    impairment = ramp.impairment
    ends = dict.fromkeys([cells[0], cells[-1]])
    errors = [f"{error_in(study, cell)} at {impairment.phrase(study, cell)}" for cell in ends]
    sentences = [f"The RMSE is {words.listed(errors)}."]
    if study.has_p95_target:
        percentiles = [f"{p95_in(study, cell)} at {impairment.phrase(study, cell)}" for cell in ends]
        sentences.append(f"The 95th percentile is {words.listed(percentiles)}.")
    return sentences


def _effect_on_cost(study: Study, ramp: Ramp) -> list[str]:
    cells = ramp.cells
    impairment = ramp.impairment
    sentences = []
    failed = _failed_runs(study, cells)
    if failed["fate"].notna().any():
        late = np.array([(_failed_runs(study, [cell])["fate"] == "late").sum() for cell in cells])
        sentences.append(f"That holds for a limit of {budget(study, cells[0])}.")
        sentences.append(
            f"With {failed['longer_rounds'].max():,} rounds, {_limit(study, ramp, ramp.limit(study, late))}"
        )
        sentences.append(_outcomes_sentence(failed))
    elif any(short_of_rounds(study, cell) for cell in cells):
        sentences.append(f"That holds for a limit of {budget(study, cells[0])}, and more rounds may change it.")
    sentences += _cost_growth(study, cells, impairment)

    worst = min(cells, key=lambda cell: study.estimate(cell, "placed").value)
    if study.estimate(worst, "placed").value < 1:
        share = placed_in(study, worst)
        sentences.append(f"At {impairment.phrase(study, worst)}, only {share} of the nodes are localized.")
    else:
        sentences.append("Every node is localized.")
    return sentences


def _series(study: Study) -> dict[Impairment, Series]:
    """The configurations of each ramp, by impairment and name."""
    series: dict[Impairment, Series] = {LOSS: {}, LATENCY: {}}
    for ramp in ramps_of(study):
        series[ramp.impairment][ramp.name] = ramp.cells
    return series


def _failed_runs(study: Study, cells: list[int]) -> pd.DataFrame:
    return study.runs[study.runs["cell"].isin(cells) & ~study.runs["converged"]]


def _cost_factor(study: Study, cell: int, baseline: int) -> Estimate:
    """A run that is only late counts at what it then cost, so that the limit on rounds does not decide this."""
    in_time = study.paired(cell, baseline, "frames_to_converge")
    late = study.paired(cell, baseline, "longer_frames")
    frames, baseline_frames = np.fmin(in_time, late)
    return median_ratio(frames, baseline_frames)


def _cost_growth(study: Study, cells: list[int], impairment: Impairment) -> list[str]:
    """Gives the first, the middle and the last of the factors that are known."""
    baseline = cells[0]
    factors = {cell: _cost_factor(study, cell, baseline) for cell in cells[1:]}
    known = [cell for cell, factor in factors.items() if 0 < factor.value < math.inf]
    if not known:
        return []
    shown = dict.fromkeys([known[0], known[len(known) // 2], known[-1]])
    parts = [f"{words.interval(factors[cell])} at {impairment.phrase(study, cell)}" for cell in shown]
    return [
        f"Compared with {impairment.phrase(study, baseline)}, the number of frames needed is multiplied by "
        f"{words.listed(parts)}."
    ]


def _outcomes_sentence(failed: pd.DataFrame) -> str:
    parts = []
    for outcome, phrase in OUTCOMES.items():
        runs = failed[failed["fate"] == outcome]
        if runs.empty:
            continue
        part = f"{len(runs):,} {phrase}"
        errors = runs["longer_rmse"].dropna()
        if outcome == "stuck" and len(errors):
            part += f" (at a median RMSE of {words.number(errors.median(), 'm')})"
        parts.append(part)
    return f"Of the {counted(len(failed), 'failed run')}, {words.listed(parts)} when given more rounds."


def _limit(study: Study, ramp: Ramp, limit: Estimate) -> str:
    """Says where the success rate falls below the study's level, with the interval of that limit."""
    if math.isnan(limit.value):
        return "too few runs have finished to give a limit."
    impairment = ramp.impairment
    least = impairment.phrase(study, ramp.cells[0])
    most = impairment.phrase(study, ramp.cells[-1])
    required = f"{100 * study.header['question']['level']:g} %"
    value, low, high = (impairment.amount(part, impairment.rounding) for part in limit)

    if limit.value == -math.inf:
        text = f"the success rate is already below {required} at {least}"
    elif limit.value == math.inf:
        text = f"the success rate stays at {required} or more up to {most}, the highest value tried"
    else:
        text = f"the success rate falls below {required} at a {impairment.name} of {value}"

    if math.isfinite(limit.low) and math.isfinite(limit.high):
        ends = f"{low} to {high}"
    elif math.isfinite(limit.low):
        ends = f"at least {low}"
    elif math.isfinite(limit.high):
        ends = f"at most {high}"
    elif limit.low == math.inf:
        ends = f"above {impairment.amount_in(study, ramp.cells[-1])}"
    elif limit.high == -math.inf:
        return f"{text} (with 95 % confidence)."
    else:
        return f"{text}, but these trials are too few to bound the limit."
    return f"{text} (95 % interval of the limit: {ends})."


def _open_interval(study: Study, ramp: Ramp, limit: Estimate) -> list[str]:
    """Explains an interval that has no lower end, and says what would give it one."""
    if limit.low != -math.inf or limit.high == -math.inf:
        return []
    level = study.header["question"]["level"]
    runs = study.of(ramp.cells[0])
    text = (
        f"At {ramp.impairment.phrase(study, ramp.cells[0])}, {runs['converged'].sum():,} of "
        f"{counted(len(runs), 'run')} succeeded, which does not confirm a rate of {100 * level:g} %."
    )
    needed = fewest_to_confirm(level)
    if len(runs) < needed:
        return [text, f"That takes at least {needed} trials."]
    return [text]
