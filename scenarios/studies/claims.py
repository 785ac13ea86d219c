"""Turns a study's verdicts into claims that each further trial agrees with, opposes, or says nothing about."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from scenarios.runs.objective import Tracking
from scenarios.studies import sequential
from scenarios.studies.contests import SUCCESS
from scenarios.studies.impairments import Ramp, ramps_of
from scenarios.studies.names import by_candidate
from scenarios.studies.periods import REQUIRED_SHARE, targets_to_hold
from scenarios.studies.statistics import rate
from scenarios.studies.study import Study
from scenarios.studies.verdicts import Verdict, surely_lower, verdicts_of

COST_FACTOR = 2  # a cost counts as overturned once it has changed by more than this factor
LEANING = 3.0  # the evidence about success rates that keeps a cost from deciding the other way

# Reads a column of one of the study's configurations, with one value for each trial. It is NaN if the run raised.
Reader = Callable[[int, str], np.ndarray]


class Tally(NamedTuple):
    """How many trials agree with a claim and how many oppose it. It is true if more than `null_share` agree."""

    agreeing: int
    opposing: int
    null_share: float = 0.5

    @property
    def outcome(self) -> sequential.Outcome:
        """What the sequential test concludes."""
        return sequential.outcome(*self)

    @property
    def evidence_for(self) -> float:
        """The evidence that the claim is true."""
        return sequential.evidence(*self)

    @property
    def evidence_against(self) -> float:
        """The evidence that the claim is false."""
        return sequential.evidence(self.opposing, self.agreeing, 1 - self.null_share)

    @classmethod
    def of_lower(cls, ours: np.ndarray, theirs: np.ndarray) -> "Tally":
        """The trials in which our value is the lower agree. Ties do not count."""
        return cls(int((ours < theirs).sum()), int((ours > theirs).sum()))


@dataclass(frozen=True)
class Claim(ABC):
    """One testable part of a verdict. `text` states it, and `cells` are the configurations that it is about."""

    text: str
    cells: tuple[int, ...]

    @abstractmethod
    def tally(self, read: Reader) -> Tally:
        """Counts the trials for and against the claim."""


@dataclass(frozen=True)
class Better(Claim):
    """The first configuration beats the second. As in the verdict itself, success comes before cost."""

    cost: str

    def tally(self, read: Reader) -> Tally:
        winner, loser = self.cells
        success = Tally.of_lower(-read(winner, "converged"), -read(loser, "converged"))
        cost = Tally.of_lower(read(winner, self.cost), read(loser, self.cost))
        if success.outcome != "unclear":
            return success
        contrary_evidence = success.evidence_for if cost.outcome == "reverses" else success.evidence_against
        return success if contrary_evidence >= LEANING else cost


@dataclass(frozen=True)
class Cheaper(Claim):
    """The first configuration costs less than the second, whichever succeeds more often."""

    cost: str

    def tally(self, read: Reader) -> Tally:
        winner, loser = self.cells
        return Tally.of_lower(read(winner, self.cost), read(loser, self.cost))


@dataclass(frozen=True)
class MoreAccurate(Claim):
    """The first configuration has the lower error. Having estimates for clearly more of the time comes first."""

    coverage: str
    margin: float

    def tally(self, read: Reader) -> Tally:
        winner, loser = self.cells
        extra_coverage = read(winner, self.coverage) - read(loser, self.coverage)
        is_comparable = np.abs(extra_coverage) <= self.margin
        ours = np.where(is_comparable, read(winner, "rmse"), -extra_coverage)
        theirs = np.where(is_comparable, read(loser, "rmse"), 0.0)
        return Tally.of_lower(ours, theirs)


@dataclass(frozen=True)
class MoreTolerant(Claim):
    """The first `steps` configurations are a ramp that succeeds at more of its steps than the ramp of the others."""

    steps: int

    def tally(self, read: Reader) -> Tally:
        failures = np.array([1 - read(cell, "converged") for cell in self.cells])
        return Tally.of_lower(failures[: self.steps].sum(axis=0), failures[self.steps :].sum(axis=0))


@dataclass(frozen=True)
class Usually(Claim):
    """More than `share` of one configuration's runs meet a `condition` on the values of some `columns`."""

    columns: tuple[str, ...]
    condition: Callable[..., np.ndarray]
    share: float

    def tally(self, read: Reader) -> Tally:
        is_known = ~np.isnan(read(self.cells[0], "converged"))
        met = self.condition(*(read(self.cells[0], column) for column in self.columns))[is_known]
        return Tally(int(met.sum()), int((~met).sum()), self.share)


