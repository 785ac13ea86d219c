"""The few lines that a run prints."""

from collections.abc import Iterator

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
    if result.diverged:
        outcome = "diverged"
    elif result.to_converge is None:
        outcome = "did not settle" if result.target is None else "did not converge"
    else:
        outcome = "settled: it " * (result.target is None) + _verdict(result)
    doubt = " Its fit to the measurements is in doubt: see the notes." if result.doubtful else ""
    return f"The run {outcome}. Error: {_error(result)}. Placed: {_placed(result)}.{doubt}"


def facts(result: Findings) -> list[tuple[str, str]]:
    receptions = result.receptions
    dropped = "".join(f", {count:,} dropped ({cause})" for cause, count in receptions.dropped.items())
    return [
        ("error", _error(result)),
        *([] if result.spread is None else [("spread", f"{number(result.spread, 'm')} among the sensors' estimates")]),
        ("placed", _placed(result)),
        *(
            []
            if result.misfit is None
            else [
                (
                    "misfit",
                    f"{number(result.misfit, 'W' if 'light' in result.scenario else 'm')} RMS from the measurements",
                )
            ]
        ),
        ("settled" if result.target is None else "converged", _verdict(result)),
        *([("silent", _silence(result))] if result.total.messages and "placed" in result.history else []),
        ("whole run", _cost(result.total)),
        (
            "receptions",
            f"{receptions.offered:,} offered: {receptions.delivered:,} delivered{dropped}, "
            f"{receptions.in_flight:,} in flight",
        ),
        *(
            []
            if "light" in result.scenario
            else [("ranging", f"counted above: {_cost(result.ranging)}" if result.ranging else "not counted")]
        ),
        *_usage(result),
        *(("fault", _recovery(recovery)) for recovery in result.recovery[:10]),
    ]


def _usage(result: Findings) -> Iterator[tuple[str, str]]:
    if load := result.busiest:
        yield (
            "busiest",
            f"{load.id} sent {load.frames:,} frames and {load.bytes:,} bytes, and received {load.received:,}",
        )
    if (delay := result.delay) and delay.longest:
        yield "delay", f"{number(1e3 * delay.mean, 'ms')} on average, and 95 % within {number(1e3 * delay.p95, 'ms')}"
    if result.energy:
        yield "energy", ", ".join(f"{number(joules, 'J')} {state}" for state, joules in result.energy.items() if joules)
    if life := result.lifetime:
        first, median = number(life.first, "days"), number(life.median, "days")
        yield "batteries", f"{first} for the first ({life.first_id}), {median} for the median, if such runs never stop"


def summary(result: Findings) -> str:
    lines = [f"  {name:<11}{text}" for name, text in facts(result)]
    return "\n".join([title(result), *lines, *(f"warning: {warning}" for warning in result.warnings), *_better(result)])


def _better(result: Findings) -> Iterator[str]:
    if better := result.central_estimates:
        yield "central-fit, which fits the ranges better, puts the doubtful nodes at (estimates.csv has them all):"
        for name in result.doubtful[:10]:
            yield f"  {name}  {point(better[name])}, and not at {point(result.estimates[name])}"


def point(coordinates: list[float] | None) -> str:
    return ", ".join(f"{value:.3f}" for value in coordinates or []) or "none"


def _error(result: Findings) -> str:
    if result.rmse is None and result.reference_rmse is None:
        placed = result.estimates.keys() - {*result.anchors, *result.unplaced}
        return "unknown, as there are no true positions to compare with" if placed else "no estimates"
    own = "no estimates" if result.rmse is None else f"RMSE {number(result.rmse, 'm')}"
    robust = "" if result.robust_rmse is None else f", robust reference {number(result.robust_rmse, 'm')}"
    return f"{own} (reference {number(result.reference_rmse, 'm')}{robust}, bound {number(result.crlb, 'm')})"


def _placed(result: Findings) -> str:
    estimating = len(result.estimates) - len(result.anchors)
    return f"{round(result.placed * estimating):,} of {counted(estimating, 'node')}"


def _silence(result: Findings) -> str:
    if (quiet := result.to_silence) is None:
        return "never" + "; stop.quiet lets nodes stop" * ("quiet" not in result.scenario["stop"])
    return f"after {_cost(quiet)}" + ("" if quiet.rmse is None else f", at an RMSE of {number(quiet.rmse, 'm')}")


def _verdict(result: Findings) -> str:
    if result.to_converge is None:
        return "no, it diverged" if result.diverged else "no"
    if result.target is None:
        return f"stopped moving after {_cost(result.to_converge)}; that says nothing of its error"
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
