"""Watches a run that is to track: the belief that each node holds is sampled at times spread over the run."""

import json
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from netsim import progress
from netsim.ledger import Cost
from nodes.recorder import Record
from protocols.central import Solver
from protocols.tracking.joint import JointEkf
from scenarios.runs.beliefs import HEADING, Beliefs, X, Z
from scenarios.runs.running import Conditions, Running
from scenarios.world.tracks import Tracked

MOST_LINKS_KEPT = 2_000  # for the replay, at each sample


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
    _align(beliefs, instance)
    tracked = _with_beliefs(record, beliefs, running)
    tracked.observed = observed
    tracked.observations = sensing.observations
    return tracked


def solve(solver: Solver, conditions: Conditions) -> TrackRecord:
    """The record of a centralized solver."""
    beliefs = _central_beliefs(solver, conditions)
    if type(solver) is JointEkf:
        _reference(conditions, beliefs)
    record = Record.without_messages(beliefs.times.tolist(), conditions.downtime.at(beliefs.times))
    record.total = Cost(conditions.schedule.end)
    tracked = _with_beliefs(record, beliefs, conditions)
    tracked.observed = [[]] * len(beliefs.times)
    return tracked


def _align(beliefs: Beliefs, instance: Tracked) -> None:
    if instance.is_relative and instance.has_truth:
        beliefs.align(instance.true_poses(beliefs.times))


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


def _reference(conditions: Conditions, computed: Beliefs | None = None) -> Beliefs | None:
    """Configurations that differ only in their link or protocol share it. Pass it if it is `computed` already."""
    instance = conditions.instance
    assert isinstance(instance, Tracked)
    if instance.why_no_reference or not instance.has_truth:
        return None
    sections = {"faults", "schedule", "clock"} if instance.simulated else {"faults"}
    key = json.dumps([conditions.settings.model_dump(include=sections), conditions.settings.stop.reference])
    known = _references.setdefault(instance, {})
    if key not in known:
        known[key] = computed or _central_beliefs(None, conditions)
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
    _align(beliefs, instance)
    return beliefs
