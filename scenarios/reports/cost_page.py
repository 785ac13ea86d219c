"""The page of `netsim cost`: how many messages does a given error cost?

For static nodes, the study varies the target. An observer who knows the truth counts the frames up to each target,
and also until the nodes fall silent. For moving nodes it varies the update period: see `period_costs`.
"""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

from scenarios.reports import words
from scenarios.reports.cost_verdicts import verdict_sentence
from scenarios.reports.page import Page
from scenarios.reports.period_costs import add_period_costs
from scenarios.reports.success_words import budget, goal
from scenarios.reports.sweep_report import base_page, draw, placed_in
from scenarios.studies.contests import contests_of
from scenarios.studies.names import Series, by_candidate
from scenarios.studies.study import Study, count_key
from scenarios.studies.verdicts import figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_IN_HEADLINE = 4  # candidates
TARGET_LABELS = {
    "stop.target_ratio": "target RMSE (× centralized reference)",
    "stop.target_rmse": "target RMSE (m)",
}


def cost_page(study: Study) -> Page:
    """The report of a cost study: its answers, table and figures."""
    page = base_page(study, "Cost")
    if study.objective.cost_axis == "period":
        add_period_costs(page, study)
    else:
        _add_target_costs(page, study)
    return page


def cost_answers(study: Study) -> list[str]:
    """For each candidate, the cost of the first and last target, of the largest network, and until silence."""
    target_count = study.header["question"]["targets"]
    answers = []
    for candidate, cells in by_candidate(study).items():
        targets = cells[:target_count]
        other_sizes = cells[target_count:]
        for cell in dict.fromkeys([targets[0], targets[-1]]):
            answers.append(words.sentence_with(candidate, _cost_of_target(study, cell)))
        if other_sizes:
            largest = max(other_sizes, key=lambda cell: study.cells[cell][count_key(study)])
            size = f"{study.cells[largest][count_key(study)]} unknown nodes at the same density"
            setting = f"{candidate} and {size}" if candidate else size
            answers.append(words.sentence_with(setting, _cost_of_target(study, largest)))
        has_silence = not math.isnan(study.estimate(cells[0], "silence_rate").value)  # an older store does not
        if has_silence:
            answers.append(words.sentence_with(candidate, _cost_until_silence(study, cells[0])))
    for contest in contests_of(study):
        answers.append(f"The candidates are ranked at the first target. {verdict_sentence(study, contest)}")
    return answers


def _add_target_costs(page: Page, study: Study) -> None:
    page.headline = _headline(study)
    page.answers += cost_answers(study)
    target_count = study.header["question"]["targets"]
    candidates = by_candidate(study)
    targets = {name: cells[:target_count] for name, cells in candidates.items()}
    sizes = {name: [cells[0], *cells[target_count:]] for name, cells in candidates.items()}
    panels = {"accuracy": partial(_draw_against_target, study=study, series=targets)}
    caption = study.objective.caption
    if any(len(cells) > 1 for cells in sizes.values()):
        panels["size"] = partial(draw, study=study, name="frames_to_converge", along=count_key(study), series=sizes)
        caption += " Networks of all sizes have the same density."
    page.draw("cost", panels, caption)


def _headline(study: Study) -> str:
    clauses = []
    for candidate, cells in list(by_candidate(study).items())[:MOST_IN_HEADLINE]:
        cell = cells[0]
        name = candidate or study.setting(cell, "protocol.name")
        nodes = study.of(cell)["nodes"].to_numpy(float, na_value=1).max(initial=1)
        frames_per_node = figure_of(study, cell).estimate.value / nodes
        if math.isfinite(frames_per_node):
            clause = f"{name} needs {words.number(frames_per_node)} frames per node"
        elif study.of(cell)["diverged"].any():
            clause = f"{name} diverges or fails in at least half of the trials"
        else:
            clause = f"{name} needs more than {budget(study, cell)} in at least half of the trials"
        if study.estimate(cell, "placed").value < 1:
            clause += f" (with {placed_in(study, cell)} of the nodes localized)"
        clauses.append(clause)
    return f"To {goal(study, 0)}, {words.listed(clauses)}."


def _draw_against_target(panel: Axes, study: Study, series: Series) -> None:
    key = study.keys[0]
    draw(panel, study, "frames_to_converge", key, series)
    panel.set_xlabel(TARGET_LABELS.get(key, "movement allowed (m)"))


def _cost_of_target(study: Study, cell: int) -> str:
    if math.isfinite(figure_of(study, cell).estimate.value):
        sentences = [f"the network needs {_frames_sent(study, cell, 'converge')} to {goal(study, cell)}."]
        sentences.append(_per_node(study, cell, "converge"))
        sentences += _error_then(study, cell, "converge")
    else:
        sentences = [f"at least half of the runs do not {goal(study, cell)}, so there is no median cost."]
    success = words.percent(study.estimate(cell, "success_rate"), words.INTERVAL)
    sentences.append(
        f"Within {budget(study, cell)}, {success} of the runs succeed, and {placed_in(study, cell)} of the nodes "
        "are localized."
    )
    return " ".join(sentences)


def _cost_until_silence(study: Study, cell: int) -> str:
    sentences = ["the nodes do not know when they have reached the target, because only an observer sees the error."]
    silence_rate = study.estimate(cell, "silence_rate")
    if math.isfinite(study.estimate(cell, "frames_to_silence").value):
        sentences.append(f"They fall silent after {_frames_sent(study, cell, 'silence')}.")
        sentences.append(_per_node(study, cell, "silence"))
        sentences += _error_then(study, cell, "silence")
        sentences.append(f"They fall silent in {words.percent(silence_rate, words.INTERVAL)} of the runs.")
        return " ".join(sentences)

    how_often = "seldom" if silence_rate.value else "do not"
    sentences.append(f"They {how_often} fall silent within {budget(study, cell)}.")
    nodes = study.of(cell)["nodes"]
    if nodes.any():
        frames_per_node = study.estimate(cell, "total_frames").value / nodes.max()
        sentences.append(f"In that time they send {words.number(frames_per_node)} frames per node.")
    if study.of(cell)["diverged"].any():
        return " ".join(sentences)
    action = "raise" if study.setting(cell, "stop.quiet") else "set"
    sentences.append(f"To let them fall silent, {action} stop.quiet or raise stop.rounds.")
    return " ".join(sentences)


def _frames_sent(study: Study, cell: int, end: str) -> str:
    """`end` is "converge" or "silence", here and below."""
    return f"a median of {words.explained_interval(study.estimate(cell, f'frames_to_{end}'), 'frames')}"


def _per_node(study: Study, cell: int, end: str) -> str:
    frames = study.estimate(cell, f"frames_to_{end}").value
    messages = study.estimate(cell, f"messages_to_{end}").value
    nodes = study.of(cell)["nodes"].max()
    text = f"That is {words.number(frames / nodes)} frames per node"
    if messages != frames:
        text += f", for {words.number(messages / nodes)} messages per node"
    return f"{text}."


def _error_then(study: Study, cell: int, end: str) -> list[str]:
    error = study.estimate(cell, f"rmse_to_{end}").value
    return [] if math.isnan(error) else [f"The RMSE is then {words.number(error, 'm')}."]
