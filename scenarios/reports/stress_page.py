"""How much loss or latency? Where success falls, what is lost before that, and why the failed runs failed."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from scenarios.reports import figures, words
from scenarios.reports.page import Page, first_sentence
from scenarios.reports.sweep_report import (
    Series,
    base_page,
    budget,
    criterion,
    draw,
    error_in,
    grouped,
    placed_in,
    target_of,
)
from scenarios.studies.statistics import Estimate, median_ratio, tolerated_loss
from scenarios.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FATES = {
    "late": "late",
    "improving": "still improving",
    "stuck": "stuck at an error",
    "diverging": "diverging",
}


class Axis(NamedTuple):
    """An impairment that is raised step by step, and how its values are written."""

    name: str
    unit: str
    scale: float  # from the setting to that unit
    rounding: str  # the format of an interpolated value

    def values(self, study: Study, cells: list[int]) -> np.ndarray:
        return np.array([study.cells[cell][f"link.{self.name}"] for cell in cells])

    def amount(self, value: float, form: str = "g") -> str:
        return f"{self.scale * value:{form}} {self.unit}"

    def of(self, study: Study, cell: int) -> str:
        return self.amount(self.values(study, [cell])[0])


LOSS = Axis("loss", "%", 100, ".0f")
LATENCY = Axis("latency", "s", 1, ".2g")


def stress_page(study: Study) -> Page:
    objective = study.objective
    page = base_page(study, "Stress")
    page.answers += stress_answers(study)
    terms = objective.terms.format(target=target_of(study, 0), budget=budget(study, 0))
    page.headline = f"{first_sentence(page.answers[0])[:-1]}, {terms}."
    frames = study.runs["total_frames"].dropna()
    if len(frames) and not frames.any():
        page.headline = "Nothing is sent, so neither loss nor latency can matter."
        page.answers.insert(0, page.headline)
    if objective.has_budget:
        caption = "The factor by which loss raises the cost, and what more rounds made of the runs that failed"
        page.tables[caption] = _fate_rows(study)
    series = _series(study)
    parts = {}
    if series[LOSS]:
        parts = {
            panel: partial(_draw, study=study, name=name, axis=LOSS) for panel, name in objective.stress_panels.items()
        }
    if series[LATENCY]:
        parts["latency"] = partial(_draw, study=study, name=objective.score, axis=LATENCY)
    page.draw("stress", parts, objective.caption, columns=2 if len(parts) == 4 else 3, size=(3.8, 3.4))
    return page


def _fate_rows(study: Study) -> words.Rows:
    rows = [["", "loss", "placed", "frames, against the least loss", "failed", *FATES.values()]]
    for name, cells in _series(study)[LOSS].items():
        for cell in cells:
            fates = Counter(_failed(study, [cell])["fate"])
            counts = [fates.total(), *(fates[fate] for fate in FATES)]
            factor = words.interval(_factor(study, cell, cells[0]))
            rows.append([name, LOSS.of(study, cell), placed_in(study, cell), factor, *map(str, counts)])
    return rows


def _draw(panel: Axes, study: Study, name: str, axis: Axis) -> None:
    draw(panel, study, name, f"link.{axis.name}", _series(study)[axis])
    if name == "success_rate":
        level = 100 * study.header["question"]["level"]
        panel.axhline(level, color=figures.GREY, linestyle="-.", linewidth=1, label="chosen level")


def stress_answers(study: Study) -> list[str]:
    effect = {"frames_to_converge": _effect_on_cost, "rmse": _effect_on_error}[study.objective.score]
    answers = []
    for axis, series in _series(study).items():
        for name, cells in series.items():
            answers.append(" ".join([f"With {name}, {_limit(study, cells, axis)}", *effect(study, cells, axis)]))
    return [*answers, f"Success means that a run {criterion(study)}."]


def _effect_on_error(study: Study, cells: list[int], axis: Axis) -> list[str]:
    first, last = (error_in(study, cell) for cell in (cells[0], cells[-1]))
    return [f"The error goes from {first} to {last} at {axis.of(study, cells[-1])} {axis.name}."]


def _effect_on_cost(study: Study, cells: list[int], axis: Axis) -> list[str]:
    sentences = []
    failed = _failed(study, cells)
    if failed["fate"].notna().any():
        late = np.array([(_failed(study, [cell])["fate"] == "late").sum() for cell in cells])
        longer = f"with {failed['longer_rounds'].max():,}, {_limit(study, cells, axis, late)}"
        sentences += [f"That is for {budget(study, cells[0])}; {longer}", _fates(failed)]
    elif len(failed):
        sentences.append(f"That is for {budget(study, cells[0])}, and more may change it.")
    sentences += _factors(study, cells, axis)
    worst = min(cells, key=lambda cell: study.estimate(cell, "placed").value)
    if study.estimate(worst, "placed").value < 1:
        placed = placed_in(study, worst)
        return [*sentences, f"At {axis.of(study, worst)} {axis.name}, only {placed} of the nodes are placed."]
    return [*sentences, "Every node is placed."]


def _series(study: Study) -> dict[Axis, Series]:
    """Each contender's cells along each axis. Those of loss come first in its block, and are split by kind of burst."""
    question = study.header["question"]
    series: dict[Axis, Series] = {LOSS: defaultdict(list), LATENCY: defaultdict(list)}
    for contender, cells in grouped(study, question.get("varied", [])).items():
        for place, cell in enumerate(cells):
            axis = LOSS if place < question.get("losses", len(cells)) else LATENCY
            if frames := study.setting(cell, "link.burst"):
                kind = f"bursts of {frames:g} frames"
            elif seconds := study.setting(cell, "link.burst_time"):
                kind = f"bursts of {seconds:g} s"
            else:
                kind = "independent loss" if axis == LOSS else "no loss"
            series[axis][f"{contender} and {kind}" if contender else kind].append(cell)
    return series


