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
    """Keeps the time that each radio spends sending and sleeping, and converts times to energy."""

    def __init__(self, nodes: int, draw: Draw) -> None:
        self.draw = draw
        self.sending_time = [0.0] * nodes
        self.data_time = [0.0] * nodes  # the part of that after the preambles
        self.dozing = np.zeros(nodes, bool)  # asleep by the node's own choice, whatever the scheme does
        self._dozed = np.zeros(nodes)
        self._wakings = np.zeros(nodes)

    def doze(self, node: int, asleep: bool, uptime: float) -> None:
        """Note that a node has chosen to sleep or to wake, after `uptime` seconds of running."""
        if asleep != self.dozing[node]:
            self._dozed[node] += -uptime if asleep else uptime
            if not asleep:
                self._wakings[node] += 1
            self.dozing[node] = asleep

    def dozed(self, uptime: np.ndarray) -> np.ndarray:
        """Return the seconds that each node has slept by its own choice."""
        return self._dozed + uptime * self.dozing

    def joules(self, uptime: np.ndarray, duty: Duty, receiving: np.ndarray) -> np.ndarray:
        """Return the energy used, with a row for each node and a column for each of the ledger's `STATES`.

        Args:
            uptime: The seconds for which each node has been running.
            duty: How the arbitration scheme has used that time.
            receiving: The seconds that each node has spent receiving data.
        """
        draw = self.draw
        sending = np.array(self.sending_time)
        data = np.array(self.data_time)
        not_sending = np.maximum(uptime - sending, 0)
        listening = np.clip(duty.listening, 0, not_sending)
        resting = np.clip(duty.resting + self.dozed(uptime), 0, not_sending - listening)
        waking = np.minimum((duty.wakings + self._wakings) * draw.wake_time, resting)
        return np.column_stack(
            [
                (sending - data) * draw.preamble + data * draw.sending,
                listening * draw.listening + receiving * (draw.receiving - draw.listening),
                (not_sending - listening - resting) * draw.idle,
                (resting - waking) * draw.asleep,
                waking * draw.waking,
            ]
        )
