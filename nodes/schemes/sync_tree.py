"""Converts the stamps of many anchors to one master's time, from the sync frames that they have heard."""

import math
from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from nodes import TICK_METRES, ticks_between
from nodes.schemes.timing import Stamped

SYNCS_KEPT = 4  # for each pair of anchors
PATIENCE = 3.5  # sync periods, after which a link that has carried no sync frame counts as broken


class Converted(NamedTuple):
    """A stamp in a master's time.

    Attributes:
        master: The master's address.
        ticks: The stamp.
        noise_gain: Its variance from the noise of stamps, over the variance of one stamp.
        wander_gain: Its variance from one clock's wander over the square of the rate's random walk, in s³.
    """

    master: int
    ticks: float
    noise_gain: float = 1.0
    wander_gain: float = 0.0


class SyncTree:
    """Each anchor but a master has a parent, whose sync frames it follows. A parent that is no master is a relay.

    At first, the anchor nearest to the middle is the parent of all. If that fails, every anchor sends once, and the
    tree is planned from who heard whom.

    Args:
        anchors: The position of each anchor by its address, in metres.
        period: The seconds between an anchor's sync frames.
    """

    def __init__(self, anchors: dict[int, np.ndarray], period: float) -> None:
        self.anchors = anchors
        self.period = period
        middle = np.mean(list(anchors.values()), axis=0)
        self.from_the_middle = sorted(anchors, key=lambda anchor: math.dist(anchors[anchor], middle))
        master, *others = self.from_the_middle
        self.parents = dict.fromkeys(others, master)
        self.syncs: dict[tuple[int, int], deque[Stamped]] = defaultdict(lambda: deque(maxlen=SYNCS_KEPT))

    @property
    def senders(self) -> list[int]:
        """The anchors that must send sync frames."""
        return list(dict.fromkeys(self.parents.values()))

    @property
    def is_split(self) -> bool:
        """Whether there is more than one master, as some anchors cannot be reached."""
        return len(self.parents) < len(self.anchors) - 1

    def is_broken(self, now: float) -> bool:
        """Whether an anchor does not hear its parent."""
        return not all(self._hears(child, parent, now) for child, parent in self.parents.items())

    def plan(self, now: float) -> None:
        """Choose few relays: each time, the anchor of the tree that the most anchors outside it have heard."""
        self.parents = {}
        outside = list(self.from_the_middle)
        inside: list[int] = []
        while outside:
            listeners = {sender: self._listeners(sender, outside, now) for sender in inside}
            if not any(listeners.values()):
                master = max(outside, key=lambda sender: len(self._listeners(sender, outside, now)))
                outside.remove(master)
                inside = [master]
                continue
            relay = max(inside, key=lambda sender: len(listeners[sender]))
            for child in listeners[relay]:
                self.parents[child] = relay
                outside.remove(child)
                inside.append(child)

    def converted(self, anchor: int, stamp: int, time: float) -> Converted | None:
        """Return an anchor's stamp of about this time in its master's time, or None without two sync frames."""
        result = Converted(anchor, stamp)
        while result.master in self.parents:
            child = result.master
            parent = self.parents[child]
            syncs = self._syncs_around(self.syncs[parent, child], time)
            if syncs is None:
                return None
            first, second = syncs
            interval = second.time - first.time
            since = time - first.time
            share = ticks_between(float(first.received), result.ticks, since)
            share /= ticks_between(first.received, second.received, interval)
            flight = math.dist(self.anchors[parent], self.anchors[child]) / TICK_METRES
            result = Converted(
                master=parent,
                ticks=first.sent + flight + share * ticks_between(first.sent, second.sent, interval),
                noise_gain=result.noise_gain + share**2 + (1 - share) ** 2,
                wander_gain=max(result.wander_gain, _wander_gain(share) * interval**3),
            )
        return result

    def _hears(self, listener: int, sender: int, now: float) -> bool:
        syncs = self.syncs.get((sender, listener))
        return syncs is not None and len(syncs) > 0 and now - syncs[-1].time < PATIENCE * self.period

    def _listeners(self, sender: int, candidates: list[int], now: float) -> list[int]:
        return [anchor for anchor in candidates if self._hears(anchor, sender, now)]

    def _syncs_around(self, syncs: deque[Stamped], time: float) -> tuple[Stamped, Stamped] | None:
        """Return the sync frames on either side of a time, or else the two that are nearest to it."""
        if len(syncs) < 2:
            return None
        later = next((k for k, sync in enumerate(syncs) if sync.time >= time), len(syncs) - 1)
        second = max(later, 1)
        first = syncs[second - 1]
        last = syncs[second]
        is_near = max(abs(time - first.time), abs(time - last.time)) < PATIENCE * self.period
        return (first, last) if is_near else None


def _wander_gain(share: float) -> float:
    """The variance of a unit integrated Wiener process about the line through its values at 0 and 1."""
    if 0 <= share <= 1:
        return (share * (1 - share)) ** 2 / 3
    beyond = max(share - 1, -share)
    return beyond**2 * (1 + beyond) / 3
