"""The page of `netsim compare`: synchronous or asynchronous updates, or which protocol?

Candidates are ranked by the objective's score. The sentences are in `cost_verdicts` and `error_verdicts`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from scenarios.reports import cost_verdicts, error_verdicts, words
from scenarios.reports.contests import introduce, listed
from scenarios.reports.page import Page
from scenarios.reports.sweep_report import LOAD_ALONE, base_page, coverage_in, draw, has_batteries, heading
from scenarios.studies.contests import Contest, compares_schedules, contests_of
from scenarios.studies.names import cell_names
from scenarios.studies.statistics import Estimate
from scenarios.studies.study import Study
from scenarios.studies.verdicts import difference, surely_lower

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PANEL_SIZE = (3.8, 3.4)  # inches
DIFFERENCES = "Paired differences, with 95 % intervals. Only the verdicts allow for multiple comparisons."
MEDIANS = "Median costs and the error at those costs, with 95 % intervals"


class Ranking(NamedTuple):
    """The functions that put one kind of ranking into words."""

    headline: Callable[[Study], str]
    verdicts: Callable[[Study], Iterator[str]]


RANKINGS = {  # by the objective's score
    "frames_to_converge": Ranking(cost_verdicts.headline, cost_verdicts.verdicts),
    "rmse": Ranking(error_verdicts.headline, error_verdicts.verdicts),
}


def compare_page(study: Study) -> Page:
    """The report of a comparison: its verdicts, tables and figures."""
    objective = study.objective
    page = base_page(study, "Comparison")
    page.headline = RANKINGS[objective.score].headline(study)
    page.answers += compare_answers(study)
    page.unprinted.add(LOAD_ALONE)

    costs = list(objective.costs)
    if not study.runs["total_airtime"].any():
        costs = [name for name in costs if not name.startswith(("airtime", "energy"))]
    compared = ["success_rate", "rmse", *costs]
    if study.has_p95_target:
        compared.insert(2, "p95_all_time")
    page.tables[DIFFERENCES] = _difference_rows(study, compared)
    page.tables[MEDIANS] = _median_rows(study, [*costs, objective.error_at_cost])

    columns = [*objective.compare_panels, *compared]
    if has_batteries(study):
        columns += ["lifetime_first", "lifetime_median"]
    panels = {name: partial(_draw_compared, study=study, name=name) for name in columns}
    main_panels = {name: panels.pop(name) for name in objective.compare_panels}
    page.draw("compare", main_panels, objective.caption, size=PANEL_SIZE)
    per_row = 3 if len(panels) in (3, 5) else 4
    caption = "These panels show the other measures, with 95 % intervals."
    page.draw("other-costs", panels, caption, columns=per_row, size=PANEL_SIZE)
    return page


def compare_answers(study: Study) -> list[str]:
    """The verdicts of a comparison, one paragraph each."""
    answers = list(RANKINGS[study.objective.score].verdicts(study))
    if has_batteries(study):
        answers += [_battery_verdict(study, contest) for contest in contests_of(study)]
    async_cells = [cell for cell in range(len(study.cells)) if study.setting(cell, "schedule.mode") == "async"]
    wakes = {study.setting(cell, "schedule.wake") for cell in async_cells}
    if study.keys[0] == "schedule.mode" and len(wakes) == 1 and "sensitivity" not in study.header:
        answers.append(
            f"Here, async uses {wakes.pop()} clocks. The other value of schedule.wake can reverse the verdict."
        )
    return answers


def _difference_rows(study: Study, columns: list[str]) -> words.Rows:
    headings = [heading(study, name).replace("(%)", "(percentage points)") for name in columns]
    rows = [["difference", study.objective.coverage_heading, *headings]]
    for contest in contests_of(study):
        baseline = contest.baseline
        for cell in contest.cells[1:]:
            title = f"{_row_title(contest, cell)} − {contest.names[baseline]}"
            coverage = f"{coverage_in(study, cell)} and {coverage_in(study, baseline)}"
            gaps = [_gap_text(difference(study, cell, baseline, name), name) for name in columns]
            rows.append([title, coverage, *gaps])
    return rows


def _median_rows(study: Study, columns: list[str]) -> words.Rows:
    headings = [heading(study, name) for name in columns]
    rows = [["candidate", *headings, study.objective.coverage_heading]]
    for contest in contests_of(study):
        for cell in contest.cells:
            medians = [words.interval(study.estimate(cell, name)) for name in columns]
            rows.append([_row_title(contest, cell), *medians, coverage_in(study, cell)])
    return rows


def _row_title(contest: Contest, cell: int) -> str:
    if contest.condition:
        return f"{contest.condition}: {contest.names[cell]}"
    return contest.names[cell]


def _gap_text(gap: Estimate, column: str) -> str:
    scale = 100 if column == "success_rate" else 1
    return words.signed_interval([scale * number for number in gap])


def _draw_compared(panel: Axes, study: Study, name: str) -> None:
    if not compares_schedules(study):
        draw(panel, study, name, study.keys[-1])
        return
    series = defaultdict(list)
    for cell, names in enumerate(cell_names(study)):
        series[names["schedule"]].append(cell)
    draw(panel, study, name, "condition", series)
    panel.set_xlabel("")


def _battery_verdict(study: Study, contest: Contest) -> str:
    days = {cell: study.estimate(cell, "lifetime_first").value for cell in contest.cells}
    cells = [cell for cell in contest.cells if days[cell] > 0]
    if not cells:
        return introduce(contest, "no battery is in use.")
    cells.sort(key=lambda cell: days[cell], reverse=True)
    longest = cells[0]

    lifetimes = [f"{words.number(days[cell], 'days')} with {contest.names[cell]}" for cell in cells]
    sentences = [introduce(contest, f"the first battery lasts {words.listed(lifetimes)}.")]
    tied = [cell for cell in cells if surely_lower(study, cell, longest, "lifetime_first") != cell]
    if len(tied) > 1:
        sentences.append(f"These trials cannot show which of {listed(contest, tied)} lasts longest.")
    if any(surely_lower(study, longest, other, "success_rate") == longest for other in cells[1:]):
        sentences.append(f"However, fewer runs succeed with {contest.names[longest]}.")
    return " ".join(sentences)
