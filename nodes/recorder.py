"""Samples a run from outside the network, at no cost in messages."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from netsim.ledger import Cost
from netsim.medium.shared import SharedMedium
from netsim.network import Network
from nodes.logged import logged_means
from nodes.node import Node


@dataclass
class Record:
    """The samples of a run. Each list has one entry per sample, and each array in it one row per node."""

    costs: list[Cost] = field(default_factory=list)
    estimates: list[np.ndarray] = field(default_factory=list)  # NaN where a node has none
    dropped: list[np.ndarray] = field(default_factory=list)  # receptions lost so far
    down: list[np.ndarray] = field(default_factory=list)
    spoke: list[np.ndarray] = field(default_factory=list)  # who has sent since the sample before
    logged: list[dict[str, float | None]] = field(default_factory=list)  # the mean of each logged number
    diverged: bool = False
    starved: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    silent_from: int | None = None  # the sample by which the network had fallen quiet
    total: Cost = field(default_factory=Cost)  # of the whole run, which may go on after the last sample
    suggested_period: float | None = None  # where the one given is too short
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def without_messages(cls, times: list[float], down: np.ndarray) -> "Record":
        """For a centralized solver. `down` has a row for each of the `times`, and a column for each node."""
        nobody = np.zeros(down.shape[1], bool)
        return cls(
            costs=[Cost(time) for time in times],
            dropped=[nobody.astype(int)] * len(times),
            down=list(down),
            spoke=[nobody] * len(times),
            starved=nobody,
        )

    def thin(self) -> None:
        """Drop every second sample."""
        for samples in (self.costs, self.estimates, self.dropped, self.down, self.spoke, self.logged):
            del samples[1::2]


@dataclass(frozen=True)
class MeterReading:
    """What each node's radio has spent by some time."""

    time: float
    joules: np.ndarray
    uptime: np.ndarray  # seconds, since the protocol started

    @classmethod
    def of(cls, medium: SharedMedium) -> "MeterReading":
        """Read the meters of all nodes now."""
        return cls(medium.env.now, medium.energy_by_state().sum(axis=1), medium.uptime())


class Recorder:
    """Takes the samples. The objective says when, and adds the estimates or the beliefs that it scores."""

    def __init__(self, network: Network, nodes: Sequence[Node], steady_from: float) -> None:
        """`steady_from` is the time, in seconds, by which the costs of starting have been paid."""
        self.network = network
        self.nodes = nodes
        self.steady_from = steady_from
        self.start_up: MeterReading | None = None  # taken at the first sample from then on
        self._note_start_up()
        self.record = Record()
        self.sent = np.zeros(network.topology.nodes, int)  # each node's messages at the last sample

    def sample(self, time: float, rounds: float) -> None:
        """Note the costs and the state of the network as those of `time`, in seconds."""
        network = self.network
        record = self.record
        sent = np.array(network.ledger.messages)
        record.spoke.append(sent > self.sent)
        self.sent = sent
        record.total = network.cost(time, rounds)
        record.costs.append(record.total)
        record.dropped.append(network.ledger.dropped_at_nodes())
        record.down.append(network.down.copy())
        record.logged.append(self._logged_means(time))
        self._note_start_up()

    def _logged_means(self, time: float) -> dict[str, float | None]:
        if not self.nodes[0].program.kind._has_ever_logged:
            return {}
        return logged_means([node.program for node in self.nodes if node.up], time)

    def _note_start_up(self) -> None:
        network = self.network
        if self.start_up is None and network.env.now >= self.steady_from and isinstance(network, SharedMedium):
            self.start_up = MeterReading.of(network)
