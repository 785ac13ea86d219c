"""The count of everything sent, and of what became of it."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np

from netsim.events import Publisher
from netsim.labels import UNLABELLED, LabelCost

# Columns of Ledger.receptions, which compiled code writes.
OFFERED, DELIVERED, OUTDATED, MESSAGES_READ = range(4)
LOSS, OVERFLOW, OUTAGE, NODE_DOWN, COLLISION, NOISE, HALF_DUPLEX, ASLEEP = range(4, 12)
CAUSES = ("loss", "overflow", "outage", "node_down", "collision", "noise", "half_duplex", "asleep")
STATES = ("sending", "listening", "idle", "sleeping", "waking")


@dataclass(frozen=True)
class Cost:
    """What a network has spent, in seconds, counts, bytes and joules."""

    time: float = 0.0
    rounds: float = 0.0
    messages: int = 0
    frames: int = 0
    bytes: int = 0
    airtime: float = 0.0
    energy: float = 0.0


@dataclass(frozen=True)
class Receptions:
    """What became of all receptions. A reception is one frame at one addressee.

    The number offered equals the sum of those delivered, dropped and in flight.

    Attributes:
        dropped: The number of lost receptions, by drop cause.
        outdated: The delivered receptions that a node discarded, because it held a newer message.
    """

    offered: int
    delivered: int
    in_flight: int
    dropped: dict[str, int]
    outdated: int


@dataclass(frozen=True)
class Delay:
    """Statistics of the time from handing a message to the link until it is in an inbox, in seconds."""

    mean: float
    median: float
    p95: float
    longest: float


class Ledger:
    """The communication cost of a run, and the outcome of every reception. It lasts through all phases of the run.

    Attributes:
        messages: The number of messages that each node's protocol has sent.
        frames: The number of frames that each node has sent, with acknowledgements and repeats.
        bytes: The bytes in those frames, with their headers.
        airtime: The time on the air of all frames, in seconds.
        receptions: A row of counts for each receiver. The columns are named at the top of this file.
        labelled: The part of the cost that has a label. The rest is found by subtraction, which costs a run nothing.
        events: Where each thing that is counted here is also published, if the run has subscribers.
    """

    def __init__(self, nodes: int, events: Publisher | None = None) -> None:
        self.events = events
        self.labelled: defaultdict[str, LabelCost] = defaultdict(LabelCost)
        self.messages = [0] * nodes
        self.frames = [0] * nodes
        self.bytes = [0] * nodes
        self.airtime = 0.0
        self.left_in_flight = 0  # receptions under way when an earlier phase ended
        self.unsent: Counter[str] = Counter()  # messages that their sender gave up, by cause
        self.energy = np.zeros((nodes, len(STATES)))  # of earlier phases; the medium keeps the current one's
        self.receptions = np.zeros((nodes, LOSS + len(CAUSES)), np.int64)

    def label_frames(self, label: str, frames: int, size: int, airtime: float = 0.0) -> None:
        """Put counted frames under a label. Together they have `size` bytes and `airtime` seconds."""
        cost = self.labelled[label]
        cost.frames += frames
        cost.bytes += size
        cost.airtime += airtime

    def label_the_rest(self, label: str) -> None:
        """Put all that has no label so far under a new one."""
        self.labelled[label] = self._unlabelled()

    def cost_by_label(self) -> dict[str, LabelCost]:
        """Return the cost so far for each label that was used, with the most bytes first."""
        costs = {**self.labelled, UNLABELLED: self._unlabelled()}
        used = [label for label, cost in costs.items() if cost.messages or cost.frames]
        used.sort(key=lambda label: -costs[label].bytes)
        # Multiples of the total's last digit add up without rounding, in any order.
        digit = math.ulp(self.airtime)
        airtimes = {label: round(costs[label].airtime / digit) * digit for label in used[1:]}
        rest = self.airtime - sum(airtimes.values())
        return {label: replace(costs[label], airtime=airtimes.get(label, rest)) for label in used}

    def _unlabelled(self) -> LabelCost:
        labelled = self.labelled.values()
        frames = sum(self.frames) - sum(cost.frames for cost in labelled)
        return LabelCost(
            messages=sum(self.messages) - sum(cost.messages for cost in labelled),
            frames=frames,
            bytes=sum(self.bytes) - sum(cost.bytes for cost in labelled),
            airtime=self.airtime - sum(cost.airtime for cost in labelled) if frames else 0.0,
        )

    def dropped_at_nodes(self) -> np.ndarray:
        """Return how many receptions each node has lost, from all causes."""
        return self.receptions[:, LOSS:].sum(axis=1)

    def balance(self, in_flight: int) -> Receptions:
        """Sum the receptions of all nodes, given how many are still in flight."""
        totals = self.receptions.sum(axis=0).tolist()
        dropped = {cause: count for cause, count in zip(CAUSES, totals[LOSS:], strict=True) if count}
        return Receptions(
            offered=totals[OFFERED],
            delivered=totals[DELIVERED],
            in_flight=in_flight,
            dropped=dropped,
            outdated=totals[OUTDATED],
        )
