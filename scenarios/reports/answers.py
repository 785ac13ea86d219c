"""Chooses the page that answers a study's question, and adds whatever qualifies every answer."""

import json
import math
from collections.abc import Callable, Iterable, Iterator

from scenarios.reports import words
from scenarios.reports.compare_page import compare_page
from scenarios.reports.contests import too_few_trials
from scenarios.reports.cost_page import cost_page
from scenarios.reports.curves import add_curves, featured
from scenarios.reports.logged import add_logged_medians
from scenarios.reports.page import Page, Replay
from scenarios.reports.scale_page import scale_page
from scenarios.reports.sensitivity_report import add_sensitivity
from scenarios.reports.stress_page import stress_page
from scenarios.reports.success_words import succeeded
from scenarios.reports.sweep_report import has_batteries, sweep_page
from scenarios.reports.tuning_report import add_tuning
from scenarios.reports.warning_signs import central_solving, centralized_candidates, divergence, overconfidence
from scenarios.runs.assessment import SPOILT
from scenarios.studies.study import Study

PAGES: dict[str, Callable[[Study], Page]] = {
    "compare": compare_page,
    "cost": cost_page,
    "stress": stress_page,
    "scale": scale_page,
}


def page_for(study: Study, against: Iterable[str] = ()) -> Page:
    """The whole report of a study: the answer to its question, with caveats, curves and a replay.

    The error gets a figure of its own against each cost in `against`, such as "bytes".
    """
    question = study.header["question"]
    make_page = PAGES.get(question["kind"], sweep_page)
    page = make_page(study)
    if centralized := centralized_candidates(study):
        _qualify_headline(page, f"The results of {words.listed(centralized)} are not fully distributed.")
    page.answers += central_solving(study)
    page.answers += robustness(study)
    add_sensitivity(page, study)
    page.answers += caveats(study)
    page.answers += question.get("notes", [])
    add_tuning(page, study)
    add_curves(page, study, against)
    add_logged_medians(page, study)
    replays = {}
    for cell, name in featured(study).items():
        stored = study.of(cell)["replay"].dropna()
        if len(stored):
            replays[name] = json.loads(stored.iloc[0])
    if replays:
        caption = "The candidates run on the network of the first trial, under the first condition."
        page.replays.append(Replay(caption, replays))
    return page


def _qualify_headline(page: Page, sentence: str) -> None:
    """Adds a sentence to the headline, and to an answer that repeats it, so that the page still shows it once."""
    qualified = f"{page.headline} {sentence}"
    page.answers = [qualified if answer == page.headline else answer for answer in page.answers]
    page.headline = qualified


def robustness(study: Study) -> list[str]:
    """Says how far the verdicts were tested. Sentences on sensitivity and tuning belong here."""
    sentences: list[str] = []
    sentences += too_few_trials(study)
    return sentences


def caveats(study: Study) -> Iterator[str]:
    """Yields what a reader must know before quoting the study's answer."""
    runs = study.runs
    for shortfall, affected in study.objective.shortfalls(runs, succeeded(study)).items():
        if affected.any():
            yield f"{int(affected.sum()):,} of {len(runs):,} runs {shortfall}."
    yield from divergence(study)
    yield from overconfidence(study)
    yield from _loose_target(study)
    has_bursts = any(study.setting(cell, "link.burst") for cell in range(len(study.cells)))
    if has_bursts and ("protocol.name" in study.keys or "schedule.mode" in study.keys):
        yield (
            "A burst of a fixed number of frames lasts longer for a candidate that sends less often. "
            "For a fair comparison, use link.burst_time."
        )
    if has_batteries(study):
        yield "Battery life counts only the radio's energy, and assumes that such runs repeat without end."
    if study.objective.has_budget:
        if has_batteries(study):
            yield "If the nodes fall silent and sleep, battery life grows with stop.rounds."
        if study.header["question"]["kind"] in ("compare", "stress") and runs["silent"].notna().any():
            yield _until_silence(study)
    yield from _source_of_measurements(study)


def _loose_target(study: Study) -> Iterator[str]:
    """Warns once if a target is a multiple of a reference that outliers have spoilt."""
    for cell in range(len(study.cells)):
        if not study.setting(cell, "stop.target_ratio") or study.setting(cell, "stop.reference") == "robust":
            continue
        plain = study.estimate(cell, "reference_rmse").value
        robust = study.estimate(cell, "robust_rmse").value
        if plain > SPOILT * robust:
            yield (
                "The target is loose, because NLOS ranges or outliers raise the centralized reference's RMSE to "
                f"{words.number(plain, 'm')}. A robust fit reaches {words.number(robust, 'm')}. "
                'Set stop.reference = "robust".'
            )
            return


def _source_of_measurements(study: Study) -> Iterator[str]:
    scenario = study.header["scenario"]
    if "recording" in scenario:
        yield "Every trial replays the same recording, so the intervals cover only the randomness of the network."
        return
    if "light" in scenario:
        return
    counts_ranging = [study.setting(cell, "ranging.method") is not None for cell in range(len(study.cells))]
    if all(counts_ranging):
        yield "The costs include the frames that ranging sends."
    elif any(counts_ranging):
        yield "Ranging is counted only where ranging.method is set."
    else:
        yield study.objective.free_ranging


def _until_silence(study: Study) -> str:
    opening = "Costs are counted up to the moment when an observer would stop the run. Left alone, the nodes"
    medians = [study.estimate(cell, "frames_to_silence").value for cell in range(len(study.cells))]
    reached = [frames for frames in medians if math.isfinite(frames)]
    if not reached:
        return f"{opening} do not fall silent within these rounds. Set stop.quiet to let them."
    least = words.number(min(reached))
    most = words.number(max(reached))
    frames = least if least == most else f"{least} to {most}"
    text = f"{opening} fall silent after a median of {frames} frames"
    if len(reached) < len(medians):
        text += f", in {len(reached)} of the {len(medians)} configurations"
    return f"{text}."
