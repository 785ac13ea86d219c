"""The cells that answer "synchronous or asynchronous?". Any one pair of them, under one condition, can mislead."""

from typing import Any

from scenarios.runs.objective import SCHEDULES, objective_of
from scenarios.runs.runner import instance_of
from scenarios.schema.scenario import Scenario, setup_of
from scenarios.studies.plan import Cell

LOSS = 0.2
LATENCY, COMPUTE = 0.9, 0.2  # in periods; a slow node takes `clock.slowdown` times as long
SLOW = 0.1  # the share of the nodes
IMPAIRMENTS = ("link.loss", "link.latency", "clock.compute", "clock.slow")


def schedule_contest(base: Scenario) -> tuple[list[Cell], dict[str, Any]]:
    """Each schedule under each condition, and their names. A condition changes one thing in the scenario."""
    given, period = {key: base[key] for key in IMPAIRMENTS}, base["schedule.period"]
    lossy = given["link.loss"] or base["link.trace"]
    conditions: dict[str, Cell] = {"as given" if any(given.values()) or lossy else "lossless": {}}
    if base["link.trace"] is None:
        conditions |= {"lossless": {"link.loss": 0.0}} if lossy else {f"{100 * LOSS:g} % loss": {"link.loss": LOSS}}
    if given["link.latency"]:
        conditions["no latency"] = {"link.latency": 0.0}
    else:
        conditions[f"{1000 * LATENCY * period:g} ms of latency"] = {"link.latency": float(f"{LATENCY * period:g}")}
    objective = objective_of(setup_of(base))
    if not given["clock.slow"] and objective.tries_slow_nodes:
        conditions["slow nodes"] = {
            "clock.compute": given["clock.compute"] or float(f"{COMPUTE * period:g}"),
            "clock.slow": _slow(base),
        }
    cells = [
        {"schedule.mode": mode, "schedule.wake": wake} | given | change
        for mode, wake in (SCHEDULES[name] for name in objective.schedules)
        for change in conditions.values()
    ]
    return cells, {"contenders": list(objective.schedules), "conditions": list(conditions)}


def _slow(base: Scenario) -> float | list[str]:
    """A share of a few nodes may be none, or only LEDs that send nothing, so there they are named."""
    instance = instance_of(base)
    active = [name for name, passive in zip(instance.layout.ids, instance.passive, strict=True) if not passive]
    return SLOW if len(active) == len(instance.layout.ids) >= 1 / SLOW else active[:: round(1 / SLOW)]
