"""What each radio has spent, by state."""

from typing import NamedTuple

import numpy as np

from netsim.phy.layer import Draw

# The reasons for which a node turns its own receiver off, as bits. While it dozes it sleeps, and otherwise it idles.
DOZING = 1
IDLING = 2
BACKING_OFF = 4


class Duty(NamedTuple):
    """How an arbitration scheme has used each node's time. Whatever is left, the radio idled."""

    listening: np.ndarray  # seconds
    resting: np.ndarray | float = 0.0  # seconds asleep, or waking
    wakings: np.ndarray | float = 0.0


class TimeOff(NamedTuple):
    """The seconds for which each node has had its receiver off by its own choice, less those in which it sent."""

    dozed: np.ndarray
    idled: np.ndarray


class Meter:
    """Keeps the time that each radio spends sending, idling and sleeping, and converts times to energy."""

    def __init__(self, nodes: int, draw: Draw) -> None:
        self.draw = draw
        self.sending_time = [0.0] * nodes  # a frame counts in full as soon as it begins
        self.data_time = [0.0] * nodes  # the part of that after the preambles
        self.sending_until = [0.0] * nodes
        self.is_off = np.zeros(nodes, bool)  # by the node's own choice, whatever the scheme does
        self._reasons = [0] * nodes
        self._switched_at = [0.0] * nodes  # on a clock that stands while the node sends or is down
        self._dozed = [0.0] * nodes
        self._idled = [0.0] * nodes
        self._wakings = [0] * nodes

    def switch(self, node: int, reason: int, off: bool, uptime: float, now: float) -> None:
        """Add or remove one reason for which a node's receiver is off.

        Args:
            node: The node's address.
            reason: `DOZING`, `IDLING` or `BACKING_OFF`.
            off: Whether the reason holds from now on.
            uptime: The seconds for which the node has been running.
            now: The time, in seconds.
        """
        reasons = self._reasons[node]
        not_sending = uptime - self.sending_time[node] + max(0.0, self.sending_until[node] - now)
        if reasons & DOZING:
            self._dozed[node] += not_sending - self._switched_at[node]
            if reason == DOZING and not off:
                self._wakings[node] += 1
        elif reasons:
            self._idled[node] += not_sending - self._switched_at[node]
        self._switched_at[node] = not_sending
        self._reasons[node] = reasons | reason if off else reasons & ~reason
        self.is_off[node] = self._reasons[node] != 0

    def time_off(self, uptime: np.ndarray, now: float) -> TimeOff:
        """Return how long each node has dozed and idled, given the seconds for which it has been running."""
        not_sending = uptime - self.sending_time + np.maximum(0.0, np.array(self.sending_until) - now)
        since_switch = not_sending - self._switched_at
        is_dozing = np.array(self._reasons) & DOZING > 0
        return TimeOff(
            dozed=since_switch * is_dozing + self._dozed,
            idled=since_switch * (self.is_off & ~is_dozing) + self._idled,
        )

    def joules(self, uptime: np.ndarray, off: TimeOff, duty: Duty, receiving: np.ndarray) -> np.ndarray:
        """Return the energy used, with a row for each node and a column for each of the ledger's `STATES`.

        Args:
            uptime: The seconds for which each node has been running.
            off: The part of that time for which it chose to have its receiver off.
            duty: How the arbitration scheme has used the rest.
            receiving: The seconds that each node has spent receiving data.
        """
        draw = self.draw
        sending = np.array(self.sending_time)
        data = np.array(self.data_time)
        not_sending = np.maximum(uptime - sending, 0)
        available = np.maximum(not_sending - off.dozed - off.idled, 0)
        listening = np.clip(duty.listening, 0, available)
        resting = np.clip(duty.resting, 0, available - listening) + np.clip(off.dozed, 0, not_sending)
        waking = np.minimum((duty.wakings + np.array(self._wakings)) * draw.wake_time, resting)
        return np.column_stack(
            [
                (sending - data) * draw.preamble + data * draw.sending,
                listening * draw.listening + receiving * (draw.receiving - draw.listening),
                np.maximum(not_sending - listening - resting, 0) * draw.idle,
                (resting - waking) * draw.asleep,
                waking * draw.waking,
            ]
        )
