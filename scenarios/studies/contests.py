"""Splits a study into contests, in each of which the candidates meet under one condition, and tests who is better.

All the tests of one study are one family. If the candidates are the same, the chance that any test shows a
difference is at most 5 %, however many candidates, conditions and measures there are.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scenarios.studies.impairments import ramps_of
from scenarios.studies.names import by_candidate, cell_names, label
from scenarios.studies.statistics import fewest_trials, holm, sign_test
from scenarios.studies.study import Study

SUCCESS = "success_rate"
SCALE_COSTS = ("frames_a_node", "bytes_a_node", "busiest_bytes")

# How the 5 % are shared. The main measure gets enough for six trials to decide between two candidates.
MAIN_WEIGHT = 0.7
SUCCESS_WEIGHT = 0.15
OTHERS_WEIGHT = 0.15  # for all other measures together


@dataclass
class Contest:
    """The configurations that share one condition.

    Attributes:
        condition: The name of the condition, such as "20 % loss". It is empty if the study has only one.
        metric: The main measure, which ranks the candidates.
        names: The name of each candidate, by the index of its configuration. In a stress study, that is the first
            configuration of its ramp.
    """

    condition: str
    metric: str
    names: dict[int, str] = field(default_factory=dict)

    @property
    def cells(self) -> list[int]:
        """The indices of the configurations."""
        return list(self.names)

    @property
    def baseline(self) -> int:
        """The configuration that the others are compared with."""
        return min(self.names)


class Difference(NamedTuple):
    """The claim that one configuration has less of a measure than another."""

    lower: int
    higher: int
    measure: str


def compares_schedules(study: Study) -> bool:
    """Whether this is the default comparison, of several schedules under several conditions."""
    return "contenders" in study.header["question"]


def contests_of(study: Study) -> list[Contest]:
    """The contests of a study. A plain sweep has none, nor has a cost or stress study of one candidate."""
    kind = study.header["question"]["kind"]
    if kind == "compare":
        return _compare_contests(study)
    if kind == "scale":
        return _scale_contests(study)
    candidates = by_candidate(study)
    if len(candidates) < 2:
        return []
    if kind == "stress":
        return _stress_contests(study)
    if kind == "cost" and study.objective.cost_axis == "target":
        at_first_target = {cells[0]: name for name, cells in candidates.items()}
        return [Contest("", study.objective.score, at_first_target)]
    return []


def _compare_contests(study: Study) -> list[Contest]:
    """The first varied key names the candidates, and the rest the conditions."""
    contests: dict[str, Contest] = {}
    for cell, names in enumerate(cell_names(study)):
        if compares_schedules(study):
            condition = names["condition"]
            candidate = names["schedule"]
        else:
            condition = label(study.cells[cell], study.keys[1:])
            candidate = label(study.cells[cell], study.keys[:1])
        contest = contests.setdefault(condition, Contest(condition, study.objective.score))
        contest.names[cell] = candidate
    return list(contests.values())


def _scale_contests(study: Study) -> list[Contest]:
    """The smallest and the largest network under each condition."""
    by_condition: defaultdict[str, dict[str, Contest]] = defaultdict(dict)
    for cell, names in enumerate(cell_names(study)):
        condition = f"{names['condition']}, in a network of {names['unknowns']} unknown nodes"
        contest = by_condition[names["condition"]].setdefault(condition, Contest(condition, SCALE_COSTS[0]))
        contest.names[cell] = names["contender"]
    contests = []
    for by_size in by_condition.values():
        first, *larger = by_size.values()
        contests += [first, *larger[-1:]]
    return contests


def _stress_contests(study: Study) -> list[Contest]:
    contests: dict[str, Contest] = {}
    for ramp in ramps_of(study):
        contest = contests.setdefault(ramp.condition, Contest(ramp.condition, ramp.impairment.metric))
        contest.names[ramp.cells[0]] = ramp.candidate
    return list(contests.values())


@lru_cache(maxsize=1)
def shown_differences(study: Study) -> frozenset[Difference]:
    """The differences that the trials show, among all pairs of candidates in all contests and measures."""
    claims = []
    p_values = []
    weights = []
    for contest in contests_of(study):
        cells = contest.cells
        for measure, weight in _weights(study, contest).items():
            values = np.array([_by_trial(study, cell, measure, contest.condition) for cell in cells])
            counts_failures = measure == SUCCESS or measure.startswith("tolerated_")
            p_lower = np.array([sign_test(row, values, drop_ties=counts_failures) for row in values])
            for first, second in zip(*np.triu_indices(len(cells), 1), strict=True):
                lower, higher = (first, second) if p_lower[first, second] < p_lower[second, first] else (second, first)
                if measure == SUCCESS:  # the trials count failures, and more of those are a lower rate
                    claims.append(Difference(cells[higher], cells[lower], measure))
                else:
                    claims.append(Difference(cells[lower], cells[higher], measure))
                p_values.append(p_lower[lower, higher])
                weights.append(weight)
    passed = holm(np.array(p_values), np.array(weights))
    return frozenset(claim for claim, is_shown in zip(claims, passed, strict=True) if is_shown)


def trials_needed(study: Study) -> int:
    """The fewest trials that can show a winner in this study, which must have a contest."""
    contests = contests_of(study)
    pairs = sum(len(contest.cells) * (len(contest.cells) - 1) // 2 for contest in contests)
    weights = _weights(study, contests[0])
    return fewest_trials(MAIN_WEIGHT / sum(weights.values()) / max(pairs, 1))


def _weights(study: Study, contest: Contest) -> dict[str, float]:
    """Every measure in which a report may name a difference, with its weight."""
    kind = study.header["question"]["kind"]
    if kind == "stress":
        return {contest.metric: MAIN_WEIGHT}
    others: list[str] = []
    if kind == "scale":
        others += SCALE_COSTS[1:]
    if kind == "compare":
        others += study.objective.also_compared
        if study.runs["lifetime_first"].notna().any():
            others.append("lifetime_first")
    weights = {contest.metric: MAIN_WEIGHT, SUCCESS: SUCCESS_WEIGHT}
    return weights | {measure: OTHERS_WEIGHT / len(others) for measure in others}


def _by_trial(study: Study, cell: int, measure: str, condition: str = "") -> np.ndarray:
    """One value for each trial, where lower is better for a main measure. It is NaN if the run is missing."""
    if measure.startswith("tolerated_"):  # the number of steps of the ramp at which the trial failed
        ramp = next(ramp for ramp in ramps_of(study) if (ramp.cells[0], ramp.condition) == (cell, condition))
        return np.sum([1 - _by_trial(study, step, "converged") for step in ramp.cells], axis=0)
    if measure == SUCCESS:
        return 1 - _by_trial(study, cell, "converged")
    values = np.full(study.header["trials"], np.nan)
    values[study.of(cell)["trial"].to_numpy(int)] = study.values(cell, measure)
    return values
