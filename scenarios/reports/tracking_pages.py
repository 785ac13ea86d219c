"""The questions' answers where nodes move. Verdicts go by the error over time, with its cost a second beside it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from netsim.errors import counted
from scenarios.reports import words
from scenarios.reports.compare_page import Contest, contests_of, draw_compared
from scenarios.reports.page import Page, first_sentence
from scenarios.reports.sweep_report import INTERVALS, along_key, base_page, draw, has_batteries, label
from scenarios.runs.tracking_assessment import AVAILABLE
from scenarios.studies.statistics import tolerated_loss
from scenarios.studies.study import Study
from scenarios.studies.verdicts import covers_less, leaders

HELD = 0.8  # the share of the runs that must hold an error, for a period to do
CAPTION = INTERVALS.split(". ")[0] + ". Errors are over time, of the estimate that each node held at that moment."


def tracking_page(study: Study) -> Page:
    kind = study.header["question"]["kind"]
    page = base_page(study, {"compare": "Comparison", "cost": "Cost", "stress": "Stress"}.get(kind, "Sweep"))
    {"compare": _compare, "cost": _cost, "stress": _stress}.get(kind, _sweep)(page, study)
    page.headline = page.headline or first_sentence(page.answers[0])
    return page


def tracking_caveats(study: Study) -> Iterator[str]:
    runs, cells = study.runs, range(len(study.cells))
    for what, which in {
        "raised an error": runs["error"].notna(),
        "diverged": runs["diverged"],
        f"had estimates for under {100 * AVAILABLE:.0f} % of the time. Their error is that of those moments": runs[
            "availability"
        ]
        < AVAILABLE,
        "were overconfident: their errors are larger than their covariances say": runs["overconfident"] > 0,
    }.items():
        if count := int(which.sum()):
            yield f"{count:,} of {len(runs):,} runs {what}."
    if "recording" in study.header["scenario"]:
        yield "Every trial replays the one recording, so the intervals cover the network's chance alone."
    elif "light" not in study.header["scenario"] and not all(study.setting(cell, "ranging.method") for cell in cells):
        yield "Without ranging.method, readings are free and never lost. Set it to put them on the air."
    if has_batteries(study):
        yield "Battery life is the radio's alone."


def _error(study: Study, cell: int) -> str:
    available = study.estimate(cell, "availability").value
    when = f" for the {words.share(available)} of the time that it has an estimate" * (available < 0.95)
    return words.number(study.estimate(cell, "rmse").value, "m", "no estimate") + when


def _rate(study: Study, cell: int) -> str:
    return f"{words.number(study.estimate(cell, 'frames_a_second').value)} frames a second"


def _shown(study: Study) -> list[str]:
    return ["rmse", "frames_a_second", "lifetime_first" if has_batteries(study) else "age"]


def _sweep(page: Page, study: Study) -> None:
    cells = sorted(
        range(len(study.cells)), key=lambda cell: np.nan_to_num(study.estimate(cell, "rmse").value, nan=np.inf)
    )
    ends = [
        f"{_error(study, cell)}" + f" with {label(study.cells[cell], study.keys)}" * bool(study.keys)
        for cell in dict.fromkeys([cells[0], cells[-1]])
    ]
    page.answers.append(
        f"The median error {'runs from' if len(ends) > 1 else 'is'} {' to '.join(ends)}."
        if study.has_truth
        else "There are no true paths, so there are costs but no errors."
    )
    page.draw(
        "sweep",
        {name: partial(draw, study=study, name=name, along=along_key(study)) for name in _shown(study)},
        CAPTION,
    )


def _compare(page: Page, study: Study) -> None:
    contests = contests_of(study)
    page.answers += [_standing(study, *each) for each in contests.items()]
    winners = {tuple(sorted(contest[cell] for cell in _best(study, contest))) for contest in contests.values()}
    if len(winners) > 1 and not set.intersection(*map(set, winners)):
        page.answers.append("So the winner depends on the condition.")
    page.headline = _lead(study, *next(iter(contests.items())))
    page.answers.append("Errors are at this period and this speed of motion; another of either can reverse a verdict.")
    page.draw("compare", {name: partial(draw_compared, study=study, name=name) for name in _shown(study)}, CAPTION)


def _lead(study: Study, condition: str, contest: Contest) -> str:
    sentence, best = first_sentence(_standing(study, condition, contest)), _best(study, contest)
    worst = max(contest, key=lambda cell: study.estimate(cell, "rmse").value)
    if best and worst not in best:
        return f"{sentence.removesuffix('.')}, where {contest[worst]} has {_error(study, worst)}."
    return sentence


def _best(study: Study, contest: Contest) -> list[int]:
    covering = [cell for cell in contest if not any(covers_less(study, cell, other) for other in contest)]
    return leaders(study, covering, "rmse")


def _standing(study: Study, condition: str, contest: Contest) -> str:
    opening = f"{condition[0].upper()}{condition[1:]}: " if condition else ""
    if not (best := _best(study, contest)):
        return f"{opening}no contender has an error to compare."
    rest = sorted((cell for cell in contest if cell not in best), key=lambda cell: study.estimate(cell, "rmse").value)
    if len(best) == 1:
        text = f"{contest[best[0]]} tracks best, to {_error(study, best[0])} with {_rate(study, best[0])}"
    else:
        text = (
            f"the data cannot tell {words.listed([contest[cell] for cell in best])} apart, at about "
            f"{_error(study, best[0])}"
        )
        text += f" with {_rate(study, best[0])}" * (len({_rate(study, cell) for cell in best}) == 1)
    others = [f"{contest[cell]} has {_error(study, cell)} with {_rate(study, cell)}" for cell in rest]
    return f"{opening}{text}." + f" Against that, {words.listed(others)}." * bool(others)


def _blocks(study: Study) -> dict[str, list[int]]:
    blocks = defaultdict(list)
    for cell, values in enumerate(study.cells):
        blocks[label(values, study.header["question"]["varied"])].append(cell)
    return blocks


def _cost(page: Page, study: Study) -> None:
    question, blocks = study.header["question"], _blocks(study)
    periods = {name: cells[: question["periods"]] for name, cells in blocks.items()}
    sizes = {name: [cells[question["own"]], *cells[question["periods"] :]] for name, cells in blocks.items()}
    reference = study.estimate(question["own"], "reference_rmse").value
    targets = question["rmses"] or [float(f"{ratio * reference:.3g}") for ratio in question["ratios"]]
    if not targets:
        worst = max(study.estimate(cells[0], "rmse").value for cells in sizes.values())
        targets = [float(f"{factor * worst:.2g}") for factor in (1.25, 2.5) if math.isfinite(worst)]
    for name, cells in periods.items():
        page.answers += [
            _holding(study, f"With {name}, holding" if name else "Holding", cells, target) for target in targets
        ]
        if len({_rate(study, cell) for cell in cells}) == 1 < len(cells):
            page.answers.append(f"The period does not change what {name or 'this protocol'} sends.")
        page.answers += [_crowd(study, name, sizes[name])] if len(sizes[name]) > 1 else []
    page.answers += ["No node found itself, so no error is held."] * (not targets)
    if question["ratios"]:
        page.answers.append(
            f"The targets are multiples of the reference's {words.number(reference, 'm')}, at the scenario's "
            "own period."
        )
    elif not question["rmses"]:
        page.answers.append(
            "No target was set, so these are a little and well above the error at the scenario's own period. "
            "Choose with --rmses."
        )
    parts = {
        name: partial(draw, study=study, name=name, along="schedule.period", series=periods) for name in _shown(study)
    }
    page.draw("cost", parts, CAPTION)
    if len(study.cells) > len(blocks) * question["periods"]:
        parts = {
            name: partial(draw, study=study, name=name, along="network.unknowns", series=sizes)
            for name in ("rmse", "readings_a_second", "availability")
        }
        page.draw("crowd", parts, "The same floor, with other numbers of moving nodes.")


def _holding(study: Study, opening: str, cells: list[int], target: float) -> str:
    def held(cell: int) -> float:
        good = (study.values(cell, "rmse") <= target) & (study.values(cell, "availability") >= AVAILABLE)
        return float(good.mean()) if len(good) else 0.0

    opening += f" an RMSE of {target:g} m"
    if not (enough := [cell for cell in cells if held(cell) >= HELD]):
        best = min(cells, key=lambda cell: np.nan_to_num(study.estimate(cell, "rmse").value, nan=np.inf))
        return (
            f"{opening} is not reached in {words.share(HELD)} of runs at any period tried. The nearest is "
            f"{_error(study, best)}, at {study.cells[best]['schedule.period']:g} s."
        )
    cell = min(reversed(enough), key=lambda cell: study.estimate(cell, "frames_a_second").value)
    life = (
        f", and the first battery lasts {words.number(study.estimate(cell, 'lifetime_first').value, 'days')}"
        * has_batteries(study)
    )
    return (
        f"{opening} takes an update every {study.cells[cell]['schedule.period']:g} s, which is "
        f"{words.interval(study.estimate(cell, 'frames_a_second'))} frames a second{life}. That gives "
        f"{_error(study, cell)}, and holds "
        f"the target in {words.share(held(cell))} of {counted(len(study.of(cell)), 'run')}."
        + " It is the longest period tried, and a longer one may do."
        * (cell == cells[-1])
    )


def _crowd(study: Study, name: str, cells: list[int]) -> str:
    parts = [
        f"{study.cells[cell]['network.unknowns']} get "
        f"{words.number(study.estimate(cell, 'readings_a_second').value)} readings a second each, for "
        f"{_error(study, cell)}"
        for cell in sorted(cells, key=lambda cell: study.cells[cell]["network.unknowns"])
    ]
    return f"Of moving nodes on this floor{f', with {name}' * bool(name)}, {'; '.join(parts)}."


def _stress(page: Page, study: Study) -> None:
    question, by_loss, by_latency = study.header["question"], defaultdict[str, list[int]](list), dict[str, list[int]]()
    for name, cells in _blocks(study).items():
        for cell in cells[: question["losses"]]:
            bursts = [
                f"bursts of {value:g} {unit}"
                for key, unit in (("link.burst", "frames"), ("link.burst_time", "s"))
                if (value := study.setting(cell, key))
            ]
            by_loss[" and ".join(filter(None, [name, *bursts]))].append(cell)
        by_latency |= {name: cells[question["losses"] :]} if cells[question["losses"] :] else {}
    target = (
        f"{ratio:g} × the reference's RMSE"
        if (ratio := study.setting(0, "stop.target_ratio"))
        else f"an RMSE of {study.setting(0, 'stop.target_rmse'):g} m"
    )
    parts: dict[str, Any] = {}
    for key, series in (("link.loss", by_loss), ("link.latency", by_latency)):
        page.answers += [_limit(study, name, cells, key, target) for name, cells in series.items()]
        parts |= {key[5:]: partial(draw, study=study, name="rmse", along=key, series=series)} if series else {}
    if not study.runs["total_frames"].any():
        page.answers.insert(0, "Nothing is sent, so neither loss nor latency can matter.")
    page.draw("stress", parts, CAPTION)


def _limit(study: Study, name: str, cells: list[int], key: str, target: str) -> str:
    level, values = study.header["question"]["level"], np.array([study.cells[cell][key] for cell in cells])
    successes, trials = study.summary.loc[cells, ["converged", "trials"]].to_numpy(int).T
    limit = tolerated_loss(values, successes, trials, level)

    def shown(value: float) -> str:
        return f"{100 * value:.0f} % loss" if key == "link.loss" else f"{value:.2g} s of latency"

    def edge(value: float) -> str:
        return shown(value) if math.isfinite(value) else f"over {shown(values[-1])}" if value > 0 else "none"

    subject = (f"With {name}, " if name else "") + f"{words.share(level)} of runs"
    if math.isnan(limit.value):
        return "Too few runs have finished to say."
    if limit.value == -math.inf:
        text = f"{subject} do not hold {target} even at {shown(values[0])}"
    else:
        text = f"{subject} hold {target} up to {shown(min(limit.value, values[-1]))}" + ", the most tried" * (
            limit.value == math.inf
        )
    bounds = f" (95 % interval: {edge(limit.low)} to {edge(limit.high)})" * (limit.low != limit.high)
    return (
        f"{text}{bounds}. The error goes from {_error(study, cells[0])} to {_error(study, cells[-1])} at "
        f"{shown(values[-1])}."
    )
