"""Puts the agents of nodes that move on a network, and runs them."""

import json
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from netsim.clocks import Clocks
from netsim.errors import SettingError
from netsim.ledger import Cost, Ledger
from netsim.medium.shared import SharedMedium
from netsim.network import Network
from netsim.trace import Trace
from nodes.agent import Agent
from nodes.device import Device, Process
from nodes.faults import Fault, Happened, follow
from nodes.measurements.range import Range
from nodes.roaming import RoamingMailbox
from nodes.schedules.schedule import Schedule, connect
from nodes.tracker import Tracker
from protocols.central import CENTRALIZED, Solver
from protocols.tracking.joint import MOST_NODES, JointEkf, TrackData
from scenarios.runs.congestion import unsent_warnings
from scenarios.runs.differences import compute_times
from scenarios.runs.outcome import Outcome
from scenarios.runs.timetable import timetable
from scenarios.runs.tracking.scenery import MovingSite
from scenarios.runs.tracking.sensing import Senses
from scenarios.runs.tracking.ticks import lossless_sightings, periods_of, ticks
from scenarios.runs.tracking.watch import Beliefs, TrackRecord, sample_times
from scenarios.runs.usage import usage_of
from scenarios.schema.settings import Settings
from scenarios.schema.setup import Setup
from scenarios.world.tracks import TrackInstance

SLOT_PAYLOAD = 160  # bytes: a pose with its covariance and a factor
MOST_LINKS_KEPT = 2_000  # for the replay, at each sample
_references: WeakKeyDictionary[TrackInstance, dict[str, Beliefs]] = WeakKeyDictionary()


def rehearse_tracks(setup: Setup, instance: TrackInstance) -> None:
    settings = setup.settings
    if settings.ranging.method and not any(isinstance(model, Range) for model in instance.models):
        raise SettingError("ranging.method", 'needs "range" among measure.kinds. Add it, or remove this key.')
    if not issubclass(setup.protocol.kind, (Tracker, Solver)):
        raise SettingError(
            "protocol.name", f"{setup.protocol.name} must be a subclass of netsim.Tracker, as these nodes move."
        )
    if len(instance.dynamics) > MOST_NODES and (settings.stop.target_ratio or setup.protocol.kind is JointEkf):
        key = "stop.target_ratio" if settings.stop.target_ratio else "protocol.name"
        raise SettingError(
            key,
            f"needs joint-ekf, which is dense and takes up to {MOST_NODES} moving nodes. Use fewer, or change "
            "this key.",
        )
    periods_of(settings, instance)
    timetable(settings, instance)
    compute_times(settings, instance)


def track(setup: Setup, instance: TrackInstance, trace: Trace | None) -> Outcome:
    settings, site = setup.settings, MovingSite(setup, instance, trace)
    clocks, faults, times = site.clocks(), timetable(settings, instance), sample_times(instance)
    reference = _reference(settings, instance, clocks, faults)
    if issubclass(setup.protocol.kind, Solver):
        return _solved(setup, instance, clocks, faults, reference)
    network = site.network("tracking", instance.topology, 1, 1, SLOT_PAYLOAD)
    periods, devices = periods_of(settings, instance), _devices(setup, instance, network, clocks)
    schedule = Schedule(
        "async",
        settings.schedule.period,
        0,
        settings.seed,
        clocks,
        compute_times(settings, instance),
        periods=periods.tolist(),
    )
    mailboxes = connect(devices, schedule, RoamingMailbox)
    senses, env, happened = Senses(site, network, mailboxes), network.env, list[Happened]()

    def live(node: int) -> Process:
        yield env.timeout(clocks.origins[node])
        devices[node].announce()
        yield from senses.take_turns(node, ticks(settings, instance, clocks, node, periods[node]))

    env.process(follow(faults, network, devices, happened))
    for node in instance.dynamics:
        mailboxes[node].in_range = senses.in_range
        env.process(live(node))
    env.process(senses.replay())
    record = _watched(
        instance, senses, TrackRecord(beliefs=Beliefs(times, len(instance.dynamics)), reference=reference)
    )
    for device in (device for device in devices if device.started):
        device.conclude()
    warnings = [
        *site.warnings,
        *dict.fromkeys(warning for device in devices for warning in device.agent.protocol.warnings),
        *senses.warnings(),
        *unsent_warnings(network, sum(network.ledger.messages) + senses.exchanges, "messages and exchanges"),
        *["Nodes that move wait for nobody, so a barrier takes its turns as sync does."]
        * (settings.schedule.mode == "barrier"),
    ]
    energy = network.energy_by_state() if isinstance(network, SharedMedium) else None
    return Outcome(
        instance,
        record,
        network.receptions(),
        warnings,
        energy,
        network.unsent(),
        divergence_hint=setup.protocol.kind.divergence_hint,
        usage=usage_of(settings, instance, network, 0.0),
    )


