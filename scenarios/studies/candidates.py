"""The configurations of the default comparison: synchronous or asynchronous updates?

Several schedules are tried under several conditions, because one pair under one condition can mislead.
"""

from typing import Any

from scenarios.runs.objective import SCHEDULES, objective_of
from scenarios.runs.runner import instance_of
from scenarios.schema.scenario import Scenario, setup_of
from scenarios.studies.plan import Cell

LOSS = 0.2
LATENCY = 0.9  # in periods
COMPUTE = 0.2  # in periods; a slow node takes `clock.slowdown` times as long
SLOW_SHARE = 0.1  # of the nodes
IMPAIRMENTS = ("link.loss", "link.latency", "clock.compute", "clock.slow")


def schedule_contest(base: Scenario) -> tuple[list[Cell], dict[str, Any]]:
    """Plans each schedule under each condition.

    Returns:
        The configurations, and the names of the schedules and the conditions, as the study's header stores them.
    """
    objective = objective_of(setup_of(base))
    impairments = {key: base[key] for key in IMPAIRMENTS}
    conditions = _conditions(base, objective.tries_slow_nodes)
    cells = []
    for name in objective.schedules:
        schedule = SCHEDULES[name]
        for change in conditions.values():
            cells.append({"schedule.mode": schedule.mode, "schedule.wake": schedule.wake} | impairments | change)
    return cells, {"contenders": list(objective.schedules), "conditions": list(conditions)}


def _conditions(base: Scenario, tries_slow_nodes: bool) -> dict[str, Cell]:
    """The scenario itself, and then one changed setting at a time, by name."""
    period = base["schedule.period"]
    has_trace = base["link.trace"] is not None
    is_impaired = has_trace or any(base[key] for key in IMPAIRMENTS)
    conditions: dict[str, Cell] = {"as given" if is_impaired else "lossless": {}}

    if not has_trace:
        if base["link.loss"]:
            conditions["lossless"] = {"link.loss": 0.0}
        else:
            conditions[f"{100 * LOSS:g} % loss"] = {"link.loss": LOSS}
    if base["link.latency"]:
        conditions["no latency"] = {"link.latency": 0.0}
    else:
        conditions[f"{1000 * LATENCY * period:g} ms of latency"] = {"link.latency": float(f"{LATENCY * period:g}")}
    if tries_slow_nodes and not base["clock.slow"]:
        conditions["slow nodes"] = {
            "clock.compute": base["clock.compute"] or float(f"{COMPUTE * period:g}"),
            "clock.slow": _slow_nodes(base),
        }
    return conditions


def _slow_nodes(base: Scenario) -> float | list[str]:
    """A share of the nodes, or their names where a share might pick no node, or only LEDs that send nothing."""
    instance = instance_of(base)
    ids = instance.layout.ids
    active = [name for name, passive in zip(ids, instance.passive, strict=True) if not passive]
    if len(active) == len(ids) and len(ids) >= 1 / SLOW_SHARE:
        return SLOW_SHARE
    return active[:: round(1 / SLOW_SHARE)]
