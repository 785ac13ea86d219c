"""What each radio has spent, by state."""

from typing import NamedTuple

import numpy as np

from netsim.phy.layer import Draw


class Duty(NamedTuple):
    """How an arbitration scheme has used each node's time. Whatever is left, the radio idled."""

    listening: np.ndarray  # seconds
    resting: np.ndarray | float = 0.0  # seconds asleep, or waking
    wakings: np.ndarray | float = 0.0


class Meter:
    def __init__(self, nodes: int, draw: Draw) -> None:
        self.draw = draw
        self.sending_time = [0.0] * nodes
        self.data_time = [0.0] * nodes  # the part of that after the preambles
        self.dozing = np.zeros(nodes, bool)  # asleep by the node's own choice, whatever the scheme does
        self._dozed, self._wakings = np.zeros(nodes), np.zeros(nodes)

    def doze(self, node: int, asleep: bool, uptime: float) -> None:
        if asleep != self.dozing[node]:
            self._dozed[node] += -uptime if asleep else uptime
            self._wakings[node] += not asleep
            self.dozing[node] = asleep

    def dozed(self, uptime: np.ndarray) -> np.ndarray:
        return self._dozed + uptime * self.dozing

    def joules(self, uptime: np.ndarray, duty: Duty, receiving: np.ndarray) -> np.ndarray:
        """A row for each node, and a column for each of the ledger's STATES."""
        draw, sending, data = self.draw, np.array(self.sending_time), np.array(self.data_time)
        left = np.maximum(uptime - sending, 0)
        listening = np.clip(duty.listening, 0, left)
        resting = np.clip(duty.resting + self.dozed(uptime), 0, left - listening)
        waking = np.minimum((duty.wakings + self._wakings) * draw.wake_time, resting)
        return np.column_stack(
            [
                (sending - data) * draw.preamble + data * draw.sending,
                listening * draw.listening + receiving * (draw.receiving - draw.listening),
                (left - listening - resting) * draw.idle,
                (resting - waking) * draw.asleep,
                waking * draw.waking,
            ]
        )
