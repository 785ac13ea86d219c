"""The signals at every receiver: who is locked on to whom, and what interferes."""

import numpy as np

from netsim.compiling import compiled
from netsim.ledger import COLLISION, HALF_DUPLEX, NODE_DOWN, NOISE, OFFERED, OUTAGE
from netsim.links import BLOCKS, cause_of_loss, uniform
from netsim.phy.modulation import bit_error_rate
from netsim.topology import Topology

# Columns of Air.paths: one row for each direction in which a signal reaches a node, wanted or not.
# Powers are in units of the receiver's noise. LINK is -1 on a path that only interferes.
LISTENER, LINK, SNR, ARRIVING, FATE, ADDRESSED = range(6)
# Columns of Air.radios.
POWER, SIGNALS, LOCKED, WORST_INTERFERENCE, SENDING, DOWN, LAST_SENSED, RECEIVING_TIME = range(8)
WEAKEST = 10 ** (-5 / 10)  # the SNR from which a frame is sensed and locked on to, as in ns-3's lr-wpan
UNLOCKED = -1


class Air:
    """`reach` holds every link of `topology`, and may hold more pairs, which interfere and are sensed."""

    def __init__(self, topology: Topology, reach: Topology, snr: np.ndarray) -> None:
        self.reach = reach
        self.first: list[int] = reach.first.tolist()
        self.path_of_link = reach.find(topology.owner, topology.peer)
        self.paths = np.zeros((reach.links, 6))
        self.paths[:, LISTENER] = reach.peer
        self.paths[:, LINK] = topology.find(reach.owner, reach.peer)
        self.paths[:, SNR] = snr
        self.radios = np.zeros((reach.nodes, 8))
        self.radios[:, LOCKED] = UNLOCKED
        self.radios[:, LAST_SENSED] = -1
        self.received = np.zeros(reach.degree.max(initial=0), np.int64)


@compiled
def begin(
    paths: np.ndarray,
    radios: np.ndarray,
    links: np.ndarray,
    counts: np.ndarray,
    sender: int,
    first: int,
    last: int,
    addressed: np.ndarray,
    until: float,
) -> None:
    """A frame goes on the air. A free receiver locks on to it; to all others it is interference."""
    radios[sender, SENDING] = 1
    if radios[sender, LOCKED] != UNLOCKED:
        paths[int(radios[sender, LOCKED]), FATE] = HALF_DUPLEX
        radios[sender, LOCKED] = UNLOCKED
    for path in addressed:
        paths[path, ADDRESSED] = 1
        counts[int(paths[path, LISTENER]), OFFERED] += 1
    for path in range(first, last):
        node, link = int(paths[path, LISTENER]), int(paths[path, LINK])
        blocked = link >= 0 and links[link, BLOCKS] > 0
        power = paths[path, ARRIVING] = 0.0 if blocked else paths[path, SNR]
        radios[node, POWER] += power
        radios[node, SIGNALS] += 1
        if radios[node, POWER] >= WEAKEST and power > 0:
            radios[node, LAST_SENSED] = max(radios[node, LAST_SENSED], until)
        if radios[node, DOWN]:
            paths[path, FATE] = NODE_DOWN
        elif power < WEAKEST:
            paths[path, FATE] = OUTAGE if blocked else NOISE
        elif radios[node, SENDING]:
            paths[path, FATE] = HALF_DUPLEX
        elif radios[node, LOCKED] != UNLOCKED:
            paths[path, FATE] = COLLISION
        else:
            paths[path, FATE] = 0
            radios[node, LOCKED], radios[node, WORST_INTERFERENCE] = path, 0.0
        if radios[node, LOCKED] != UNLOCKED and radios[node, SIGNALS] > 1:
            others = radios[node, POWER] - paths[int(radios[node, LOCKED]), ARRIVING]
            radios[node, WORST_INTERFERENCE] = max(radios[node, WORST_INTERFERENCE], others)


@compiled
def end(
    paths: np.ndarray,
    radios: np.ndarray,
    links: np.ndarray,
    counts: np.ndarray,
    received: np.ndarray,
    sender: int,
    first: int,
    last: int,
    bits: int,
    data_time: float,
    modulation: int,
    capture: bool,
    now: float,
) -> int:
    """The frame leaves the air. Puts the links that received it in `received`, and returns their number."""
    radios[sender, SENDING] = 0
    count = 0
    for path in range(first, last):
        node, link, fate = int(paths[path, LISTENER]), int(paths[path, LINK]), int(paths[path, FATE])
        radios[node, SIGNALS] -= 1
        radios[node, POWER] = radios[node, POWER] - paths[path, ARRIVING] if radios[node, SIGNALS] else 0.0
        if radios[node, LOCKED] == path:
            radios[node, LOCKED] = UNLOCKED
            radios[node, RECEIVING_TIME] += data_time
        if not paths[path, ADDRESSED]:
            continue
        paths[path, ADDRESSED] = 0
        lost, luck = cause_of_loss(links, link, now), uniform(links, link)
        if radios[node, DOWN]:
            fate = NODE_DOWN
        elif not fate:
            fate = _decode(paths[path, SNR], radios[node, WORST_INTERFERENCE], bits, modulation, capture, luck) or lost
        if fate:
            counts[node, fate] += 1
        else:
            received[count] = link
            count += 1
    return count


@compiled
def _decode(snr: float, interference: float, bits: int, modulation: int, capture: bool, luck: float) -> int:
    """The whole frame is judged by its worst moment. It is a collision only if it would have survived alone."""
    if luck >= (1 - bit_error_rate(modulation, snr)) ** bits:
        return NOISE
    if interference >= WEAKEST and not capture:
        return COLLISION
    if interference > 0 and luck >= (1 - bit_error_rate(modulation, snr / (1 + interference))) ** bits:
        return COLLISION
    return 0
