"""How many messages? An observer with the truth counts them up to the target, and the nodes until they fall silent."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import partial
from typing import TYPE_CHECKING

from scenarios.reports import words
from scenarios.reports.page import Page
from scenarios.reports.sweep_report import INTERVALS, base_page, budget, draw, goal, label, placed_in
from scenarios.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def cost_page(study: Study) -> Page:
    page = base_page(study, "Cost")
    page.answers += cost_answers(study)
    sizes = {name: [cells[0], *cells[_targets(study) :]] for name, cells in _blocks(study).items()}
    resized = any(len(cells) > 1 for cells in sizes.values())
    parts = {"accuracy": partial(draw_cost, study=study)}
    if resized:
        parts["size"] = partial(draw, study=study, name="frames_to_converge", along="network.unknowns", series=sizes)
    page.draw("cost", parts, INTERVALS + " Sizes are at the same density." * resized)
    page.headline = _headline(study)
    return page


def _headline(study: Study) -> str:
    parts = []
    for name, (cell, *_) in [*_blocks(study).items()][:4]:
        each = study.estimate(cell, "frames_to_converge").value / study.of(cell)["nodes"].to_numpy(
            float, na_value=1
        ).max(initial=1)
        cost = (
            f"takes {words.number(each)} frames a node"
            if math.isfinite(each)
            else f"mostly needs over {budget(study, cell)}"
        )
        placed = f", with {placed_in(study, cell)} placed" * (study.estimate(cell, "placed").value < 1)
        parts.append(f"{name or study.setting(cell, 'protocol.name')} {cost}{placed}")
    return f"To {goal(study, 0)}, {words.listed(parts)}."


def draw_cost(panel: Axes, study: Study) -> None:
    key = study.keys[0]
    draw(
        panel,
        study,
        "frames_to_converge",
        key,
        {name: cells[: _targets(study)] for name, cells in _blocks(study).items()},
    )
    asked = {"stop.target_ratio": "RMSE asked for (× the reference's)", "stop.target_rmse": "RMSE asked for (m)"}
    panel.set_xlabel(asked.get(key, "movement allowed (m)"))


def cost_answers(study: Study) -> list[str]:
    found = []
    for name, cells in _blocks(study).items():
        targets, sizes, opening = (
            cells[: _targets(study)],
            cells[_targets(study) :],
            f"With {name}, to" if name else "To",
        )
        found += [
            _cost(study, cell, f"{opening} {goal(study, cell)}") for cell in dict.fromkeys([targets[0], targets[-1]])
        ]
        if sizes:
            largest = max(sizes, key=lambda cell: study.cells[cell]["network.unknowns"])
            size = f"with {study.cells[largest]['network.unknowns']} unknowns at the same density"
            found.append(_cost(study, largest, f"{opening} {goal(study, largest)} {size}"))
        found += _silence(study, cells[0], f"With {name}, the" if name else "The")
    return found


def _targets(study: Study) -> int:
    return study.header["question"]["targets"]


def _blocks(study: Study) -> dict[str, list[int]]:
    blocks = defaultdict(list)
    for cell, values in enumerate(study.cells):
        blocks[label(values, study.header["question"].get("varied", []))].append(cell)
    return blocks


def _cost(study: Study, cell: int, opening: str) -> str:
    success = words.percent(study.estimate(cell, "success_rate"))
    within = (
        f"{success} of runs get there within {budget(study, cell)}, and {placed_in(study, cell)} of the nodes "
        "are placed"
    )
    if not math.isfinite(study.estimate(cell, "frames_to_converge").value):
        return f"{opening}, the median cost is not reached: {within}."
    bought = study.estimate(cell, "rmse_to_converge").value
    error = "" if math.isnan(bought) else f", for an RMSE of {words.number(bought, 'm')}"
    return f"{opening} takes a median of {_spent(study, cell, 'converge')}{error}; {within}."


def _silence(study: Study, cell: int, opening: str) -> list[str]:
    silent, nodes = study.estimate(cell, "silence_rate"), study.of(cell)["nodes"].max()
    if math.isnan(silent.value):
        return []  # a store from before this was kept
    opening += " nodes cannot tell that they are there, as only an observer can."
    if not math.isfinite(study.estimate(cell, "frames_to_silence").value):
        each = (
            words.number(study.estimate(cell, "total_frames").value / nodes) if study.of(cell)["nodes"].any() else "n/a"
        )
        mend = f"{'Raise' if study.setting(cell, 'stop.quiet') else 'Set'} stop.quiet, or raise stop.rounds."
        sent = f"within {budget(study, cell)}, in which they send {each} frames a node"
        return [f"{opening} They {'seldom' if silent.value else 'do not'} fall silent {sent}. {mend}"]
    left = study.estimate(cell, "rmse_to_silence").value
    error = "" if math.isnan(left) else f", at an RMSE of {words.number(left, 'm')}"
    return [
        f"{opening} They fall silent after {_spent(study, cell, 'silence')}{error}, in {words.percent(silent)} of runs."
    ]


def _spent(study: Study, cell: int, end: str) -> str:
    frames, messages = (study.estimate(cell, f"{name}_to_{end}") for name in ("frames", "messages"))
    nodes = study.of(cell)["nodes"].max()
    text = f"{words.interval(frames)} frames, or {words.number(frames.value / nodes)} a node"
    return text if messages.value == frames.value else f"{text} ({words.number(messages.value / nodes)} messages)"
