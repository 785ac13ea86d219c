"""One run, from a scenario to a result."""

import os
from contextlib import ExitStack, closing
from pathlib import Path

from netsim import progress
from netsim.errors import within_memory
from netsim.trace import Trace
from scenarios.api.inputs import input_paths
from scenarios.api.result import Result
from scenarios.runs.folder import check_file, replacing
from scenarios.runs.playback import replay_of
from scenarios.runs.runner import findings_of, instance_of, one_thread, outcome_of, preflight
from scenarios.schema.overrides import Overrides
from scenarios.schema.packing import Packing
from scenarios.schema.scenario import Source, attachments, load


def run(scenario: Source, overrides: Overrides | None = None, *, trace: str | os.PathLike[str] | None = None) -> Result:
    """Simulate a scenario once. `overrides` changes dotted keys, as --set does; `trace` is a file for all frames."""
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
        outcome = outcome_of(scenario, instance, frames)
        progress.stage("Finding the reference and the bound, and checking the answer", len(instance.layout.ids))
        result = Result.model_construct(**dict(findings_of(scenario, outcome, diagnosed=True)))
    result._replay = replay_of(outcome, result.history, result.reference_rmse)
    result._packing = Packing.of(attachments(scenario))
    result._inputs = input_paths(scenario)
    result._written = [] if trace is None else [Path(trace).absolute()]
    return result
