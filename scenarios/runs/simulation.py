"""Puts an instance's agents on a network, and runs them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from netsim.errors import InputError, RunError, SettingError, counted, own_line
from netsim.ledger import Cost, Ledger
from netsim.medium.shared import SharedMedium
from netsim.network import INTEGER_BYTES, Network
from netsim.trace import Trace
from nodes.agent import Agent
from nodes.device import Device, QuietDevice
from nodes.faults import Happened, follow
from nodes.observer import Observer, Record
from nodes.protocol import ProtocolError
from nodes.quiet import Quiet
from nodes.reactive import Reactive, only_reacts
from nodes.schedules.barrier import Barrier
from nodes.schedules.retries import Retries
from nodes.schedules.schedule import Schedule, connect
from protocols.central import CENTRALIZED, Solver, SolverError
from scenarios.runs.congestion import congestion
from scenarios.runs.differences import compute_times, own_periods, unused_settings
from scenarios.runs.outcome import Outcome
from scenarios.runs.ranging import range_on_the_air
from scenarios.runs.rounding import rounding_warnings
from scenarios.runs.site import LONGEST_FRAME, Site
from scenarios.runs.starting import started
from scenarios.runs.timetable import timetable
from scenarios.runs.tracking.simulation import rehearse_tracks, track
from scenarios.runs.usage import usage_of
from scenarios.schema import limits
from scenarios.schema.settings import Settings, StopSettings
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance
from scenarios.world.ranges import RangeInstance
from scenarios.world.tracks import TrackInstance

DIVERGED_BEYOND = 1e4  # times the size of the problem


def rehearse(setup: Setup, instance: Instance) -> None:
    """Raise whatever InputError setting up the run would."""
    rounding_warnings(setup.settings.link.float_bits, instance)
    if isinstance(instance, TrackInstance):
        rehearse_tracks(setup, instance)
        return
    with blaming_own_code():
        instance = Site(setup, instance).instance
    own_periods(setup.settings, instance)
    timetable(setup.settings, instance)
    compute_times(setup.settings, instance)


def simulate(setup: Setup, instance: Instance, trace: Trace | None = None) -> Outcome:
    with blaming_own_code():
        if isinstance(instance, TrackInstance):
            outcome = track(setup, instance, trace)
        else:
            outcome = (
                _solve(setup, instance)
                if issubclass(setup.protocol.kind, Solver)
                else _simulate(setup, instance, trace)
            )
    if outcome.record.costs[-1].messages and (rounded := rounding_warnings(setup.settings.link.float_bits, instance)):
        outcome.warnings[:0], outcome.limitation = rounded, "The rounding is the likely cause."
    return outcome


@contextmanager
def blaming_own_code() -> Iterator[None]:
    """An exception in a user's model becomes one message, with their line."""
    try:
        yield
    except SolverError as error:
        raise SettingError("protocol.name", str(error)) from None
    except ProtocolError as error:
        raise RunError(str(error)) from error
    except (InputError, RunError, MemoryError):
        raise
    except Exception as error:
        if where := own_line(error) or (error.__cause__ and own_line(error.__cause__)):  # SimPy raises a copy
            raise RunError(f"A model failed: {type(error).__name__}: {error}{where}") from error
        raise


def _solve(setup: Setup, instance: Instance) -> Outcome:
    solver = setup.protocol()
    estimates = np.array(solver.solve(instance.gathered()), float)
    if estimates.shape != instance.goal.shape:
        raise RunError(
            f"{setup.protocol.kind.__name__}: solve() must return a row for each node, of shape {instance.goal.shape}."
        )
    diverged = not (np.abs(estimates[instance.solvable]) <= _divergence_limit(instance)).all()
    none = np.zeros(len(estimates), int)
    record = Record(
        [Cost()], [estimates * np.nan if diverged else estimates], [none], [none > 0], [none > 0], diverged, none > 0
    )
    return Outcome(
        instance, record, Ledger(0).balance(0), [CENTRALIZED, *solver.warnings], divergence_hint=solver.divergence_hint
    )


