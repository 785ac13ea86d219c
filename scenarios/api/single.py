"""One run, from a scenario to a result."""

import os
from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path

from netsim import progress
from netsim.errors import InputError, within_memory
from netsim.trace import Trace
from scenarios.api.inputs import input_paths
from scenarios.api.result import Result
from scenarios.runs.experiment import Experimenter
from scenarios.runs.objective import objective_of
from scenarios.runs.output_folder import check_file, replacing
from scenarios.runs.runner import findings_of, instance_of, one_thread, outcome_of, preflight
from scenarios.schema.overrides import Overrides
from scenarios.schema.packing import Packing
from scenarios.schema.scenario import Source, attachments, load, setup_of


def run(
    scenario: Source,
    overrides: Overrides | None = None,
    *,
    trace: str | os.PathLike[str] | None = None,
    processes: Iterable[Experimenter] = (),
) -> Result:
    """Simulate a scenario once.

    Args:
        scenario: A preset's name, a TOML file, a result.json, a dictionary shaped like the TOML, or a `Scenario`.
        overrides: Changes dotted keys, as --set does.
        trace: A file to which every frame is written, for Perfetto.
        processes: Generator functions of your own. Each is called with `sim`, and runs as a SimPy process from the
            start of the protocol. `sim` has `env`, `ids`, `position(id)`, `estimate(id)`, `crash(id)` and
            `restart(id)`.
    """
    if callable(processes):
        raise InputError("processes: must be a list. Write processes=[f].")
    scenario = load(scenario, overrides)
    with within_memory(), one_thread(), ExitStack() as stack:
        instance, frames = instance_of(scenario), None
        preflight(scenario, instance)
        if trace is not None:
            check_file(Path(trace), overwrite=True, inputs=input_paths(scenario))
            partial = stack.enter_context(replacing(Path(trace)))
            file = stack.enter_context(partial.open("w", encoding="utf-8"))
            frames = stack.enter_context(closing(Trace(file, instance.layout.ids)))
        progress.stage("Simulating", len(instance.layout.ids))
        outcome = outcome_of(scenario, instance, frames, list(processes))
        progress.stage("Finding the reference and the bound, and checking the answer", len(instance.layout.ids))
        result = Result.model_construct(**dict(findings_of(scenario, outcome, diagnosed=True)))
    result._replay = objective_of(setup_of(scenario)).replay(outcome, result)
    result._packing = Packing.of(attachments(scenario))
    result._inputs = input_paths(scenario)
    result._written = [] if trace is None else [Path(trace).absolute()]
    return result
