"""The sentences of a comparison that is ranked by the cost to converge.

Verdicts go by frames, because frames are what the radio sends. Other costs are named where they disagree.
"""

import math
from collections.abc import Iterator

import numpy as np

from scenarios.reports import words
from scenarios.reports.contests import cannot_tell, introduce, listed, too_few_trials, wins_by_success
from scenarios.reports.success_words import budget, criterion
from scenarios.reports.sweep_report import placed_in
from scenarios.reports.warning_signs import short_of_rounds
from scenarios.studies.contests import SUCCESS, Contest, compares_schedules, contests_of
from scenarios.studies.statistics import Estimate
from scenarios.studies.study import Study
from scenarios.studies.verdicts import covers_less, difference, leaders, ranking_in, surely_lower

FRAMES = "frames_to_converge"
TIME = "time_to_converge"
OTHER_COSTS = {
    "messages_to_converge": "messages",
    "bytes_to_converge": "bytes",
    TIME: "time",
    "energy_to_converge": "energy",
    "frames_to_silence": "frames until silence",
}


def headline(study: Study) -> str:
    """Gives the verdict under the first condition, and what qualifies it."""
    contests = contests_of(study)
    contest = contests[0]
    verdict = ranking_in(study, contest)
    sentences = [verdict_sentence(study, contest), *too_few_trials(study)]
    best = verdict.leading_cells
    if not best:
        return sentences[0]

    if len(best) < len(verdict.cells):
        worst = verdict.cells[-1]
        frames = study.estimate(worst, FRAMES).value
        if verdict.metric == SUCCESS:
            rate = words.share(study.estimate(worst, SUCCESS).value)
            sentences.append(f"In contrast, {contest.names[worst]} succeeds in {rate}.")
        elif math.isfinite(frames):
            sentences.append(f"In contrast, {contest.names[worst]} needs {words.number(frames, 'frames')}.")
        else:
            sentences.append(f"In at least half of the trials, {contest.names[worst]} did not {_verb(study)}.")
    if verdict.winner and any(covers_less(study, best[0], other) for other in contest.cells):
        sentences.append(f"However, {verdict.winner} localizes only {placed_in(study, best[0])} of the nodes.")
    fastest = _fastest(study, contest)
    if len(fastest) == 1 and fastest[0] not in best:
        sentences.append(f"Measured in time, {contest.names[fastest[0]]} is faster.")
    other_leaders = [set(ranking_in(study, other).leaders) for other in contests[1:]]
    if any(names and names.isdisjoint(verdict.leaders) for names in other_leaders):
        sentences.append("Under other conditions, another candidate leads.")
    return " ".join(sentences)


def verdict_sentence(study: Study, contest: Contest) -> str:
    """The verdict of one contest, in one sentence."""
    verdict = ranking_in(study, contest)
    verb = _verb(study)
    if not verdict.leaders:
        claim = f"none of {listed(contest, contest.cells)} {verb}d within {budget(study, 0)}"
    elif verdict.winner is None:
        claim = f"{cannot_tell(verdict.leaders, 'needs fewer frames', 'needs the fewest frames')} to {verb}"
    elif verdict.metric == SUCCESS:
        claim = wins_by_success(verdict)
    else:
        claim = f"{verdict.winner} needs the fewest frames to {verb}"
        if math.isfinite(verdict.estimate.value):
            claim += f": a median of {words.number(verdict.estimate.value, 'frames')}"
    return introduce(contest, f"{claim}.")


def _takes_no_time(study: Study, cell: int) -> bool:
    """Whether nothing in the scenario gives this candidate a duration, as for a barrier on an ideal link."""
    times = study.values(cell, TIME)
    reached = times[np.isfinite(times)]
    return study.setting(cell, "schedule.mode") == "barrier" and len(reached) > 0 and np.median(reached) == 0


def _fastest(study: Study, contest: Contest) -> list[int]:
    """The leaders in time, among the candidates that take any. There are none if fewer than two do."""
    timed = [cell for cell in contest.cells if not _takes_no_time(study, cell)]
    return leaders(study, timed, TIME) if len(timed) > 1 else []


