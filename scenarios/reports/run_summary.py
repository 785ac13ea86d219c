"""The summary of one run, as the terminal and the report show it.

Each line has a label, and then either a full sentence or figures with their units.
"""

import os
from collections.abc import Callable, Iterator
from typing import NamedTuple

from netsim.errors import counted, some
from scenarios.reports.run_costs import cost_by_label_text, cost_text, ranging_text, receptions_text, recovery_text
from scenarios.reports.words import listed, number, share
from scenarios.runs.objective import objective_of_result
from scenarios.runs.result_fields import Findings

LABEL_WIDTH = 13
MOST_LISTED = 10  # faults, or doubtful nodes
AS_GOOD = 1.1  # an RMSE within this multiple of the reference's counts as equally good
NEGLIGIBLE = 1e-3  # a reference below this share of the RMSE gives no useful ratio


class Fact(NamedTuple):
    """One line of a summary."""

    label: str
    text: str


def summary(result: Findings) -> str:
    """Return all that a run prints: its title, its facts and its warnings."""
    lines = [title(result)]
    lines += [f"  {fact.label:<{LABEL_WIDTH}}{fact.text}" for fact in facts(result)]
    lines += [f"warning: {warning}" for warning in result.warnings]
    lines += _central_estimates(result)
    return "\n".join(lines)


def title(result: Findings) -> str:
    """Return one line that names the protocol and the conditions of the run."""
    scenario = result.scenario
    link = scenario["link"]
    medium = "ideal link" if link["phy"] == "ideal" else f"{link['phy']} link with MAC {link['mac']}"
    if method := scenario.get("ranging", {}).get("method"):
        medium += f", {os.path.basename(method)} ranging"
    timing = f"{scenario['schedule']['mode']} schedule" if result.scheduled else "its own timetable"
    return (
        f"{_protocol_name(result)} on {counted(len(result.estimates), 'node')}: "
        f"{timing}, {medium}, {100 * link['loss']:g} % loss, seed {scenario['seed']}"
    )


def headline(result: Findings) -> str:
    """Return the opening of a report: what the protocol did, at what cost, and how well."""
    name = _protocol_name(result)
    if result.diverged:
        return f"{name} diverged, and has no estimates."
    sentences = [f"{name} {_wording(result).achievement(result)}."]
    if result.rmse is not None:
        sentences.append(f"Its RMSE is {number(result.rmse, 'm')}{_against_reference(result, result.rmse)}.")
        if result.target is not None and not result.converged:
            sentences.append(f"It misses its target of {number(result.target, 'm')}.")
        if result.target_p95 is not None:
            sentences.append(_p95_target(result))
    elif result.doubtful:
        sentences.append(f"However, {some(result.doubtful)} cannot be trusted.")
    elif result.placed:
        sentences.append("There is no truth to compare with.")
    if result.solved_centrally:
        sentences.append(_solved_centrally(result))
    return " ".join(sentences)


def facts(result: Findings) -> list[Fact]:
    """Return the labelled lines of the summary: first the accuracy, then the costs, and last the faults."""
    lines = list(_wording(result).accuracy(result))
    if result.solved_centrally:
        lines.append(Fact("centralized", _solved_centrally(result)))
    if _took_no_time(result):
        lines.append(Fact("whole run", "No time passed, and no message was sent."))
        return lines
    lines.append(Fact("whole run", cost_text(result.total)))
    if len(result.cost_by_label) > 1:
        lines.append(Fact("by label", cost_by_label_text(result)))
    lines.append(Fact("receptions", receptions_text(result)))
    if "light" not in result.scenario:
        lines.append(Fact("ranging", ranging_text(result)))
    lines += _usage(result)
    lines += [Fact("fault", recovery_text(recovery)) for recovery in result.recovery[:MOST_LISTED]]
    return lines


def point(coordinates: list[float] | None) -> str:
    """Return coordinates in metres as text, to the millimetre, or "none" if there are none."""
    if not coordinates:
        return "none"
    return ", ".join(f"{value:.3f}" for value in coordinates)


def _protocol_name(result: Findings) -> str:
    """Return the protocol's name, without the folder of a user's file."""
    return os.path.basename(result.scenario["protocol"]["name"])


def _solved_centrally(result: Findings) -> str:
    """Return a sentence on the estimates that were computed by another node, for a run that has some."""
    assert result.solved_centrally
    if not result.total.messages:
        return "All estimates come from a centralized solver."
    estimating = _estimating(result)
    count = round(result.solved_centrally * estimating)
    nodes = counted(estimating, "sensor" if _has_source(result) else "node")
    return (
        f"Another node computed the final estimate for {count:,} of {nodes}, so this result is not fully distributed."
    )


def _static_achievement(result: Findings) -> str:
    if _has_source(result):
        text = f"localized the source at {_localized_count(result, 'sensor')}"
    else:
        text = f"localized {_localized_count(result, 'node')}"
    if result.total.frames:
        frames_per_node = result.total.frames / len(result.estimates)
        text += f", with {number(frames_per_node)} frames per node"
    return text


