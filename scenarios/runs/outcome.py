"""What a simulation leaves to be judged."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from netsim.ledger import Cost, Receptions
from nodes.faults import Happened
from nodes.recorder import Record
from scenarios.diagnosis.estimate_checks import Doubt, doubt_about
from scenarios.world.instance import Instance
from scenarios.world.static import StaticInstance


@dataclass
class Outcome:
    instance: Instance  # with the ranges that were measured, where ranging was on the air
    record: Record
    receptions: Receptions
    warnings: list[str]
    energy: np.ndarray | None = None  # of each node, by state
    unsent: dict[str, int] = field(default_factory=dict)
    ranging: Cost | None = None
    faults: list[Happened] = field(default_factory=list)
    divergence_hint: str = ""
    lossless: StaticInstance | None = None  # what ranging on the air would have measured, had no frame been lost
    at_the_end: StaticInstance | None = None  # with the ranges that a moved anchor changed
    limitation: str = ""  # why this protocol may end far from the best fit
    usage: dict[str, Any] = field(default_factory=dict)  # keys of the result

    @property
    def static(self) -> StaticInstance:
        """The instance of a run that was to converge."""
        assert isinstance(self.instance, StaticInstance)
        return self.instance

    @property
    def suggested_period(self) -> float | None:
        return self.record.suggested_period

    def yardstick(self, sample: int = -1) -> StaticInstance:
        """Whose reference and bound a sample is held against: that of the nodes which are up then."""
        down = self.record.down[sample] & ~self.instance.passive
        if (key := down.tobytes()) not in self._yardsticks:
            whole = self.lossless or self.static
            self._yardsticks[key] = rest if (rest := whole.without(down)).solvable.any() else whole
        return self._yardsticks[key]

    @cached_property
    def _yardsticks(self) -> dict[bytes, StaticInstance]:
        return {}

    @cached_property
    def measured(self) -> StaticInstance:
        """What the nodes that are up at the end have measured."""
        if self.lossless is None and self.at_the_end is None:
            return self.yardstick()
        return (self.at_the_end or self.static).without(self.record.down[-1] & ~self.instance.passive)

    @cached_property
    def doubt(self) -> Doubt | None:
        return doubt_about(self.measured, self.samples[-1])

    @cached_property
    def samples(self) -> np.ndarray:
        """The estimates at each sample. Whatever a node that is cut off holds is invented, and so left out."""
        samples = np.array(self.record.estimates)
        samples[:, self.instance.cut_off] = np.nan
        return self.instance.in_users_frame(samples)
