"""The answer of `netsim cost` for moving nodes: the cheapest update period that holds each target."""

import math
from functools import partial

from netsim.errors import counted
from scenarios.reports import words
from scenarios.reports.page import Page, first_sentence
from scenarios.reports.sweep_report import by_candidate, cost_in, draw, draw_panels, error_in, has_batteries, ranked
from scenarios.runs.objective import Tracking
from scenarios.studies.study import Study

REQUIRED_SHARE = 0.8  # of the runs, which must hold a target for a period to be short enough
DEFAULT_TARGETS = (1.25, 2.5)  # times the error at the scenario's own period


def add_period_costs(page: Page, study: Study) -> None:
    """Adds the headline, the answers and the figures to the page of a study that varies the period."""
    question = study.header["question"]
    period_count = question["periods"]
    candidates = by_candidate(study)
    periods = {name: cells[:period_count] for name, cells in candidates.items()}
    sizes = {name: [cells[question["own"]], *cells[period_count:]] for name, cells in candidates.items()}
    targets, notes = _targets_to_hold(study, [cells[0] for cells in sizes.values()])

    for candidate, cells in periods.items():
        for target in targets:
            page.answers.append(words.sentence_with(candidate, _cost_of_holding(study, cells, target)))
        if len(cells) > 1 and len({cost_in(study, cell) for cell in cells}) == 1:
            page.answers.append(f"The period does not change what {candidate or 'this protocol'} sends.")
        if len(sizes[candidate]) > 1:
            page.answers.append(_effect_of_size(study, candidate, sizes[candidate]))
    page.answers += notes
    page.headline = first_sentence(page.answers[0])

    draw_panels(page, study, "cost", "schedule.period", periods)
    if any(len(cells) > 1 for cells in sizes.values()):
        panels = {
            name: partial(draw, study=study, name=name, along="network.unknowns", series=sizes)
            for name in ("rmse", "readings_a_second", "availability")
        }
        page.draw("crowd", panels, "The floor stays the same while the number of moving nodes changes.")


def _targets_to_hold(study: Study, own_cells: list[int]) -> tuple[list[float], list[str]]:
    """The targets in metres, and notes on where they come from. `own_cells` have the scenario's own period."""
    question = study.header["question"]
    if question["rmses"]:
        return question["rmses"], []
    if question["ratios"]:
        reference = study.estimate(question["own"], "reference_rmse").value
        if not math.isfinite(reference):
            return [], ["These runs have no centralized reference, so ratios give no target. Use --rmses."]
        note = (
            f"The targets are multiples of the centralized reference's RMSE, which is {words.number(reference, 'm')} "
            "at the scenario's own period."
        )
        return [float(f"{ratio * reference:.3g}") for ratio in question["ratios"]], [note]
    worst = max(study.estimate(cell, "rmse").value for cell in own_cells)
    if not math.isfinite(worst):
        return [], ["No node was localized, so there is no error to hold."]
    factors = words.listed([f"{factor:g}" for factor in DEFAULT_TARGETS])
    note = (
        f"No target was set, so the targets are about {factors} times the RMSE at the scenario's own period. "
        "Choose your own with --rmses."
    )
    return [float(f"{factor * worst:.2g}") for factor in DEFAULT_TARGETS], [note]


def _share_holding(study: Study, cell: int, target: float) -> float:
    held = Tracking.holds(target, study.values(cell, "rmse"), study.values(cell, "availability"))
    return float(held.mean()) if len(held) else 0.0


def _cost_of_holding(study: Study, cells: list[int], target: float) -> str:
    sufficient = [cell for cell in cells if _share_holding(study, cell, target) >= REQUIRED_SHARE]
    if not sufficient:
        best = ranked(study, cells, "rmse")[0]
        return (
            f"none of the periods tried holds an RMSE of {target:g} m in {words.share(REQUIRED_SHARE)} of the runs. "
            f"The lowest RMSE is {error_in(study, best)}, at a period of {study.cells[best]['schedule.period']:g} s."
        )

    cell = ranked(study, reversed(sufficient), "frames_a_second")[0]  # of equally cheap periods, the longest
    period = study.cells[cell]["schedule.period"]
    frames = words.explained_interval(study.estimate(cell, "frames_a_second"), "frames per second")
    text = f"holding an RMSE of {target:g} m takes an update every {period:g} s, which costs {frames}"
    if has_batteries(study):
        text += f", and the first battery lasts {words.number(study.estimate(cell, 'lifetime_first').value, 'days')}"
    held = words.share(_share_holding(study, cell, target))
    runs = counted(len(study.of(cell)), "run")
    text += f". The RMSE is then {error_in(study, cell)}, and the target is held in {held} of {runs}."
    if cell == cells[-1]:
        text += " This is the longest period tried, so a longer one may also be enough."
    return text


def _effect_of_size(study: Study, candidate: str, cells: list[int]) -> str:
    sentences = []
    for cell in sorted(cells, key=lambda cell: study.cells[cell]["network.unknowns"]):
        nodes = f"{counted(study.cells[cell]['network.unknowns'], 'moving node')} on this floor"
        setting = f"{candidate} and {nodes}" if candidate else nodes
        rate = words.number(study.estimate(cell, "readings_a_second").value)
        error = error_in(study, cell)
        sentences.append(f"With {setting}, each node gets {rate} measurements per second, and the RMSE is {error}.")
    return " ".join(sentences)
