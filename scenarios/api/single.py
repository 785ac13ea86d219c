"""One run, from a scenario to a result."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from netsim import progress
from netsim.errors import InputError, within_memory
from netsim.events import Subscriber
from netsim.pcap import MOST_NODES, Capture
from netsim.phy.layer import Radio
from netsim.trace import Trace
from protocols.central import Solver
from scenarios.api.inputs import input_paths
from scenarios.api.result import Result
from scenarios.runs.event_log import EventFilter, EventLog, LogTooLarge
from scenarios.runs.experiment import Experimenter
from scenarios.runs.objective import objective_of
from scenarios.runs.output_folder import check_file, replacing
from scenarios.runs.replay import replayed_events
from scenarios.runs.runner import findings_of, instance_of, one_thread, outcome_of, preflight
from scenarios.schema.overrides import Overrides
from scenarios.schema.packing import Packing
from scenarios.schema.scenario import Scenario, Source, attachments, load, setup_of


def run(
    scenario: Source,
    overrides: Overrides | None = None,
    *,
    trace: str | os.PathLike[str] | None = None,
    processes: Iterable[Experimenter] = (),
    events: bool | Mapping[str, Any] = False,
    pcap: str | os.PathLike[str] | None = None,
) -> Result:
    """Simulate a scenario once.

    The same scenario and seed always give the same result.

    Args:
        scenario: A preset's name, a TOML file, a result.json, a dictionary shaped like the TOML, or a `Scenario`.
        overrides: Scenario keys to change, such as `{"link.loss": 0.2}`.
        trace: A file to which every frame is written, to be opened in Perfetto.
        processes: Generator functions of your own. Each is called with `sim`, and runs as a SimPy process from the
            start of the protocol. `sim` has `env`, `ids`, `position(id)`, `estimate(id)`, `crash(id)` and
            `restart(id)`.
        events: True fills `result.events` with every send, reception, drop, update, measurement, fault and logged
            value. A dictionary keeps only some, as in `{"nodes": ["n3"], "times": (0, 2), "types": ["drop"]}`.
        pcap: A file to which a radio's frames are written, to be opened in Wireshark.

    Returns:
        The estimates, their errors and the communication costs.

    Raises:
        InputError: If the scenario or one of its files is not valid.
        RunError: If the run could not be finished, for example for lack of memory.

    Examples:
        ```python
        def crash_one_node(sim):
            yield sim.env.timeout(2.0)  # seconds
            sim.crash("n3")

        result = netsim.run("first-run", {"link.loss": 0.2}, processes=[crash_one_node])
        print(result.rmse, result.total.frames)
        ```
    """
    if callable(processes):
        raise InputError("processes: must be a list. Write processes=[f].")
    if trace is not None and pcap is not None and Path(trace).resolve() == Path(pcap).resolve():
        raise InputError(f"{pcap}: cannot hold both the trace and the capture. Name another file for one of them.")
    scenario = load(scenario, overrides)
    with within_memory(), one_thread(), ExitStack() as stack:
        instance = instance_of(scenario)
        preflight(scenario, instance)
        ids = instance.layout.ids
        log = None if events is False or events is None else EventLog(ids, EventFilter.of(events, ids))
        subscribers: list[Subscriber] = [] if log is None else [log]
        if trace is not None:
            subscribers.append(stack.enter_context(_open_trace(Path(trace), scenario, ids)))
        if pcap is not None:
            subscribers.append(stack.enter_context(_open_capture(Path(pcap), scenario, len(ids))))
        progress.stage("Simulating", len(instance.layout.ids))
        try:
            outcome = outcome_of(scenario, instance, subscribers, list(processes))
        except LogTooLarge as error:
            raise InputError(str(error)) from None
        progress.stage("Finding the reference and the bound, and checking the answer", len(instance.layout.ids))
        findings = findings_of(scenario, outcome, diagnosed=True)
        result = Result.model_construct(**dict(findings))
        result._events = None if log is None else log.table()
    result._replay = objective_of(setup_of(scenario)).replay(outcome, result)
    if result.events is not None:
        result._replay["events"] = replayed_events(result.events, ids)
    result._packing = Packing.of(attachments(scenario))
    result._inputs = input_paths(scenario)
    result._written = [Path(file).absolute() for file in (trace, pcap) if file is not None]
    return result


@contextmanager
def _open_trace(path: Path, scenario: Scenario, ids: list[str]) -> Iterator[Trace]:
    """Write to a temporary file, which takes the place of `path` only if the run finishes."""
    check_file(path, overwrite=True, inputs=input_paths(scenario))
    with (
        replacing(path) as temporary,
        temporary.open("w", encoding="utf-8") as file,
        closing(Trace(file, ids)) as trace,
    ):
        yield trace


@contextmanager
def _open_capture(path: Path, scenario: Scenario, nodes: int) -> Iterator[Capture]:
    """Write to a temporary file, which takes the place of `path` only if the run finishes."""
    setup = setup_of(scenario)
    if issubclass(setup.protocol.kind, Solver):
        raise InputError(f"pcap: {setup.protocol.name} is centralized, so it sends no frames. Choose another protocol.")
    if setup.phy is None or not issubclass(setup.phy.kind, Radio):
        raise InputError(
            f"pcap: link.phy is {setup.settings.link.phy}, which sends no radio frames. "
            'Set link.phy to "ieee802154" or "uwb", or record the frames with --trace.'
        )
    if nodes > MOST_NODES:
        raise InputError(f"pcap: 16-bit addresses can name only {MOST_NODES:,} nodes. Use fewer, or use --trace.")
    check_file(path, overwrite=True, inputs=input_paths(scenario))
    with replacing(path) as temporary, temporary.open("wb") as file:
        yield Capture(file, acknowledged=setup.settings.link.ack)
