"""Watches a run that is to track: the belief that each node holds is sampled at times spread over the run."""

import json
import math
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from netsim import progress
from netsim.ledger import Cost
from nodes.measurements.model import wrapped
from nodes.protocol import ProtocolError
from nodes.recorder import Record
from nodes.tracker import Belief
from protocols.central import Solver
from protocols.tracking.joint import JointEkf
from scenarios.runs.running import Conditions, Running
from scenarios.world.tracks import Tracked

INTERVAL = 0.25  # seconds between samples
FEWEST_SAMPLES = 100
MOST_SAMPLES = 2_000
MOST_BELIEFS = 1_000_000  # samples × nodes
MOST_LINKS_KEPT = 2_000  # for the replay, at each sample
GOLDEN = (math.sqrt(5) - 1) / 2
X, Y, Z, HEADING = range(4)
JUDGED = [X, Y, HEADING]  # the parts of a pose that the NEES is taken over


class Beliefs:
    """A row for each sample, and a column for each node that estimates. What a node did not hold is NaN."""

    def __init__(self, instance: Tracked) -> None:
        self.nodes: list[int] = np.flatnonzero(instance.estimating).tolist()
        self.layouts = [instance.state_layout(node) for node in self.nodes]
        self.times = _sample_times(instance.duration, len(self.nodes))
        shape = (len(self.times), len(self.nodes))
        self.poses = np.full((*shape, 4), np.nan)
        self.covariances = np.full((*shape, len(JUDGED), len(JUDGED)), np.nan)
        self.ages = np.full(shape, np.nan)
        self.diverged = False

    def note(self, sample: int, column: int, belief: Belief | None, now: float) -> None:
        """`now` is by the node's own clock."""
        if belief is None:
            return
        state = np.asarray(belief.state, float)
        if state.ndim != 1 or len(state) < 2:
            raise ProtocolError("its belief's state must be a flat array that begins with x and y.")
        self.diverged |= not math.isfinite(state[X] + state[Y])
        pose = self.poses[sample, column]
        pose[:2] = state[:2]
        layout = self.layouts[column]
        judged = [0, 1]
        if len(state) == layout.size:  # of a state of the protocol's own design, only x and y are known
            if layout.height is not None:
                pose[Z] = state[layout.height]
            if layout.heading is not None:
                pose[HEADING] = state[layout.heading]
                judged.append(layout.heading)
        if belief.covariance is not None:
            self.covariances[sample, column, : len(judged), : len(judged)] = belief.covariance[judged][:, judged]
        if belief.fixed_at is not None:
            self.ages[sample, column] = now - belief.fixed_at

    def errors(self, truth: np.ndarray) -> np.ndarray:
        """The distance from the true position, in metres. The height counts where it is estimated."""
        offsets = self.poses[..., :HEADING] - truth[..., :HEADING]
        offsets[..., Z] = np.nan_to_num(offsets[..., Z])
        return np.linalg.norm(offsets, axis=-1)

    def nees(self, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each squared error in units of its covariance, and how many numbers it is over: with the heading, 3."""
        errors = self.poses - truth
        errors[..., HEADING] = wrapped(errors[..., HEADING])
        errors = errors[..., JUDGED]
        judged = ~np.isnan(errors + np.diagonal(self.covariances, axis1=-2, axis2=-1))
        identity = np.eye(len(JUDGED))
        covariances = np.where(judged[..., None] & judged[..., None, :], self.covariances, identity) + 1e-18 * identity
        errors = np.where(judged, errors, 0.0)
        squares = (errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(axis=-1)
        return np.where(judged[..., X], squares, np.nan), judged.sum(axis=-1)


@dataclass(kw_only=True)
class TrackRecord(Record):
    """The record of a run with moving nodes. Its `estimates` keep only the last sample."""

    beliefs: Beliefs
    reference: Beliefs | None
    observed: list[list[tuple[int, int]]] = field(default_factory=list)  # who measured whom since the sample before
    observations: int = 0


_references: WeakKeyDictionary[Tracked, dict[str, Beliefs]] = WeakKeyDictionary()


def watch(running: Running) -> TrackRecord:
    """Run the nodes to the end of their paths."""
    instance = running.instance
    assert isinstance(instance, Tracked)
    env = running.network.env
    schedule = running.schedule
    sensing = running.sensing
    beliefs = Beliefs(instance)
    observed = []
    for sample, time in enumerate(beliefs.times.tolist()):
        env.run(until=time)
        for column, address in enumerate(beliefs.nodes):
            node = running.nodes[address]
            now = schedule.clocks.reading(address, time)
            node.program.guarded(time, beliefs.note, sample, column, node.belief(), now)
        running.recorder.sample(time, round(time / schedule.period, 6))
        observed.append(sorted(sensing.observed) if len(sensing.observed) <= MOST_LINKS_KEPT else [])
        sensing.observed.clear()
        progress.advanced(time / instance.duration, len(running.nodes))
    env.run(until=instance.duration + 1e-9)
    record = running.recorder.record
    record.total = running.network.cost(instance.duration, round(instance.duration / schedule.period, 6))
    for node in running.nodes:
        node.read_all()
        node.conclude()
    tracked = _with_beliefs(record, beliefs, running)
    tracked.observed = observed
    tracked.observations = sensing.observations
    return tracked


def solve(solver: Solver, conditions: Conditions) -> TrackRecord:
    """The record of a centralized solver."""
    beliefs = (type(solver) is JointEkf and _reference(conditions)) or _central_beliefs(solver, conditions)
    record = Record.without_messages(beliefs.times.tolist(), conditions.downtime.at(beliefs.times))
    record.total = Cost(conditions.schedule.end)
    tracked = _with_beliefs(record, beliefs, conditions)
    tracked.observed = [[]] * len(beliefs.times)
    return tracked


def _sample_times(duration: float, nodes: int) -> np.ndarray:
    """One in each stretch, at no fixed place in it, or they might always fall just after a fix."""
    count = int(np.clip(duration / INTERVAL, FEWEST_SAMPLES, min(MOST_SAMPLES, MOST_BELIEFS // nodes)))
    return duration / count * (np.arange(count) + np.arange(1, count + 1) * GOLDEN % 1)


def _with_beliefs(record: Record, beliefs: Beliefs, conditions: Conditions) -> TrackRecord:
    instance = conditions.instance
    last = instance.trajectories.at(0.0).copy()
    for address, pose in zip(beliefs.nodes, beliefs.poses[-1], strict=True):
        last[address] = pose[:HEADING]
        if np.isnan(pose[Z]):
            last[address, Z] = instance.briefing(address, 0).height or 0.0
    last[np.isnan(last[:, X])] = np.nan
    record.estimates = [last[:, : instance.layout.dimensions]]
    record.diverged = beliefs.diverged
    return TrackRecord(**vars(record), beliefs=beliefs, reference=_reference(conditions))


def _reference(conditions: Conditions) -> Beliefs | None:
    """Configurations that differ only in their link or protocol share it."""
    instance = conditions.instance
    assert isinstance(instance, Tracked)
    if instance.why_no_reference or not instance.has_truth:
        return None
    sections = {"faults", "schedule", "clock"} if instance.simulated else {"faults"}
    key = json.dumps([conditions.settings.model_dump(include=sections), conditions.settings.stop.reference])
    known = _references.setdefault(instance, {})
    if key not in known:
        known[key] = _central_beliefs(None, conditions)
    return known[key]


def _central_beliefs(solver: Solver | None, conditions: Conditions) -> Beliefs:
    instance = conditions.instance
    assert isinstance(instance, Tracked)
    beliefs = Beliefs(instance)
    robust = conditions.settings.stop.reference == "robust"
    solved = instance.central_beliefs(solver, conditions.schedule, conditions.downtime, beliefs.times, robust)
    for sample, (time, by_address) in enumerate(zip(beliefs.times, solved, strict=True)):
        down = conditions.downtime.at(time)
        for column, address in enumerate(beliefs.nodes):
            beliefs.note(sample, column, None if down[address] else by_address.get(address), time)
    return beliefs
