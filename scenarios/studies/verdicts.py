"""The verdicts of a study: who wins under each condition, or the figure that was asked for.

The terminal, the JSON and the report all speak from these records. The tests are in `contests`, and the sentences
are in `reports`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from scenarios.studies.contests import SUCCESS, Contest, Difference, contests_of, shown_differences, trials_needed
from scenarios.studies.impairments import ramps_of
from scenarios.studies.names import by_candidate, label
from scenarios.studies.periods import cheapest_period, targets_to_hold
from scenarios.studies.statistics import Estimate, median_difference, rate_difference
from scenarios.studies.study import RATES, Study, count_key

NOT_REACHED = Estimate(math.inf, math.nan, math.nan)


@dataclass(frozen=True)
class Verdict:
    """One answer of a study: a ranking of its candidates, or one candidate's figure.

    `condition` and `candidate` together tell a verdict from the others of its study.

    Attributes:
        condition: What the answer holds under, such as "20 % loss". It may be empty.
        metric: A column of the summary, or "tolerated_loss" or "tolerated_latency". In a ranking it is
            "success_rate" if the winner won by succeeding more often, and not by its cost.
        estimate: The metric of `candidate`, or of the first of `ranking`, with its 95 % interval. It is infinite
            for a cost that was not reached, and for a limit beyond the values tried.
        cells: The configurations behind a figure, or one for each name in `ranking`.
        candidate: Whose figure this is. It is empty if the study has one candidate, and None in a ranking.
        winner: The candidate that is shown to beat every other. It is None if the trials cannot tell, and for a figure.
        ranking: The leaders and then the rest, each in the order of their estimates. The order itself is not tested.
        leaders: The winner, or else the candidates that could still be it. It is empty if none ever succeeded.
        overconfident: The ranked filters whose errors were larger than their covariances say, in any run.
        trials_needed: The fewest trials with which this study could name a winner. It is None for a figure.
    """

    condition: str
    metric: str
    estimate: Estimate
    cells: tuple[int, ...]
    candidate: str | None = None
    winner: str | None = None
    ranking: tuple[str, ...] = ()
    leaders: tuple[str, ...] = ()
    overconfident: tuple[str, ...] = ()
    trials_needed: int | None = None

    @property
    def leading_cells(self) -> list[int]:
        """The configurations of `leaders`."""
        return list(self.cells[: len(self.leaders)])

    def to_dict(self) -> dict[str, Any]:
        """The record for JSON. An infinite part of the estimate is None, and `outside` gives its side."""
        parts = self.estimate._asdict()
        sides = {part: "above" if value > 0 else "below" for part, value in parts.items() if math.isinf(value)}
        estimate = {part: float(value) if math.isfinite(value) else None for part, value in parts.items()}
        return asdict(self) | {"estimate": estimate, "outside": sides}


def verdicts_of(study: Study) -> list[Verdict]:
    """The verdicts of a study: its rankings, and then its figures. A plain sweep has none.

    `compare` has a ranking for each condition, and `scale` for the smallest and the largest network under each
    condition. `cost` has a figure for each candidate and target or size, and `stress` for each candidate and kind of
    impairment. With several candidates, `stress` also ranks them, and so does `cost` at the first static target.
    """
    return list(_verdicts(study))


def ranking_in(study: Study, contest: Contest) -> Verdict:
    """The verdict of one contest."""
    return verdict_on(study, contest.condition, None)


def figure_of(study: Study, cell: int) -> Verdict:
    """The figure of one configuration of a cost study of static nodes."""
    return next(each for each in _verdicts(study) if each.candidate is not None and each.cells == (cell,))


def verdict_on(study: Study, condition: str, candidate: str | None) -> Verdict:
    """The verdict with this condition and candidate."""
    return next(each for each in _verdicts(study) if (each.condition, each.candidate) == (condition, candidate))


@lru_cache(maxsize=1)
def _verdicts(study: Study) -> tuple[Verdict, ...]:
    verdicts = [_ranking(study, contest) for contest in contests_of(study)]
    kind = study.header["question"]["kind"]
    if kind == "stress":
        verdicts += _limits(study)
    if kind == "cost":
        verdicts += _period_costs(study) if study.objective.cost_axis == "period" else _target_costs(study)
    return tuple(verdicts)


def _limits(study: Study) -> Iterator[Verdict]:
    for ramp in ramps_of(study):
        yield Verdict(ramp.condition, ramp.impairment.metric, ramp.limit(study), tuple(ramp.cells), ramp.candidate)


def _target_costs(study: Study) -> Iterator[Verdict]:
    metric = study.objective.score
    varied = study.header["question"].get("varied", [])
    keys = [key for key in study.keys if key not in varied and (key.startswith("stop.") or key == count_key(study))]
    for candidate, cells in by_candidate(study).items():
        for cell in cells:
            yield Verdict(label(study.cells[cell], keys), metric, study.estimate(cell, metric), (cell,), candidate)


def _period_costs(study: Study) -> Iterator[Verdict]:
    metric = study.objective.costs[0]
    period_count = study.header["question"]["periods"]
    for candidate, cells in by_candidate(study).items():
        for target in targets_to_hold(study):
            condition = str(target)
            cell = cheapest_period(study, cells[:period_count], target)
            if cell is None:
                yield Verdict(condition, metric, NOT_REACHED, (), candidate)
            else:
                yield Verdict(condition, metric, study.estimate(cell, metric), (cell,), candidate)


def _ranking(study: Study, contest: Contest) -> Verdict:
    metric = contest.metric
    estimates = _estimates(study, contest)
    sign = -1 if metric.startswith("tolerated_") else 1
    ordered = sorted(contest.cells, key=lambda cell: _nan_last(sign * estimates[cell].value))
    best = _unbeaten(study, ordered, metric)
    has_winner = len(best) == 1
    cells = [*best, *(cell for cell in ordered if cell not in best)]
    estimate = estimates[cells[0]]

    is_always_cheaper = all(surely_lower(study, cells[0], other, metric) == cells[0] for other in cells[1:])
    if has_winner and metric != "rmse" and not is_always_cheaper:
        metric = SUCCESS
        estimate = study.estimate(cells[0], SUCCESS)
    return Verdict(
        condition=contest.condition,
        metric=metric,
        estimate=estimate,
        cells=tuple(cells),
        winner=contest.names[cells[0]] if has_winner else None,
        ranking=tuple(contest.names[cell] for cell in cells),
        leaders=tuple(contest.names[cell] for cell in best),
        overconfident=tuple(contest.names[cell] for cell in cells if (study.of(cell)["overconfident"] > 0).any()),
        trials_needed=trials_needed(study),
    )


def _estimates(study: Study, contest: Contest) -> dict[int, Estimate]:
    if contest.metric.startswith("tolerated_"):
        return {ramp.cells[0]: ramp.limit(study) for ramp in ramps_of(study) if ramp.condition == contest.condition}
    return {cell: study.estimate(cell, contest.metric) for cell in contest.cells}


def _unbeaten(study: Study, cells: list[int], metric: str) -> list[int]:
    """The candidates that are still in the running. There is only one if it is shown to beat every other."""
    if not metric.startswith("tolerated_") and not any(np.isfinite(study.values(cell, metric)).any() for cell in cells):
        return []
    return _still_running(cells, lambda cell, other: _beats(study, cell, other, metric))


def _still_running(cells: Sequence[int], beats: Callable[[int, int], bool]) -> list[int]:
    unbeaten = [cell for cell in cells if not any(beats(other, cell) for other in cells)]
    if len(unbeaten) == 1:  # one that only a third candidate beats may still be as good as the leader
        return [cell for cell in cells if not beats(unbeaten[0], cell)]
    return unbeaten or list(cells)


def _beats(study: Study, cell: int, other: int, metric: str) -> bool:
    """Whether `cell` is shown to be the better of two candidates."""
    if metric == "rmse":  # an error over less of the time cannot win
        if covers_less(study, cell, other):
            return False
        if covers_less(study, other, cell) and surely_lower(study, cell, other, study.objective.coverage) == other:
            return True
    else:  # success comes before cost, because failing can be cheap
        less_successful = surely_lower(study, cell, other, SUCCESS)
        if less_successful is not None:
            return less_successful == other
    return surely_lower(study, cell, other, metric) == cell


def _nan_last(value: float) -> float:
    return math.inf if math.isnan(value) else value


def difference(study: Study, cell: int, baseline: int, name: str) -> Estimate:
    """The paired difference in the column `name`, as `cell` minus `baseline`, with its 95 % interval."""
    values, baseline_values = study.paired(cell, baseline, RATES.get(name, name))
    if name in RATES:
        return rate_difference(values > 0, baseline_values > 0)
    return median_difference(values, baseline_values)


def surely_lower(study: Study, first: int, second: int, name: str) -> int | None:
    """The one of two candidates in a contest that is shown to have less of `name`, or None."""
    shown = shown_differences(study)
    if Difference(first, second, name) in shown:
        return first
    if Difference(second, first, name) in shown:
        return second
    return None


def covers_less(study: Study, cell: int, other: int) -> bool:
    """Whether `cell` has estimates for clearly fewer nodes, or less time, so that its figures are not comparable."""
    objective = study.objective
    coverage = study.estimate(cell, objective.coverage).value
    other_coverage = study.estimate(other, objective.coverage).value
    return coverage < other_coverage - objective.coverage_margin


def leaders(study: Study, cells: Sequence[int], cost: str) -> list[int]:
    """The candidates of a contest that may have the least `cost`, the cheapest first, or none if none has a cost."""
    if not any(np.isfinite(study.values(cell, cost)).any() for cell in cells):
        return []
    ordered = sorted(cells, key=lambda cell: _nan_last(study.estimate(cell, cost).value))
    return _still_running(ordered, lambda cell, other: surely_lower(study, cell, other, cost) == cell)
