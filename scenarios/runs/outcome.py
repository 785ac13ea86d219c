"""What a simulation leaves behind, from which the result is made."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from netsim.labels import LabelCost
from netsim.ledger import Cost, Receptions
from nodes.faults import Happened
from nodes.recorder import Record
from scenarios.diagnosis.estimate_checks import FitWarning, check_estimates
from scenarios.world.instance import Instance
from scenarios.world.static import StaticInstance


@dataclass
class Outcome:
    """The raw outcome of one run.

    Attributes:
        instance: The problem. Where ranging was on the air, it has the ranges that were measured there.
        record: The samples of the estimates and of the costs.
        receptions: How many frames were delivered, and how many were dropped for each cause.
        warnings: The warnings that arose during the simulation.
        energy: The joules that each node spent in each radio state, or None on the ideal link.
        unsent: How many messages were not sent, by cause.
        ranging: The cost of ranging on the air, if there was any.
        faults: The faults that happened.
        divergence_hint: The protocol's advice for a run that diverged.
        lossless: The problem as ranging on the air would have measured it if no frame had been lost.
        at_the_end: The problem with the ranges that a moved anchor changed.
        limitation: Why this protocol may end far from the best fit.
        usage: The keys of the result that describe load, delay and battery life.
        solved_centrally: The share of the non-anchors whose last estimate was computed by another node.
        cost_by_label: The cost of the whole run, split by the labels of the messages and frames.
        period: The time between a node's turns, in seconds.
    """

    instance: Instance
    record: Record
    receptions: Receptions
    warnings: list[str]
    energy: np.ndarray | None = None
    unsent: dict[str, int] = field(default_factory=dict)
    ranging: Cost | None = None
    faults: list[Happened] = field(default_factory=list)
    divergence_hint: str = ""
    lossless: StaticInstance | None = None
    at_the_end: StaticInstance | None = None
    limitation: str = ""
    usage: dict[str, Any] = field(default_factory=dict)
    solved_centrally: float = 0.0
    cost_by_label: dict[str, LabelCost] = field(default_factory=dict)
    period: float = 0.0

    @property
    def static(self) -> StaticInstance:
        """The instance, for a run with static nodes."""
        assert isinstance(self.instance, StaticInstance)
        return self.instance

    @property
    def suggested_period(self) -> float | None:
        """A period in seconds that would be long enough, if the scenario's is too short."""
        return self.record.suggested_period

    def reference_instance(self, sample: int = -1) -> StaticInstance:
        """Return the problem of the nodes that are up at a sample. Its reference and its bound judge that sample."""
        down = self.record.down[sample] & ~self.instance.passive
        key = down.tobytes()
        if key not in self._reference_instances:
            whole = self.lossless or self.static
            remaining = whole.without(down)
            self._reference_instances[key] = remaining if remaining.solvable.any() else whole
        return self._reference_instances[key]

    @cached_property
    def _reference_instances(self) -> dict[bytes, StaticInstance]:
        return {}

    @cached_property
    def measured(self) -> StaticInstance:
        """The problem as it was measured by the nodes that are up at the end."""
        if self.lossless is None and self.at_the_end is None:
            return self.reference_instance()
        return (self.at_the_end or self.static).without(self.record.down[-1] & ~self.instance.passive)

    @cached_property
    def fit_warning(self) -> FitWarning | None:
        """The warning about the last estimates, if they fit the measurements poorly or are not the only solution."""
        return check_estimates(self.measured, self.samples[-1])

    @cached_property
    def samples(self) -> np.ndarray:
        """The estimates at each sample. Those of nodes that are cut off rest on no data, and so are NaN."""
        samples = np.array(self.record.estimates)
        samples[:, self.instance.cut_off] = np.nan
        return self.instance.in_users_frame(samples)
