"""Splits a comparison into contests, in each of which the candidates meet under one condition."""

from __future__ import annotations

from dataclasses import dataclass, field

from scenarios.reports import words
from scenarios.reports.sweep_report import cell_names, label
from scenarios.studies.study import Study

# The names of conditions are stored with a study. These are the ones that do not fit after "With".
OPENINGS = {
    "lossless": "With no loss",
    "as given": "With the scenario as given",
    "a tenth of the nodes die": "When a tenth of the nodes die",
}


@dataclass
class Contest:
    """The configurations that share one condition.

    Attributes:
        condition: The name of the condition, such as "20 % loss". It is empty if the study has only one.
        names: The name of each candidate, by the index of its configuration.
    """

    condition: str
    names: dict[int, str] = field(default_factory=dict)

    @property
    def cells(self) -> list[int]:
        """The indices of the configurations."""
        return list(self.names)

    @property
    def baseline(self) -> int:
        """The configuration that the others are compared with."""
        return min(self.names)

    def listed(self, cells: list[int]) -> str:
        """The names of some of the candidates, as "A, B and C"."""
        return words.listed([self.names[cell] for cell in cells])

    def introduce(self, text: str) -> str:
        """Puts the condition before `text`, which must start in lower case unless it starts with a name."""
        if self.condition:
            opening = OPENINGS.get(self.condition, f"With {self.condition}")
            return f"{opening}, {text}"
        if text.startswith(tuple(f"{name} " for name in self.names.values())):
            return text  # a name keeps its spelling
        return text[0].upper() + text[1:]


def compares_schedules(study: Study) -> bool:
    """Whether this is the default comparison, of several schedules under several conditions."""
    return "contenders" in study.header["question"]


def contests_of(study: Study) -> list[Contest]:
    """One contest for each condition. The first varied key names the candidates, and the rest the conditions."""
    contests: dict[str, Contest] = {}
    for cell, names in enumerate(cell_names(study)):
        if compares_schedules(study):
            condition = names["condition"]
            candidate = names["schedule"]
        else:
            condition = label(study.cells[cell], study.keys[1:])
            candidate = label(study.cells[cell], study.keys[:1])
        contest = contests.setdefault(condition, Contest(condition))
        contest.names[cell] = candidate
    return list(contests.values())
