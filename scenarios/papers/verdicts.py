"""Judges a claim by paired intervals: yes, no, or not shown."""

from collections import Counter
from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

from netsim.errors import counted
from scenarios.papers import wording
from scenarios.papers.paired import Statistic
from scenarios.reports.page import Page

FEWEST_TRIALS = 30
METHOD = (
    "Brackets hold 95 % percentile bootstrap intervals over the trials, paired for a difference. The verdict is yes if "
    "every interval that a claim needs is on its side, no if one is wholly on the other, and otherwise not shown. "
    "A run that diverged, or left out a node that it could have placed, has an infinite RMSE, and a node with no "
    "estimate an infinite error. Square brackets give the share of non-anchors that have an estimate, unless all do."
)


class Outcome(StrEnum):
    YES = "yes"
    NO = "no"
    NOT_SHOWN = "not shown"


class Verdict(NamedTuple):
    figures: str
    outcome: Outcome


Claims = dict[str, Verdict]  # by the claim's wording


def exactly(figures: str, holds: bool) -> Verdict:
    """For what is computed, and so needs no trials."""
    return Verdict(figures, Outcome.YES if holds else Outcome.NO)


def least(values: Mapping[str, Statistic], name: str, unit: str = "m") -> Verdict:
    """That the one named is below each of the others."""
    return ordered(values, [(name, other) for other in values if other != name], unit)


def greatest(values: Mapping[str, Statistic], name: str, unit: str = "m") -> Verdict:
    return ordered(values, [(other, name) for other in values if other != name], unit)


def ordered(values: Mapping[str, Statistic], pairs: Sequence[tuple[str, str]], unit: str = "m") -> Verdict:
    """That in each pair the first is below the second."""
    gaps = {f"{upper} − {lower}": values[upper] - values[lower] for lower, upper in pairs}
    sides = ", ".join(f"{name} {wording.figure(value, unit)}" for name, value in values.items())
    differences = ", ".join(f"{name} = {wording.signed(gap, unit)}" for name, gap in gaps.items())
    return Verdict(f"{sides}; {differences}", _all([_side(gap, 0, above=True) for gap in gaps.values()]))


def under(value: Statistic, limit: float, unit: str = "m") -> Verdict:
    return Verdict(wording.interval(value, unit), _side(value, limit, above=False))


def over(value: Statistic, limit: float, unit: str = "m") -> Verdict:
    return Verdict(wording.interval(value, unit), _side(value, limit, above=True))


def each(parts: Mapping[str, Verdict]) -> Verdict:
    return Verdict(_listed(parts), _all([part.outcome for part in parts.values()]))


def most(parts: Mapping[str, Verdict]) -> Verdict:
    """That more than half of the parts hold."""
    counts, half = Counter(part.outcome for part in parts.values()), len(parts) / 2
    if counts[Outcome.YES] > half:
        return Verdict(_listed(parts), Outcome.YES)
    return Verdict(_listed(parts), Outcome.NO if counts[Outcome.NO] >= half else Outcome.NOT_SHOWN)


def report(page: Page, trials: int, statistic: str, claims: Claims, own: Claims | None = None) -> None:
    """`own` holds our checks, which are not the paper's claims and so are not counted with them."""
    for caption, found in (("The paper's claims", claims), ("Our own checks", own)):
        if found:
            page.tables[f"{caption}, over {counted(trials, 'trial')}"] = [
                ["claim", "our figures", "holds"],
                *([claim, *verdict] for claim, verdict in found.items()),
            ]
    counts = Counter(verdict.outcome for verdict in claims.values())
    tally = ", ".join(f"{outcome} for {counts[outcome]}" for outcome in Outcome)
    page.answers.append(f"Of {counted(len(claims), 'claim')} tested: {tally}. {statistic}")
    if trials < FEWEST_TRIALS:
        page.answers.append(f"A claim that rests on trials is not shown by fewer than {FEWEST_TRIALS}. Raise --trials.")
    page.notes.append(METHOD)


def _side(value: Statistic, limit: float, above: bool) -> Outcome:
    _, low, high = value.estimate
    if value.trials < FEWEST_TRIALS or not (low > limit or high < limit):
        return Outcome.NOT_SHOWN
    return Outcome.YES if (low > limit) == above else Outcome.NO


def _all(outcomes: Sequence[Outcome]) -> Outcome:
    if Outcome.NO in outcomes:
        return Outcome.NO
    return Outcome.NOT_SHOWN if Outcome.NOT_SHOWN in outcomes else Outcome.YES


def _listed(parts: Mapping[str, Verdict]) -> str:
    return ". ".join(f"{name}: {part.figures}" for name, part in parts.items())