def claims_of(study: Study) -> list[Claim]:
    """What the study has shown, and a change of settings might overturn. Rankings come first."""
    claims: list[Claim] = []
    for verdict in verdicts_of(study):
        if verdict.candidate is None:
            claims += _ranking_claims(study, verdict)
    kind = study.header["question"]["kind"]
    if kind == "stress":
        for ramp in ramps_of(study):
            claims += _limit_claims(study, ramp)
    if kind == "cost":
        claims += _period_claims(study) if study.objective.cost_axis == "period" else _cost_claims(study)
    return claims


def _ranking_claims(study: Study, verdict: Verdict) -> Iterator[Claim]:
    """Each leader against each of the rest that it is shown to beat."""
    names = dict(zip(verdict.cells, verdict.ranking, strict=True))
    objective = study.objective
    kind = study.header["question"]["kind"]
    metric = verdict.metric
    if metric == SUCCESS and kind != "stress":
        metric = "frames_a_node" if kind == "scale" else objective.score
    for leader in verdict.leading_cells:
        for other in verdict.cells[len(verdict.leaders) :]:
            succeeds_more = surely_lower(study, leader, other, SUCCESS) == other
            if not (verdict.winner or succeeds_more or surely_lower(study, leader, other, metric) == leader):
                continue
            text = _qualified(f"{names[leader]} beats {names[other]}", verdict.condition)
            if kind == "stress":
                ramps = {ramp.cells[0]: ramp.cells for ramp in ramps_of(study)}
                yield MoreTolerant(text, (*ramps[leader], *ramps[other]), len(ramps[leader]))
            elif metric == "rmse":
                yield MoreAccurate(text, (leader, other), objective.coverage, objective.coverage_margin)
            elif study.estimate(leader, SUCCESS).value < study.estimate(other, SUCCESS).value:
                # It succeeds less often already. More trials would show that, and the changed setting get the blame.
                text = _qualified(f"{names[leader]} needs fewer frames than {names[other]}", verdict.condition)
                yield Cheaper(text, (leader, other), metric)
            else:
                yield Better(text, (leader, other), metric)


def _limit_claims(study: Study, ramp: Ramp) -> Iterator[Claim]:
    """The steps on either side of a tolerated loss or latency at which the success rate is beyond doubt."""
    level = study.header["question"]["level"]
    rates = {cell: rate(study.of(cell)["converged"].sum(), len(study.of(cell))) for cell in ramp.cells}
    passing = [cell for cell in ramp.cells if rates[cell].low > level]
    failing = [cell for cell in ramp.cells if rates[cell].high < level]
    for cell in passing[-1:]:
        text = f"over {100 * level:g} % of runs succeed at {ramp.impairment.phrase(study, cell)}"
        yield Usually(_qualified(text, ramp.name), (cell,), ("converged",), partial(np.equal, 1), level)
    for cell in failing[:1]:
        text = f"under {100 * level:g} % of runs succeed at {ramp.impairment.phrase(study, cell)}"
        yield Usually(_qualified(text, ramp.name), (cell,), ("converged",), partial(np.equal, 0), 1 - level)


def _cost_claims(study: Study) -> Iterator[Claim]:
    """Each candidate's median cost at the first target is right to within `COST_FACTOR`."""
    cost = study.objective.score
    for candidate, (cell, *_) in by_candidate(study).items():
        median = study.estimate(cell, cost).value
        if not 0 < median < math.inf:
            continue
        most = median * COST_FACTOR
        least = median / COST_FACTOR
        text = _qualified(f"the median cost is under {most:,.0f} frames", candidate)
        yield Usually(text, (cell,), (cost,), partial(np.greater, most), 0.5)
        text = _qualified(f"the median cost is over {least:,.0f} frames", candidate)
        yield Usually(text, (cell,), (cost,), partial(np.less, least), 0.5)


def _period_claims(study: Study) -> Iterator[Claim]:
    """The period that the study recommends for a target does hold that target."""
    targets = targets_to_hold(study)
    for index, verdict in enumerate(each for each in verdicts_of(study) if each.candidate is not None):
        target = targets[index % len(targets)]
        for cell in verdict.cells:
            text = f"a period of {study.setting(cell, 'schedule.period'):g} s holds {verdict.condition}"
            holds = partial(Tracking.holds, target.metres)
            columns = (target.column, "availability")
            yield Usually(_qualified(text, verdict.candidate), (cell,), columns, holds, REQUIRED_SHARE)


def _qualified(text: str, condition: str | None) -> str:
    return f"{text} ({condition})" if condition else text
