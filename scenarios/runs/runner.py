"""The steps of one run. Here a scenario is opened, and each part is handed what it needs."""

from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from platform import python_version
from typing import Any

from threadpoolctl import ThreadpoolController

import netsim
from netsim.errors import SettingError
from netsim.events import Subscriber
from scenarios.diagnosis.data_checks import Diagnosis, diagnose
from scenarios.runs.assessment import by_id
from scenarios.runs.experiment import Experimenter
from scenarios.runs.objective import objective_of
from scenarios.runs.outcome import Outcome
from scenarios.runs.result_fields import Findings
from scenarios.runs.simulation import blaming_own_code, rehearse, simulate
from scenarios.runs.unused_keys import schedule_applies, unused_key_warnings
from scenarios.schema.packing import digests, without_folders
from scenarios.schema.scenario import Scenario, attachments, explained, setup_of
from scenarios.world.instance import Instance
from scenarios.world.problems import build_instance


@cache
def versions() -> dict[str, str]:
    """Return the versions of Python, netsim and the numerical libraries, by name."""
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "simpy")}
    return {"python": python_version(), "netsim-loc": netsim.__version__} | libraries


def instance_of(scenario: Scenario) -> Instance:
    """Build the problem that a scenario describes: its nodes, their true positions and their measurements."""
    with explained(scenario), blaming_own_code():
        return build_instance(setup_of(scenario))


def outcome_of(
    scenario: Scenario,
    instance: Instance,
    subscribers: Sequence[Subscriber] = (),
    processes: Sequence[Experimenter] = (),
) -> Outcome:
    """Simulate a scenario on a problem.

    Args:
        scenario: The scenario.
        instance: Its problem, from `instance_of`.
        subscribers: Those that are told each event of the run.
        processes: The user's own processes, which run beside the nodes.
    """
    with explained(scenario):
        return simulate(setup_of(scenario), instance, subscribers, processes)


def findings_of(scenario: Scenario, outcome: Outcome, diagnosed: bool = False) -> Findings:
    """Judge an outcome, and return the result.

    Args:
        scenario: The scenario that was simulated.
        outcome: What the simulation recorded.
        diagnosed: Whether to check the geometry and the data too. Only a run that a person reads needs that.
    """
    files = attachments(scenario)
    diagnosis = diagnose(outcome.instance) if diagnosed else None
    setup = setup_of(scenario)
    data_warnings = diagnosis.warnings if diagnosis else []
    fields = objective_of(setup).assess(setup.settings.stop, outcome, data_warnings)
    if diagnosis and outcome.instance.problem == "ranges":
        _add_diagnosis(fields, outcome.instance, diagnosis)
    warnings = fields["warnings"] + unused_key_warnings(scenario, outcome.instance, outcome)
    fields["warnings"] = [without_folders(warning, files) for warning in warnings]
    fields["scheduled"] = schedule_applies(scenario, outcome)
    return Findings(**fields, scenario=scenario.to_dict(), inputs=digests(files), versions=versions())


def _add_diagnosis(fields: dict[str, Any], instance: Instance, diagnosis: Diagnosis) -> None:
    """Add the nodes that the data leaves doubtful and, without true positions, the bounds at the fitted ones."""
    if not instance.simulated:
        doubtful = fields["doubtful"] + [instance.layout.ids[node] for node in diagnosis.doubtful]
        fields["doubtful"] = list(dict.fromkeys(doubtful))
    if not instance.has_truth:
        fields["bounds"] = by_id(instance, diagnosis.bounds)


def one_thread() -> Any:
    """Return a context manager that limits BLAS to one thread.

    BLAS rounds differently with more threads, and a seed must give the same result wherever it runs.
    """
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def preflight(scenario: Scenario, instance: Instance) -> None:
    """Refuse what cannot be run before any time is spent, or anything written."""
    setup = setup_of(scenario)
    lacks_truth = instance.solvable & ~instance.scored
    stop = setup.settings.stop
    with explained(scenario):
        rehearse(setup, instance)
        if stop.targets and lacks_truth.any() and not instance.has_truth:
            raise SettingError(
                f"stop.{stop.targets[0]}",
                f"needs true positions, which {instance.layout.names(lacks_truth)} lack. "
                "Remove it, and the run converges when its estimates settle.",
            )
