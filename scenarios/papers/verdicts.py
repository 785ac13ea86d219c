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
    "Round brackets hold 95 % percentile bootstrap intervals over the trials. The interval of a difference is paired. "
    'The verdict is "yes" if every interval that a claim needs supports it, and "no" if one lies wholly on the other '
    'side. Otherwise it is "not shown". A run has an infinite RMSE if it diverged, or left out a node that it could '
    "have localized. A node with no estimate has an infinite error. Square brackets give the share of non-anchors "
    "that have an estimate, unless all do."
)


class Outcome(StrEnum):
    """Whether a claim holds. "Not shown" means that the trials cannot decide."""

    YES = "yes"
    NO = "no"
    NOT_SHOWN = "not shown"


class Verdict(NamedTuple):
    """The outcome for a claim, and the figures that it rests on, as text."""

    figures: str
    outcome: Outcome


Claims = dict[str, Verdict]  # by the claim's wording


def exactly(figures: str, holds: bool) -> Verdict:
    """Judge a claim about a computed value, which needs no trials."""
    return Verdict(figures, Outcome.YES if holds else Outcome.NO)


def least(values: Mapping[str, Statistic], name: str, unit: str = "m") -> Verdict:
    """Judge the claim that the statistic `name` is below each of the others."""
    return ordered(values, [(name, other) for other in values if other != name], unit)


def greatest(values: Mapping[str, Statistic], name: str, unit: str = "m") -> Verdict:
    """Judge the claim that the statistic `name` is above each of the others."""
    return ordered(values, [(other, name) for other in values if other != name], unit)


def ordered(values: Mapping[str, Statistic], pairs: Sequence[tuple[str, str]], unit: str = "m") -> Verdict:
    """Judge the claim that in each pair of names, the first one's statistic is below the second one's."""
    gaps = {f"{upper} − {lower}": values[upper] - values[lower] for lower, upper in pairs}
    sides = ", ".join(f"{name} {wording.figure(value, unit)}" for name, value in values.items())
    differences = ", ".join(f"{name} = {wording.signed(gap, unit)}" for name, gap in gaps.items())
    outcomes = [_side(gap, 0, above=True) for gap in gaps.values()]
    return Verdict(f"{sides}; {differences}", _all(outcomes))


def under(value: Statistic, limit: float, unit: str = "m") -> Verdict:
    """Judge the claim that a statistic is below `limit`."""
    return Verdict(wording.interval(value, unit), _side(value, limit, above=False))


def over(value: Statistic, limit: float, unit: str = "m") -> Verdict:
    """Judge the claim that a statistic is above `limit`."""
    return Verdict(wording.interval(value, unit), _side(value, limit, above=True))


def each(parts: Mapping[str, Verdict]) -> Verdict:
    """Judge the claim that all of the parts hold."""
    return Verdict(_listed(parts), _all([part.outcome for part in parts.values()]))


def most(parts: Mapping[str, Verdict]) -> Verdict:
    """Judge the claim that more than half of the parts hold."""
    counts = Counter(part.outcome for part in parts.values())
    half = len(parts) / 2
    if counts[Outcome.YES] > half:
        outcome = Outcome.YES
    elif counts[Outcome.NO] >= half:
        outcome = Outcome.NO
    else:
        outcome = Outcome.NOT_SHOWN
    return Verdict(_listed(parts), outcome)


def report(page: Page, trials: int, statistic: str, claims: Claims, own: Claims | None = None) -> None:
    """Add the tables of verdicts and a summary to a page.

    Args:
        page: The report.
        trials: The number of trials behind the verdicts.
        statistic: A sentence that says which statistic the paper uses.
        claims: The paper's claims.
        own: Our own checks, which are not counted with the paper's claims.
    """
    for caption, group in (("The paper's claims", claims), ("Our own checks", own)):
        if group:
            rows = [[claim, verdict.figures, verdict.outcome] for claim, verdict in group.items()]
            page.tables[f"{caption}, over {counted(trials, 'trial')}"] = [["claim", "our figures", "holds"], *rows]
    counts = Counter(verdict.outcome for verdict in claims.values())
    tally = ", ".join(f"{outcome} for {counts[outcome]}" for outcome in Outcome)
    page.answers.append(f"Of {counted(len(claims), 'claim')} tested, the verdict is {tally}. {statistic}")
    if trials < FEWEST_TRIALS:
        page.answers.append(f"A claim that rests on trials needs at least {FEWEST_TRIALS} of them. Raise --trials.")
    page.notes.append(METHOD)


def _side(value: Statistic, limit: float, above: bool) -> Outcome:
    """Judge whether the statistic's whole interval is above the limit, or below it if `above` is false."""
    if value.trials < FEWEST_TRIALS:
        return Outcome.NOT_SHOWN
    if value.estimate.low > limit:
        return Outcome.YES if above else Outcome.NO
    if value.estimate.high < limit:
        return Outcome.NO if above else Outcome.YES
    return Outcome.NOT_SHOWN


def _all(outcomes: Sequence[Outcome]) -> Outcome:
    if Outcome.NO in outcomes:
        return Outcome.NO
    return Outcome.NOT_SHOWN if Outcome.NOT_SHOWN in outcomes else Outcome.YES


def _listed(parts: Mapping[str, Verdict]) -> str:
    return ". ".join(f"{name}: {part.figures}" for name, part in parts.items())
