"""Distributed Gauss-Newton steps from the projections' answer to the maximum of the likelihood.

`newton_terms.py` describes the messages, and `newton_step.py` the step.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from nodes import Heard, Message, Outgoing, Search
from protocols.light import newton_step, newton_terms
from protocols.light.newton_terms import TERM_SIZE
from protocols.light.projections import Csgp

# Measurements between units are steep enough to trap a poor start. So a neighbour's position is at first given a
# standard deviation, which then fades.
FIRST_DEVIATION = 3.0  # metres
FADING = 0.93  # the factor per round


class LightNewton(Csgp, name="light-newton"):
    """From `csgp`'s answer, damped Gauss-Newton steps on the likelihood, of which neighbours send their share."""

    sends_integers = True

    class Parameters(Csgp.Parameters):
        projections: Annotated[int, Search(values=[5, 10, 20, 40])] = Field(default=20, ge=0, le=10**6)
        """How many rounds of `csgp` come first."""

    def setup(self) -> None:
        super().setup()
        self.warnings.clear()  # the projections' bias does not last
        node = self.node
        self.updates = 0
        from_unit = np.isnan(node.ceiling[:, 0])
        self.read = np.unique(node.lines.leds.node[from_unit])  # the units whose LEDs this one measures
        self.terms = np.zeros((len(self.read), TERM_SIZE))  # for those units
        self.received_terms = np.zeros((len(node.neighbours), TERM_SIZE))
        self.places = np.zeros((node.network_size, 3))
        self.places[node.lines.leds.node] = node.ceiling
        self.lines = newton_step.table_of_lines(node)

    def message_size(self) -> int:
        return 4 + len(self.read) * (1 + TERM_SIZE)

    def announce(self) -> Outgoing:
        if self.estimate is None or not len(self.node.neighbours):
            return None
        values = np.empty(self.message_size())
        count = newton_terms.pack(self.estimate, self.read, self.terms, values)
        return Message(values[: 4 + count * (1 + TERM_SIZE)], integers=1 + count)

    def update(self, heard: Heard) -> Outgoing:
        node = self.node
        if node.is_anchor:
            return None
        self.updates += 1
        count = newton_terms.unpack(heard.values, node.neighbours, node.address, self.places, self.received_terms)
        if self.estimate is None or self.updates <= self.parameters.projections:
            self.project_with(self.places[node.neighbours])
        else:
            self._descend(self.estimate, self.received_terms[:count])
        return self.announce()

    def _descend(self, x: np.ndarray, received_terms: np.ndarray) -> None:
        """Take one step in place, on the sum of the unit's own cost and its neighbours' terms."""
        node = self.node
        deviation = FIRST_DEVIATION * FADING ** (self.updates - self.parameters.projections)
        newton_step.enter_room(x, node.box, self.free)
        newton_step.weigh(self.lines, x, self.places, node.readings, deviation)
        newton_step.descend(self.lines, x, self.places, received_terms, node.box, self.free)
        newton_step.update_terms(self.lines, self.places, self.read, self.terms)
