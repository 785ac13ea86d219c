"""Puts an instance's nodes on a network, and runs them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from netsim import labels
from netsim.errors import InputError, RunError, SettingError, counted, own_line
from netsim.events import Publisher, Subscriber
from netsim.ledger import Ledger
from netsim.medium.shared import SharedMedium
from netsim.network import INTEGER_BYTES, Network
from nodes.agent import Agent
from nodes.agent_mailbox import AgentMailbox
from nodes.faults import Downtime, Injector
from nodes.handlers import ReactiveMailbox, TrackerMailbox
from nodes.logged import storable
from nodes.mailbox import LONGEST_FRAME, Mailbox, Surroundings
from nodes.node import Node
from nodes.program import Program
from nodes.protocol import Briefing, ProtocolError
from nodes.quiet import Quiet
from nodes.reactive import Reactive, only_reacts
from nodes.recorder import Recorder
from nodes.schedules.barrier import Barrier
from nodes.schedules.retries import Retries
from nodes.schedules.schedule import Schedule
from nodes.tracker import Tracker
from protocols.central import CENTRALIZED, Solver, SolverError
from protocols.source import SourceBriefing
from protocols.tracking.joint import JointEkf
from scenarios.runs import experiment
from scenarios.runs.congestion import unsent_warnings
from scenarios.runs.fault_timetable import after_moves, timetable
from scenarios.runs.objective import objective_of
from scenarios.runs.outcome import Outcome
from scenarios.runs.ranging import range_on_the_air
from scenarios.runs.rounding import (
    check_quantizing,
    largest_payload,
    naming_quantization,
    quantizing_warnings,
    rounding_warnings,
)
from scenarios.runs.running import Conditions, Running
from scenarios.runs.sensing_choice import sensing_of
from scenarios.runs.site import Site
from scenarios.runs.time_stamps import stamping_of
from scenarios.runs.timing import schedule_of
from scenarios.runs.usage import steady_from, usage_of, usage_warnings
from scenarios.schema import limits
from scenarios.schema.catalogue import PROTOCOL
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance
from scenarios.world.ranges import RangeInstance
from scenarios.world.tracks import Tracked

NO_TIME = "The run took no simulated time, so its processes could do nothing after their first yield. Set link.latency."
# The mailbox that runs each kind of protocol. The first match counts, and a plain `Protocol` needs none.
MAILBOXES: dict[type, type[Mailbox]] = {Agent: AgentMailbox, Tracker: TrackerMailbox, Reactive: ReactiveMailbox}


def rehearse(setup: Setup, instance: Instance) -> None:
    """Raise whatever InputError setting up the run would."""
    with blaming_own_code():
        Simulation(setup, instance)


def simulate(
    setup: Setup,
    instance: Instance,
    subscribers: Sequence[Subscriber] = (),
    processes: Sequence[experiment.Experimenter] = (),
) -> Outcome:
    """Run the scenario's protocol or centralized solver on a problem, and return what was recorded."""
    with blaming_own_code():
        return Simulation(setup, instance, subscribers).run(processes)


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


