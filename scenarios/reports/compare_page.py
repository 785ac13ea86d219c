"""Synchronous or asynchronous? Or which protocol? Verdicts on cost go by frames, which is what the air carries."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from scenarios.reports import words
from scenarios.reports.page import Page
from scenarios.reports.sweep_report import (
    INTERVALS,
    base_page,
    budget,
    cell_names,
    criterion,
    draw,
    has_batteries,
    heading,
    label,
    placed_in,
)
from scenarios.studies.statistics import Estimate
from scenarios.studies.study import Study
from scenarios.studies.verdicts import covers_less, difference, leaders, surely_lower

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FRAMES, TIME = "frames_to_converge", "time_to_converge"
OTHER_COSTS = {
    "messages_to_converge": "messages",
    "bytes_to_converge": "bytes",
    TIME: "time",
    "energy_to_converge": "energy",
    "frames_to_silence": "frames until silence",
}
Contest = dict[int, str]  # the cells under one condition, with their contenders' names


def compare_page(study: Study) -> Page:
    page = base_page(study, "Comparison")
    page.answers += compare_answers(study)
    on_air = ["airtime_to_converge", "energy_to_converge"] if study.runs["total_airtime"].any() else []
    names = ["success_rate", "rmse", FRAMES, TIME, "messages_to_converge", "bytes_to_converge", *on_air]
    differences = [["difference", "placed", *(heading(study, name) for name in names)]]
    costs = [["", *(heading(study, name) for name in (*names[2:], "rmse_to_converge")), "placed"]]
    for condition, contest in contests_of(study).items():
        baseline, where = min(contest), f"{condition}: " * bool(condition)
        for cell, name in contest.items():
            medians = (words.interval(study.estimate(cell, cost)) for cost in (*names[2:], "rmse_to_converge"))
            costs.append([where + name, *medians, placed_in(study, cell)])
            if cell != baseline:
                gaps = (_signed(difference(study, cell, baseline, each), each) for each in names)
                placed = f"{placed_in(study, cell)} and {placed_in(study, baseline)}"
                differences.append([f"{where}{name} − {contest[baseline]}", placed, *gaps])
    page.tables["Paired differences, with 95 % intervals: one that holds 0 cannot tell the two apart"] = differences
    page.tables["Median costs, and the error that they bought"] = costs
    names += ["lifetime_first", "lifetime_median"] if has_batteries(study) else []
    parts = {name: partial(draw_compared, study=study, name=name) for name in names}
    page.draw("compare", {name: parts.pop(name) for name in (FRAMES, TIME, "rmse")}, INTERVALS, size=(3.8, 3.4))
    page.draw("other-costs", parts, "The other measures.", columns=3 if len(parts) in (3, 5) else 4, size=(3.8, 3.4))
    page.headline = _headline(study)
    return page


def _headline(study: Study) -> str:
    """Of the first condition."""
    contests = contests_of(study)
    condition, contest = next(iter(contests.items()))
    best = leaders(study, [*contest], FRAMES)
    frames = {cell: study.estimate(cell, FRAMES).value for cell in contest}
    if not best:
        return f"None of {words.listed([*contest.values()])} gets there within {budget(study, 0)}."
    verb, names = "converge" if study.has_target else "settle", words.listed([contest[cell] for cell in best])
    if len(best) == 1:
        text = f"{names} needs the fewest frames to {verb}"
        text += f", {words.number(frames[best[0]])}" * math.isfinite(frames[best[0]])
    else:
        text = f"{'the' if condition else 'The'} data cannot tell which of {names} needs the fewest frames to {verb}"
    if rest := sorted((cell for cell in contest if cell not in best), key=frames.__getitem__):
        rival = rest[-1]
        text += f", where {contest[rival]} " + (
            f"needs {words.number(frames[rival])}" if math.isfinite(frames[rival]) else "mostly does not get there"
        )
    if any(covers_less(study, best[0], other) for other in contest):
        text += f", but it places only {placed_in(study, best[0])} of the nodes"
    if (fastest := leaders(study, [*contest], TIME)) and not {*fastest} & {*best}:
        text += f", but {contest[fastest[0]]} takes less time"
    elsewhere = [{each[cell] for cell in leaders(study, [*each], FRAMES)} for each in contests.values()]
    text += "; under other conditions another leads" * any(
        names and contest[best[0]] not in names for names in elsewhere
    )
    return f"{condition[0].upper()}{condition[1:]}, {text}." if condition else f"{text}."


def draw_compared(panel: Axes, study: Study, name: str) -> None:
    if "contenders" not in study.header["question"]:
        draw(panel, study, name, study.keys[-1])
        return
    series = defaultdict(list)
    for cell, named in enumerate(cell_names(study)):
        series[named["schedule"]].append(cell)
    draw(panel, study, name, "condition", series)
    panel.set_xlabel("")


def compare_answers(study: Study) -> list[str]:
    contests, cells = contests_of(study), range(len(study.cells))
    if "contenders" in study.header["question"]:
        found = [_overall(study, contests), *(_standings(study, *each) for each in contests.items())]
    else:
        found = [
            f"With {condition}: " * bool(condition) + _verdict(study, contest, cell, min(contest))
            for condition, contest in contests.items()
            for cell in list(contest)[1:]
        ]
    found += [_batteries(study, *each) for each in contests.items()] if has_batteries(study) else []
    meaning = "Converged means that a run {}." if study.has_target else "There is no target: a run counts if it {}."
    return [*found, meaning.format(criterion(study)), *_reversals(study, [*cells])]


def contests_of(study: Study) -> dict[str, Contest]:
    found: defaultdict[str, Contest] = defaultdict(dict)
    for cell, (values, named) in enumerate(zip(study.cells, cell_names(study), strict=True)):
        if "contenders" in study.header["question"]:
            found[named["condition"]][cell] = named["schedule"]
        else:
            found[label(values, study.keys[1:])][cell] = label(values, study.keys[:1])
    return found


def _overall(study: Study, contests: dict[str, Contest]) -> str:
    sentences = []
    for cost, best in ((FRAMES, "needs the fewest frames"), (TIME, "is the fastest")):
        leading = [{contest[cell] for cell in leaders(study, [*contest], cost)} for contest in contests.values()]
        always = [name for name in study.header["question"]["contenders"] if all(name in names for names in leading)]
        if not any(leading):
            return "No schedule got there in any run."
        if all(len(names) == 1 for names in leading) and always:
            sentences.append(f"{always[0]} {best} under every condition")
        elif always:
            sentences.append(f"no other schedule is shown to beat {words.listed(always, 'or')} in {_noun(cost)}")
        else:
            sentences.append(f"the winner in {_noun(cost)} depends on the condition")
    return "Overall, " + ", and ".join(sentences) + "."


def _standings(study: Study, condition: str, contest: Contest) -> str:
    opening = condition[0].upper() + condition[1:]
    if not (first := leaders(study, [*contest], FRAMES)):
        return f"{opening}: no schedule got there in any run."

    def named(cells: list[int], cost: str, unit: str) -> str:
        each = [f"{contest[cell]} ({words.number(study.estimate(cell, cost).value, unit)})" for cell in cells]
        return words.listed(each) + ", which the data cannot tell apart" * (len(cells) > 1)

    fastest = leaders(study, [*contest], TIME)
    text = f"{opening}: fewest frames, {named(first, FRAMES, '')}; least time, {named(fastest, TIME, 's')}."
    for cost, noun in OTHER_COSTS.items():
        if cost != TIME and (others := leaders(study, [*contest], cost)) and not {*others} & {*first}:
            text += f" In {noun}, {words.listed([contest[cell] for cell in others])} would lead instead."
    worst = min(contest, key=lambda cell: study.estimate(cell, "placed").value)
    if study.estimate(worst, "placed").value < 1:
        text += f" As few as {placed_in(study, worst)} of the nodes are placed, with {contest[worst]}."
    return text


def _verdict(study: Study, contest: Contest, cell: int, baseline: int) -> str:
    ours, theirs, other = contest[cell], contest[baseline], {cell: baseline, baseline: cell}
    verb = "converge" if study.has_target else "settle"
    rates = {each: study.estimate(each, "success_rate").value for each in other}
    frames, winner = difference(study, cell, baseline, FRAMES), surely_lower(study, cell, baseline, FRAMES)
    if not any(rates.values()):
        text = f"neither {ours} nor {theirs} {verb}d in any run."
    elif winner is None:
        text = f"the data cannot tell {ours} from {theirs} in frames to {verb}"
        text += "." if math.isnan(frames.low) else f"; they differ by {_signed(frames, '')}."
    else:
        text = f"{contest[winner]} {verb}s with fewer frames than {contest[other[winner]]}"
        text += (
            f", by {words.interval(_size(frames))}"
            if math.isfinite(frames.value)
            else ", which mostly does not get there"
        )
        text += (
            ", but it places fewer nodes, so that is no like-for-like win."
            if covers_less(study, winner, other[winner])
            else "."
        )
    for each in other:
        if each != winner and (
            won := [noun for cost, noun in OTHER_COSTS.items() if surely_lower(study, cell, baseline, cost) == each]
        ):
            text += f" In {words.listed(won)}, {contest[each]} is the cheaper."
    if (worse := surely_lower(study, cell, baseline, "success_rate")) is not None:
        text += (
            f" More runs {verb} with {contest[other[worse]]}: {100 * rates[other[worse]]:.0f} % against "
            f"{100 * rates[worse]:.0f} %."
        )
    error, better = difference(study, cell, baseline, "rmse"), surely_lower(study, cell, baseline, "rmse")
    if better is not None and covers_less(study, better, other[better]):
        text += " Their errors are over different nodes, and cannot be compared."
    elif better is not None and math.isfinite(error.value):
        text += f" The final RMSE is lower with {contest[better]}, by {words.interval(_size(error), 'm')}."
    if all(study.estimate(each, "placed").value == 1 for each in other):
        return f"{text} Both place every node."
    return f"{text} Of the nodes, {ours} places {placed_in(study, cell)} and {theirs} {placed_in(study, baseline)}."


def _batteries(study: Study, condition: str, contest: Contest) -> str:
    life = {cell: study.estimate(cell, "lifetime_first").value for cell in contest}
    cells = sorted((cell for cell in contest if life[cell] > 0), key=life.__getitem__, reverse=True)
    where = f" ({condition})" * bool(condition)
    if not cells:
        return f"No battery is in use{where}."
    tied = [cell for cell in cells if surely_lower(study, cell, cells[0], "lifetime_first") != cell]
    days = words.listed([f"{words.number(life[cell], 'days')} with {contest[cell]}" for cell in cells])
    text = f"The first battery{where} lasts {days}"
    text += f"; the data cannot tell {words.listed([contest[c] for c in tied])} apart." if len(tied) > 1 else "."
    if any(surely_lower(study, cells[0], other, "success_rate") == cells[0] for other in cells[1:]):
        text += f" But fewer runs get there with {contest[cells[0]]}."
    return text


def _reversals(study: Study, cells: list[int]) -> Iterator[str]:
    """The settings, other than those compared, on which the verdicts may turn."""
    if all(study.estimate(cell, "placed").value == 1 for cell in cells) and "contenders" in study.header["question"]:
        yield "Every node is placed in every run."
    if missed := int((~study.runs["converged"]).sum()):
        yield (
            f"{missed:,} of {len(study.runs):,} runs did not get there within {budget(study, 0)}, and "
            "count as infinitely "
            "costly. More rounds may change a verdict."
        )
    if study.keys[0] == "schedule.mode":
        modes = {study.setting(cell, "schedule.mode") for cell in cells}
        wakes = {
            study.setting(cell, "schedule.wake") for cell in cells if study.setting(cell, "schedule.mode") == "async"
        }
        if len(wakes) == 1:
            yield f"async here has {wakes.pop()} clocks, and the other kind of schedule.wake can reverse the verdict."
        if "barrier" in modes:
            yield (
                "A barrier runs as fast as the link allows. The others keep to schedule.period, so a shorter "
                "one would cut their time."
            )


def _noun(cost: str) -> str:
    return OTHER_COSTS.get(cost, "frames")


def _signed(gap: Estimate, name: str) -> str:
    value, low, high = (100 * number if name == "success_rate" else number for number in gap)
    shown = [words.number(number, infinite="∞" if number > 0 else "−∞") for number in (value, low, high)]
    return shown[0] if math.isnan(low) else "{} ({} to {})".format(*shown)


def _size(gap: Estimate) -> tuple[float, ...]:
    return abs(gap.value), *sorted([abs(gap.low), abs(gap.high)])
