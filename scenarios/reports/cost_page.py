"""How many messages does an error cost?

Along targets, an observer with the truth counts them up to each target, and the nodes until they fall silent. Along
periods, the answer is the cheapest period that holds each target.
"""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

from netsim.errors import counted
from scenarios.reports import words
from scenarios.reports.page import Page, first_sentence
from scenarios.reports.sweep_report import (
    Series,
    base_page,
    budget,
    cost_in,
    draw,
    draw_panels,
    error_in,
    goal,
    grouped,
    has_batteries,
    placed_in,
    ranked,
)
from scenarios.runs.objective import Tracking
from scenarios.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HELD = 0.8  # the share of the runs that must hold a target, for a period to be enough


def cost_page(study: Study) -> Page:
    page = base_page(study, "Cost")
    fill = {"target": _along_targets, "period": _along_periods}[study.objective.cost_axis]
    fill(page, study)
    return page


def _along_targets(page: Page, study: Study) -> None:
    page.answers += cost_answers(study)
    sizes = {name: [cells[0], *cells[_targets(study) :]] for name, cells in _blocks(study).items()}
    resized = any(len(cells) > 1 for cells in sizes.values())
    parts = {"accuracy": partial(draw_cost, study=study)}
    if resized:
        parts["size"] = partial(draw, study=study, name="frames_to_converge", along="network.unknowns", series=sizes)
    page.draw("cost", parts, study.objective.caption + (" Sizes are at the same density." if resized else ""))
    page.headline = _headline(study)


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


def _blocks(study: Study) -> Series:
    return grouped(study, study.header["question"].get("varied", []))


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


def _along_periods(page: Page, study: Study) -> None:
    question = study.header["question"]
    blocks = _blocks(study)
    periods = {name: cells[: question["periods"]] for name, cells in blocks.items()}
    sizes = {name: [cells[question["own"]], *cells[question["periods"] :]] for name, cells in blocks.items()}
    targets, notes = _targets_to_hold(study, [cells[0] for cells in sizes.values()])
    for name, cells in periods.items():
        opening = f"With {name}, holding" if name else "Holding"
        page.answers += [f"{opening} an RMSE of {target:g} m {_holding(study, cells, target)}" for target in targets]
        if len(cells) > 1 and len({cost_in(study, cell) for cell in cells}) == 1:
            page.answers.append(f"The period does not change what {name or 'this protocol'} sends.")
        if len(sizes[name]) > 1:
            page.answers.append(_crowd(study, name, sizes[name]))
    page.answers += notes
    page.headline = first_sentence(page.answers[0])
    draw_panels(page, study, "cost", "schedule.period", periods)
    if any(len(cells) > 1 for cells in sizes.values()):
        names = ("rmse", "readings_a_second", "availability")
        parts = {name: partial(draw, study=study, name=name, along="network.unknowns", series=sizes) for name in names}
        page.draw("crowd", parts, "The same floor, with other numbers of moving nodes.")


def _targets_to_hold(study: Study, own_cells: list[int]) -> tuple[list[float], list[str]]:
    """The targets in metres, and notes on where they come from. `own_cells` have the scenario's own period."""
    question = study.header["question"]
    if question["rmses"]:
        return question["rmses"], []
    if question["ratios"]:
        reference = study.estimate(question["own"], "reference_rmse").value
        if not math.isfinite(reference):
            return [], ["These runs have no centralized reference, so ratios give no target. Use --rmses."]
        metres = words.number(reference, "m")
        note = f"The targets are multiples of the reference's {metres}, at the scenario's own period."
        return [float(f"{ratio * reference:.3g}") for ratio in question["ratios"]], [note]
    worst = max(study.estimate(cell, "rmse").value for cell in own_cells)
    if not math.isfinite(worst):
        return [], ["No node found itself, so no error is held."]
    note = "No target was set, so these are a little and well above the error at the scenario's own period."
    return [float(f"{factor * worst:.2g}") for factor in (1.25, 2.5)], [f"{note} Choose with --rmses."]


def _holding(study: Study, cells: list[int], target: float) -> str:
    """What it takes to hold the target, as the rest of a sentence."""

    def share_held(cell: int) -> float:
        held = Tracking.holds(target, study.values(cell, "rmse"), study.values(cell, "availability"))
        return float(held.mean()) if len(held) else 0.0

    if not (enough := [cell for cell in cells if share_held(cell) >= HELD]):
        best = ranked(study, cells, "rmse")[0]
        return (
            f"is not reached in {words.share(HELD)} of runs at any period tried. The nearest is "
            f"{error_in(study, best)}, at {study.cells[best]['schedule.period']:g} s."
        )
    cell = ranked(study, reversed(enough), "frames_a_second")[0]  # of equally cheap periods, the longest
    frames = words.interval(study.estimate(cell, "frames_a_second"))
    text = f"takes an update every {study.cells[cell]['schedule.period']:g} s, which is {frames} frames a second"
    if has_batteries(study):
        text += f", and the first battery lasts {words.number(study.estimate(cell, 'lifetime_first').value, 'days')}"
    runs = counted(len(study.of(cell)), "run")
    text += f". That gives {error_in(study, cell)}, and holds the target in {words.share(share_held(cell))} of {runs}."
    return f"{text} It is the longest period tried, and a longer one may do." if cell == cells[-1] else text


def _crowd(study: Study, name: str, cells: list[int]) -> str:
    parts = []
    for size, cell in sorted((study.cells[cell]["network.unknowns"], cell) for cell in cells):
        rate = words.number(study.estimate(cell, "readings_a_second").value)
        parts.append(f"{size} get {rate} readings a second each, for {error_in(study, cell)}")
    return f"Of moving nodes on this floor{f', with {name}' if name else ''}, {'; '.join(parts)}."
