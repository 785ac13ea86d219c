"""The signals at every receiver: who is locked on to whom, and what interferes."""

import math

import numpy as np

from netsim.compiling import compiled, kernel
from netsim.ledger import ASLEEP, COLLISION, HALF_DUPLEX, NODE_DOWN, NOISE, OFFERED, OUTAGE
from netsim.links import BLOCKS, RECEIVER, cause_of_loss, uniform
from netsim.medium.reach import WEAKEST, Reach
from netsim.phy.layer import Phy
from netsim.phy.modulation import MODULATIONS, bit_error_rate
from netsim.topology import Topology

# The columns of Air.radios, which has a row for each node. Powers are in units of the receiver's noise.
POWER = 0  # the sum of all signals that arrive now
SIGNALS = 1  # how many they are
LOCKED = 2  # the sender whose frame the node is receiving
WANTED = 3  # the power of that frame if it is for this node, and otherwise 0
DEAF_UNTIL = 4  # because of its own sending
DOWN = 5
SLEEPING = 6
SIGNAL_UNTIL = 7  # the end of the last signal that it can sense
PREAMBLE_UNTIL = 8  # the end of the last preamble that it can sense
WORST = 9  # the strongest interference during the wanted frame
SURVIVAL = 10  # the integral over time of the logarithm of the probability that a bit is right
SINCE = 11  # the time up to which that has been integrated
RECEIVING_TIME = 12  # the seconds that it has spent receiving data
RADIO_COLUMNS = 13

# The columns of Air.frames, which has a row for each link.
PLACE = 0  # the receiver's index among the sender's listeners
DROP_CAUSE = 1  # the ledger's column for the loss of its last frame, or 0 if that was received

UNLOCKED = -1
STRONG = 10 ** (10.4 / 10)  # the SNR from which ns-3 finds the channel busy: 10 dB over its sensitivity
INSTANT = 1e-9  # seconds, so that rounding cannot make a node deaf to an answer that comes just in time


class Air:
    """The state of every receiver, which `begin` and `end` update for each frame.

    `reach` must hold every link of `topology`, and the other pairs of nodes that interfere.
    """

    def __init__(self, topology: Topology, reach: Reach, phy: Phy) -> None:
        self.topology = topology
        self.reach = reach
        self.phy = phy
        self.modulation = MODULATIONS.index(phy.modulation)
        self.frames = np.column_stack([reach.places(topology), np.zeros(topology.links, np.int64)])
        self.radios = np.zeros((topology.nodes, RADIO_COLUMNS))
        self.radios[:, [LOCKED, DEAF_UNTIL, SIGNAL_UNTIL, PREAMBLE_UNTIL]] = UNLOCKED
        self._rows = [row.data for row in self.radios]  # views, from which Python reads a number far faster
        self._senses = phy.senses
        self._assessment = phy.assessment

    def is_sending(self, node: int) -> bool:
        """Return whether a frame of this node is on the air."""
        return self._rows[node][DEAF_UNTIL] == math.inf

    def abandon_reception(self, node: int) -> None:
        """Lose the frame that a node is receiving, if any, because its receiver is turned off."""
        if self.radios.item(node, WANTED):
            sender = int(self.radios.item(node, LOCKED))
            own_links = self.topology.of(sender)
            link = own_links.start + self.topology.peer[own_links].searchsorted(node)
            self.frames[link, DROP_CAUSE] = ASLEEP
        self.radios[node, LOCKED] = UNLOCKED
        self.radios[node, WANTED] = 0.0

    def busy(self, node: int, now: float) -> bool:
        """Return whether a clear channel assessment that ends `now` finds the channel busy."""
        if self._senses == "lock":
            return self.is_occupied(node)
        column = PREAMBLE_UNTIL if self._senses == "preamble" else SIGNAL_UNTIL
        return self._rows[node][column] > now - self._assessment

    def is_occupied(self, node: int) -> bool:
        """Return whether a node is receiving a frame, or has a strong signal."""
        row = self._rows[node]
        return row[LOCKED] != UNLOCKED or row[POWER] >= STRONG


@kernel
def cut_outages(frames: np.ndarray, links: np.ndarray, arriving: np.ndarray, first_link: int, last_link: int) -> None:
    """Set the signal to 0 on each of a sender's links that has an outage. The arguments are those of `begin`."""
    for link in range(first_link, last_link):
        if links[link, BLOCKS]:
            arriving[frames[link, PLACE]] = 0.0


