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

# Columns of Air.radios. Powers are in units of the receiver's noise. LOCKED is the sender that it is receiving, and
# WANTED that one's power if the frame is for this node. SURVIVAL sums the logarithm of a bit's chance over time.
POWER, SIGNALS, LOCKED, WANTED, DEAF_UNTIL, DOWN, SLEEPING, SIGNAL_UNTIL = range(8)
PREAMBLE_UNTIL, WORST, SURVIVAL, SINCE, RECEIVING_TIME = range(8, 13)
# Columns of Air.frames, with a row for each link: its place in its sender's reach, and what befell its last frame.
PLACE, FATE = range(2)
UNLOCKED = -1
STRONG = 10 ** (10.4 / 10)  # the SNR from which ns-3 finds the channel busy: 10 dB over its sensitivity
INSTANT = 1e-9  # seconds, so that rounding cannot make a node deaf to an answer that comes just in time


class Air:
    """`reach` holds every link of `topology`, and the other pairs that interfere."""

    def __init__(self, topology: Topology, reach: Reach, phy: Phy) -> None:
        self.reach = reach
        self.phy = phy
        self.modulation = MODULATIONS.index(phy.modulation)
        self.frames = np.column_stack([reach.places(topology), np.zeros(topology.links, np.int64)])
        self.radios = np.zeros((topology.nodes, 13))
        self.radios[:, [LOCKED, DEAF_UNTIL, SIGNAL_UNTIL, PREAMBLE_UNTIL]] = UNLOCKED

    def busy(self, node: int, now: float) -> bool:
        """What an assessment that ends now finds."""
        state, senses = self.radios.item, self.phy.senses
        if senses == "lock":
            return state(node, LOCKED) != UNLOCKED or state(node, POWER) >= STRONG
        return state(node, PREAMBLE_UNTIL if senses == "preamble" else SIGNAL_UNTIL) > now - self.phy.assessment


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
    """A frame goes on the air. A free receiver locks on to it; to all others it is interference."""
    radios[sender, DEAF_UNTIL], radios[sender, LOCKED], radios[sender, WANTED] = math.inf, UNLOCKED, 0.0
    for link in range(first_link, last_link):
        if links[link, BLOCKS]:
            arriving[frames[link, PLACE]] = 0.0
    for place in range(len(listeners)):
        node = np.uint32(listeners[place])  # unsigned, which spares a check at each use
        power, others = arriving[place], radios[node, POWER]
        if radios[node, WANTED]:
            _close_piece(radios, node, now, modulation)
            radios[node, WORST] = max(radios[node, WORST], others + power - radios[node, WANTED])
        radios[node, POWER] = others + power
        radios[node, SIGNALS] += 1
        noticed = (power > 0) & (others + power >= WEAKEST)  # no branch, as most paths are faint and it is a toss-up
        radios[node, SIGNAL_UNTIL] = max(radios[node, SIGNAL_UNTIL], until if noticed else -1.0)
        if power >= WEAKEST * (1 + by_pieces * others):
            radios[node, PREAMBLE_UNTIL] = preamble_end
            free = radios[node, LOCKED] == UNLOCKED and radios[node, DEAF_UNTIL] <= now
            if free and not (radios[node, DOWN] or radios[node, SLEEPING]):
                radios[node, LOCKED] = sender
    for link in addressed:
        node, power = links[link, RECEIVER], arriving[frames[link, PLACE]]
        counts[node, OFFERED] += 1
        if radios[node, LOCKED] == sender:
            radios[node, WANTED], radios[node, SURVIVAL], radios[node, SINCE] = power, 0.0, now
            radios[node, WORST] = radios[node, POWER] - power if radios[node, SIGNALS] > 1 else 0.0
            frames[link, FATE] = HALF_DUPLEX  # only its own sending can break the lock
        elif radios[node, DOWN]:
            frames[link, FATE] = NODE_DOWN
        elif power < WEAKEST:
            frames[link, FATE] = OUTAGE if links[link, BLOCKS] else NOISE
        elif radios[node, DEAF_UNTIL] > now:
            frames[link, FATE] = HALF_DUPLEX
        else:
            frames[link, FATE] = ASLEEP if radios[node, SLEEPING] else COLLISION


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
    """The frame leaves the air. Lists the links that received it in `received`, and returns how many did."""
    radios[sender, DEAF_UNTIL] = now + deaf_time - INSTANT
    count = 0
    for link in addressed:
        node, fate = links[link, RECEIVER], frames[link, FATE]
        lost, luck = cause_of_loss(links, link, now), uniform(links, link)
        if radios[node, DOWN]:
            fate = NODE_DOWN
        elif radios[node, LOCKED] == sender:
            _close_piece(radios, node, now, modulation)
            snr, worst = radios[node, WANTED], radios[node, WORST]
            a_bit = radios[node, SURVIVAL] / airtime if by_pieces else _log_chance(modulation, snr / (1 + worst))
            if luck >= math.exp(bits * _log_chance(modulation, snr)):
                fate = NOISE  # it is a collision only if it would have survived alone
            elif (worst >= WEAKEST and not capture) or (worst > 0 and luck >= math.exp(bits * a_bit)):
                fate = COLLISION
            else:
                fate = lost
        frames[link, FATE] = fate
        if fate:
            counts[node, fate] += 1
        else:
            received[count] = link
            count += 1
    for place in range(len(listeners)):
        node = np.uint32(listeners[place])
        if radios[node, LOCKED] == sender:
            radios[node, LOCKED], radios[node, WANTED] = UNLOCKED, 0.0
            radios[node, RECEIVING_TIME] += data_time
        elif radios[node, WANTED]:
            _close_piece(radios, node, now, modulation)
        radios[node, SIGNALS] -= 1
        radios[node, POWER] = max(0.0, radios[node, POWER] - arriving[place]) if radios[node, SIGNALS] else 0.0
    return count


@kernel
def _close_piece(radios: np.ndarray, node: int | np.uint32, now: float, modulation: int) -> None:
    """Before the interference changes."""
    wanted = radios[node, WANTED]
    sinr = wanted / (1 + max(0.0, radios[node, POWER] - wanted))
    radios[node, SURVIVAL] += (now - radios[node, SINCE]) * _log_chance(modulation, sinr)
    radios[node, SINCE] = now


@compiled
def _log_chance(modulation: int, sinr: float) -> float:
    """That one bit is right."""
    return math.log1p(-bit_error_rate(modulation, sinr))
