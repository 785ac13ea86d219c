"""`netsim demo`: the three questions, on a network small enough to wait for."""

from pathlib import Path
from typing import Any

from scenarios.api import studies
from scenarios.reports import answers, figures, sweep_report
from scenarios.reports.compare_page import draw_compared
from scenarios.reports.cost_page import draw_cost
from scenarios.reports.page import Page
from scenarios.reports.stress_page import draw_stress
from scenarios.runs.folder import prepare
from scenarios.studies.study import Study

SMALL = {"protocol.name": "ppb", "network.unknowns": 20, "network.radius": 60, "stop.target_ratio": 1.5}
PARTS = {"compare": "Synchronous or asynchronous?", "cost": "How many messages?", "stress": "How much loss?"}


def demo(folder: Path, jobs: int | None) -> Page:
    prepare(folder, () if is_demo(folder) else ["report.html"], "Choose another --out.")
    shared: dict[str, Any] = {"overrides": SMALL, "jobs": jobs, "progress": True}
    studies.compare("sensors-los", out=folder / "compare", trials=12, **shared)
    studies.cost("sensors-los", ratios=[1.5, 2.0, 3.0, 5.0], out=folder / "cost", trials=20, **shared)
    studies.stress(
        "sensors-los",
        losses=[0.0, 0.3, 0.6, 0.75, 0.9],
        bursts=[],
        longer=3,
        out=folder / "stress",
        trials=20,
        **shared,
    )
    return write_demo(folder)


def is_demo(folder: Path) -> bool:
    return all((folder / part).is_dir() for part in PARTS)


def write_demo(folder: Path) -> Page:
    found = {part: Study.load(folder / part) for part in PARTS}
    page = Page("ppb on 20 sensors and 4 anchors in a 100 m square: three questions")
    for part, question in PARTS.items():
        own = answers.page_for(found[part])
        page.answers.append("\n".join([question, *own.answers]))
        page.tables[question] = sweep_report.summary_rows(found[part])
        page.repeat[question] = own.repeat["Command"]
    page.notes.append("The folders compare, cost and stress beside this page hold each study's full report and tables.")
    figure, panels = figures.panels(3, size=(4.0, 3.6))
    draw_compared(panels[0], found["compare"], "frames_to_converge")
    draw_cost(panels[1], found["cost"])
    draw_stress(panels[2], found["stress"], "success_rate")
    for panel, question in zip(panels, PARTS.values(), strict=True):
        panel.set_title(question, loc="left", fontsize=11, pad=14)
    panels[0].legend(frameon=False, loc="upper right", fontsize=8)
    panels[2].legend(frameon=False, loc="lower left", fontsize=8)
    page.figures["three-questions"] = (figure, sweep_report.INTERVALS)
    page.write(folder)
    return page
