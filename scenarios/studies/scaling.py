"""Plans `netsim scale`: distributed or centralized, as the network grows and things go wrong?"""

from collections.abc import Sequence

from netsim.errors import InputError
from nodes.protocol import ANY_PROBLEM
from scenarios.schema.overrides import Overrides, typed
from scenarios.schema.scenario import Scenario, Source, setup_of
from scenarios.studies.plan import Cell, Plan, base_for
from scenarios.studies.planners import Vary, candidates_of, resized, with_target
from scenarios.studies.sweeps import Execution

CANDIDATES = {"protocol.name": ["frugal", "collect"]}
GROWTH = (1, 3, 10)  # times the scenario's number of unknown nodes
LOSS = 0.3
DYING_SHARE = 0.1  # of the unknown nodes
TIME_OF_DEATH = 2  # in periods


def plan_scale(
    scenario: Source, sizes: Sequence[int] | None, vary: Vary | None, overrides: Overrides | None, execution: Execution
) -> Plan:
    """Plans each candidate at each size, as given, with loss, and with nodes that die.

    The arguments are those of `netsim.scale`. `execution` says where the pilot runs are made.
    """
    vary = vary or CANDIDATES
    candidates = candidates_of(vary, ("network.unknowns", "network.size", "link.loss", "faults"), "--sizes")
    base = base_for(scenario, overrides, candidates)
    setup = setup_of(base)
    network = setup.settings.network
    if network.layout is None or setup.protocol.kind.problem not in ("ranges", ANY_PROBLEM):
        raise InputError("scale: only a generated layout for cooperative ranging can be resized. Use `netsim compare`.")
    counts = sorted(set(sizes or [network.unknowns * factor for factor in GROWTH]))
    smallest = [candidate | resized(base, counts[0]) for candidate in candidates]
    base, notes = with_target(base, smallest, execution)

    cells = []
    names = []
    for count in counts:
        size = resized(base, count)
        if isinstance(network.anchors, int):
            size["network.anchors"] = max(network.anchors, round(network.anchors * count / network.unknowns))
        for condition, change in _conditions(base, count).items():
            for candidate in candidates:
                cells.append(candidate | size | change)
                name = ", ".join(map(typed, candidate.values()))
                names.append({"contender": name, "condition": condition, "unknowns": str(count)})

    anchors = "keep their share of the nodes" if isinstance(network.anchors, int) else "are the same few at every size"
    notes.append(
        f"The density is the same at every size, and the anchors {anchors}. The nodes that die do so after "
        f"{TIME_OF_DEATH} periods, and they include the first sink of the protocol collect."
    )
    flags = ["--sizes", ",".join(map(str, counts))]
    return Plan(base, cells, {"kind": "scale", "flags": flags, "notes": notes, "names": names}, vary)


def _conditions(base: Scenario, unknowns: int) -> dict[str, Cell]:
    dying = [f"n{node}" for node in range(max(1, round(DYING_SHARE * unknowns)))]
    crash = {"kind": "crash", "nodes": dying, "at": TIME_OF_DEATH * setup_of(base).settings.schedule.period}
    return {
        "as given" if base["link.loss"] else "lossless": {},
        f"{100 * LOSS:g} % loss": {"link.loss": LOSS},
        "a tenth of the nodes die": {"faults": [*base.to_dict()["faults"], crash]},
    }
