"""The steps of one run. Here a scenario is opened, and each part is handed what it needs."""

from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from platform import python_version
from typing import Any

from threadpoolctl import ThreadpoolController

import netsim
from netsim.errors import SettingError
from netsim.trace import Trace
from scenarios.diagnosis.data_checks import Diagnosis, diagnose
from scenarios.runs.assessment import by_id
from scenarios.runs.experiment import Experimenter
from scenarios.runs.objective import objective_of
from scenarios.runs.outcome import Outcome
from scenarios.runs.result_fields import Findings
from scenarios.runs.simulation import blaming_own_code, rehearse, simulate
from scenarios.runs.unused_keys import unused_key_warnings
from scenarios.schema.packing import digests, without_folders
from scenarios.schema.scenario import Scenario, attachments, explained, setup_of
from scenarios.world.instance import Instance
from scenarios.world.problems import build_instance


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "simpy")}
    return {"python": python_version(), "netsim-loc": netsim.__version__} | libraries


def instance_of(scenario: Scenario) -> Instance:
    with explained(scenario), blaming_own_code():
        return build_instance(setup_of(scenario))


def outcome_of(
    scenario: Scenario, instance: Instance, trace: Trace | None = None, processes: Sequence[Experimenter] = ()
) -> Outcome:
    with explained(scenario):
        return simulate(setup_of(scenario), instance, trace, processes)


def findings_of(scenario: Scenario, outcome: Outcome, diagnosed: bool = False) -> Findings:
    """Only a run that a person reads needs to be `diagnosed`."""
    attached, doubts = attachments(scenario), diagnose(outcome.instance) if diagnosed else None
    stop = setup_of(scenario).settings.stop
    found = objective_of(setup_of(scenario)).assess(stop, outcome, doubts.warnings if doubts else [])
    if doubts and outcome.instance.problem == "ranges":
        _add_doubts(found, outcome.instance, doubts)
    warnings = found["warnings"] + unused_key_warnings(scenario, outcome.instance, outcome)
    found["warnings"] = [without_folders(warning, attached) for warning in warnings]
    return Findings(**found, scenario=scenario.to_dict(), inputs=digests(attached), versions=versions())


def _add_doubts(found: dict[str, Any], instance: Instance, doubts: Diagnosis) -> None:
    """What the data leaves doubtful and, where there is no truth to take them at, the bounds at its fit."""
    if not instance.simulated:
        named = [instance.layout.ids[node] for node in doubts.doubtful]
        found["doubtful"] = list(dict.fromkeys([*found["doubtful"], *named]))
    if not instance.has_truth:
        found["bounds"] = by_id(instance, doubts.bounds)


def one_thread() -> Any:
    """BLAS rounds differently with more threads, and a seed must give one result wherever it runs."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def preflight(scenario: Scenario, instance: Instance) -> None:
    """Refuse what cannot be run before any time is spent, or anything written."""
    setup, untold = setup_of(scenario), instance.solvable & ~instance.scored
    stop = setup.settings.stop
    with explained(scenario):
        rehearse(setup, instance)
        if (stop.target_ratio or stop.target_rmse) and untold.any() and not instance.has_truth:
            raise SettingError(
                "stop.target_ratio" if stop.target_ratio else "stop.target_rmse",
                f"needs true positions, which {instance.layout.names(untold)} lack. "
                "Remove it, and the run converges when its estimates settle.",
            )