def verdicts(study: Study) -> Iterator[str]:
    """Yields the verdicts, what success meant, and the other settings that could change a verdict."""
    contests = contests_of(study)
    if compares_schedules(study):
        yield _overall(study, contests)
        for contest in contests:
            yield _standings(study, contest)
    else:
        for contest in contests:
            if len(contest.cells) > 2 or ranking_in(study, contest).metric == SUCCESS:
                yield verdict_sentence(study, contest)  # in other cases, the paragraph on the pair starts with it
            for cell in contest.cells[1:]:
                yield _against_baseline(study, contest, cell)

    if study.has_target:
        yield f"A run counts as converged if it {criterion(study)}."
    else:
        yield f"There is no target, so a run counts as a success if it {criterion(study)}."
    cells = range(len(study.cells))
    if compares_schedules(study) and all(study.estimate(cell, "placed").value == 1 for cell in cells):
        yield "Every node is localized in every run."
    missed = sum(short_of_rounds(study, cell) for cell in cells)
    if missed:
        yield (
            f"{missed:,} of {len(study.runs):,} runs did not {_verb(study)} within {budget(study, 0)}. "
            "Such a run counts as infinitely costly, so more rounds may change a verdict."
        )
    if any(_takes_no_time(study, cell) for cell in cells):
        yield (
            "Where the link and the processors take no time, neither does a barrier, so its time is not ranked there. "
            "Set link.latency or clock.compute to compare it."
        )
    elif study.keys[0] == "schedule.mode" and any(study.setting(cell, "schedule.mode") == "barrier" for cell in cells):
        yield (
            "The barrier schedule runs as fast as the link allows. The other schedules keep to schedule.period, "
            "so a shorter period would reduce their time."
        )


def _verb(study: Study) -> str:
    return "converge" if study.has_target else "settle"


def _leading_names(study: Study, contests: list[Contest], cost: str) -> list[set[str]]:
    """For each contest, the candidates that could be the winner, or the fastest."""
    if cost == TIME:
        return [{contest.names[cell] for cell in _fastest(study, contest)} for contest in contests]
    return [set(ranking_in(study, contest).leaders) for contest in contests]


def _overall(study: Study, contests: list[Contest]) -> str:
    """Says whether one schedule leads under every condition, in frames and in time."""
    if not any(_leading_names(study, contests, FRAMES)):
        return f"No schedule {_verb(study)}d in any run."
    if any(ranking_in(study, contest).metric == SUCCESS for contest in contests):
        text = f"Overall, {_across_conditions(study, contests, FRAMES, 'wins', 'do better')}."
    else:
        text = (
            f"Overall, {_across_conditions(study, contests, FRAMES, 'needs the fewest frames', 'need fewer frames')}."
        )
    timed = [contest for contest in contests if not any(_takes_no_time(study, cell) for cell in contest.cells)]
    if len(timed) == len(contests):
        text += f" As for time, {_across_conditions(study, contests, TIME, 'is the fastest', 'be faster')}."
    return text


def _across_conditions(study: Study, contests: list[Contest], cost: str, least: str, less: str) -> str:
    leading = [names for names in _leading_names(study, contests, cost) if names]
    schedules = study.header["question"]["contenders"]
    never_beaten = [name for name in schedules if all(name in names for names in leading)]
    if not never_beaten:
        return f"which schedule {least} depends on the condition"
    if len(never_beaten) == len(schedules):
        return f"no schedule is shown to {less} than another"
    if len(leading) == len(contests) and all(len(names) == 1 for names in leading):
        return f"{never_beaten[0]} {least} under every condition"
    return f"no schedule is shown to {less} than {words.listed(never_beaten, 'or')}"


def _standings(study: Study, contest: Contest) -> str:
    """Says which schedules lead under one condition."""
    verdict = ranking_in(study, contest)
    cheapest = verdict.leading_cells
    if not cheapest:
        return introduce(contest, f"no schedule {_verb(study)}d in any run.")

    def with_medians(cells: list[int], cost: str, unit: str) -> list[str]:
        names = []
        for cell in cells:
            median = words.number(study.estimate(cell, cost).value, unit, infinite="median not reached")
            names.append(f"{contest.names[cell]} ({median})")
        return names

    by_frames = with_medians(cheapest, FRAMES, "frames")
    if verdict.winner is None:
        claim = cannot_tell(by_frames, "needs fewer frames", "needs the fewest frames")
    elif verdict.metric == SUCCESS:
        claim = wins_by_success(verdict)
    else:
        claim = f"{by_frames[0]} needs the fewest frames"
    sentences = [introduce(contest, f"{claim}.")]

    by_time = with_medians(_fastest(study, contest), TIME, "s")
    apart = " apart from the barrier" if any(_takes_no_time(study, cell) for cell in contest.cells) else ""
    if len(by_time) == 1:
        sentences.append(f"The fastest{apart} is {by_time[0]}.")
    elif by_time:
        sentences.append(f"As for time{apart}, {cannot_tell(by_time, 'is faster', 'is the fastest')}.")

    for cost, noun in OTHER_COSTS.items():
        if cost == TIME:
            continue
        others = leaders(study, contest.cells, cost)
        if others and set(others).isdisjoint(cheapest):
            sentences.append(f"Measured in {noun}, {listed(contest, others)} would lead instead.")
    worst = min(contest.cells, key=lambda cell: study.estimate(cell, "placed").value)
    if study.estimate(worst, "placed").value < 1:
        sentences.append(f"With {contest.names[worst]}, only {placed_in(study, worst)} of the nodes are localized.")
    return " ".join(sentences)