class Simulation:
    """One run. Its phases are ranging, finding start values, and the protocol, and their costs add up.

    Making one checks the settings against the instance. The order in which processes are created breaks ties
    between events, so a seed keeps its figures only while that order stays.
    """

    def __init__(self, setup: Setup, instance: Instance, subscribers: Sequence[Subscriber] = ()) -> None:
        self.setup = setup
        self.settings = setup.settings
        check_quantizing(setup)
        self.rounding = rounding_warnings(self.settings.link, instance)
        self.events = Publisher(subscribers) if subscribers else None
        self.site = Site(setup, instance, self.events)
        self.whole_instance = instance
        self.instance = self.site.instance  # less the pairs that walls cut off, or that fail to range
        length = instance.length(self.settings)
        self.faults = timetable(self.settings.faults, self.instance, length.latest_fault, length.key)
        self.schedule = self._schedule()
        self.objective = objective_of(setup)
        if self.settings.stop.target_p95 and "stop.target_p95" not in self.objective.target_keys:
            raise SettingError("stop.target_p95", "is for moving nodes. For static ones, set stop.target_rmse.")
        if reason := instance.why_no_reference:
            if self.settings.stop.target_ratio:
                problem = f"needs the reference, but {reason}. Use fewer, or change this key."
                raise SettingError("stop.target_ratio", problem)
            if setup.protocol.kind is JointEkf:
                raise SettingError("protocol.name", f"{reason}. Use fewer, or change this key.")

    def run(self, processes: Sequence[experiment.Experimenter] = ()) -> Outcome:
        """`processes` are the experimenter's own, and start when the protocol does."""
        if issubclass(self.setup.protocol.kind, Solver):
            if processes:
                name = self.setup.protocol.name
                raise InputError(f"processes: {name} is centralized, so no time is simulated. Choose another protocol.")
            return self._solve()
        ranging_cost = lossless = None
        if self.settings.ranging.method is not None and isinstance(self.instance, RangeInstance):
            planned = self.instance.topology
            self.instance, ranging_cost, lossless = range_on_the_air(self.setup, self.site, self.instance)
            numbers = self.instance.topology.find(planned.owner, planned.peer)
            self.faults = [fault.renumbered(numbers) for fault in self.faults]
        briefings = [
            self.instance.briefing_on_clock(address, self.settings.seed, self.schedule.clocks, self.site.time)
            for address in range(self.instance.topology.nodes)
        ]
        if self.events and ranging_cost is None and not isinstance(self.instance, Tracked):
            _publish_given_ranges(self.events, briefings)
        if self.settings.network.start_from:
            briefings = self._with_start_values(self.settings.network.start_from, briefings)
        with naming_quantization(self.settings.link):
            outcome = self._run_protocol(briefings, processes)
        return replace(outcome, ranging=ranging_cost, lossless=lossless)

    def _solve(self) -> Outcome:
        solver = self.setup.protocol()
        conditions = Conditions(self.settings, self.whole_instance, self.schedule, self._downtime())
        return Outcome(
            instance=self.whole_instance,
            record=self.objective.solve(solver, conditions),
            receptions=Ledger(0).balance(0),
            warnings=[CENTRALIZED, *solver.warnings],
            divergence_hint=solver.divergence_hint,
            solved_centrally=1.0,
            period=self.schedule.period,
        )

    def _with_start_values(self, name: str, briefings: list[Briefing]) -> list[Briefing]:
        """This phase lasts a fixed time, which every node knows. A node that finds no start keeps any guess."""
        if self.instance.problem != "ranges":
            raise SettingError("network.start_from", "is for cooperative ranging. Remove it.")
        kind = PROTOCOL.find(name)
        rounds = self.settings.network.start_rounds
        schedule = self._schedule()
        schedule = replace(schedule, rounds=rounds, end=schedule.began + rounds * schedule.period, periods=None)
        network = self.site.network("start", self.instance.topology, 1, 1, LONGEST_FRAME)
        nodes = self._nodes(network, self._programs(kind, kind.Parameters(), briefings), schedule)
        for late in np.flatnonzero(self._downtime().at(-0.5)):
            nodes[late].crash()
        env = network.env
        env.run(env.all_of([env.process(schedule.process(node, lambda _: ())) for node in nodes]))
        _publish_unread(nodes)
        network.ledger.label_the_rest(labels.START)
        self.site.move_on(network)
        started = []
        for briefing, node in zip(briefings, nodes, strict=True):
            start = node.program.protocol.estimate
            started.append(briefing if briefing.is_anchor or start is None else replace(briefing, start=start))
        return started

    def _run_protocol(self, briefings: list[Briefing], processes: Sequence[experiment.Experimenter]) -> Outcome:
        protocol = self.setup.protocol
        programs = self._programs(protocol.kind, protocol.parameters, briefings)
        schedule = self._schedule()
        network = self._network(programs, schedule)
        if _asks_again(self.settings.schedule.on_loss, schedule) and not only_reacts(protocol.kind):
            schedule = replace(schedule, retries=self._retries(network, schedule))
        nodes = self._nodes(network, programs, schedule)
        sensing = sensing_of(self.setup, self.instance, nodes, schedule, self.site.turns)
        injector = Injector(nodes, schedule, self.faults)
        network.env.process(injector.follow_timetable())
        for function in processes:
            experiment.start(function, experiment.Experiment(self.instance, injector))
        running = Running(
            settings=self.settings,
            instance=self.instance,
            schedule=schedule,
            downtime=self._downtime(),
            network=network,
            nodes=nodes,
            processes=[network.env.process(schedule.process(node, sensing.turns)) for node in nodes],
            sensing=sensing,
            recorder=Recorder(network, nodes, steady_from(network, schedule, sensing)),
        )
        sensing.start()
        record = self.objective.watch(running)
        _publish_unread(nodes)
        if processes and network.env.now == schedule.began:
            record.warnings.append(NO_TIME)
        rounding = self.rounding if record.total.messages else []
        rounding = rounding or quantizing_warnings(network.quantizer, self.instance)
        limitation = protocol.kind._limitation and f"{protocol.name} {protocol.kind._limitation}"
        return Outcome(
            instance=self.instance,
            record=record,
            receptions=network.receptions(),
            warnings=[*rounding, *self._warnings(running, injector)],
            energy=network.energy_by_state() if isinstance(network, SharedMedium) else None,
            unsent=network.unsent(),
            cost_by_label=network.ledger.cost_by_label(),
            faults=injector.log,
            divergence_hint=protocol.kind.divergence_hint,
            at_the_end=after_moves(self.settings.faults, self.instance, nodes),
            limitation="The rounding is the likely cause." if rounding else limitation,
            usage=usage_of(running),
            solved_centrally=_solved_centrally(self.instance, nodes),
            period=self.schedule.period,
        )

    def _schedule(self) -> Schedule:
        """For the phase that starts now."""
        return schedule_of(self.settings, self.instance, self.site.now, self.site.clocks())

    def _downtime(self) -> Downtime:
        return Downtime(self.faults, self.instance.topology.nodes)

    def _programs(self, kind: type, parameters: Any, briefings: list[Briefing]) -> list[Program]:
        ids = self.instance.layout.ids
        programs = []
        for name, briefing in zip(ids, briefings, strict=True):
            publish_logged = partial(self._publish_logged, briefing.address) if self.events else None
            programs.append(Program(name, kind, parameters, briefing, publish_logged))
        return programs

    def _publish_logged(self, address: int, values: dict[str, Any]) -> None:
        assert self.events is not None
        for name, value in values.items():
            self.events.noted(self.site.time(), address, "log", name, storable(name, value))

    def _network(self, programs: list[Program], schedule: Schedule) -> Network:
        topology = self.instance.topology
        kind = programs[0].kind
        topics = programs[0].protocol.exchanges
        longest = max(1, *(program.guarded(0.0, program.protocol.message_size) for program in programs))
        width = 1 if only_reacts(kind) else longest
        if topology.links * topics * width > limits.HELD_NUMBERS:
            raise SettingError(
                "protocol.name",
                f"messages of {width:,} numbers on {topology.links:,} links are past the limit of "
                f"{limits.HELD_NUMBERS:,} numbers held. Use fewer nodes, or a protocol with shorter messages.",
            )
        payloads = [largest_payload(self.settings.link, longest, programs[0].protocol.sends_integers)]
        asks_again = _asks_again(self.settings.schedule.on_loss, schedule) and not only_reacts(kind)
        if asks_again:
            payloads.append(INTEGER_BYTES * int(topology.degree.max()))  # a request to every neighbour
        if mailbox := _mailbox_for(kind):
            payloads.append(mailbox.slot_payload)
        return self.site.network(
            self.instance.stream_prefix, topology, topics, width, max(payloads), every_step=asks_again
        )

    def _retries(self, network: Network, schedule: Schedule) -> Retries:
        given = self.settings.schedule
        round_trip = 2.01 * (network.latency + network.jitter)
        share = 1 if self.site.hardware else 1 / 20  # on a shared medium, a request and its answers each wait a turn
        timeout = max(round_trip, share * given.period)
        if schedule.mode == "barrier":
            timeout = given.retry_timeout or timeout + max(schedule.compute)
            return Barrier(network, given.patience, timeout, given.period, self.settings.seed)
        return Retries(network, given.retries, given.retry_timeout or timeout)

    def _nodes(self, network: Network, programs: list[Program], schedule: Schedule) -> list[Node]:
        kind = programs[0].kind
        stop = self.settings.stop
        mailbox = _mailbox_for(kind)
        nodes: list[Node] = []
        mailboxes: list[Mailbox] = []
        stamping = stamping_of(self.settings, self.instance, network, schedule.clocks) if mailbox else None
        around = Surroundings(network, schedule.clocks, self.site.connectivity.links_in_range, mailboxes, stamping)
        for address, program in enumerate(programs):
            node = Node(network, address, program, nodes)
            if mailbox:
                node.mailbox = mailbox(around, program, schedule.period_of(address), schedule.compute[address])
                mailboxes.append(node.mailbox)
            if stop.quiet is not None and not only_reacts(kind):
                fixed = program.briefing.is_anchor and kind.problem != "source"
                node.quiet = Quiet(stop.quiet, stop.least_sends, network.inboxes.topics, watches_messages=fixed)
            nodes.append(node)
        return nodes

    def _warnings(self, running: Running, injector: Injector) -> Iterator[str]:
        network = running.network
        yield from self.site.warnings
        yield from dict.fromkeys(warning for node in running.nodes for warning in node.program.protocol.warnings)
        yield from running.recorder.record.warnings
        yield from running.sensing.warnings()
        yield from unsent_warnings(network, running.sensing.exchanges)
        yield from usage_warnings(running)
        retries = running.schedule.retries
        if isinstance(retries, Barrier) and injector.pending:
            events = counted(len(injector.pending), "event")
            yield f"The run ended after {network.env.now:.3g} s, before {events} of its faults."
        if retries and retries.given_up:
            yield retries.warning()