def _simulate(setup: Setup, instance: Instance, trace: Trace | None) -> Outcome:
    settings, site = setup.settings, Site(setup, instance, trace)
    instance = site.instance
    faults, compute = timetable(settings, instance), compute_times(settings, instance)
    ranging, lossless = None, None
    if settings.ranging.method is not None:
        assert isinstance(instance, RangeInstance)
        planned, (instance, ranging, lossless) = instance.topology, range_on_the_air(site, instance)
        faults = [fault.renumbered(instance.topology.find(planned.owner, planned.peer)) for fault in faults]
    kind, parameters = setup.protocol.kind, setup.protocol.parameters
    briefings = [instance.briefing(node, settings.seed) for node in range(instance.topology.nodes)]
    if settings.network.start_from:
        briefings = started(site, instance, briefings, faults, compute)
    agents = [Agent(name, kind, parameters, told) for name, told in zip(instance.layout.ids, briefings, strict=True)]
    network = _network(site, instance, agents)
    devices = _devices(settings.stop, network, agents)
    happened: list[Happened] = []
    network.env.process(follow(faults, network, devices, happened))
    schedule = _schedule(site, network, compute, only_reacts(kind))
    if issubclass(kind, Reactive):
        connect(devices, schedule)
    record = Observer(network, devices, schedule, _divergence_limit(instance)).run()
    suggested, crowding = congestion(settings, network, record.costs[-1].rounds, max(compute), only_reacts(kind))
    warnings = [
        *site.warnings,
        *dict.fromkeys(warning for agent in agents for warning in agent.protocol.warnings),
        *crowding,
        *unused_settings(setup, instance),
    ]
    if isinstance(schedule.retries, Barrier) and (late := len(faults) - len(happened)):
        warnings += [f"The run ended after {network.env.now:.3g} s, before {counted(late, 'event')} of its faults."]
    if isinstance(schedule.retries, Barrier) and schedule.retries.given_up:
        warnings.append(
            f"The barrier gave up on a neighbour {counted(schedule.retries.given_up, 'time')}. Unless "
            "that one was down or "
            "cut off, the result may differ from a lossless run's: raise schedule.patience, which is "
            f"{settings.schedule.patience}."
        )
    elif schedule.retries and schedule.retries.given_up:
        warnings.append(
            f"Retries ran out: nodes went on without {counted(schedule.retries.given_up, 'message')}, so the result "
            f"may differ from a lossless run's. Raise schedule.retries, which is {settings.schedule.retries}."
        )
    energy = network.energy_by_state() if isinstance(network, SharedMedium) else None
    happened = [fault for fault in happened if fault.time >= 0]
    return Outcome(
        instance,
        record,
        network.receptions(),
        warnings,
        energy,
        network.unsent(),
        suggested,
        ranging,
        happened,
        kind.divergence_hint,
        lossless,
        _after_moves(settings, instance, agents),
        kind._limitation and f"{setup.protocol.name} {kind._limitation}",
        usage_of(settings, instance, network, site.now),
    )


def _devices(stop: StopSettings, network: Network, agents: list[Agent]) -> Sequence[Device]:
    if stop.quiet is None or only_reacts(agents[0].kind):
        return [Device(network, address, agent) for address, agent in enumerate(agents)]
    devices: list[QuietDevice] = []
    for address, agent in enumerate(agents):
        fixed = agent.briefing.is_anchor and agent.kind.problem != "source"
        quiet = Quiet(stop.quiet, stop.least_sends, network.inboxes.topics, watches_messages=fixed)
        devices.append(QuietDevice(network, address, agent, quiet, devices))
    return devices


def _after_moves(settings: Settings, instance: Instance, agents: list[Agent]) -> Instance | None:
    """With the ranges and the anchors' positions that the nodes hold in the end."""
    if not (isinstance(instance, RangeInstance) and any(fault.kind == "move" for fault in settings.faults)):
        return None
    ranges, positions = instance.ranges.copy(), instance.layout.positions.copy()
    ranges[instance.topology.pair] = np.concatenate([agent.briefing.ranges for agent in agents])
    for node in np.flatnonzero(instance.layout.is_anchor):
        positions[node] = agents[node].briefing.position
    return replace(instance, ranges=ranges, layout=replace(instance.layout, positions=positions))


def _network(site: Site, instance: Instance, agents: list[Agent]) -> Network:
    settings, topology = site.settings, instance.topology
    width = max(1, *(agent.guarded(0.0, agent.protocol.message_size) for agent in agents))
    topics = agents[0].protocol.exchanges
    if topology.links * topics * width > limits.HELD_NUMBERS:
        raise SettingError(
            "protocol.name",
            f"messages of {width:,} numbers on {topology.links:,} links are past the limit of "
            f"{limits.HELD_NUMBERS:,} numbers held. Use fewer nodes, or a protocol with shorter messages.",
        )
    longest_request = INTEGER_BYTES * int(topology.degree.max()) if _retrying(settings) else 0
    if issubclass(agents[0].kind, Reactive):  # its messages may have any length
        longest_request = max(longest_request, LONGEST_FRAME)
    return site.network(
        "protocol", topology, topics, width, max(width * settings.link.float_bits // 8, longest_request)
    )


def _retrying(settings: Settings) -> bool:
    return settings.schedule.mode == "barrier" or (settings.schedule.mode, settings.schedule.on_loss) == (
        "sync",
        "retry",
    )


def _schedule(site: Site, network: Network, compute: list[float], unscheduled: bool) -> Schedule:
    settings, schedule, link = site.settings, site.settings.schedule, site.settings.link
    retries: Retries | None = None
    if _retrying(settings) and not unscheduled:
        share = 1 if site.hardware else 1 / 20  # on a shared medium, a request and its answers each wait their turn
        timeout = schedule.retry_timeout or max(2.01 * (link.latency + link.jitter), share * schedule.period)
        if schedule.mode == "barrier":
            timeout = schedule.retry_timeout or timeout + max(compute)
            retries = Barrier(network, schedule.patience, timeout, schedule.period, settings.seed)
        else:
            retries = Retries(network, schedule.retries, timeout)
    jitter = schedule.wake_jitter if schedule.wake == "periodic" else None
    return Schedule(
        schedule.mode,
        schedule.period,
        settings.stop.rounds,
        settings.seed,
        site.clocks(),
        compute,
        jitter,
        retries,
        own_periods(settings, site.instance),
    )


def _divergence_limit(instance: Instance) -> float:
    given = np.concatenate([instance.layout.positions[instance.layout.is_anchor], instance.starts])
    longest = max(instance.scale, instance.lengths.max(initial=0.0))
    return float(np.nanmax(np.abs(given), initial=0.0) + DIVERGED_BEYOND * longest)
