"""The page of `netsim scale`: distributed or centralized?

Costs are those of the whole run, because these protocols need no observer to stop them.
"""

from __future__ import annotations

from collections import defaultdict
from functools import partial
from typing import TYPE_CHECKING

from scenarios.reports import figures, words
from scenarios.reports.contests import introduce, listed, wins_by_success
from scenarios.reports.page import Page, first_sentence
from scenarios.reports.success_words import criterion
from scenarios.reports.sweep_report import base_page, draw, placed_in
from scenarios.studies.contests import SUCCESS, Contest, contests_of
from scenarios.studies.names import cell_names
from scenarios.studies.study import Study, count_key
from scenarios.studies.verdicts import leaders, ranking_in, surely_lower

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COSTS = {
    "frames_a_node": "frames per node",
    "bytes_a_node": "bytes per node",
    "busiest_bytes": "bytes at the busiest node",
}


def scale_page(study: Study) -> Page:
    """The report of a scale study. Its answers are for the smallest and the largest network."""
    page = base_page(study, "Distributed or centralized")
    series: defaultdict[str, defaultdict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for cell, names in enumerate(cell_names(study)):
        series[names["condition"]][names["contender"]].append(cell)

    page.answers += [_standings(study, contest) for contest in contests_of(study)]
    page.answers.append(
        f"A run counts as a success if it {criterion(study)}. Costs are those of the whole run, and failed runs are "
        "included. For a protocol that never falls silent, they therefore grow with stop.rounds. A centralized "
        "solver's computation is not counted."
    )
    page.headline = first_sentence(page.answers[0])
    page.tables["Median costs of the whole run, with 95 % intervals"] = _cost_rows(study)

    columns = [*COSTS, "success_rate"]
    panels = {}
    for row, (condition, candidates) in enumerate(series.items(), 1):
        for name in columns:
            title = condition if name == columns[0] else ""
            panels[f"{row}-{name}"] = partial(_draw, study=study, name=name, candidates=candidates, title=title)
    caption = "The points are medians and rates of the whole run, with 95 % intervals."
    page.draw("scale", panels, caption, columns=len(columns), size=(3.1, 2.7))
    return page


def _cost_rows(study: Study) -> words.Rows:
    rows = [["candidate", "condition", "unknown nodes", "nodes localized", *COSTS.values()]]
    for cell, names in enumerate(cell_names(study)):
        costs = [words.interval(study.estimate(cell, cost)) for cost in COSTS]
        rows.append([names["contender"], names["condition"], names["unknowns"], placed_in(study, cell), *costs])
    return rows


def _draw(panel: Axes, study: Study, name: str, candidates: dict[str, list[int]], title: str) -> None:
    draw(panel, study, name, count_key(study), candidates)
    figures.log_scale(panel, "x")
    panel.set_title(figures.literal(title), loc="left", fontweight="bold", fontsize=11)


def _standings(study: Study, contest: Contest) -> str:
    """Says who is cheapest in each cost at one size, and how often each candidate succeeds."""
    cells = contest.cells
    verdict = ranking_in(study, contest)
    clauses = []
    for cost, noun in COSTS.items():
        best = verdict.leading_cells if cost == verdict.metric else leaders(study, cells, cost)
        if not best:
            continue
        medians = {cell: study.estimate(cell, cost).value for cell in cells}
        amounts = [
            f"{words.number(medians[cell])} with {contest.names[cell]}"
            for cell in sorted(cells, key=lambda cell: medians[cell])
        ]
        who = listed(contest, best) if len(best) == 1 else "these trials cannot show which candidate"
        if len(best) == 1 and not study.estimate(best[0], "success_rate").value:
            who += ", which never succeeded,"
        clauses.append(f"{who} has the fewest {noun} ({', '.join(amounts)})")

    first_clause, *other_clauses = clauses or ["no run finished"]
    if verdict.metric == SUCCESS:
        sentences = [introduce(contest, f"{wins_by_success(verdict)}."), f"As for frames, {first_clause}."]
    else:
        sentences = [introduce(contest, f"{first_clause}.")]
    if other_clauses:
        in_bytes = ", and ".join(other_clauses)
        sentences.append(f"As for data, {in_bytes}.")

    rates = []
    for cell in cells:
        rate = words.share(study.estimate(cell, "success_rate").value)
        rates.append(f"{rate} with {contest.names[cell]} ({placed_in(study, cell)} of the nodes localized)")
    sentences.append(f"The success rate is {words.listed(rates)}.")
    if any(surely_lower(study, first, second, "success_rate") is not None for first in cells for second in cells):
        sentences.append("The success rates differ, so these costs do not buy the same result.")
    return " ".join(sentences)
