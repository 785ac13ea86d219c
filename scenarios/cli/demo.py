"""`netsim demo`: the three questions on a network small enough to wait for, and then nodes that move."""

from collections.abc import Mapping
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from netsim.errors import RunError
from scenarios.reports import words
from scenarios.reports.answers import page_for
from scenarios.reports.page import Page
from scenarios.reports.sensitivity_report import settings_with
from scenarios.reports.study_files import write_study
from scenarios.runs.output_folder import STUDY_STORE, OutputFolder
from scenarios.studies.plan import Plan
from scenarios.studies.planners import plan_compare, plan_stress
from scenarios.studies.sensitivity import execute_checked
from scenarios.studies.study import Study
from scenarios.studies.sweeps import Execution

SMALL = {
    "protocol.name": "ppb",
    "network.unknowns": 20,
    "network.radius": 60,
    "stop.target_ratio": 1.5,
    "stop.rounds": 150,
}
FEW_ROBOTS = {"motion.duration": 40, "network.unknowns": 5}


class Chapter(NamedTuple):
    """One part of the demo's report."""

    question: str
    trials: int
    shows_replay: bool  # whether the study's replay tells the story better than its first figure


# By the folder that holds the chapter's study.
CHAPTERS = {
    "cost": Chapter("How many messages?", trials=10, shows_replay=True),
    "compare": Chapter(
        "Synchronous or asynchronous, when a fifth of the messages are lost?", trials=10, shows_replay=False
    ),
    "stress": Chapter("How much loss?", trials=20, shows_replay=False),
    "moving": Chapter("And when nodes move, is it worth talking?", trials=8, shows_replay=True),
}


def demo(folder: Path, jobs: int | None) -> Page:
    """Run or resume the demo's studies in `folder` on `jobs` worker processes, and write and return the report."""
    if not _has_study(folder / "cost"):
        OutputFolder(folder, advice="Choose another --out.").reserve(["report.html"])
    write_report = partial(write_study, apart=False)
    for name, plan in _plans().items():
        execution = Execution(out=folder / name, jobs=jobs, progress=True)
        study = execute_checked(plan, CHAPTERS[name].trials, execution, report=write_report)
        failures = study.failures(str(folder.absolute() / name))
        if failures:
            raise RunError(f"The demo stopped, because {len(failures)} of its runs failed.\n{failures[0]}")
    return write_demo(folder)


def is_demo(folder: Path) -> bool:
    """Tell whether the folder holds a demo. One from an early release has no chapter on moving nodes."""
    return all(_has_study(folder / name) for name in ("cost", "compare", "stress"))


def write_demo(folder: Path, labels: Mapping[str, str] | None = None) -> Page:
    """Write the demo's report from the studies stored in `folder`, and return it. `labels` renames texts in it."""
    page = Page(
        "netsim's demo",
        headline="20 sensors localize themselves from their ranges to each other and to 4 anchors, with messages "
        "that can be lost.",
    )
    for name, chapter in CHAPTERS.items():
        if not _has_study(folder / name):
            continue
        study = Study.load(folder / name)
        full_report = page_for(study)
        excerpt = _excerpt(name, chapter, full_report)
        excerpt.headline = _checked_headline(study, full_report.headline)
        page.chapters[chapter.question] = (name, excerpt)
        page.repeat[chapter.question] = full_report.repeat["Command"]
    OutputFolder(folder).update(page.files(labels, apart=False))
    return page


def _plans() -> dict[str, Plan]:
    lossy = SMALL | {"link.loss": 0.2, "schedule.wake": "periodic", "stop.rounds": 130, "stop.target_ratio": 2.5}
    # Without initial guesses, frugal finds its own start values and ppb does not, which would decide the comparison.
    same_start = SMALL | {"network.start_error": 10}
    return {
        "cost": plan_compare("sensors-los", {"protocol.name": ["ppb", "frugal"]}, same_start, execution={}),
        "compare": plan_compare("sensors-los", {"schedule.mode": ["async", "sync", "barrier"]}, lossy, execution={}),
        "stress": plan_stress(
            "sensors-los",
            losses=[0.0, 0.4, 0.6, 0.8, 0.9],
            bursts=[],
            burst_times=[],
            level=0.8,
            longer=1,
            vary={},
            overrides=SMALL | {"stop.rounds": 300},
            execution={},
        ),
        "moving": plan_compare("robots", {"protocol.name": ["ekf", "ci"]}, FEW_ROBOTS, execution={}),
    }


def _checked_headline(study: Study, headline: str) -> str:
    """Return a study's headline if its verdicts survived the sensitivity check, and otherwise what reverses them."""
    if "sensitivity" not in study.header:  # an earlier release made this demo
        return headline
    if start_error := study.setting(0, "network.start_error"):
        headline += f" Both start from the same guesses, which are up to {start_error:g} m off."
    if reversing := settings_with(study, "reverses"):
        return f"There is no general answer, because a verdict reverses with {words.listed(reversing, 'or')}."
    if unclear := settings_with(study, "unclear"):
        return f"{headline} No other setting reversed a verdict, but the check is unclear with {words.listed(unclear)}."
    if settings_with(study, "holds"):
        return f"{headline} Each difference that was shown holds with every other setting tried."
    return headline


def _excerpt(name: str, chapter: Chapter, full_report: Page) -> Page:
    """Return a page with either a study's replay or the first two panels of its first figure."""
    replays = list(full_report.replays) if chapter.shows_replay else []
    excerpt = Page(chapter.question, replays=replays)
    if not replays:
        figure = next(iter(full_report.figures.values()))
        panels = dict(islice(figure.panels.items(), 2))
        excerpt.draw(name, panels, figure.caption, size=(3.7, 3.2))
    return excerpt


def _has_study(folder: Path) -> bool:
    return (folder / STUDY_STORE).is_file()