@kernel
def begin(
    radios: np.ndarray,
    frames: np.ndarray,
    links: np.ndarray,
    counts: np.ndarray,
    listeners: np.ndarray,
    arriving: np.ndarray,
    addressed: np.ndarray,
    sender: int,
    first_link: int,
    last_link: int,
    now: float,
    preamble_end: float,
    until: float,
    modulation: int,
    by_pieces: bool,
) -> None:
    """Put a frame on the air. A free receiver locks on to it, and to all others it is interference.

    Args:
        radios: `Air.radios`.
        frames: `Air.frames`.
        links: `Links.table`.
        counts: The counts of receptions, as in `Ledger.receptions`.
        listeners: The nodes that the signal reaches.
        arriving: The signal-to-noise ratio at each listener. An outage sets it to 0.
        addressed: The links to the frame's addressees.
        sender: The sender's address.
        first_link: The sender's first link.
        last_link: The link after the sender's last.
        now: The time, in seconds.
        preamble_end: The time at which the preamble ends.
        until: The time at which the frame ends.
        modulation: An index into `MODULATIONS`.
        by_pieces: `Phy.by_pieces`.
    """
    radios[sender, DEAF_UNTIL] = math.inf
    radios[sender, LOCKED] = UNLOCKED
    radios[sender, WANTED] = 0.0
    cut_outages(frames, links, arriving, first_link, last_link)
    for place in range(len(listeners)):
        node = np.uint32(listeners[place])  # unsigned, which spares a check at each use
        power = arriving[place]
        other_power = radios[node, POWER]
        if radios[node, WANTED]:
            _close_piece(radios, node, now, modulation)
            radios[node, WORST] = max(radios[node, WORST], other_power + power - radios[node, WANTED])
        radios[node, POWER] = other_power + power
        radios[node, SIGNALS] += 1
        # This avoids a branch, which the processor would often mispredict because most paths are faint.
        noticed = (power > 0) & (other_power + power >= WEAKEST)
        radios[node, SIGNAL_UNTIL] = max(radios[node, SIGNAL_UNTIL], until if noticed else -1.0)
        if power >= WEAKEST * (1 + by_pieces * other_power):
            radios[node, PREAMBLE_UNTIL] = preamble_end
            free = radios[node, LOCKED] == UNLOCKED and radios[node, DEAF_UNTIL] <= now
            if free and not (radios[node, DOWN] or radios[node, SLEEPING]):
                radios[node, LOCKED] = sender
    for link in addressed:
        node = links[link, RECEIVER]
        power = arriving[frames[link, PLACE]]
        counts[node, OFFERED] += 1
        if radios[node, LOCKED] == sender:
            radios[node, WANTED] = power
            radios[node, SURVIVAL] = 0.0
            radios[node, SINCE] = now
            radios[node, WORST] = radios[node, POWER] - power if radios[node, SIGNALS] > 1 else 0.0
            frames[link, DROP_CAUSE] = HALF_DUPLEX  # only its own sending can break the lock
        elif radios[node, DOWN]:
            frames[link, DROP_CAUSE] = NODE_DOWN
        elif power < WEAKEST:
            frames[link, DROP_CAUSE] = OUTAGE if links[link, BLOCKS] else NOISE
        elif radios[node, DEAF_UNTIL] > now:
            frames[link, DROP_CAUSE] = HALF_DUPLEX
        else:
            frames[link, DROP_CAUSE] = ASLEEP if radios[node, SLEEPING] else COLLISION


@kernel
def end(
    radios: np.ndarray,
    frames: np.ndarray,
    links: np.ndarray,
    counts: np.ndarray,
    listeners: np.ndarray,
    arriving: np.ndarray,
    addressed: np.ndarray,
    sender: int,
    now: float,
    airtime: float,
    data_time: float,
    deaf_time: float,
    bits: int,
    modulation: int,
    by_pieces: bool,
    capture: bool,
    received: np.ndarray,
) -> int:
    """Take a frame off the air, and decide which addressees received it.

    The arguments are those of `begin`, with the frame's times in seconds and its number of `bits`. With `capture`, a
    frame may survive a noticeable interferer. The links that received the frame are written to `received`.

    Returns:
        The number of links that received the frame.
    """
    radios[sender, DEAF_UNTIL] = now + deaf_time - INSTANT
    count = 0
    for link in addressed:
        node = links[link, RECEIVER]
        cause = frames[link, DROP_CAUSE]
        link_cause = cause_of_loss(links, link, now)
        draw = uniform(links, link)
        if radios[node, DOWN]:
            cause = NODE_DOWN
        elif radios[node, LOCKED] == sender:
            _close_piece(radios, node, now, modulation)
            snr = radios[node, WANTED]
            worst = radios[node, WORST]
            if by_pieces:
                log_chance_per_bit = radios[node, SURVIVAL] / airtime
            else:
                log_chance_per_bit = _log_chance(modulation, snr / (1 + worst))
            if draw >= math.exp(bits * _log_chance(modulation, snr)):
                cause = NOISE  # it is a collision only if it would have survived alone
            elif (worst >= WEAKEST and not capture) or (worst > 0 and draw >= math.exp(bits * log_chance_per_bit)):
                cause = COLLISION
            else:
                cause = link_cause
        frames[link, DROP_CAUSE] = cause
        if cause:
            counts[node, cause] += 1
        else:
            received[count] = link
            count += 1
    for place in range(len(listeners)):
        node = np.uint32(listeners[place])
        if radios[node, LOCKED] == sender:
            radios[node, LOCKED] = UNLOCKED
            radios[node, WANTED] = 0.0
            radios[node, RECEIVING_TIME] += data_time
        elif radios[node, WANTED]:
            _close_piece(radios, node, now, modulation)
        radios[node, SIGNALS] -= 1
        radios[node, POWER] = max(0.0, radios[node, POWER] - arriving[place]) if radios[node, SIGNALS] else 0.0
    return count


@kernel
def _close_piece(radios: np.ndarray, node: int | np.uint32, now: float, modulation: int) -> None:
    """Integrate the wanted frame's chance of survival up to `now`. Call this before the interference changes."""
    wanted = radios[node, WANTED]
    sinr = wanted / (1 + max(0.0, radios[node, POWER] - wanted))
    radios[node, SURVIVAL] += (now - radios[node, SINCE]) * _log_chance(modulation, sinr)
    radios[node, SINCE] = now


@compiled
def _log_chance(modulation: int, sinr: float) -> float:
    """Return the logarithm of the probability that one bit is right."""
    return math.log1p(-bit_error_rate(modulation, sinr))
