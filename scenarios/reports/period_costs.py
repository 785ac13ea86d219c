"""The answer of `netsim cost` for moving nodes: the cheapest update period that holds each target."""

from functools import partial

from netsim.errors import counted
from scenarios.reports import words
from scenarios.reports.page import Page, first_sentence
from scenarios.reports.sweep_report import cost_in, draw, draw_panels, error_in, has_batteries, p95_in, ranked
from scenarios.studies.names import by_candidate
from scenarios.studies.periods import (
    DEFAULT_TARGETS,
    REQUIRED_SHARE,
    Target,
    share_holding,
    targets_to_hold,
)
from scenarios.studies.study import Study, count_key
from scenarios.studies.verdicts import verdict_on


def add_period_costs(page: Page, study: Study) -> None:
    """Adds the headline, the answers and the figures to the page of a study that varies the period."""
    question = study.header["question"]
    period_count = question["periods"]
    candidates = by_candidate(study)
    periods = {name: cells[:period_count] for name, cells in candidates.items()}
    sizes = {name: [cells[question["own"]], *cells[period_count:]] for name, cells in candidates.items()}
    targets = targets_to_hold(study)

    for candidate, cells in periods.items():
        for target in targets:
            page.answers.append(words.sentence_with(candidate, _cost_of_holding(study, candidate, cells, target)))
        if len(cells) > 1 and len({cost_in(study, cell) for cell in cells}) == 1:
            page.answers.append(f"The period does not change what {candidate or 'this protocol'} sends.")
        if len(sizes[candidate]) > 1:
            page.answers.append(_effect_of_size(study, candidate, sizes[candidate]))
    page.answers += _source_of_targets(study, targets)
    page.headline = first_sentence(page.answers[0])

    draw_panels(page, study, "cost", "schedule.period", periods)
    if any(len(cells) > 1 for cells in sizes.values()):
        panels = {
            name: partial(draw, study=study, name=name, along=count_key(study), series=sizes)
            for name in ("rmse", "readings_a_second", "availability")
        }
        page.draw("crowd", panels, "The floor stays the same while the number of moving nodes changes.")


def _source_of_targets(study: Study, targets: list[Target]) -> list[str]:
    """Says where the targets come from, unless the user gave them in metres."""
    question = study.header["question"]
    if question["rmses"] or "p95" in question:
        return []
    if question["ratios"]:
        if not targets:
            return ["These runs have no centralized reference, so ratios give no target. Use --rmses."]
        reference = words.number(study.estimate(question["own"], "reference_rmse").value, "m")
        return [
            f"The targets are multiples of the centralized reference's RMSE, which is {reference} "
            "at the scenario's own period."
        ]
    if not targets:
        return ["No node was localized, so there is no error to hold."]
    factors = words.listed([f"{factor:g}" for factor in DEFAULT_TARGETS])
    return [
        f"No target was set, so the targets are about {factors} times the RMSE at the scenario's own period. "
        "Choose your own with --rmses."
    ]


def _cost_of_holding(study: Study, candidate: str, cells: list[int], target: Target) -> str:
    verdict = verdict_on(study, str(target), candidate)
    quantity, described = ("RMSE", error_in) if target.column == "rmse" else ("95th percentile", p95_in)
    if not verdict.cells:
        best = ranked(study, cells, target.column)[0]
        return (
            f"none of the periods tried holds {target} in {words.share(REQUIRED_SHARE)} of the runs. "
            f"The lowest {quantity} is {described(study, best)}, "
            f"at a period of {study.cells[best]['schedule.period']:g} s."
        )

    cell = verdict.cells[0]
    period = study.cells[cell]["schedule.period"]
    frames = words.explained_interval(verdict.estimate, "frames per second")
    text = f"holding {target} takes an update every {period:g} s, which costs {frames}"
    if has_batteries(study):
        text += f", and the first battery lasts {words.number(study.estimate(cell, 'lifetime_first').value, 'days')}"
    held = words.share(share_holding(study, cell, target))
    runs = counted(len(study.of(cell)), "run")
    text += f". The {quantity} is then {described(study, cell)}, and the target is held in {held} of {runs}."
    if cell == cells[-1]:
        text += " This is the longest period tried, so a longer one may also be enough."
    return text


def _effect_of_size(study: Study, candidate: str, cells: list[int]) -> str:
    sentences = []
    for cell in sorted(cells, key=lambda cell: study.cells[cell][count_key(study)]):
        nodes = f"{counted(study.cells[cell][count_key(study)], 'moving node')} on this floor"
        setting = f"{candidate} and {nodes}" if candidate else nodes
        rate = words.number(study.estimate(cell, "readings_a_second").value)
        error = error_in(study, cell)
        sentences.append(f"With {setting}, each node gets {rate} measurements per second, and the RMSE is {error}.")
    return " ".join(sentences)
