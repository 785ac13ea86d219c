"""The mailbox of a node that moves. The network has a link for every pair, of which few are in range at a time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nodes.mailbox import Mailbox
from nodes.measurements.sighting import Sighting
from nodes.protocol import ProtocolError
from nodes.tracker import TrackBriefing, Tracker


class RoamingMailbox(Mailbox):
    in_range: Callable[[int], np.ndarray]  # the non-anchors that a node would reach now

    @property
    def tracker(self) -> Tracker:
        assert isinstance(self.agent.protocol, Tracker)
        return self.agent.protocol

    def open(self) -> None:
        self.tracker._met = {}
        super().open()

    def close(self) -> None:
        assert isinstance(self.agent.briefing, TrackBriefing)
        self.agent.briefing = replace(self.agent.briefing, initial=None, start=None)  # it will have moved on
        super().close()

    def links_to(self, others: np.ndarray) -> np.ndarray:
        return self._links[others - (others > self.address)]

    def sense(self, sighting: Sighting) -> None:
        """Its time is the true one, which the node's own clock then stands for."""
        if self.is_open:
            self.tracker._met[sighting.other] = self.now()
            own = sighting._replace(time=self._clocks.reading(self.address, sighting.time))
            self._put(lambda: self.tracker.on_sighting(own), False)

    def tick(self) -> None:
        if self.is_open:
            self._put(self.tracker.on_tick, False)

    def _addressees(self, to: int | None) -> np.ndarray:
        if to is not None and not (
            isinstance(to, int | np.integer) and 0 <= to <= len(self._links) and to != self.address
        ):
            raise ProtocolError(f"it sent to {to!r}. Give another node's address.")
        near = self.in_range(self.address)
        return self.links_to(near if to is None else near[near == to])

    def _take(self, sender: int, values: np.ndarray) -> None:
        sender += sender >= self.address
        if self.is_open:
            self.tracker._met[sender] = self.now()
        super()._take(sender, values)
