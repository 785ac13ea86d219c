"""What a stress study raises step by step, and how much of it each candidate tolerates."""

from typing import NamedTuple

import numpy as np

from scenarios.studies.names import by_candidate
from scenarios.studies.statistics import Estimate, tolerated_loss
from scenarios.studies.study import Study


class Impairment(NamedTuple):
    """A setting of the link that is raised step by step, and how its values are written."""

    name: str
    unit: str
    scale: float  # from the setting to that unit
    rounding: str  # the format of an interpolated value

    def values(self, study: Study, cells: list[int]) -> np.ndarray:
        """The setting in each of the configurations."""
        return np.array([study.cells[cell][f"link.{self.name}"] for cell in cells])

    def amount(self, value: float, form: str = "g") -> str:
        """A value of the setting with its unit, such as "20 %"."""
        return f"{self.scale * value:{form}} {self.unit}"

    def amount_in(self, study: Study, cell: int) -> str:
        """The setting of one configuration, with its unit."""
        return self.amount(self.values(study, [cell])[0])

    def phrase(self, study: Study, cell: int) -> str:
        """The setting of one configuration, with its unit and name, such as "20 % loss"."""
        return f"{self.amount_in(study, cell)} {self.name}"

    @property
    def metric(self) -> str:
        """The name of the limit in a verdict, such as "tolerated_loss"."""
        return f"tolerated_{self.name}"


LOSS = Impairment("loss", "%", 100, ".0f")
LATENCY = Impairment("latency", "s", 1, ".2g")
NO_LOSS = "no loss"  # the condition of the latencies


class Ramp(NamedTuple):
    """The configurations in which one candidate meets more and more of one impairment."""

    impairment: Impairment
    candidate: str  # empty if the study has only one
    condition: str  # such as "independent loss"
    cells: list[int]

    @property
    def name(self) -> str:
        """The candidate and the condition, as they follow "With"."""
        return f"{self.candidate} and {self.condition}" if self.candidate else self.condition

    def limit(self, study: Study, late: np.ndarray | int = 0) -> Estimate:
        """Where the success rate falls below the study's level, if `late` more runs of each cell are successes."""
        successes = np.array([study.of(cell)["converged"].sum() for cell in self.cells], int)
        trials = np.array([len(study.of(cell)) for cell in self.cells])
        values = self.impairment.values(study, self.cells)
        return tolerated_loss(values, successes + late, trials, study.header["question"]["level"])


def ramps_of(study: Study) -> list[Ramp]:
    """The ramps of a stress study. Those of loss come first, and are split by the kind of burst."""
    ramps: dict[tuple[str, str], Ramp] = {}
    for candidate, cells in by_candidate(study).items():
        loss_count = study.header["question"].get("losses", len(cells))
        for position, cell in enumerate(cells):
            impairment = LOSS if position < loss_count else LATENCY
            condition = _kind_of_loss(study, cell, impairment)
            ramp = ramps.setdefault((candidate, condition), Ramp(impairment, candidate, condition, []))
            ramp.cells.append(cell)
        shared = study.header["question"].get("shared")
        if shared is not None:  # the run without loss is also a step of the latencies
            ramp = ramps.setdefault((candidate, NO_LOSS), Ramp(LATENCY, candidate, NO_LOSS, []))
            ramp.cells.append(cells[shared])
            ramp.cells.sort(key=lambda cell: study.cells[cell]["link.latency"])
    return sorted(ramps.values(), key=lambda ramp: ramp.impairment == LATENCY)


def _kind_of_loss(study: Study, cell: int, impairment: Impairment) -> str:
    if frames := study.setting(cell, "link.burst"):
        return f"bursts of {frames:g} frames"
    if seconds := study.setting(cell, "link.burst_time"):
        return f"bursts of {seconds:g} s"
    return "independent loss" if impairment == LOSS else NO_LOSS
