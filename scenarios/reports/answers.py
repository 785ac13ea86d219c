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
from scenarios.reports.sweep_report import has_batteries, sweep_page
from scenarios.reports.tracking_pages import tracking_caveats, tracking_page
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
    page = (tracking_page if study.tracks else PAGES.get(question["kind"], sweep_page))(study)
    page.answers += [*(tracking_caveats if study.tracks else caveats)(study), *question.get("notes", [])]
    add_curves(page, study)
    stored = {name: study.of(cell)["replay"].dropna() for cell, name in featured(study).items()}
    if runs := {name: json.loads(texts.iloc[0]) for name, texts in stored.items() if len(texts)}:
        page.replays.append(Replay("The contenders on the first trial's instance, under the first condition.", runs))
    return page


def caveats(study: Study) -> Iterator[str]:
    runs, cells = study.runs, range(len(study.cells))
    done = "converged" if study.has_target else "settled"
    counts = {
        f"raised an error. They count as not {done}": runs["error"].notna(),
        f"diverged. They count as not {done}": runs["diverged"],
        "left some node with no estimate. Their RMSE and their success are those of the rest": runs["unplaced"] > 0,
        "held the target only briefly, and may lose it with more rounds": runs["held_briefly"] > 0,
        f"{done}, but a warning doubts their fit to the measurements": runs["converged"] & (runs["doubtful"] > 0),
    }
    for what, which in counts.items():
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
        yield (
            "Battery life is the radio's alone, with such runs repeated without end. Where nodes fall silent and "
            "sleep, it grows with stop.rounds."
        )
    if study.header["question"]["kind"] in ("compare", "stress") and runs["silent"].notna().any():
        yield _until_silence(study)
    if study.header["question"]["kind"] in PAGES and "light" not in study.header["scenario"]:
        ranged = {study.setting(cell, "ranging.method") is not None for cell in cells}
        if len(ranged) > 1:
            yield "Ranging is counted only where ranging.method is set."
        elif ranged.pop():
            yield "Costs include ranging on the air."
        else:
            yield "Ranging is not counted: the nodes are given their ranges. Set ranging.method to count it."


def _until_silence(study: Study) -> str:
    medians = [study.estimate(cell, "frames_to_silence").value for cell in range(len(study.cells))]
    opening = "Costs stop where an observer would stop the run. Left alone, the nodes"
    if not (silent := [frames for frames in medians if math.isfinite(frames)]):
        return f"{opening} do not fall silent within these rounds; stop.quiet lets them."
    least, most = words.number(min(silent)), words.number(max(silent))
    where = "" if len(silent) == len(medians) else f", in {len(silent)} of the {len(medians)} cells"
    return f"{opening} fall silent after a median of {least if least == most else f'{least} to {most}'} frames{where}."