def _publish_given_ranges(events: Publisher, briefings: Sequence[Briefing]) -> None:
    """Publish the ranges that static nodes hold from the start, as measurements at time 0."""
    for briefing in briefings:
        if isinstance(briefing, SourceBriefing) and briefing.source_range is not None:
            events.noted(0.0, briefing.address, "measure", "range", [float(briefing.source_range)])
            continue
        for neighbour, measured in zip(briefing.neighbours.tolist(), briefing.ranges.tolist(), strict=False):
            if np.isfinite(measured):
                events.noted(0.0, briefing.address, "measure", "range", [measured], neighbour)


def _publish_unread(nodes: Sequence[Node]) -> None:
    """A message that is still in a mailbox when a phase ends counts as delivered."""
    for node in nodes:
        if node.mailbox:
            node.mailbox.publish_receptions()


def _solved_centrally(instance: Instance, nodes: Sequence[Node]) -> float:
    """Return the share of the estimating nodes that hold an estimate which another node computed."""
    estimating = list(compress(nodes, instance.estimating))
    count = sum(node.program.protocol._solved_elsewhere and node.belief() is not None for node in estimating)
    return count / max(1, len(estimating))


def _mailbox_for(kind: type) -> type[Mailbox] | None:
    return next((mailbox for base, mailbox in MAILBOXES.items() if issubclass(kind, base)), None)


def _asks_again(on_loss: str, schedule: Schedule) -> bool:
    """Whether a node asks for the messages that it lacks."""
    return schedule.mode == "barrier" or (schedule.mode == "sync" and on_loss == "retry")