def _static_accuracy(result: Findings) -> Iterator[Fact]:
    yield Fact("error", _static_error(result))
    yield from _references(result)
    if result.crlb is not None:
        yield Fact("bound", f"The Cramér-Rao bound on the RMSE is {number(result.crlb, 'm')}.")
    if result.spread is not None:
        yield Fact("spread", f"The sensors' estimates are {number(result.spread, 'm')} RMS from their mean.")
    if _has_source(result):
        yield Fact("localized", f"The source is localized at {_localized_count(result, 'sensor')}.")
    else:
        yield Fact("localized", _localized_count(result, "node"))
    if result.misfit is not None:
        residual = number(result.misfit, _residual_unit(result))
        yield Fact("residual", f"The estimates fit the measurements with an RMS residual of {residual}.")
    yield from _convergence(result)
    if result.total.messages and "placed" in result.history:
        yield from _silence(result)


def _static_error(result: Findings) -> str:
    if result.rmse is not None:
        return f"The RMSE is {number(result.rmse, 'm')}."
    localized = result.estimates.keys() - {*result.anchors, *result.unplaced}
    if localized:
        return "The error is unknown, because there are no true positions to compare with."
    return "There are no estimates."


def _convergence(result: Findings) -> Iterator[Fact]:
    cost = result.to_converge
    label = "settled" if result.target is None else "converged"
    target = number(result.target, "m")
    if result.diverged:
        yield Fact(label, "No, the run diverged.")
    elif cost is None and result.target is None:
        yield Fact(label, "No, the estimates did not settle.")
    elif cost is None:
        yield Fact(label, f"No, the run did not reach and hold the target of {target}.")
    elif _took_no_time(result):
        if result.target is not None:
            yield Fact(label, f"Yes, the RMSE meets the target of {target}.")
    elif result.target is None:
        yield Fact(label, "Yes, the estimates stopped moving. That says nothing about their error.")
        yield Fact("to settle", cost_text(cost))
    else:
        yield Fact(label, f"Yes, the RMSE reached the target of {target}.")
        yield Fact("to converge", cost_text(cost))


def _silence(result: Findings) -> Iterator[Fact]:
    silence = result.to_silence
    if silence is None:
        text = "No silence was detected."
        if result.scheduled and "quiet" not in result.scenario["stop"]:
            text += " Set stop.quiet to let the nodes stop."
        yield Fact("silent", text)
        return
    if silence.rmse is None:
        yield Fact("silent", "Yes, the network fell silent.")
    else:
        yield Fact("silent", f"Yes, the network fell silent at an RMSE of {number(silence.rmse, 'm')}.")
    yield Fact("to silence", cost_text(silence))


def _moving_achievement(result: Findings) -> str:
    assert result.per_second is not None
    if _has_source(result):
        text = f"tracked the source at {counted(_estimating(result), 'sensor')}"
    else:
        text = f"tracked {counted(_estimating(result), 'node')}"
    if result.availability != 1:
        text += f" for {share(result.availability or 0)} of the time"
    if result.total.frames:
        text += f", with {number(result.per_second.frames)} frames per second"
    return text


def _moving_accuracy(result: Findings) -> Iterator[Fact]:
    rates = result.per_second
    assert rates is not None
    yield Fact("error", _moving_error(result))
    if result.horizontal_rmse is not None:
        horizontal = number(result.horizontal_rmse, "m")
        yield Fact("height", f"These errors include the height. The horizontal RMSE is {horizontal}.")
    if result.aligned and result.rmse is not None:
        yield Fact(
            "frame",
            "There are no anchors, so the estimates of each moment were rotated, reflected and shifted onto the truth. "
            "The errors are those of the swarm's shape, and there is no NEES.",
        )
    yield from _references(result)
    if result.unmeasured:
        yield Fact(
            "available",
            f"The nodes were tracked for {share(result.availability or 0)} of the time. "
            f"For {share(result.unmeasured)} they had no measurements.",
        )
    else:
        yield Fact("available", f"The nodes had an estimate for {share(result.availability or 0)} of the time.")
    if result.age is not None:
        yield Fact("age", f"The newest measurement in an estimate was {number(result.age, 's')} old on average.")
    if result.nees is not None:
        yield Fact(
            "NEES",
            f"The normalized estimation error squared is {number(result.nees)}. "
            f"A consistent filter gives {number(result.expected_nees)}.",
        )
    if result.target is not None:
        verb = "held" if result.converged else "did not hold"
        yield Fact("target", f"The run {verb} the target of {number(result.target, 'm')}.")
    if result.target_p95 is not None:
        yield Fact("target", _p95_target(result))
    traffic = [f"{number(rates.frames)} frames", f"{number(rates.bytes)} bytes"]
    if rates.energy:
        traffic.append(number(rates.energy, "J"))
    yield Fact("per second", f"{listed(traffic)} in the whole network; {number(rates.readings)} measurements per node")


