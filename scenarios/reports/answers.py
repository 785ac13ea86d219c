"""The pages that answer the three questions, in words first."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from scenarios.reports import figures, words
from scenarios.reports.page import Page
from scenarios.reports.sweep_report import INTERVALS, LABELS, add_figure, base_page, criterion, draw, label, sweep_page
from scenarios.studies.statistics import Estimate, median_difference, rate_difference, tolerated_loss
from scenarios.studies.study import Study

COSTS = ("messages_to_converge", "time_to_converge", "bytes_to_converge")
AIR_COSTS = ("airtime_to_converge", "energy_to_converge")


def page_for(study: Study) -> Page:
    pages: dict[str, Callable[[Study], Page]] = {"compare": compare_page, "cost": cost_page, "stress": stress_page}
    page = pages.get(study.header["question"]["kind"], sweep_page)(study)
    page.answers += study.header["question"].get("notes", [])
    for column, what in (("failed", "raised an error"), ("diverged", "diverged")):
        if count := study.summary[column].sum():
            page.answers.append(f"{count:,} of {len(study.runs):,} runs {what}. They count as not converged.")
    if count := study.summary["with_unplaced"].sum():
        page.answers.append(
            f"{count:,} of {len(study.runs):,} runs left some node with no estimate; their RMSE is over the rest."
        )
    return page


def compare_page(study: Study) -> Page:
    page = base_page(study, "Comparison")
    names = ["success_rate", "rmse", *COSTS, *(AIR_COSTS if study.runs["total_airtime"].any() else ())]
    compared, conditions = study.keys[0], study.keys[1:]
    groups = defaultdict(list)
    for cell, values in enumerate(study.cells):
        groups[label(values, conditions)].append(cell)
    rows = [["difference", *(LABELS[name] for name in names)]]
    for condition, (baseline, *others) in groups.items():
        for other in others:
            ours, theirs = (label(study.cells[cell], [compared]) for cell in (other, baseline))
            differences = {name: _difference(study, other, baseline, name) for name in names}
            where = f"With {condition}: " if condition else ""
            page.answers.append(where + _verdict(study, (other, baseline), (ours, theirs), differences))
            rows.append([f"{where}{ours} − {theirs}", *(_signed(differences[name], name) for name in names)])
    page.answers.append(f"Converged means that a run {criterion(study)}.")
    page.tables["Paired differences, with 95 % intervals: one that holds 0 cannot tell the two apart"] = rows
    page.tables["Median costs to converge"] = [
        ["", *(LABELS[name] for name in names[2:])],
        *(
            [label(values, study.keys), *(words.interval(study.estimate(cell, name)) for name in names[2:])]
            for cell, values in enumerate(study.cells)
        ),
    ]
    figure, panels = figures.panels(len(names), columns=3 if len(names) == 5 else 4, size=(3.7, 3.0))
    for panel, name in zip(panels, names, strict=True):
        draw(panel, study, name, study.keys[-1])
    add_figure(page, "compare", figure, INTERVALS)
    return page


def _difference(study: Study, cell: int, baseline: int, name: str) -> Estimate:
    trials = [study.of(each)["trial"].to_numpy() for each in (cell, baseline)]
    _, ours, theirs = np.intersect1d(*trials, return_indices=True)
    if name == "success_rate":
        return rate_difference(
            study.values(cell, "converged")[ours] > 0, study.values(baseline, "converged")[theirs] > 0
        )
    return median_difference(study.values(cell, name)[ours], study.values(baseline, name)[theirs])


def _signed(difference: Estimate, name: str) -> str:
    value, low, high = (100 * number if name == "success_rate" else number for number in difference)
    shown = [words.number(number, infinite="∞" if number > 0 else "−∞") for number in (value, low, high)]
    return shown[0] if math.isnan(low) else "{} ({} to {})".format(*shown)


def _verdict(study: Study, cells: tuple[int, int], names: tuple[str, str], differences: dict[str, Estimate]) -> str:
    messages, success, error = (differences[name] for name in ("messages_to_converge", "success_rate", "rmse"))
    rates = [study.estimate(cell, "success_rate").value for cell in cells]
    if not any(rates):
        text = f"neither {names[0]} nor {names[1]} converged in any run."
    elif (better := _lower(messages)) is None:
        text = f"the data cannot tell {names[0]} from {names[1]} in messages to converge"
        text += "." if math.isnan(messages.low) else f"; they differ by {_signed(messages, '')}."
    else:
        text = f"{names[better]} converges with fewer messages than {names[1 - better]}"
        finite = math.isfinite(messages.value)
        text += f", by {words.interval(_size(messages))}." if finite else ", which mostly does not get there."
    if (worse := _lower(success)) is not None:
        shares = f"{100 * rates[1 - worse]:.0f} % against {100 * rates[worse]:.0f} %"
        text += f" More runs converge with {names[1 - worse]}: {shares}."
    if (better := _lower(error)) is not None and math.isfinite(error.value):
        text += f" The final RMSE is lower with {names[better]}, by {words.interval(_size(error), 'm')}."
    return text


def _lower(difference: Estimate) -> int | None:
    """Which of the two is surely the lower."""
    return 0 if difference.high < 0 else 1 if difference.low > 0 else None


def _size(difference: Estimate) -> tuple[float, ...]:
    return abs(difference.value), *sorted([abs(difference.low), abs(difference.high)])


def cost_page(study: Study) -> Page:
    page = base_page(study, "Cost")
    targets = list(range(study.header["question"]["targets"]))
    sizes = [0, *range(len(targets), len(study.cells))]
    page.answers.append(_cost_sentence(study, targets[0], f"To reach {_goal(study, 0)}"))
    if len(targets) > 1:
        page.answers.append(_cost_sentence(study, targets[-1], f"To reach {_goal(study, targets[-1])}"))
    if len(sizes) > 1:
        largest = max(sizes[1:], key=lambda cell: study.cells[cell]["network.unknowns"])
        opening = (
            f"To reach {_goal(study, 0)} with {study.cells[largest]['network.unknowns']} unknowns at the same density"
        )
        page.answers.append(_cost_sentence(study, largest, opening))
    figure, panels = figures.panels(1 + (len(sizes) > 1))
    draw_cost(panels[0], study)
    for panel in panels[1:]:
        draw(panel, study, "messages_to_converge", "network.unknowns", {"": sizes})
        panel.set_xlabel("unknown nodes, at the same density")
    add_figure(page, "cost", figure, INTERVALS)
    return page


def draw_cost(panel: Axes, study: Study) -> None:
    key = study.keys[0]
    draw(panel, study, "messages_to_converge", key, {"": list(range(study.header["question"]["targets"]))})
    asked = {"stop.target_ratio": "RMSE asked for (× the reference's)", "stop.target_rmse": "RMSE asked for (m)"}
    panel.set_xlabel(asked.get(key, "tolerance (m)"))


def _goal(study: Study, cell: int) -> str:
    key = study.keys[0]
    forms = {"stop.target_ratio": "{:g} × the reference's RMSE", "stop.target_rmse": "an RMSE of {:g} m"}
    return forms.get(key, "a tolerance of {:.3g} m").format(study.cells[cell][key])


def _cost_sentence(study: Study, cell: int, opening: str) -> str:
    messages, success = study.estimate(cell, "messages_to_converge"), study.estimate(cell, "success_rate")
    within = f"{words.percent(success)} of runs get there within {study.header['scenario']['stop']['rounds']:,} rounds"
    if not math.isfinite(messages.value):
        return f"{opening}, the median cost is not reached: {within}."
    each = words.number(messages.value / study.of(cell)["nodes"].max())
    return f"{opening} takes a median of {words.interval(messages)} messages, or {each} a node; {within}."


def stress_page(study: Study) -> Page:
    page = base_page(study, "Stress")
    level = study.header["question"]["level"]
    for name, cells in _loss_series(study).items():
        losses = np.array([study.cells[cell]["link.loss"] for cell in cells])
        successes, trials = study.summary.loc[cells, ["converged", "trials"]].to_numpy(int).T
        limit = tolerated_loss(losses, successes, trials, level)
        page.answers.append(f"With {name}, {_limit_sentence(limit, losses, level)}")
    page.answers.append(f"Success means that a run {criterion(study)}.")
    figure, panels = figures.panels(3)
    for panel, name in zip(panels, ("success_rate", "messages_to_converge", "rmse"), strict=True):
        draw_stress(panel, study, name)
    add_figure(page, "stress", figure, INTERVALS)
    return page


def draw_stress(panel: Axes, study: Study, name: str) -> None:
    draw(panel, study, name, "link.loss", _loss_series(study))
    if name == "success_rate":
        panel.axhline(
            100 * study.header["question"]["level"],
            color=figures.GREY,
            linestyle="-.",
            linewidth=1,
            label="chosen level",
        )


def _loss_series(study: Study) -> dict[str, list[int]]:
    series = defaultdict(list)
    for cell, values in enumerate(study.cells):
        burst = values["link.burst"]
        series["independent loss" if burst == "none" else f"bursts of {burst:g} frames"].append(cell)
    return series


def _limit_sentence(limit: Estimate, losses: np.ndarray, level: float) -> str:
    def shown(loss: float) -> str:
        if math.isfinite(loss):
            return f"{100 * loss:.0f} %"
        return f"over {100 * losses[-1]:g} %" if loss > 0 else f"{100 * losses[0]:g} % or less"

    if math.isnan(limit.value):
        return "too few runs have finished to say."
    bounds = "" if limit.low == limit.high else f" (95 % interval: {shown(limit.low)} to {shown(limit.high)})"
    if limit.value == -math.inf:
        return f"success is under {100 * level:g} % already at {100 * losses[0]:g} % loss{bounds}."
    if limit.value == math.inf:
        return f"success stays over {100 * level:g} % up to {100 * losses[-1]:g} % loss, the most tried{bounds}."
    return f"success falls under {100 * level:g} % at a loss of {shown(limit.value)}{bounds}."
