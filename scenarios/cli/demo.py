"""`netsim demo`: the three questions on a network small enough to wait for, and then nodes that move."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from netsim.errors import RunError
from scenarios.reports.answers import page_for
from scenarios.reports.page import Page
from scenarios.reports.study_files import write_study
from scenarios.runs.output_folder import STUDY_STORE, OutputFolder
from scenarios.studies.planners import plan_compare, plan_stress
from scenarios.studies.study import Study
from scenarios.studies.sweeps import execute

SMALL = {
    "protocol.name": "ppb",
    "network.unknowns": 20,
    "network.radius": 60,
    "stop.target_ratio": 1.5,
    "stop.rounds": 150,
}
# By folder: the question, and whether its replay tells the story better than its first panel.
CHAPTERS = {
    "cost": ("How many messages?", True),
    "compare": ("Synchronous or asynchronous, when a fifth of the messages are lost?", False),
    "stress": ("How much loss?", False),
    "moving": ("And when nodes move, is it worth talking?", True),
}


def demo(folder: Path, jobs: int | None) -> Page:
    if not (folder / "cost" / STUDY_STORE).is_file():
        OutputFolder(folder, advice="Choose another --out.").reserve(["report.html"])
    lossy = SMALL | {"link.loss": 0.2, "schedule.wake": "periodic", "stop.rounds": 130, "stop.target_ratio": 2.5}
    losses, robots = [0.0, 0.4, 0.6, 0.8, 0.9], {"motion.duration": 40, "network.unknowns": 5}
    plans = {
        "cost": (plan_compare("sensors-los", {"protocol.name": ["ppb", "frugal"]}, SMALL, {}), 10),
        "compare": (plan_compare("sensors-los", {"schedule.mode": ["async", "barrier"]}, lossy, {}), 10),
        "stress": (plan_stress("sensors-los", losses, [], [], 0.8, 1, {}, SMALL | {"stop.rounds": 300}, {}), 20),
        "moving": (plan_compare("robots", {"protocol.name": ["ekf", "ci"]}, robots, {}), 8),
    }
    shared: dict[str, Any] = {"jobs": jobs, "progress": True, "report": partial(write_study, apart=False)}
    for part, (plan, trials) in plans.items():
        failures = execute(plan, trials, folder / part, **shared).failures(str(folder.absolute() / part))
        if failures:
            raise RunError(f"The demo stopped, because {len(failures)} of its runs failed.\n{failures[0]}")
    return write_demo(folder)


def is_demo(folder: Path) -> bool:
    return all((folder / part / STUDY_STORE).is_file() for part in ("cost", "compare", "stress"))


def write_demo(folder: Path, labels: Mapping[str, str] | None = None) -> Page:
    page = Page(
        "netsim's demo",
        headline="20 sensors find themselves from their ranges to each other and to 4 anchors, by messages that "
        "can be lost.",
    )
    for part, (question, played) in CHAPTERS.items():
        if (folder / part / STUDY_STORE).is_file():
            whole = page_for(Study.load(folder / part))
            chapter = Page(question, headline=whole.headline, replays=whole.replays * played)
            if not chapter.replays:
                first = next(iter(whole.figures.values()))
                chapter.draw(part, dict([*first.panels.items()][:2]), first.caption, size=(3.7, 3.2))
            page.chapters[question], page.repeat[question] = (part, chapter), whole.repeat["Command"]
    OutputFolder(folder).update(page.files(labels, apart=False))
    return page