def _devices(setup: Setup, instance: TrackInstance, network: Network, clocks: Clocks) -> list[Device]:
    """Anchors only answer polls, so their agents are never started."""
    devices, period = [], setup.settings.schedule.period
    for node, name in enumerate(instance.layout.ids):
        told = instance.briefing(node, setup.settings.seed)
        if not told.is_anchor:
            told.dynamics = told.dynamics.on_clock(clocks.origins[node], clocks.rates[node])
            told.initial = told.initial and told.initial._replace(fixed_at=clocks.reading(node, 0.0))
        devices.append(Device(network, node, Agent(name, setup.protocol.kind, setup.protocol.parameters, told)))
        devices[-1].rounds_at = lambda time: int(time / period)
    return devices


def _watched(instance: TrackInstance, senses: Senses, record: TrackRecord) -> TrackRecord:
    network, beliefs, period = senses.network, record.beliefs, senses.settings.schedule.period
    sent = np.zeros(len(senses.mailboxes))
    for sample, time in enumerate(beliefs.times.tolist()):
        network.env.run(until=time)
        for column, (node, dynamics) in enumerate(instance.dynamics.items()):
            if (mailbox := senses.mailboxes[node]).is_open:
                agent = mailbox.agent
                agent.guarded(
                    time,
                    beliefs.note,
                    sample,
                    column,
                    agent.guarded(time, mailbox.tracker.belief),
                    dynamics.judged,
                    mailbox.now(),
                )
        record.costs.append(network.cost(time, round(time / period, 6)))
        record.dropped.append(network.ledger.dropped_at_nodes())
        record.down.append(network.down.copy())
        before, sent = sent, np.array(network.ledger.messages)
        record.spoke.append(sent > before)
        record.met.append(sorted(senses.met)[:MOST_LINKS_KEPT] if len(senses.met) <= MOST_LINKS_KEPT else [])
        senses.met.clear()
    network.env.run(until=instance.duration + 1e-9)
    record.costs.append(network.cost(instance.duration, round(instance.duration / period, 6)))
    return _concluded(instance, replace(record, readings=senses.taken))


def _concluded(instance: TrackInstance, record: TrackRecord) -> TrackRecord:
    last = instance.whereabouts.still[:, : instance.layout.dimensions].copy()
    last[instance.estimating, :2] = record.beliefs.poses[-1, :, :2]
    last[np.isnan(last[:, 0])] = np.nan
    return replace(record, estimates=[last], diverged=record.beliefs.diverged)


def _reference(settings: Settings, instance: TrackInstance, clocks: Clocks, faults: list[Fault]) -> Beliefs | None:
    """Cells that differ only in their link or protocol share it."""
    if len(instance.dynamics) > MOST_NODES or not instance.has_truth:
        return None
    known = _references.setdefault(instance, {})
    key = json.dumps(settings.model_dump(include={"faults"} | ({"schedule", "clock"} if instance.simulated else set())))
    if key not in known:
        known[key] = _beliefs_of(JointEkf(JointEkf.Parameters()), settings, instance, clocks, faults)
    return known[key]


def _beliefs_of(
    solver: Solver, settings: Settings, instance: TrackInstance, clocks: Clocks, faults: list[Fault]
) -> Beliefs:
    beliefs = Beliefs(sample_times(instance), len(instance.dynamics))
    found = solver.solve(
        TrackData(instance.gathered(), lossless_sightings(settings, instance, clocks, faults), beliefs.times)
    )
    for sample, (time, held) in enumerate(zip(beliefs.times, found, strict=True)):
        for column, (node, dynamics) in enumerate(instance.dynamics.items()):
            beliefs.note(sample, column, held.get(node), dynamics.judged, time)
    return beliefs


def _solved(
    setup: Setup, instance: TrackInstance, clocks: Clocks, faults: list[Fault], reference: Beliefs | None
) -> Outcome:
    solver, none = setup.protocol(), np.zeros(len(instance.layout.ids), int)
    beliefs = (
        reference
        if reference and type(solver) is JointEkf
        else _beliefs_of(solver, setup.settings, instance, clocks, faults)
    )
    count = len(beliefs.times)
    costs = [Cost(time) for time in (*beliefs.times.tolist(), instance.duration)]
    record = TrackRecord(
        costs,
        [],
        [none] * count,
        [none > 0] * count,
        [none > 0] * count,
        beliefs=beliefs,
        reference=reference,
        met=[[]] * count,
    )
    return Outcome(
        instance,
        _concluded(instance, record),
        Ledger(0).balance(0),
        [CENTRALIZED, *solver.warnings],
        divergence_hint=solver.divergence_hint,
    )
