"""How the nodes that range share out a period."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Turns:
    """Each node's slot in a period. A slot begins with the node's turn at ranging, and the rest is for its messages.

    The arrays have an entry for each node, in seconds from the start of the period.

    Attributes:
        period: The length of the period, in seconds.
        starts: When each slot begins.
        lengths: How long each turn takes.
        ends: When each slot ends.
        keeps_time: Which nodes are taken to share one clock, by which the others set theirs.
    """

    period: float
    starts: np.ndarray
    lengths: np.ndarray
    ends: np.ndarray
    keeps_time: np.ndarray

    @classmethod
    def shared(cls, period: float, lengths: np.ndarray, has_slot: np.ndarray, keeps_time: np.ndarray) -> "Turns":
        """Share the time that the turns leave equally among the nodes that have a slot.

        If the turns do not fit in the period, each slot is shorter than its turn.
        """
        spare = period - lengths.sum()
        slots = lengths + has_slot * spare / max(1, has_slot.sum())
        if spare < 0:
            slots = lengths * period / lengths.sum()
        ends = slots.cumsum()
        return cls(period, np.where(has_slot, ends - slots, 0.0), lengths, np.where(has_slot, ends, 0.0), keeps_time)
