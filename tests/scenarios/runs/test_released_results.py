"""A released seed keeps its whole result. tests/stored/record.py recorded these runs, which are never regenerated."""

import gzip
import json
import math
from contextlib import chdir
from typing import NamedTuple

import pytest

from netsim import load, run
from scenarios.runs.revisions import revisions
from scenarios.schema.catalogue import PROTOCOL, ROLES
from scenarios.schema.scenario import setup_of
from tests.support import ROOT

RELEASE = ROOT / "tests/stored/release-294cd38"
with gzip.open(RELEASE / "runs.jsonl.gz", "rt", encoding="utf-8") as lines:
    CASES = {case["id"]: case for case in map(json.loads, lines)}

# The keys of the result that each correction may move, by the name of its revision. A key stands for all that is
# under it: "total" includes "total.energy". It is exempt only in the cases for which that revision has risen.
ACCURACY = (
    "rmse", "rmse_to_converge", "p95", "nees", "age", "misfit", "estimates", "errors", "paths.estimates",
    "history.rmse", "history.step", "history.nees", "history.age",
)  # fmt: skip
YARDSTICKS = ("reference_rmse", "robust_rmse", "crlb", "bounds", "target", "history.reference_rmse")
COVERAGE = ("availability", "placed", "unplaced", "converged", "history.placed", "expected_nees", "overconfident")
COSTS = (
    "total", "to_converge", "per_second", "receptions", "unsent", "energy", "node_energy", "lifetime", "busiest",
    "delay", "history.messages", "history.frames", "history.bytes", "history.airtime", "history.energy",
)  # fmt: skip
ENERGY = (
    "total.energy", "to_converge.energy", "per_second.energy", "energy", "node_energy", "lifetime", "history.energy",
)  # fmt: skip
EVERYTHING = tuple(CASES["static-frugal"]["result"])
CORRECTIONS: dict[str, tuple[str, ...]] = {
    "a node's own sigma": (*ACCURACY, *YARDSTICKS),
    "anchors that hear broadcasts": ("receptions", "delay", "busiest.received"),
    "whom moving nodes measure": (*ACCURACY, *YARDSTICKS, *COVERAGE, *COSTS),
    "the choice of anchors": (*ACCURACY, *YARDSTICKS, *COVERAGE, *COSTS),
    "lpl": (*ACCURACY, *COVERAGE, *COSTS, "suggested_period", "warnings", "doubtful"),
    "a slot for a whole turn": EVERYTHING,
    "a new track must prove better": (),  # it moves only runs in which a filter starts anew
    "noise that hides a fault": (),  # it moves only recordings whose ranges disagree grossly
    "frugal": EVERYTHING,  # it may improve
    "the order of the two replies": (*ACCURACY, *COSTS),
    "odometry up to the present": ACCURACY,
    "battery life after the start": ("lifetime",),
    "centralized solvers with nodes down": (*ACCURACY, *YARDSTICKS, *COVERAGE),
    "the reference while nodes are down": ("history.reference_rmse",),
    "the last messages under a barrier": ACCURACY,
    "the queue under a barrier or retries": (
        *ACCURACY,
        *COSTS,
        "history.time",
        "history.rounds",
        "suggested_period",
        "warnings",
    ),
    "the energy of a node that sleeps": ENERGY,
    "a repeat that arrives twice": ACCURACY,
    "waypoints with pauses": EVERYTHING,  # the nodes take other paths
}

# Built-in classes that the release did not have, by the names of the classes.
NEWER_CLASSES = {"BroadcastRanging", "DownlinkTdoa", "GroupPoll", "UplinkTdoa", "Arrival", "TdoaFit"}


class Tolerance(NamedTuple):
    relative: float
    absolute: float


TIGHT = Tolerance(relative=1e-9, absolute=1e-12)
LOOSE = Tolerance(relative=1e-2, absolute=1e-3)  # CVXPY's solvers stop at a point that depends on their version
# These end where an iterative fit stops, and that moves by up to 1e-8 with the processor's BLAS kernels.
FITTED = Tolerance(relative=1e-6, absolute=1e-6)
FITTED_CASES = ("static-central-fit", "static-collect", "source-source-ls", "source-collect", "files-datum")
CVXPY_SOLVERS = {"edm", "sdp-bias", "sdp-midpoint"}


class Difference(NamedTuple):
    key: str  # dotted, with a list's index as one part
    recorded: object
    current: object


