"""Puts an instance's agents on a network, and runs them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from netsim.errors import InputError, RunError, SettingError, counted, own_line, some
from netsim.ledger import Cost, Ledger, Receptions
from netsim.medium.shared import SharedMedium
from netsim.network import INTEGER_BYTES, Network
from netsim.streams import stream
from netsim.trace import Trace
from nodes.device import Agent, Device
from nodes.faults import Happened, follow
from nodes.measurements.two_way import STAMP_BYTES, Ranging, RangingPlan
from nodes.observer import Observer, Record
from nodes.protocol import ProtocolError
from nodes.schedules.retries import Retries
from nodes.schedules.schedule import Schedule
from protocols.central import Solver, SolverError
from scenarios.runs.congestion import congestion
from scenarios.runs.site import Site
from scenarios.runs.timetable import addresses, timetable
from scenarios.schema import limits
from scenarios.schema.settings import Settings
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance
from scenarios.world.ranges import RangeInstance

DIVERGED_BEYOND = 1e4  # times the size of the problem


@dataclass
class Outcome:
    instance: Instance  # with the ranges that were measured, where ranging was on the air
    record: Record
    receptions: Receptions
    warnings: list[str]
    energy: np.ndarray | None = None  # of each node, by state
    unsent: dict[str, int] = field(default_factory=dict)
    suggested_period: float | None = None
    ranging: Cost | None = None
    faults: list[Happened] = field(default_factory=list)
    divergence_hint: str = ""

    @cached_property
    def samples(self) -> np.ndarray:
        """The estimates at each sample. Whatever a node that is cut off holds is invented, and so left out."""
        samples = np.array(self.record.estimates)
        samples[:, self.instance.cut_off] = np.nan
        return samples


def rehearse(setup: Setup, instance: Instance) -> None:
    """Raise whatever InputError setting up the run would."""
    with blaming_own_code():
        Site(setup, instance)
    timetable(setup.settings, instance)
    _compute_times(setup.settings, instance)


def simulate(setup: Setup, instance: Instance, trace: Trace | None = None) -> Outcome:
    with blaming_own_code():
        if issubclass(setup.protocol.kind, Solver):
            return _solve(setup, instance)
        return _simulate(setup, instance, trace)


@contextmanager
def blaming_own_code() -> Iterator[None]:
    """An exception in a user's model becomes one message, with their line."""
    try:
        yield
    except SolverError as error:
        raise SettingError("protocol.name", str(error)) from None
    except ProtocolError as error:
        raise RunError(str(error)) from error
    except (InputError, RunError):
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
    record = Record([Cost()], [estimates * np.nan if diverged else estimates], [none], [none > 0], diverged, none > 0)
    warning = (
        "This solver is centralized: the link, clocks and faults do not touch it, and its costs of 0 mean nothing."
    )
    return Outcome(
        instance, record, Ledger(0).balance(0), [warning, *solver.warnings], divergence_hint=solver.divergence_hint
    )


def _simulate(setup: Setup, instance: Instance, trace: Trace | None) -> Outcome:
    settings, site = setup.settings, Site(setup, instance, trace)
    faults, compute = timetable(setup.settings, instance), _compute_times(setup.settings, instance)
    ranging = None
    if settings.ranging.method is not None:
        assert isinstance(instance, RangeInstance)
        planned, (instance, ranging) = instance.topology, _range_on_the_air(site, instance)
        faults = [fault.renumbered(instance.topology.find(planned.owner, planned.peer)) for fault in faults]
    kind, parameters = setup.protocol.kind, setup.protocol.parameters
    agents = [
        Agent(name, kind, parameters, instance.briefing(node, settings.seed))
        for node, name in enumerate(instance.layout.ids)
    ]
    network = _network(site, instance, agents)
    devices = [Device(network, address, agent) for address, agent in enumerate(agents)]
    happened: list[Happened] = []
    network.env.process(follow(faults, network, devices, happened))
    schedule = _schedule(site, network, compute)
    record = Observer(network, devices, schedule, _divergence_limit(instance)).run()
    suggested, crowding = congestion(settings, network, record.costs[-1].rounds, max(compute))
    warnings = [
        *site.warnings,
        *dict.fromkeys(warning for agent in agents for warning in agent.protocol.warnings),
        *crowding,
    ]
    if schedule.retries and schedule.retries.given_up:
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
    )


def _range_on_the_air(site: Site, instance: RangeInstance) -> tuple[RangeInstance, Cost]:
    settings, given = site.settings, site.settings.ranging
    assert given.method is not None
    replies = (given.reply, given.second_reply or given.reply)
    plan = RangingPlan(given.method, replies, given.repeats, given.attempts, settings.schedule.period)
    network = site.network("ranging", instance.topology, 1, 1, 3 * STAMP_BYTES)
    ranges = Ranging(network, site.clocks(), plan, instance.ranges, stream(settings.seed, "ranging")).run()
    cost = network.cost(network.env.now, 0.0)
    network.hand_over()
    site.now = network.env.now
    ranged, ids = ~np.isnan(ranges), instance.layout.ids
    if not ranged.all():
        failed = some([f"{ids[first]}–{ids[second]}" for first, second in instance.pairs[~ranged]], 4)
        site.warnings.append(
            f"{(~ranged).sum():,} of {counted(len(ranged), 'pair')} failed to range, and have no measurement: {failed}."
        )
    return replace(
        instance, pairs=instance.pairs[ranged], lengths=instance.lengths[ranged], ranges=ranges[ranged]
    ), cost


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
    return site.network(
        "protocol", topology, topics, width, max(width * settings.link.float_bits // 8, longest_request)
    )


def _retrying(settings: Settings) -> bool:
    return settings.schedule.mode == "sync" and settings.schedule.on_loss == "retry"


def _schedule(site: Site, network: Network, compute: list[float]) -> Schedule:
    settings, schedule, link = site.settings, site.settings.schedule, site.settings.link
    retries = None
    if _retrying(settings):
        share = 1 if site.hardware else 1 / 20  # on a shared medium, a request and its answers each wait their turn
        timeout = schedule.retry_timeout or max(2.01 * (link.latency + link.jitter), share * schedule.period)
        retries = Retries(network, schedule.retries, timeout)
    jitter = schedule.wake_jitter if schedule.wake == "periodic" else None
    return Schedule(
        schedule.mode, schedule.period, settings.stop.rounds, settings.seed, site.clocks(), compute, jitter, retries
    )


def _compute_times(settings: Settings, instance: Instance) -> list[float]:
    clock, count = settings.clock, instance.topology.nodes
    if isinstance(clock.slow, list):
        slow = addresses(instance, "clock.slow", clock.slow)
    else:
        slow = stream(settings.seed, "slow").permutation(count)[: round(clock.slow * count)].tolist()
    times = np.full(count, float(clock.compute))
    times[slow] *= clock.slowdown
    return times.tolist()


def _divergence_limit(instance: Instance) -> float:
    given = np.concatenate([instance.layout.positions[instance.layout.is_anchor], instance.starts])
    longest = max(instance.scale, instance.lengths.max(initial=0.0))
    return float(np.nanmax(np.abs(given), initial=0.0) + DIVERGED_BEYOND * longest)
