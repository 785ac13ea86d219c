"""Finds the hypotheses that explain why the streams of one comparison disagree."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from scenarios.diagnosis.significance import POOR_FIT_LEVEL, HypothesisTest
from scenarios.diagnosis.streams.comparison import ALWAYS, LEFT_OUT_COST, Comparison, Fit, Period, StreamHypothesis
from scenarios.diagnosis.streams.disagreement import Disagreement, best_stretch, disagreements, open_ended
from scenarios.diagnosis.streams.round_numbers import simpler_forms
from scenarios.schema.corrections import CorrectionSettings
from scenarios.world.corrections import corrected
from scenarios.world.streams import Streams

MOST_FAULTS = 3  # of one comparison
FIRST_STEPS = 2  # of each hypothesis's fit, after which only the promising ones go on
PROMISING = 8
MOST_INDEPENDENT = 300  # residuals; those of a longer recording share their errors, and so prove no more
CLEARED = 0.25  # the share of a disagreement that may remain once it is explained
FURTHER_FAULT = 3.0  # standard deviations, from which another fault is looked for once one is found
EXPLAINED_COST = 0.7  # in variances; the usual cost of a residual that is only noise
TIE = 12.0  # in twice the log-likelihood; closer hypotheses are told apart by another comparison
SURROUNDINGS = 8.0  # seconds on each side of a time that is being located, which are compared too


@dataclass(frozen=True)
class Question:
    """Do certain streams agree?

    Attributes:
        compare: Makes the comparison of some streams, over a period.
        hypotheses: Lists the hypotheses for the whole streams, their comparison and its plain fit.
        cross_check: Makes another comparison, to decide between hypotheses that this one cannot tell apart.
    """

    compare: Callable[[Streams, Period], Comparison]
    hypotheses: Callable[[Streams, Comparison, Fit], Iterable[StreamHypothesis]]
    cross_check: Callable[[Streams], Comparison] | None = None


@dataclass(frozen=True)
class Cause:
    """A kind of fault, and the correction that undoes it."""

    kind: str
    correction: CorrectionSettings


@dataclass(frozen=True)
class State:
    """A comparison of some streams, its plain fit, and where that is poor."""

    streams: Streams
    comparison: Comparison
    fit: Fit
    disagreements: list[Disagreement]


@dataclass(frozen=True)
class Finding:
    """A cause, those that explain the data nearly as well, and the state before it was corrected."""

    cause: Cause
    others: list[Cause]
    before: State
    residuals_after: np.ndarray


@dataclass(frozen=True)
class Answer:
    """The faults that were found, and the state once they are corrected."""

    state: State
    findings: list[Finding] = field(default_factory=list)


@dataclass(frozen=True)
class _Scored:
    """A fit, in the terms of `HypothesisTest`."""

    fit: Fit
    cost: float
    unscaled_cost: float
    extra_unknowns: int
    alternatives: float


def state_of(question: Question, streams: Streams) -> State:
    """Compare the streams as they are."""
    comparison = question.compare(streams, ALWAYS)
    if not len(comparison.labels):
        return State(streams, comparison, Fit(None, np.zeros(0), np.zeros(0), np.zeros(0), 0.0), [])
    fit = comparison.plain_fit()
    return State(streams, comparison, fit, disagreements(comparison, fit))


def answer(question: Question, streams: Streams) -> Answer:
    """Correct the streams one fault at a time, and keep the corrections that make a disagreement vanish."""
    state = state_of(question, streams)
    confirmed = Answer(state)
    findings: list[Finding] = []
    while state.disagreements and len(findings) < (MOST_FAULTS if state.comparison.is_robust else 1):
        finding = _Search(question, state).best()
        if finding is None:
            break
        findings.append(finding)
        state = state_of(question, corrected(state.streams, finding.cause.correction))
        if finding.cause.kind == "unexplained" and not _is_sole_culprit(finding, state):
            break
        if _is_cleared(confirmed.state.disagreements[0], state.disagreements):
            confirmed = Answer(state, list(findings))
            if state.disagreements and not _is_large(state):  # real data has many small faults, which would distract
                return Answer(replace(state, disagreements=[]), findings)
    return confirmed


def _is_sole_culprit(finding: Finding, without_it: State) -> bool:
    """Leaving data out always improves a fit. It singles out a node only if the rest agree, and no other would do."""
    nodes = finding.cause.correction.nodes
    has_equal = any(other.kind == "unexplained" and other.correction.nodes != nodes for other in finding.others)
    return not without_it.disagreements and not has_equal


def _is_large(state: State) -> bool:
    return bool(np.mean(np.minimum(state.fit.residuals[state.disagreements[0].rows] ** 2, 100)) > FURTHER_FAULT**2)


def _is_cleared(worst: Disagreement, remaining: list[Disagreement]) -> bool:
    return not any(
        (other.stream, other.node) == (worst.stream, worst.node)
        and other.period[0] < worst.period[1]
        and other.period[1] > worst.period[0]
        and other.excess > CLEARED * worst.excess
        for other in remaining
    )


class _Search(HypothesisTest):
    """Fits every hypothesis to one comparison, and picks the best."""

    def __init__(self, question: Question, state: State) -> None:
        self.question = question
        self.state = state
        self.comparison = state.comparison
        self.plain = state.fit
        self.is_compared = ~np.isnan(self.plain.residuals)
        redundancy = max(int(self.is_compared.sum()) - self.comparison.unknown_count, 1)
        independent = min(redundancy, MOST_INDEPENDENT)
        self.share = independent / redundancy
        self.constant_cost = float(self.comparison.costs(self.plain.residuals)[~self.is_compared].sum())
        self.sigma = 1.0 if self.comparison.is_noise_known else None
        super().__init__(self._cost(self.plain), independent, cost_floor=1e-6 * independent)

    def best(self) -> Finding | None:
        """Return the best hypothesis, if it fits significantly better than the streams as they are."""
        hypotheses = list(self.question.hypotheses(self.state.streams, self.comparison, self.plain))
        hypotheses += [
            hypothesis.during(period)
            for period in self._suspect_periods()
            for hypothesis in hypotheses
            if _may_be_timed(hypothesis)
        ]
        starts = [start for hypothesis in hypotheses for start in self._starts(hypothesis)]
        fits = [self.comparison.improved(start, FIRST_STEPS) for start in starts]
        # A sign that is wrong for a while fits badly until its period is exact, so it cannot be judged before.
        signs = [fit for fit in fits if _has_free_period(fit) and _is_sign_of_speed(fit)]
        fits = [self.comparison.improved(fit) for fit in self._ranked(fits)[:PROMISING]]
        fits += [self._with_best_period(fit) for fit in signs]
        fits = self._ranked(fits)
        if not fits:
            return None
        restarts = 1 if self.comparison.is_robust else len(fits)
        fits = self._ranked([*map(self._restarted, fits[:restarts]), *fits[restarts:]])
        timed = [fit for fit in fits if _has_free_period(fit)]
        fits = [fit for fit in fits if not _has_free_period(fit)] + self._with_one_period(timed)
        best, *others = self._cross_checked(self._ranked(fits))
        if self.comparison.unknown_count:  # the hypothesis may only have led out of a local minimum
            escaped = self.comparison.improved(self.comparison.evaluated(None, np.zeros(0), best.positions))
            self.cost = min(self.cost, self._cost(escaped))
        if self.p_value(self._scored(best), 1.0) > POOR_FIT_LEVEL:
            return None
        cause = self._cause(best)
        other_causes = [
            self._cause(other)
            for other in others[:3]
            if self.is_nearly_as_good(self._scored(other), self._scored(best), self.sigma)
        ]
        return Finding(cause, other_causes, self.state, best.residuals)

    def _cost(self, fit: Fit) -> float:
        return self.share * max(fit.cost - self.constant_cost, 0.0)

    def _scored(self, fit: Fit) -> _Scored:
        assert fit.hypothesis is not None
        unknowns = len(fit.sizes)
        if _has_free_period(fit):
            unknowns += int(np.isfinite(fit.hypothesis.period).sum())
        if not self.comparison.is_robust:  # among few residuals, leaving one out is as good as fitting it
            unknowns += int((np.isnan(fit.residuals) & self.is_compared).sum())
        cost = self._cost(fit)
        if fit.hypothesis.kind in ("frozen", "missing"):  # these explain the values that they leave out
            left_out = (np.isnan(fit.residuals) & self.is_compared).sum()
            cost -= self.share * left_out * (LEFT_OUT_COST - EXPLAINED_COST)
        return _Scored(fit, cost, cost, unknowns, fit.hypothesis.alternatives)

    def _ranked(self, fits: list[Fit]) -> list[Fit]:
        """Return the fits that the data can test, the best first."""
        testable = [
            scored
            for scored in map(self._scored, fits)
            if scored.extra_unknowns < self.redundancy and np.isfinite(scored.cost) and self._keeps_enough(scored.fit)
        ]
        return [scored.fit for scored in self.best_first(testable, self.sigma)]

    def _keeps_enough(self, fit: Fit) -> bool:
        """A correction must not succeed by removing the data, as a time shift out of the recording would."""
        assert fit.hypothesis is not None
        if abs(fit.hypothesis.with_sizes(fit.sizes).shift) > self.comparison.largest_shift:
            return False
        least_share = 0.1 if fit.hypothesis.kind in ("frozen", "missing") else 0.55
        return bool((~np.isnan(fit.residuals)).sum() > least_share * self.is_compared.sum())

    def _suspect_periods(self) -> list[Period]:
        """Return the worst period and, if there are several, the one that spans them all."""
        if not self.comparison.is_robust:
            return []
        worst = self.state.disagreements[0]
        periods = [worst.period]
        labels = self.comparison.labels
        is_large = (np.abs(self.plain.residuals) > 3) & (labels.kind == labels.kind[worst.rows][0])
        if is_large.any():
            times = np.sort(labels.time)
            first, last = times.searchsorted(np.quantile(labels.time[is_large], [0.03, 0.97]))
            if times[last] - times[first] > 1.5 * np.ptp(labels.time[worst.rows]):
                periods.append(open_ended(times, first, last))
        return [period for period in periods if period != ALWAYS]

    def _starts(self, hypothesis: StreamHypothesis) -> list[Fit]:
        """Return the best start. Where all positions depend on the start, they cannot be ranked before a fit."""
        positions = self.plain.positions
        fits = [self.comparison.started(hypothesis, np.array(sizes), positions) for sizes in hypothesis.starts]
        if self.comparison.unknown_count and hypothesis.kind in ("scale", "offset") and not hypothesis.correction.nodes:
            return fits
        return [min(fits, key=lambda fit: (not self._keeps_enough(fit), fit.cost))]

    def _restarted(self, fit: Fit) -> Fit:
        """Fit the positions afresh, because those of the plain fit may have led some into a local minimum."""
        if not self.comparison.unknown_count:
            return fit
        afresh = self.comparison.improved(self.comparison.started(fit.hypothesis, fit.sizes, None))
        return min(fit, afresh, key=lambda candidate: candidate.cost)

    def _with_one_period(self, best_first: list[Fit]) -> list[Fit]:
        """Locate the period of the best of these fits, and offer it to the others, so that they compare fairly."""
        if not best_first:
            return []
        # Leaving data out fits well for too long a period too, so it locates none.
        best_first = sorted(best_first, key=lambda fit: bool(fit.hypothesis and fit.hypothesis.correction.drop))
        best = self._with_best_period(best_first[0])
        assert best.hypothesis is not None
        period = best.hypothesis.period
        others = [min(fit, self._refitted(fit, period), key=lambda each: each.cost) for fit in best_first[1:]]
        return [best, *others]

    def _refitted(self, fit: Fit, period: Period) -> Fit:
        assert fit.hypothesis is not None
        return self.comparison.improved(
            self.comparison.started(fit.hypothesis.during(period), fit.sizes, fit.positions)
        )

    def _with_best_period(self, fit: Fit) -> Fit:
        assert fit.hypothesis is not None
        known = _with_known_sizes(fit)
        periods = [_period_of_gain(self.comparison, known, self.plain)]
        if not self.comparison.unknown_count:
            periods.append(fit.hypothesis.period)
            periods = [self._located(known, period) for period in periods]
        elif np.ptp(self.comparison.labels.time) > 8 * SURROUNDINGS:
            periods = [self._located(known, periods[0])]
        refits = [self._refitted(fit, period) for period in periods if period[0] < period[1]]
        return (self._ranked([*refits, fit]) or [fit])[0]

    def _located(self, known: StreamHypothesis, period: Period) -> Period:
        """Move each end of a period to where the fit is best. The sample may be too sparse, so it is taken anew."""
        times = self.comparison.labels.time
        ends = list(period)
        for side in np.flatnonzero(np.isfinite(ends)).tolist():
            reach = float(np.ptp(times)) / 6
            comparison = self.comparison
            while reach > 0.1:
                if 4 * (reach + SURROUNDINGS) < np.ptp(comparison.labels.time):
                    nearby = (ends[side] - reach - SURROUNDINGS, ends[side] + reach + SURROUNDINGS)
                    comparison = self.question.compare(self.state.streams, nearby)
                    if not len(comparison.labels):
                        break
                ends[side] = _best_end(comparison, known, (ends[0], ends[1]), side, reach)
                reach /= 3
                if comparison.unknown_count and reach < SURROUNDINGS / 2:
                    break
        margin = 0.01 * np.ptp(times)
        return (
            ends[0] if ends[0] > times.min() + margin else -np.inf,
            ends[1] if ends[1] < times.max() - margin else np.inf,
        )

    def _cross_checked(self, best_first: list[Fit]) -> list[Fit]:
        """Of hypotheses that are about as good, keep those that spoil the other comparison least."""
        evidence = [self.evidence(self._scored(fit), self.sigma) for fit in best_first]
        tied = [fit for fit, own in zip(best_first, evidence, strict=True) if own > evidence[0] - TIE]
        cross_check = self.question.cross_check
        if cross_check is None or len(tied) < 2:
            return best_first
        costs = []
        for fit in tied:
            comparison = cross_check(corrected(self.state.streams, _with_known_sizes(fit).correction))
            residuals = comparison.plain_fit().residuals
            compared = residuals[~np.isnan(residuals)]
            costs.append(1 + (comparison.costs(compared).mean() if len(compared) else 0.0))
        return [fit for fit, cost in zip(tied, costs, strict=True) if cost < 1.15 * min(costs)]

    def _cause(self, fit: Fit) -> Cause:
        """Round the fitted sizes to the simplest numbers that fit as well."""
        known = _with_known_sizes(fit)
        allowed_cost = 1.01 * fit.cost + 0.5 * self.comparison.is_noise_known
        for correction in simpler_forms(known.correction):
            simpler = self.comparison.evaluated(replace(known, correction=correction), np.zeros(0), fit.positions)
            if self.comparison.improved(simpler, 1).cost <= allowed_cost:
                break
        return Cause(known.kind, correction)


def _may_be_timed(hypothesis: StreamHypothesis) -> bool:
    is_fixed_fact = hypothesis.kind in ("frozen", "missing", "height", "axes", "line", "drift")
    is_of_all_anchors = hypothesis.correction.stream == "anchors" and not hypothesis.correction.nodes
    return not is_fixed_fact and not is_of_all_anchors


def _has_free_period(fit: Fit) -> bool:
    return fit.hypothesis is not None and fit.hypothesis.correction.is_timed and fit.hypothesis.kind != "frozen"


def _is_sign_of_speed(fit: Fit) -> bool:
    return fit.hypothesis is not None and (fit.hypothesis.kind, fit.hypothesis.correction.stream) == ("sign", "speed")


def _with_known_sizes(fit: Fit) -> StreamHypothesis:
    assert fit.hypothesis is not None
    return StreamHypothesis(fit.hypothesis.kind, fit.hypothesis.with_sizes(fit.sizes))


def _gains(comparison: Comparison, known: StreamHypothesis, plain: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return the residuals' times in rising order, and by how much each cost falls if the correction always holds."""
    always = comparison.improved(comparison.started(known.during(ALWAYS), np.zeros(0), None))
    gains = comparison.costs(plain.residuals) - comparison.costs(always.residuals)
    order = np.argsort(comparison.labels.time, kind="stable")
    return comparison.labels.time[order], gains[order]


def _period_of_gain(comparison: Comparison, known: StreamHypothesis, plain: Fit) -> Period:
    times, gains = _gains(comparison, known, plain)
    first, last, _ = best_stretch(gains)
    since, until = open_ended(times, first, last)
    return since - 1e-3, until + 1e-3


def _best_end(comparison: Comparison, known: StreamHypothesis, period: Period, side: int, reach: float) -> float:
    """Return the best time within `reach` seconds for the start (side 0) or the end (side 1) of a period."""
    if comparison.unknown_count:  # each trial would need a new fit of the positions
        times, gains = _gains(comparison, known, comparison.plain_fit())
        near = np.abs(times - period[side]) <= reach + 1
        totals = np.cumsum(gains[near])
        return float(times[near][np.argmax(totals if side else -totals)]) if near.any() else period[side]
    trials = period[side] + reach * np.array([0, -1, 1, -2, 2, -3, 3]) / 3
    periods = [(period[0], trial) if side else (trial, period[1]) for trial in trials]
    costs = [comparison.evaluated(known.during(trial), np.zeros(0), np.zeros(0)).cost for trial in periods]
    return float(trials[np.argmin(costs)])
