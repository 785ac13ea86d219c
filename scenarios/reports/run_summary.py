"""The few lines that a run prints."""

from netsim.errors import counted
from netsim.ledger import Cost
from scenarios.reports.words import number
from scenarios.runs.findings import Findings, Recovery


def title(result: Findings) -> str:
    scenario, link = result.scenario, result.scenario["link"]
    medium = "ideal link" if link["phy"] == "ideal" else f"{link['phy']} with mac {link['mac']}"
    return (
        f"{scenario['protocol']['name']}, {scenario['schedule']['mode']}, {counted(len(result.estimates), 'node')}, "
        f"{medium}, {100 * link['loss']:g} % loss, seed {scenario['seed']}"
    )


def answer(result: Findings) -> str:
    outcome = (
        f"The run {_verdict(result)}"
        if result.converged
        else "The run diverged"
        if result.diverged
        else "The run did not converge"
    )
    return f"{outcome}. Error: {_error(result)}."


def facts(result: Findings) -> list[tuple[str, str]]:
    receptions = result.receptions
    dropped = "".join(f", {count:,} dropped ({cause})" for cause, count in receptions.dropped.items())
    return [
        ("error", _error(result)),
        *([] if result.spread is None else [("spread", f"{number(result.spread, 'm')} among the sensors' estimates")]),
        ("converged", _verdict(result)),
        ("whole run", _cost(result.total)),
        (
            "receptions",
            f"{receptions.offered:,} offered: {receptions.delivered:,} delivered{dropped}, "
            f"{receptions.in_flight:,} in flight",
        ),
        *([("ranging", _cost(result.ranging))] if result.ranging else []),
        *(
            [("energy", ", ".join(f"{number(j, 'J')} {state}" for state, j in result.energy.items()))]
            if result.energy
            else []
        ),
        *(("fault", _recovery(recovery)) for recovery in result.recovery[:10]),
    ]


def summary(result: Findings) -> str:
    lines = [f"  {name:<11}{text}" for name, text in facts(result)]
    return "\n".join([title(result), *lines, *(f"warning: {warning}" for warning in result.warnings)])


def _error(result: Findings) -> str:
    if result.rmse is None and result.reference_rmse is None:
        placed = result.estimates.keys() - {*result.anchors, *result.unplaced}
        return "unknown, as there are no true positions to compare with" if placed else "no estimates"
    own = "no estimates" if result.rmse is None else f"RMSE {number(result.rmse, 'm')}"
    return f"{own} (reference {number(result.reference_rmse, 'm')}, bound {number(result.crlb, 'm')})"


def _verdict(result: Findings) -> str:
    if result.to_converge is None:
        return "no, it diverged" if result.diverged else "no"
    if result.target is None:
        return f"settled to within {number(result.tolerance, 'm')} after {_cost(result.to_converge)}"
    return f"reached {number(result.target, 'm')} after {_cost(result.to_converge)}"


def _recovery(recovery: Recovery) -> str:
    cost, what = recovery.to_recover, f"{recovery.fault} at {recovery.at:g} s"
    if cost is None:
        return f"{what}: not recovered"
    return (
        f"{what}: recovered in {number(cost.time, 's')} and {cost.messages:,} messages"
        if cost.time
        else f"{what}: no harm"
    )


def _cost(cost: Cost) -> str:
    text = (
        f"{number(cost.time, 's')}, {number(cost.rounds)} rounds, {cost.messages:,} messages, "
        f"{cost.frames:,} frames, {cost.bytes:,} bytes"
    )
    return f"{text}, {number(cost.airtime, 's')} on air, {number(cost.energy, 'J')}" if cost.airtime else text
