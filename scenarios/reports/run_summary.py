"""The few lines that a run prints."""

from collections.abc import Iterator

from netsim.errors import counted, some
from netsim.ledger import Cost
from scenarios.reports.words import number, share
from scenarios.runs.objective import objective_of_result
from scenarios.runs.result_fields import Findings, Recovery


def title(result: Findings) -> str:
    scenario, link = result.scenario, result.scenario["link"]
    medium = "ideal link" if link["phy"] == "ideal" else f"{link['phy']} with mac {link['mac']}"
    return (
        f"{scenario['protocol']['name']}, {scenario['schedule']['mode']}, {counted(len(result.estimates), 'node')}, "
        f"{medium}, {100 * link['loss']:g} % loss, seed {scenario['seed']}"
    )


def headline(result: Findings) -> str:
    """One plain sentence."""
    name = result.scenario["protocol"]["name"]
    if result.diverged:
        return f"{name} diverged, and has no estimates."
    achievement, _ = BY_COVERAGE[objective_of_result(result).coverage]
    done, frames = achievement(result)
    opening = f"{name} {done}"
    cost = f", with {frames}" if result.total.frames else ""
    if result.rmse is None:
        doubt = f", but {some(result.doubtful)} cannot be trusted" * bool(result.doubtful)
        return f"{opening}{cost}{doubt or '; there is no truth to compare with' * bool(result.placed)}."
    best = min(filter(None, (result.reference_rmse, result.robust_rmse)), default=0.0)
    if best > 1e-3 * result.rmse and result.rmse > 1.1 * best:
        against = (
            f", which is {result.rmse / best:.{1 if result.rmse < 10 * best else 0}f} times that of a centralized fit"
        )
    else:
        against = ", as good as a centralized fit" * (0 < result.rmse <= 1.1 * best)
    missed = f", and misses its target of {number(result.target, 'm')}" * (
        result.target is not None and not result.converged
    )
    return f"{opening}{cost}: its error is {number(result.rmse, 'm')}{against}{missed}."


def facts(result: Findings) -> list[tuple[str, str]]:
    receptions, scenario = result.receptions, result.scenario
    dropped = "".join(f", {count:,} dropped ({cause})" for cause, count in receptions.dropped.items())
    on_air = "counted above" * ("method" in scenario.get("ranging", {})) + (
        f": {_cost(result.ranging)}" if result.ranging else ""
    )
    _, scores = BY_COVERAGE[objective_of_result(result).coverage]
    return [
        *scores(result),
        ("whole run", _cost(result.total)),
        (
            "receptions",
            f"{receptions.offered:,} offered: {receptions.delivered:,} delivered{dropped}, "
            f"{receptions.in_flight:,} in flight",
        ),
        *([] if "light" in scenario else [("ranging", on_air or "not counted")]),
        *_usage(result),
        *(("fault", _recovery(recovery)) for recovery in result.recovery[:10]),
    ]


def _placing(result: Findings) -> tuple[str, str]:
    """What the run did, and at what cost."""
    return f"placed {_placed(result)}", f"{number(result.total.frames / len(result.estimates))} frames a node"


def _tracking(result: Findings) -> tuple[str, str]:
    """What the run did, and at what cost."""
    assert result.per_second is not None
    done = f"tracked {counted(len(result.estimates) - len(result.anchors), 'node')}"
    if result.availability != 1:
        done += f" for {share(result.availability or 0)} of the time"
    return done, f"{number(result.per_second.frames)} frames a second"


def _of_places(result: Findings) -> Iterator[tuple[str, str]]:
    scenario = result.scenario
    yield "error", _error(result)
    if result.spread is not None:
        yield "spread", f"{number(result.spread, 'm')} among the sensors' estimates"
    yield "placed", _placed(result)
    if result.misfit is not None:
        mixed = "recording" in scenario or scenario.get("measure", {}).get("kinds", ["range"]) != ["range"]
        yield (
            "misfit",
            f"{number(result.misfit, 'W' if 'light' in scenario else 'σ' if mixed else 'm')} RMS from the measurements",
        )
    yield "settled" if result.target is None else "converged", _verdict(result)
    if result.total.messages and "placed" in result.history:
        yield "silent", _silence(result)


def _of_tracks(result: Findings) -> Iterator[tuple[str, str]]:
    rates = result.per_second
    assert rates is not None
    if result.rmse is None:
        yield "error", "unknown, as there are no true paths to compare with" if result.availability else "no estimates"
    else:
        yield (
            "error",
            f"RMSE {number(result.rmse, 'm')} over time (reference {number(result.reference_rmse, 'm')}), and 95 % "
            f"within {number(result.p95, 'm')}",
        )
    yield (
        "estimates",
        f"held {share(result.availability or 0)} of the time, and {number(result.age, 's')} old on average",
    )
    if result.nees is not None:
        yield "NEES", f"{number(result.nees)}, where {number(result.expected_nees)} is right"
    if result.target is not None:
        yield "target", f"{number(result.target, 'm')}, {'held' if result.converged else 'not held'}"
    energy = f", {number(rates.energy, 'J')}" * bool(rates.energy)
    yield (
        "a second",
        f"{number(rates.frames)} frames, {number(rates.bytes)} bytes{energy}, and {number(rates.readings)} "
        "readings a node",
    )


# A run is described by what its error is taken over: the nodes placed, or the time with an estimate.
BY_COVERAGE = {"placed": (_placing, _of_places), "availability": (_tracking, _of_tracks)}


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
