"""Synchronous or asynchronous? Or which protocol? Contenders are ranked by the objective's score.

Verdicts on cost go by frames, which is what the air carries.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from scenarios.reports import words
from scenarios.reports.page import Page, first_sentence
from scenarios.reports.sweep_report import (
    base_page,
    budget,
    cell_names,
    cost_in,
    coverage_in,
    criterion,
    draw,
    error_in,
    has_batteries,
    heading,
    label,
    placed_in,
    ranked,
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
    objective = study.objective
    page = base_page(study, "Comparison")
    headline, _ = RANKINGS[objective.score]
    page.headline = headline(study)
    page.answers += compare_answers(study)
    on_air = study.runs["total_airtime"].any()
    costs = [name for name in objective.costs if on_air or not name.startswith(("airtime", "energy"))]
    compared = ["success_rate", "rmse", *costs]
    bought = [*costs, objective.error_at_cost]
    differences = [["difference", objective.coverage_heading, *(heading(study, name) for name in compared)]]
    medians = [["", *(heading(study, name) for name in bought), objective.coverage_heading]]
    for condition, contest in contests_of(study).items():
        baseline = min(contest)
        where = f"{condition}: " if condition else ""
        for cell, name in contest.items():
            intervals = (words.interval(study.estimate(cell, each)) for each in bought)
            medians.append([where + name, *intervals, coverage_in(study, cell)])
            if cell != baseline:
                gaps = (_signed(difference(study, cell, baseline, each), each) for each in compared)
                coverage = f"{coverage_in(study, cell)} and {coverage_in(study, baseline)}"
                differences.append([f"{where}{name} − {contest[baseline]}", coverage, *gaps])
    page.tables["Paired differences, with 95 % intervals: one that holds 0 cannot tell the two apart"] = differences
    page.tables["Median costs, and the error that they bought"] = medians
    batteries = ["lifetime_first", "lifetime_median"] if has_batteries(study) else []
    names = [*objective.compare_panels, *compared, *batteries]
    parts = {name: partial(draw_compared, study=study, name=name) for name in names}
    main = {name: parts.pop(name) for name in objective.compare_panels}
    page.draw("compare", main, objective.caption, size=(3.8, 3.4))
    page.draw("other-costs", parts, "The other measures.", columns=3 if len(parts) in (3, 5) else 4, size=(3.8, 3.4))
    return page


def _headline_by_frames(study: Study) -> str:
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
    _, verdicts = RANKINGS[study.objective.score]
    answers = list(verdicts(study))
    if has_batteries(study):
        answers += [_batteries(study, *each) for each in contests_of(study).items()]
    async_cells = [cell for cell in range(len(study.cells)) if study.setting(cell, "schedule.mode") == "async"]
    wakes = {study.setting(cell, "schedule.wake") for cell in async_cells}
    if study.keys[0] == "schedule.mode" and len(wakes) == 1:
        answers.append(
            f"async here has {wakes.pop()} clocks, and the other kind of schedule.wake can reverse the verdict."
        )
    return answers


def _verdicts_by_frames(study: Study) -> Iterator[str]:
    """The verdicts, what success meant, and the settings other than those compared on which the verdicts may turn."""
    contests = contests_of(study)
    if "contenders" in study.header["question"]:
        yield _overall(study, contests)
        yield from (_standings(study, *each) for each in contests.items())
    else:
        for condition, contest in contests.items():
            opening = f"With {condition}: " if condition else ""
            yield from (opening + _verdict(study, contest, cell, min(contest)) for cell in list(contest)[1:])
    cells = range(len(study.cells))
    meaning = "Converged means that a run" if study.has_target else "There is no target: a run counts if it"
    yield f"{meaning} {criterion(study)}."
    if all(study.estimate(cell, "placed").value == 1 for cell in cells) and "contenders" in study.header["question"]:
        yield "Every node is placed in every run."
    if missed := int((~study.runs["converged"]).sum()):
        yield (
            f"{missed:,} of {len(study.runs):,} runs did not get there within {budget(study, 0)}, and "
            "count as infinitely "
            "costly. More rounds may change a verdict."
        )
    if study.keys[0] == "schedule.mode" and any(study.setting(cell, "schedule.mode") == "barrier" for cell in cells):
        yield (
            "A barrier runs as fast as the link allows. The others keep to schedule.period, so a shorter "
            "one would cut their time."
        )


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


def _most_accurate(study: Study, contest: Contest) -> list[int]:
    covering = [cell for cell in contest if not any(covers_less(study, cell, other) for other in contest)]
    return leaders(study, covering, "rmse")


def _headline_by_error(study: Study) -> str:
    """Of the first condition."""
    condition, contest = next(iter(contests_of(study).items()))
    sentence = first_sentence(_standings_by_error(study, condition, contest))
    best = _most_accurate(study, contest)
    worst = max(contest, key=lambda cell: study.estimate(cell, "rmse").value)
    if best and worst not in best:
        return f"{sentence.removesuffix('.')}, where {contest[worst]} has {error_in(study, worst)}."
    return sentence


def _standings_by_error(study: Study, condition: str, contest: Contest) -> str:
    text = f"{condition[0].upper()}{condition[1:]}: " if condition else ""
    if not (best := _most_accurate(study, contest)):
        return f"{text}no contender has an error to compare."
    names = words.listed([contest[cell] for cell in best])
    text += f"{names} tracks best, to" if len(best) == 1 else f"the data cannot tell {names} apart, at about"
    text += f" {error_in(study, best[0])}"
    if len({cost_in(study, cell) for cell in best}) == 1:
        text += f" with {cost_in(study, best[0])}"
    rest = [cell for cell in ranked(study, contest, "rmse") if cell not in best]
    others = [f"{contest[cell]} has {error_in(study, cell)} with {cost_in(study, cell)}" for cell in rest]
    return f"{text}. Against that, {words.listed(others)}." if others else f"{text}."


def _verdicts_by_error(study: Study) -> Iterator[str]:
    contests = contests_of(study)
    yield from (_standings_by_error(study, *each) for each in contests.items())
    winners = [{each[cell] for cell in _most_accurate(study, each)} for each in contests.values()]
    if any(winners) and not set.intersection(*winners):
        yield "So the winner depends on the condition."
    yield "Errors are at this period and this speed of motion; another of either can reverse a verdict."


def _noun(cost: str) -> str:
    return OTHER_COSTS.get(cost, "frames")


def _signed(gap: Estimate, name: str) -> str:
    value, low, high = (100 * number if name == "success_rate" else number for number in gap)
    shown = [words.number(number, infinite="∞" if number > 0 else "−∞") for number in (value, low, high)]
    return shown[0] if math.isnan(low) else "{} ({} to {})".format(*shown)


def _size(gap: Estimate) -> tuple[float, ...]:
    return abs(gap.value), *sorted([abs(gap.low), abs(gap.high)])


# By the objective's score: what writes the headline, and what writes the verdicts.
RANKINGS = {FRAMES: (_headline_by_frames, _verdicts_by_frames), "rmse": (_headline_by_error, _verdicts_by_error)}
