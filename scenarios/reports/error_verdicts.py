"""The sentences of a comparison that is ranked by the error over time, as it is for moving nodes."""

from collections.abc import Iterator

from scenarios.reports.contests import introduce, listed
from scenarios.reports.sweep_report import cost_in, error_in, ranked
from scenarios.studies.contests import Contest, contests_of
from scenarios.studies.study import Study
from scenarios.studies.verdicts import covers_less, leaders


def headline(study: Study) -> str:
    """Says who tracks best under the first condition, and how far behind the worst candidate is."""
    contest = contests_of(study)[0]
    best = _most_accurate(study, contest)
    text = _leaders_sentence(study, contest, best)
    worst = max(contest.cells, key=lambda cell: study.estimate(cell, "rmse").value)
    if best and worst not in best:
        text += f" With {contest.names[worst]}, the RMSE is {error_in(study, worst)}."
    return text


def verdicts(study: Study) -> Iterator[str]:
    """Yields the standings under each condition, and the other settings that could change them."""
    winners = []
    for contest in contests_of(study):
        best = _most_accurate(study, contest)
        winners.append({contest.names[cell] for cell in best})
        yield _standings(study, contest, best)
    if any(winners) and not set.intersection(*winners):
        yield "The most accurate candidate therefore depends on the condition."
    yield "These errors hold for this update period and this speed of motion. Changing either can reverse a verdict."


def _most_accurate(study: Study, contest: Contest) -> list[int]:
    """The leaders among the candidates that have estimates about as often as any other."""
    cells = contest.cells
    covering = [cell for cell in cells if not any(covers_less(study, cell, other) for other in cells)]
    return leaders(study, covering, "rmse")


def _leaders_sentence(study: Study, contest: Contest, best: list[int]) -> str:
    if not best:
        return introduce(contest, "no candidate has an error that can be compared.")
    error = error_in(study, best[0])
    if len(best) == 1:
        text = f"{listed(contest, best)} tracks best, with an RMSE of {error}"
    else:
        text = f"these trials cannot show which of {listed(contest, best)} tracks best. The lowest RMSE is {error}"
    if len({cost_in(study, cell) for cell in best}) == 1:
        text += f" at {cost_in(study, best[0])}"
    return introduce(contest, f"{text}.")


def _standings(study: Study, contest: Contest, best: list[int]) -> str:
    sentences = [_leaders_sentence(study, contest, best)]
    for cell in ranked(study, contest.cells, "rmse"):
        if best and cell not in best:
            name = contest.names[cell]
            sentences.append(f"With {name}, the RMSE is {error_in(study, cell)} at {cost_in(study, cell)}.")
    return " ".join(sentences)