def _against_baseline(study: Study, contest: Contest, cell: int) -> str:
    """Compares one candidate with the first: in frames, other costs, success, error and nodes localized."""
    pair = _Pair(study, contest, cell)
    sentences = [
        introduce(contest, pair.frames()),
        *pair.other_costs(),
        *pair.success(),
        *pair.error(),
        pair.coverage(),
    ]
    return " ".join(sentences)


class _Pair:
    """A candidate and the baseline. Each method puts one of their differences into words."""

    def __init__(self, study: Study, contest: Contest, cell: int) -> None:
        self.study = study
        self.contest = contest
        self.names = contest.names
        self.cell = cell
        self.baseline = contest.baseline
        self.opponent = {cell: self.baseline, self.baseline: cell}
        self.verb = _verb(study)

    def _lower(self, column: str) -> int | None:
        if column == TIME and any(_takes_no_time(self.study, cell) for cell in self.opponent):
            return None
        return surely_lower(self.study, self.cell, self.baseline, column)

    def _gap(self, column: str) -> Estimate:
        return difference(self.study, self.cell, self.baseline, column)

    def _success_rate(self, cell: int) -> float:
        return self.study.estimate(cell, "success_rate").value

    def frames(self) -> str:
        candidate = self.names[self.cell]
        baseline = self.names[self.baseline]
        if not any(self._success_rate(cell) for cell in self.opponent):
            return f"neither {candidate} nor {baseline} {self.verb}d in any run."
        gap = self._gap(FRAMES)
        winner = self._lower(FRAMES)
        if winner is None:
            text = f"these trials cannot show whether {candidate} or {baseline} needs fewer frames to {self.verb}."
            if all(math.isfinite(part) for part in gap):
                amount = words.signed_interval(gap, "frames", words.INTERVAL)
                text += f" The median difference, {candidate} minus {baseline}, is {amount}."
            return text

        loser = self.opponent[winner]
        text = f"{self.names[winner]} {self.verb}s with fewer frames than {self.names[loser]}."
        if math.isfinite(gap.value):
            text += f" The median saving is {words.explained_interval(_magnitude(gap), 'frames')}."
        else:
            text += f" In at least half of the trials, {self.names[loser]} did not {self.verb}."
        if covers_less(self.study, winner, loser):
            text += f" However, {self.names[winner]} localizes fewer nodes, so the two costs are not comparable."
        return text

    def other_costs(self) -> Iterator[str]:
        for cell in self.opponent:
            if cell == self._lower(FRAMES):
                continue
            won = [noun for cost, noun in OTHER_COSTS.items() if self._lower(cost) == cell]
            if won:
                yield f"Measured in {words.listed(won)}, {self.names[cell]} is cheaper."

    def success(self) -> Iterator[str]:
        worse = self._lower("success_rate")
        if worse is not None:
            better = self.opponent[worse]
            yield (
                f"More runs {self.verb} with {self.names[better]} ({100 * self._success_rate(better):.0f} %) "
                f"than with {self.names[worse]} ({100 * self._success_rate(worse):.0f} %)."
            )

    def error(self) -> Iterator[str]:
        better = self._lower("rmse")
        if better is None:
            return
        gap = self._gap("rmse")
        if covers_less(self.study, better, self.opponent[better]):
            yield "Their errors are measured over different nodes, and cannot be compared."
        elif math.isfinite(gap.value):
            saving = words.explained_interval(_magnitude(gap), "m")
            yield f"The final RMSE is lower with {self.names[better]}, by {saving}."

    def coverage(self) -> str:
        if all(self.study.estimate(cell, "placed").value == 1 for cell in self.opponent):
            return "Both localize every node."
        shares = [f"{placed_in(self.study, cell)} with {self.names[cell]}" for cell in self.opponent]
        return f"The share of nodes localized is {words.listed(shares)}."


def _magnitude(gap: Estimate) -> Estimate:
    """A difference without its sign. Its interval must not include 0."""
    low, high = sorted([abs(gap.low), abs(gap.high)])
    return Estimate(abs(gap.value), low, high)
