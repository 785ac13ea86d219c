"""The sentences of a comparison that is ranked by the error over time, as it is for moving nodes."""

from collections.abc import Iterator

from netsim.errors import counted
from scenarios.reports.contests import introduce, listed, too_few_trials
from scenarios.reports.success_words import target_of
from scenarios.reports.sweep_report import cost_in, error_in, p95_in
from scenarios.reports.warning_signs import overconfident
from scenarios.studies.contests import Contest, contests_of
from scenarios.studies.study import Study
from scenarios.studies.verdicts import ranking_in


def headline(study: Study) -> str:
    """Says who tracks best under the first condition, and how far behind the worst candidate is."""
    contest = contests_of(study)[0]
    verdict = ranking_in(study, contest)
    sentences = [_leaders_sentence(study, contest), *too_few_trials(study)]
    if 0 < len(verdict.leaders) < len(verdict.ranking):
        sentences.append(f"With {verdict.ranking[-1]}, the RMSE is {error_in(study, verdict.cells[-1])}.")
    return " ".join(sentences)


def verdicts(study: Study) -> Iterator[str]:
    """Yields the standings under each condition, and the other settings that could change them."""
    leading = []
    for contest in contests_of(study):
        if names := ranking_in(study, contest).leaders:
            leading.append(set(names))
        yield _standings(study, contest)
        if study.has_p95_target:
            yield _holding_p95(study, contest)
    if leading and not set.intersection(*leading):
        yield "The most accurate candidate therefore depends on the condition."
    yield "These errors hold for this update period and this speed of motion. Changing either can reverse a verdict."


def _leaders_sentence(study: Study, contest: Contest) -> str:
    verdict = ranking_in(study, contest)
    best = verdict.leading_cells
    if not best:
        return introduce(contest, "no candidate has an error that can be compared.")
    error = error_in(study, best[0])
    if verdict.winner:
        text = f"{verdict.winner} tracks best, with an RMSE of {error}"
    else:
        text = f"these trials cannot show which of {listed(contest, best)} tracks best. The lowest RMSE is {error}"
    if len({cost_in(study, cell) for cell in best}) == 1:
        text += f" at {cost_in(study, best[0])}"
    for cell in best:
        if contest.names[cell] in verdict.overconfident:
            text += f". However, {contest.names[cell]} is {overconfident(study, [cell])}"
    return introduce(contest, f"{text}.")


def _holding_p95(study: Study, contest: Contest) -> str:
    """The ranking is by RMSE, and the lowest RMSE need not have the lowest 95th percentile."""
    sentences = [f"the target is {target_of(study, contest.cells[0])}."]
    for cell in ranking_in(study, contest).cells:
        runs = study.of(cell)
        sentences.append(
            f"With {contest.names[cell]}, it is held in {runs['converged'].sum():,} of {counted(len(runs), 'run')}, "
            f"and the median 95th percentile is {p95_in(study, cell)}."
        )
    return introduce(contest, " ".join(sentences))


def _standings(study: Study, contest: Contest) -> str:
    verdict = ranking_in(study, contest)
    sentences = [_leaders_sentence(study, contest)]
    if verdict.leaders:
        for cell in verdict.cells[len(verdict.leaders) :]:
            name = contest.names[cell]
            sentences.append(f"With {name}, the RMSE is {error_in(study, cell)} at {cost_in(study, cell)}.")
    return " ".join(sentences)