def differences(recorded, current, tolerance, key=""):
    """Yields each place where two JSON values differ. A key that only `current` has is no difference."""
    prefix = f"{key}." if key else ""
    if isinstance(recorded, dict) and isinstance(current, dict):
        for name, value in recorded.items():
            yield from differences(value, current.get(name, "<missing>"), tolerance, prefix + name)
    elif isinstance(recorded, list) and isinstance(current, list):
        if len(recorded) != len(current):
            yield Difference(key, f"{len(recorded)} items", f"{len(current)} items")
            return
        for index, value in enumerate(recorded):
            yield from differences(value, current[index], tolerance, f"{prefix}{index}")
    elif isinstance(recorded, float) and isinstance(current, float | int):
        if not math.isclose(recorded, current, rel_tol=tolerance.relative, abs_tol=tolerance.absolute):
            yield Difference(key, recorded, current)
    elif recorded != current:
        yield Difference(key, recorded, current)


def scenario_of(case):
    with chdir(RELEASE):
        return load(case["scenario"], case["overrides"])


def exempt_keys(recorded_revisions, current_revisions):
    """The keys that may have moved, by the corrections since the recording."""
    keys = []
    for name, revision in current_revisions.items():
        if revision > recorded_revisions.get(name, 1):
            assert name in CORRECTIONS, f"The revision of {name!r} has risen. List what it may move in CORRECTIONS."
            keys += CORRECTIONS[name]
    return keys


def is_under(key, parents):
    return any(key == parent or key.startswith(f"{parent}.") for parent in parents)


def as_reported(recorded):
    """A released result without `recovery` if its nodes move. The release left that empty, whatever the faults."""
    return {key: value for key, value in recorded.items() if key != "recovery" or not recorded["paths"]}


def repeat(case):
    """Runs a recorded case again, and returns all its differences from the recording."""
    with chdir(RELEASE):
        result = json.loads(run(case["scenario"], case["overrides"]).to_json())
    tolerance = FITTED if case["id"].startswith(FITTED_CASES) else TIGHT
    if case["overrides"].get("protocol.name") in CVXPY_SOLVERS:
        tolerance = LOOSE
    return list(differences(as_reported(case["result"]), result, tolerance))


def describe(changes):
    """A line for each key that differs, with its first difference. A list or a table of nodes counts as one key."""
    by_key = {}
    for change in changes:
        by_key.setdefault(change.key.partition(".")[0], []).append(change)
    lines = ["These keys differ from the release:"]
    for key, under_key in by_key.items():
        first = under_key[0]
        lines.append(f"  {key} ({len(under_key)}): {first.key} was {first.recorded!r}, and is {first.current!r}")
    return "\n".join(lines)


@pytest.mark.parametrize("name", CASES)
def test_a_recorded_result_is_repeated(name):
    case = CASES[name]
    exempt = exempt_keys(case["revisions"], revisions(setup_of(scenario_of(case))))
    changes = [change for change in repeat(case) if not is_under(change.key, exempt)]
    if changes:
        pytest.fail(describe(changes), pytrace=False)


def test_every_built_in_class_has_a_recorded_case():
    built_in = {kind for role in ROLES for kind in role.built_in.values()}
    built_in |= {variant for kind in built_in for variant in getattr(kind, "_variants", {}).values()}
    recorded = set()
    for case in CASES.values():
        setup = setup_of(scenario_of(case))
        choices = [setup.protocol, setup.phy, setup.mac, setup.motion, *setup.channel, *setup.measurements]
        recorded |= {choice.kind for choice in choices if choice}
        recorded.add(PROTOCOL.built_in.get(setup.protocol.name))  # `collect` runs as a subclass made for its solver
    assert {kind.__name__ for kind in built_in - recorded} == NEWER_CLASSES


def test_a_small_change_or_a_lost_key_is_a_difference_and_a_new_key_is_not():
    recorded = {"rmse": 1.0, "history": {"rmse": [2.0, None]}, "total": {"frames": 3}, "paths": [1], "age": None}
    current = {"rmse": 1 + 1e-8, "history": {"rmse": [2.0, 0.0]}, "total": {"frames": 3, "new": 1}, "paths": [1, 2]}
    keys = [change.key for change in differences(recorded, current, TIGHT)]
    assert keys == ["rmse", "history.rmse.1", "paths", "age"]


def test_a_revision_exempts_only_its_own_keys_and_only_once_it_has_risen(monkeypatch):
    monkeypatch.setitem(CORRECTIONS, "listed", ("energy",))
    assert exempt_keys({"listed": 2}, {"listed": 2}) == []
    assert exempt_keys({}, {"listed": 2}) == ["energy"]
    assert is_under("energy.n0", ["energy"])
    assert not is_under("energy_per_node", ["energy"])
    with pytest.raises(AssertionError, match="'unlisted' has risen"):
        exempt_keys({"unlisted": 2}, {"unlisted": 3})
