"""Chooses the page that answers a study's question, and adds whatever qualifies every answer."""

import json
import math
from collections.abc import Callable, Iterator

from scenarios.reports import words
from scenarios.reports.compare_page import compare_page
from scenarios.reports.cost_page import cost_page
from scenarios.reports.curves import add_curves, featured
from scenarios.reports.page import Page, Replay
from scenarios.reports.scale_page import scale_page
from scenarios.reports.stress_page import stress_page
from scenarios.reports.sweep_report import has_batteries, succeeded, sweep_page
from scenarios.runs.assessment import SPOILT
from scenarios.studies.study import Study

PAGES: dict[str, Callable[[Study], Page]] = {
    "compare": compare_page,
    "cost": cost_page,
    "stress": stress_page,
    "scale": scale_page,
}


def page_for(study: Study) -> Page:
    question = study.header["question"]
    page = PAGES.get(question["kind"], sweep_page)(study)
    page.answers += [*caveats(study), *question.get("notes", [])]
    add_curves(page, study)
    stored = {name: study.of(cell)["replay"].dropna() for cell, name in featured(study).items()}
    if runs := {name: json.loads(texts.iloc[0]) for name, texts in stored.items() if len(texts)}:
        page.replays.append(Replay("The contenders on the first trial's instance, under the first condition.", runs))
    return page


def caveats(study: Study) -> Iterator[str]:
    runs, cells = study.runs, range(len(study.cells))
    for what, which in study.objective.shortfalls(runs, succeeded(study)).items():
        if count := int(which.sum()):
            yield f"{count:,} of {len(runs):,} runs {what}."
    for cell in cells:
        plain, robust = (study.estimate(cell, name).value for name in ("reference_rmse", "robust_rmse"))
        if (
            study.setting(cell, "stop.target_ratio")
            and study.setting(cell, "stop.reference") != "robust"
            and plain > SPOILT * robust
        ):
            yield (
                "The target is loose: NLOS ranges or outliers spoil the reference, to "
                f"{words.number(plain, 'm')} where a "
                f'robust fit has {words.number(robust, "m")}. Set stop.reference = "robust".'
            )
            break
    if {"protocol.name", "schedule.mode"} & {*study.keys} and any(study.setting(cell, "link.burst") for cell in cells):
        yield (
            "A burst of so many frames lasts longer for a contender that sends less often. Compare them by "
            "link.burst_time."
        )
    if has_batteries(study):
        yield "Battery life is the radio's alone, with such runs repeated without end."
    if study.objective.has_budget:
        if has_batteries(study):
            yield "Where nodes fall silent and sleep, it grows with stop.rounds."
        if study.header["question"]["kind"] in ("compare", "stress") and runs["silent"].notna().any():
            yield _until_silence(study)
    ranged = {study.setting(cell, "ranging.method") is not None for cell in cells}
    if "recording" in study.header["scenario"]:
        yield "Every trial replays the one recording, so the intervals cover the network's chance alone."
    elif "light" not in study.header["scenario"]:
        if len(ranged) > 1:
            yield "Ranging is counted only where ranging.method is set."
        else:
            yield "Costs include ranging on the air." if ranged.pop() else study.objective.free_ranging


def _until_silence(study: Study) -> str:
    medians = [study.estimate(cell, "frames_to_silence").value for cell in range(len(study.cells))]
    opening = "Costs stop where an observer would stop the run. Left alone, the nodes"
    if not (silent := [frames for frames in medians if math.isfinite(frames)]):
        return f"{opening} do not fall silent within these rounds; stop.quiet lets them."
    least, most = words.number(min(silent)), words.number(max(silent))
    where = "" if len(silent) == len(medians) else f", in {len(silent)} of the {len(medians)} cells"
    return f"{opening} fall silent after a median of {least if least == most else f'{least} to {most}'} frames{where}."