def _failed(study: Study, cells: list[int]) -> pd.DataFrame:
    return study.runs[study.runs["cell"].isin(cells) & ~study.runs["converged"]]


def _factor(study: Study, cell: int, baseline: int) -> Estimate:
    """A run that is only late counts at what it then cost, so that the round budget does not decide this."""
    in_time, late = (study.paired(cell, baseline, name) for name in ("frames_to_converge", "longer_frames"))
    ours, theirs = np.fmin(in_time, late)
    return median_ratio(ours, theirs)


def _factors(study: Study, cells: list[int], axis: Axis) -> list[str]:
    known = {cell: factor for cell in cells[1:] if 0 < (factor := _factor(study, cell, cells[0])).value < math.inf}
    shown = dict.fromkeys([*known][k] for k in (0, len(known) // 2, -1) if known)
    parts = [f"{words.interval(known[cell])} at {axis.of(study, cell)}" for cell in shown]
    against = f"Against {axis.of(study, cells[0])} {axis.name}, it takes more frames by a factor of"
    return [f"{against} {words.listed(parts)}."] if parts else []


def _fates(failed: pd.DataFrame) -> str:
    parts = []
    for fate, phrase in FATES.items():
        if len(runs := failed[failed["fate"] == fate]):
            error = runs["longer_rmse"].dropna()
            stuck = f" (median {words.number(error.median(), 'm')})" if fate == "stuck" and len(error) else ""
            parts.append(f"{len(runs):,} {'is' if len(runs) == 1 else 'are'} {phrase}{stuck}")
    return f"Of the {len(failed):,} that failed, {'; '.join(parts)}."


def _limit(study: Study, cells: list[int], axis: Axis, late: np.ndarray | int = 0) -> str:
    """Where success falls under the study's level, if `late` more runs of each cell count as successes."""
    level = study.header["question"]["level"]
    values = axis.values(study, cells)
    successes, trials = study.summary.loc[cells, ["converged", "trials"]].to_numpy(int).T
    limit = tolerated_loss(values, successes + late, trials, level)
    least, most = axis.amount(values[0]), axis.amount(values[-1])

    def shown(value: float) -> str:
        if math.isfinite(value):
            return axis.amount(value, axis.rounding)
        return f"over {most}" if value > 0 else f"{least} or less"

    if math.isnan(limit.value):
        return "too few runs have finished to say."
    bounds = "" if limit.low == limit.high else f" (95 % interval: {shown(limit.low)} to {shown(limit.high)})"
    if limit.value == -math.inf:
        return f"success is under {100 * level:g} % already at {least} {axis.name}{bounds}."
    if limit.value == math.inf:
        return f"success stays over {100 * level:g} % up to {most} {axis.name}, the most tried{bounds}."
    return f"success falls under {100 * level:g} % at a {axis.name} of {shown(limit.value)}{bounds}."
