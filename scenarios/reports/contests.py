"""The words for a contest, in which the candidates meet under one condition."""

from collections.abc import Sequence

from netsim.errors import counted
from scenarios.reports import words
from scenarios.studies.contests import Contest
from scenarios.studies.study import Study
from scenarios.studies.verdicts import Verdict, verdicts_of

# The names of conditions are stored with a study. These are the ones that do not fit after "With".
OPENINGS = {
    "lossless": "With no loss",
    "as given": "With the scenario as given",
    "a tenth of the nodes die": "When a tenth of the nodes die",
}


def listed(contest: Contest, cells: list[int]) -> str:
    """The names of some of the candidates, as "A, B and C"."""
    return words.listed([contest.names[cell] for cell in cells])


def introduce(contest: Contest, text: str) -> str:
    """Puts the condition before `text`, which must start in lower case unless it starts with a name."""
    if contest.condition:
        first_part, comma, rest = contest.condition.partition(", ")
        opening = OPENINGS.get(first_part, f"With {first_part}")
        return f"{opening}{comma}{rest}, {text}"
    if text.startswith(tuple(f"{name} " for name in contest.names.values())):
        return text  # a name keeps its spelling
    return text[0].upper() + text[1:]


def cannot_tell(names: Sequence[str], of_two: str, of_many: str) -> str:
    """A clause that says that no winner was shown. `of_two` or `of_many` says what a winner would do."""
    if len(names) == 2:
        return f"these trials cannot show whether {names[0]} or {names[1]} {of_two}"
    return f"these trials cannot show which of {words.listed(names)} {of_many}"


def wins_by_success(verdict: Verdict) -> str:
    """A clause for a winner that is not shown to be cheaper than every other candidate."""
    rate = words.percent(verdict.estimate, words.INTERVAL)
    return f"{verdict.winner} wins because it succeeds more often, in {rate} of the runs"


def too_few_trials(study: Study) -> list[str]:
    """A sentence if no outcome of this many trials could have named a winner, and otherwise none."""
    needed = max((verdict.trials_needed or 0 for verdict in verdicts_of(study)), default=0)
    trials = max(len(study.of(cell)) for cell in range(len(study.cells)))
    if trials >= needed:
        return []
    return [
        f"With {counted(trials, 'trial')}, no winner can be shown. This study needs at least {needed} trials, "
        "and more if the candidates are close."
    ]
