"""The sentences of a comparison that is ranked by the cost to converge.

Verdicts go by frames, because frames are what the radio sends. Other costs are named where they disagree.
"""

import math
from collections.abc import Iterator

from scenarios.reports import words
from scenarios.reports.contests import introduce, listed
from scenarios.reports.sweep_report import budget, criterion, placed_in
from scenarios.studies.contests import Contest, compares_schedules, contests_of
from scenarios.studies.statistics import Estimate
from scenarios.studies.study import Study
from scenarios.studies.verdicts import covers_less, difference, leaders, surely_lower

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
    """Says who needs the fewest frames under the first condition, and what qualifies that."""
    contests = contests_of(study)
    contest = contests[0]
    verb = _verb(study)
    best = leaders(study, contest.cells, FRAMES)
    if not best:
        return introduce(contest, f"none of {listed(contest, contest.cells)} {verb}d within {budget(study, 0)}.")

    frames = {cell: study.estimate(cell, FRAMES).value for cell in contest.cells}
    leader = best[0]
    name = contest.names[leader]
    if len(best) > 1:
        claim = f"{_undecided(contest, best, 'needs fewer frames', 'needs the fewest frames')} to {verb}"
    elif math.isfinite(frames[leader]):
        claim = f"{name} needs the fewest frames to {verb}: a median of {words.number(frames[leader], 'frames')}"
    else:
        claim = f"{name} needs the fewest frames to {verb}"
    sentences = [introduce(contest, f"{claim}.")]

    beaten = sorted((cell for cell in contest.cells if cell not in best), key=lambda cell: frames[cell])
    if beaten:
        worst = beaten[-1]
        if math.isfinite(frames[worst]):
            sentences.append(f"In contrast, {contest.names[worst]} needs {words.number(frames[worst], 'frames')}.")
        else:
            sentences.append(f"In at least half of the trials, {contest.names[worst]} did not {verb}.")
    if any(covers_less(study, leader, other) for other in contest.cells):
        sentences.append(f"However, {name} localizes only {placed_in(study, leader)} of the nodes.")
    fastest = leaders(study, contest.cells, TIME)
    if fastest and set(fastest).isdisjoint(best):
        sentences.append(f"Measured in time, {contest.names[fastest[0]]} is faster.")
    if any(names and name not in names for names in _leading_names(study, contests, FRAMES)):
        sentences.append("Under other conditions, another candidate leads.")
    return " ".join(sentences)


def verdicts(study: Study) -> Iterator[str]:
    """Yields the verdicts, what success meant, and the other settings that could change a verdict."""
    contests = contests_of(study)
    if compares_schedules(study):
        yield _overall(study, contests)
        for contest in contests:
            yield _standings(study, contest)
    else:
        for contest in contests:
            for cell in contest.cells[1:]:
                yield _against_baseline(study, contest, cell)

    if study.has_target:
        yield f"A run counts as converged if it {criterion(study)}."
    else:
        yield f"There is no target, so a run counts as a success if it {criterion(study)}."
    cells = range(len(study.cells))
    if compares_schedules(study) and all(study.estimate(cell, "placed").value == 1 for cell in cells):
        yield "Every node is localized in every run."
    missed = int((~study.runs["converged"]).sum())
    if missed:
        yield (
            f"{missed:,} of {len(study.runs):,} runs did not {_verb(study)} within {budget(study, 0)}. "
            "Such a run counts as infinitely costly, so more rounds may change a verdict."
        )
    if study.keys[0] == "schedule.mode" and any(study.setting(cell, "schedule.mode") == "barrier" for cell in cells):
        yield (
            "The barrier schedule runs as fast as the link allows. The other schedules keep to schedule.period, "
            "so a shorter period would reduce their time."
        )


def _verb(study: Study) -> str:
    return "converge" if study.has_target else "settle"


def _undecided(contest: Contest, cells: list[int], of_two: str, of_many: str) -> str:
    """A clause that says that no winner was shown. `of_two` or `of_many` says what a winner would do."""
    if len(cells) == 2:
        first, second = cells
        return f"these trials cannot show whether {contest.names[first]} or {contest.names[second]} {of_two}"
    return f"these trials cannot show which of {listed(contest, cells)} {of_many}"


def _leading_names(study: Study, contests: list[Contest], cost: str) -> list[set[str]]:
    """For each contest, the candidates that no other is shown to beat."""
    return [{contest.names[cell] for cell in leaders(study, contest.cells, cost)} for contest in contests]


def _overall(study: Study, contests: list[Contest]) -> str:
    """Says whether one schedule leads under every condition, in frames and in time."""
    clauses = []
    for cost, least, less in (
        (FRAMES, "needs the fewest frames", "need fewer frames"),
        (TIME, "is the fastest", "be faster"),
    ):
        leading = _leading_names(study, contests, cost)
        if not any(leading):
            return f"No schedule {_verb(study)}d in any run."
        schedules = study.header["question"]["contenders"]
        never_beaten = [name for name in schedules if all(name in names for names in leading)]
        if not never_beaten:
            clauses.append(f"which schedule {least} depends on the condition")
        elif all(len(names) == 1 for names in leading):
            clauses.append(f"{never_beaten[0]} {least} under every condition")
        else:
            clauses.append(f"no schedule is shown to {less} than {words.listed(never_beaten, 'or')}")
    in_frames, in_time = clauses
    return f"Overall, {in_frames}. As for time, {in_time}."


def _standings(study: Study, contest: Contest) -> str:
    """Says which schedules lead under one condition."""
    cheapest = leaders(study, contest.cells, FRAMES)
    if not cheapest:
        return introduce(contest, f"no schedule {_verb(study)}d in any run.")

    def with_medians(cells: list[int], cost: str, unit: str) -> Contest:
        names = {}
        for cell in cells:
            median = words.number(study.estimate(cell, cost).value, unit, infinite="median not reached")
            names[cell] = f"{contest.names[cell]} ({median})"
        return Contest(contest.condition, cost, names)

    by_frames = with_medians(cheapest, FRAMES, "frames")
    if len(cheapest) == 1:
        claim = f"{listed(by_frames, cheapest)} needs the fewest frames"
    else:
        claim = _undecided(by_frames, cheapest, "needs fewer frames", "needs the fewest frames")
    sentences = [introduce(contest, f"{claim}.")]

    fastest = leaders(study, contest.cells, TIME)
    by_time = with_medians(fastest, TIME, "s")
    if len(fastest) == 1:
        sentences.append(f"The fastest is {listed(by_time, fastest)}.")
    elif fastest:
        sentences.append(f"As for time, {_undecided(by_time, fastest, 'is faster', 'is the fastest')}.")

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
            if not math.isnan(gap.low):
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