def _p95_target(result: Findings) -> str:
    verb = "held" if result.converged else "did not hold"
    verdict = f"The run {verb} the target of {number(result.target_p95, 'm')} for 95 % of the time."
    if result.p95_all_time is None:
        return verdict
    p95 = number(result.p95_all_time, "m")
    return f"{verdict} With moments without an estimate as misses, the 95th percentile is {p95}."


def _moving_error(result: Findings) -> str:
    if result.rmse is not None:
        return (
            f"The RMSE over time is {number(result.rmse, 'm')}, "
            f"and 95 % of the errors are within {number(result.p95, 'm')}."
        )
    if result.availability:
        return "The error is unknown, because there are no true paths to compare with."
    return "There are no estimates."


class _Wording(NamedTuple):
    achievement: Callable[[Findings], str]  # what the protocol did and at what cost, to follow its name
    accuracy: Callable[[Findings], Iterator[Fact]]


def _wording(result: Findings) -> _Wording:
    """Choose by what the error is taken over: the localized nodes, or the time with an estimate."""
    by_coverage = {
        "placed": _Wording(_static_achievement, _static_accuracy),
        "availability": _Wording(_moving_achievement, _moving_accuracy),
    }
    return by_coverage[objective_of_result(result).coverage]


def _references(result: Findings) -> Iterator[Fact]:
    if result.reference_rmse is not None:
        yield Fact("reference", f"The centralized reference has an RMSE of {number(result.reference_rmse, 'm')}.")
    if result.robust_rmse is not None:
        yield Fact("robust", f"The robust centralized reference has an RMSE of {number(result.robust_rmse, 'm')}.")


def _against_reference(result: Findings, rmse: float) -> str:
    """Return a clause that compares the RMSE with the better reference, or nothing if there is none to use."""
    best = min(filter(None, (result.reference_rmse, result.robust_rmse)), default=0.0)
    if 0 < rmse <= AS_GOOD * best:
        return ", which is as good as a centralized fit"
    if best <= NEGLIGIBLE * rmse or rmse == 0:
        return ""
    decimals = 1 if rmse < 10 * best else 0
    return f", which is {rmse / best:.{decimals}f} times that of a centralized fit"


def _usage(result: Findings) -> Iterator[Fact]:
    busiest = result.busiest
    if busiest:
        yield Fact(
            "busiest",
            f"Node {busiest.id} sent {counted(busiest.frames, 'frame')} ({counted(busiest.bytes, 'byte')}), "
            f"and received {counted(busiest.received, 'frame')}.",
        )
    delay = result.delay
    if delay and delay.longest:
        mean = number(1e3 * delay.mean, "ms")
        p95 = number(1e3 * delay.p95, "ms")
        yield Fact("delay", f"Messages took {mean} on average, and 95 % arrived within {p95}.")
    if result.energy and any(result.energy.values()):
        by_state = [f"{number(joules, 'J')} {state}" for state, joules in result.energy.items() if joules]
        yield Fact("energy", ", ".join(by_state))
    lifetime = result.lifetime
    if lifetime:
        first = number(lifetime.first, "days", infinite="for ever")
        median = number(lifetime.median, "days", infinite="for ever")
        yield Fact(
            "batteries",
            f"At this power, the first battery (node {lifetime.first_id}) lasts {first}, and the median one {median}.",
        )


def _central_estimates(result: Findings) -> Iterator[str]:
    if not result.central_estimates:
        return
    yield "central-fit, which fits the ranges better, moves the doubtful nodes (estimates.csv has them all):"
    for name in result.doubtful[:MOST_LISTED]:
        central = _position(result.central_estimates[name])
        estimate = _position(result.estimates[name])
        yield f"  Node {name} has {central}, where this run gave it {estimate}."


def _position(coordinates: list[float] | None) -> str:
    return f"the position ({point(coordinates)}) m" if coordinates else "no position"


def _residual_unit(result: Findings) -> str:
    scenario = result.scenario
    if "light" in scenario:
        return "W"
    kinds = scenario.get("measure", {}).get("kinds", ["range"])
    if "recording" in scenario or kinds != ["range"]:
        return "standard deviations"  # the measurements have no unit in common
    return "m"


def _localized_count(result: Findings, noun: str) -> str:
    estimating = _estimating(result)
    return f"{round(result.placed * estimating):,} of {counted(estimating, noun)}"


def _estimating(result: Findings) -> int:
    """Return how many nodes have something to estimate."""
    return len(result.estimates) - len(result.anchors)


def _has_source(result: Findings) -> bool:
    return result.scenario.get("network", {}).get("source") is not None


def _took_no_time(result: Findings) -> bool:
    """Tell whether nothing happened on the network, as with a centralized solver."""
    total = result.total
    return not (total.time or total.rounds or total.messages)
