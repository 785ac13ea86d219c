"""Distributed or centralized? Costs are those of the whole run, as no observer is needed to stop these."""

from __future__ import annotations

from collections import defaultdict
from functools import partial
from typing import TYPE_CHECKING

from scenarios.reports import figures, words
from scenarios.reports.page import Page
from scenarios.reports.sweep_report import base_page, cell_names, criterion, draw, placed_in
from scenarios.studies.study import Study
from scenarios.studies.verdicts import leaders, surely_lower

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COSTS = {"frames_a_node": "frames a node", "bytes_a_node": "bytes a node", "busiest_bytes": "bytes at the busiest node"}


def scale_page(study: Study) -> Page:
    page, names = base_page(study, "Distributed or centralized"), cell_names(study)
    series: defaultdict[str, defaultdict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for cell, named in enumerate(names):
        series[named["condition"]][named["contender"]].append(cell)
    for condition, contenders in series.items():
        by_size = [dict(zip(cells, contenders, strict=True)) for cells in zip(*contenders.values(), strict=True)]
        page.answers += [_standing(study, condition, contest) for contest in by_size[:: max(1, len(by_size) - 1)]]
    page.answers.append(
        f"A run succeeds if it {criterion(study)}. Costs are those of the whole run, failed ones included, so for a "
        "protocol that never falls silent they grow with stop.rounds. A solver's computing is not counted."
    )
    shown = [*COSTS, "success_rate"]
    page.tables["Costs of the whole run"] = [
        [*names[0], "placed", *COSTS.values()],
        *(
            [*named.values(), placed_in(study, cell), *(words.interval(study.estimate(cell, cost)) for cost in COSTS)]
            for cell, named in enumerate(names)
        ),
    ]
    parts = {
        f"{row}-{name}": partial(
            _draw, study=study, name=name, contenders=contenders, title=condition * (name == shown[0])
        )
        for row, (condition, contenders) in enumerate(series.items(), 1)
        for name in shown
    }
    page.draw("scale", parts, "Medians and rates of the whole run, with 95 % intervals.", len(shown), (3.1, 2.7))
    page.headline = page.answers[0].split(";")[0].split(". ")[0].rstrip(".") + "."
    return page


def _draw(panel: Axes, study: Study, name: str, contenders: dict[str, list[int]], title: str) -> None:
    draw(panel, study, name, "network.unknowns", contenders)
    figures.log_scale(panel, "x")
    panel.set_title(figures.literal(title), loc="left", fontweight="bold", fontsize=11)


def _standing(study: Study, condition: str, contest: dict[int, str]) -> str:
    parts, cells = [], [*contest]
    for cost, noun in COSTS.items():
        if best := leaders(study, cells, cost):
            ranked = sorted(cells, key=lambda cell: study.estimate(cell, cost).value)
            figures_of = " against ".join(words.number(study.estimate(cell, cost).value) for cell in ranked)
            who = f"{contest[best[0]]} has the fewest" if len(best) == 1 else "the data cannot tell who has the fewest"
            parts.append(f"{who} {noun} ({figures_of})")
    rates = (
        f"{words.share(study.estimate(c, 'success_rate').value)} with {contest[c]} ({placed_in(study, c)} placed)"
        for c in cells
    )
    differ = any(surely_lower(study, first, second, "success_rate") is not None for first in cells for second in cells)
    success = f"Success is {words.listed([*rates])}" + ", so these costs do not buy the same" * differ
    opening = f"{condition[0].upper()}{condition[1:]}, {study.cells[cells[0]]['network.unknowns']} unknowns"
    return f"{opening}: {'; '.join(parts) or 'no run finished'}. {success}."
