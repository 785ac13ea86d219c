"""Plans `netsim scale`: distributed or centralized, as the network grows and things go wrong?"""

from collections.abc import Sequence

from netsim.errors import InputError
from scenarios.schema.overrides import Overrides, typed
from scenarios.schema.scenario import Scenario, Source, setup_of
from scenarios.studies.hall_sizes import hall_of, size_key, size_keys
from scenarios.studies.plan import Cell, Plan, base_for, grid
from scenarios.studies.planners import Vary, can_be_resized, candidates_of, resized, with_target
from scenarios.studies.sweeps import Execution

CANDIDATES = {"protocol.name": ["frugal", "collect"]}
LIGHT_CANDIDATES = {"protocol.name": ["light-newton", "collect"]}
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
    if not vary:
        vary = LIGHT_CANDIDATES if _has_light(scenario, overrides) else CANDIDATES
    base = base_for(scenario, overrides, grid(vary))
    candidates = candidates_of(vary, (*size_keys(base), "link.loss", "faults"), "--sizes")
    network = setup_of(base).settings.network
    if not can_be_resized(base):
        raise InputError(
            "scale: only a generated layout for cooperative ranging or a hall of static units can be resized. "
            "Use `netsim compare`."
        )
    counts = sorted(set(sizes or [base[size_key(base)] * factor for factor in GROWTH]))
    smallest = [candidate | resized(base, counts[0]) for candidate in candidates]
    base, notes = with_target(base, smallest, execution)

    cells = []
    names = []
    for count in counts:
        size = resized(base, count)
        if not hall_of(base) and isinstance(network.anchors, int):
            size["network.anchors"] = max(network.anchors, round(network.anchors * count / network.unknowns))
        for condition, change in _conditions(base, count).items():
            for candidate in candidates:
                cells.append(candidate | size | change)
                name = ", ".join(map(typed, candidate.values()))
                names.append({"contender": name, "condition": condition, "unknowns": str(count)})

    anchors = "keep their share of the nodes" if isinstance(network.anchors, int) else "are the same few at every size"
    if hall_of(base):
        anchors = "on the ceiling keep their spacing"
    notes.append(
        f"The density is the same at every size, and the anchors {anchors}. The nodes that die do so after "
        f"{TIME_OF_DEATH} periods, and they include the first sink of the protocol collect."
    )
    flags = ["--sizes", ",".join(map(str, counts))]
    return Plan(base, cells, {"kind": "scale", "flags": flags, "notes": notes, "names": names}, vary)


def _conditions(base: Scenario, unknowns: int) -> dict[str, Cell]:
    rows = range(max(1, round(DYING_SHARE * unknowns)))
    dying = [f"U{row + 1}" if hall_of(base) else f"n{row}" for row in rows]
    crash = {"kind": "crash", "nodes": dying, "at": TIME_OF_DEATH * setup_of(base).settings.schedule.period}
    return {
        "as given" if base["link.loss"] else "lossless": {},
        f"{100 * LOSS:g} % loss": {"link.loss": LOSS},
        "a tenth of the nodes die": {"faults": [*base.to_dict()["faults"], crash]},
    }


def _has_light(scenario: Source, overrides: Overrides | None) -> bool:
    """Loads the scenario without the protocol's overrides, which may be parameters of a candidate."""
    shared = {key: value for key, value in (overrides or {}).items() if key.partition(".")[0] != "protocol"}
    return setup_of(base_for(scenario, shared, [{"protocol.name": "collect"}])).settings.light is not None
