"""The words for a contest, in which the candidates meet under one condition."""

from netsim.errors import counted
from scenarios.reports import words
from scenarios.studies.contests import Contest
from scenarios.studies.study import Study
from scenarios.studies.verdicts import verdicts_of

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
