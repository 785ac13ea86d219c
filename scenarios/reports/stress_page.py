"""How much loss? Where success falls, what loss costs before that, and whether failed runs are slow or broken."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from scenarios.reports import figures, words
from scenarios.reports.page import Page, first_sentence
from scenarios.reports.sweep_report import INTERVALS, base_page, budget, criterion, draw, label, placed_in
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


def stress_page(study: Study) -> Page:
    page = base_page(study, "Stress")
    page.answers += stress_answers(study)
    rows = [["", "loss", "placed", "frames, against the least loss", "failed", *FATES.values()]]
    for name, cells in _series(study).items():
        for cell in cells:
            fates = Counter(_failed(study, [cell])["fate"])
            counts = [fates.total(), *(fates[fate] for fate in FATES)]
            rows.append(
                [
                    name,
                    _percent(_loss(study, cell)),
                    placed_in(study, cell),
                    words.interval(_factor(study, cell, cells[0])),
                    *map(str, counts),
                ]
            )
    page.tables["The factor by which loss raises the cost, and what more rounds made of the runs that failed"] = rows
    names = ("success_rate", "frames_to_converge", "rmse")
    page.draw(
        "stress", {name: partial(draw_stress, study=study, name=name) for name in names}, INTERVALS, size=(3.8, 3.4)
    )
    page.headline = f"{first_sentence(page.answers[0])[:-1]}, given {budget(study, 0)}."
    return page


def draw_stress(panel: Axes, study: Study, name: str) -> None:
    draw(panel, study, name, "link.loss", _series(study))
    if name == "success_rate":
        level = 100 * study.header["question"]["level"]
        panel.axhline(level, color=figures.GREY, linestyle="-.", linewidth=1, label="chosen level")


def stress_answers(study: Study) -> list[str]:
    level, found = study.header["question"]["level"], []
    for name, cells in _series(study).items():
        losses = np.array([_loss(study, cell) for cell in cells])
        successes, trials = study.summary.loc[cells, ["converged", "trials"]].to_numpy(int).T
        worst = min(cells, key=lambda cell: study.estimate(cell, "placed").value)
        sentences = [f"With {name}, {_limit(tolerated_loss(losses, successes, trials, level), losses, level)}"]
        failed = _failed(study, cells)
        if len(failed) and failed["fate"].notna().any():
            late = np.array([(_failed(study, [cell])["fate"] == "late").sum() for cell in cells])
            longer = _limit(tolerated_loss(losses, successes + late, trials, level), losses, level)
            sentences += [
                f"That is for {budget(study, cells[0])}; with {failed['longer_rounds'].max():,}, {longer}",
                _fates(failed),
            ]
        elif len(failed):
            sentences.append(f"That is for {budget(study, cells[0])}, and more may change it.")
        sentences += _factors(study, cells)
        if study.estimate(worst, "placed").value < 1:
            sentences.append(
                f"At {_percent(_loss(study, worst))} loss, only {placed_in(study, worst)} of the nodes are placed."
            )
        else:
            sentences.append("Every node is placed.")
        found.append(" ".join(sentences))
    return [*found, f"Success means that a run {criterion(study)}."]


def _series(study: Study) -> dict[str, list[int]]:
    series = defaultdict(list)
    for cell, values in enumerate(study.cells):
        frames, seconds = study.setting(cell, "link.burst"), study.setting(cell, "link.burst_time")
        kind = (
            f"bursts of {frames:g} frames" if frames else f"bursts of {seconds:g} s" if seconds else "independent loss"
        )
        contender = label(values, study.header["question"].get("varied", []))
        series[f"{contender} and {kind}" if contender else kind].append(cell)
    return series


def _loss(study: Study, cell: int) -> float:
    return study.cells[cell]["link.loss"]


def _failed(study: Study, cells: list[int]) -> pd.DataFrame:
    return study.runs[study.runs["cell"].isin(cells) & ~study.runs["converged"]]


def _factor(study: Study, cell: int, baseline: int) -> Estimate:
    """A run that is only late counts at what it then cost, so that the round budget does not decide this."""
    in_time, late = (study.paired(cell, baseline, name) for name in ("frames_to_converge", "longer_frames"))
    ours, theirs = np.fmin(in_time, late)
    return median_ratio(ours, theirs)


def _factors(study: Study, cells: list[int]) -> list[str]:
    known = {cell: factor for cell in cells[1:] if 0 < (factor := _factor(study, cell, cells[0])).value < math.inf}
    shown = dict.fromkeys([*known][k] for k in (0, len(known) // 2, -1) if known)
    parts = [f"{words.interval(known[cell])} at {_percent(_loss(study, cell))}" for cell in shown]
    against = f"Against {_percent(_loss(study, cells[0]))} loss, it takes more frames by a factor of"
    return [f"{against} {words.listed(parts)}."] if parts else []


def _fates(failed: pd.DataFrame) -> str:
    parts = []
    for fate, phrase in FATES.items():
        if len(runs := failed[failed["fate"] == fate]):
            error = runs["longer_rmse"].dropna()
            stuck = f" (median {words.number(error.median(), 'm')})" if fate == "stuck" and len(error) else ""
            parts.append(f"{len(runs):,} {'is' if len(runs) == 1 else 'are'} {phrase}{stuck}")
    return f"Of the {len(failed):,} that failed, {'; '.join(parts)}."


def _percent(share: float) -> str:
    return f"{100 * share:g} %"


def _limit(limit: Estimate, losses: np.ndarray, level: float) -> str:
    def shown(loss: float) -> str:
        if math.isfinite(loss):
            return f"{100 * loss:.0f} %"
        return f"over {_percent(losses[-1])}" if loss > 0 else f"{_percent(losses[0])} or less"

    if math.isnan(limit.value):
        return "too few runs have finished to say."
    bounds = "" if limit.low == limit.high else f" (95 % interval: {shown(limit.low)} to {shown(limit.high)})"
    if limit.value == -math.inf:
        return f"success is under {_percent(level)} already at {_percent(losses[0])} loss{bounds}."
    if limit.value == math.inf:
        return f"success stays over {_percent(level)} up to {_percent(losses[-1])} loss, the most tried{bounds}."
    return f"success falls under {_percent(level)} at a loss of {shown(limit.value)}{bounds}."
