"""The lines of a run's summary that give its costs."""

from netsim.errors import counted
from netsim.ledger import Cost
from scenarios.reports.words import number
from scenarios.runs.result_fields import Findings, Recovery

MOST_LISTED = 10  # labels


def cost_by_label_text(result: Findings) -> str:
    """The frames and bytes under each label."""
    costs = list(result.cost_by_label.items())
    parts = [
        f"{label}: {counted(cost.frames, 'frame')}, {counted(cost.bytes, 'byte')}"
        for label, cost in costs[:MOST_LISTED]
    ]
    if len(costs) > MOST_LISTED:
        parts.append(f"and {len(costs) - MOST_LISTED} more")
    return "; ".join(parts)


def receptions_text(result: Findings) -> str:
    """What became of the receptions."""
    receptions = result.receptions
    outcomes = [f"{receptions.delivered:,} delivered"]
    outcomes += [f"{count:,} dropped ({cause})" for cause, count in receptions.dropped.items()]
    outcomes.append(f"{receptions.in_flight:,} in flight")
    return f"{counted(receptions.offered, 'reception')} offered: {', '.join(outcomes)}"


def ranging_text(result: Findings) -> str:
    """Whether the costs include ranging."""
    if result.ranging:
        return f"The costs above include those of ranging: {cost_text(result.ranging)}."
    if "method" in result.scenario.get("ranging", {}):
        return "The costs above include those of ranging."
    return "The cost of taking the measurements is not counted."


def recovery_text(recovery: Recovery) -> str:
    """Whether the network recovered from a fault, and at what cost."""
    fault = f"the fault at {recovery.at:g} s ({recovery.fault})"
    cost = recovery.to_recover
    if cost is None:
        return f"The network did not recover from {fault}."
    if not cost.time:
        return f"No harm came from {fault}."
    return f"The network recovered from {fault} in {number(cost.time, 's')} and {counted(cost.messages, 'message')}."


def cost_text(cost: Cost) -> str:
    """The figures of a cost, with their units."""
    figures = [
        number(cost.time, "s"),
        number(cost.rounds, "round" if cost.rounds == 1 else "rounds"),
        counted(cost.messages, "message"),
        counted(cost.frames, "frame"),
        counted(cost.bytes, "byte"),
    ]
    if cost.airtime:
        figures.append(f"{number(cost.airtime, 's')} on air")
        figures.append(number(cost.energy, "J"))
    return ", ".join(figures)
