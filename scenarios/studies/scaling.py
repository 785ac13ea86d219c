"""The cells that answer "distributed or centralized?": each contender, as the network grows and things go wrong."""

from collections.abc import Sequence

from netsim.errors import InputError
from nodes.protocol import ANY_PROBLEM
from scenarios.schema.overrides import Overrides, typed
from scenarios.schema.scenario import Source, setup_of
from scenarios.studies.plan import Cell, Plan, base_for
from scenarios.studies.planners import Vary, contenders_of, resized, with_target
from scenarios.studies.sweeps import Execution

CONTENDERS = {"protocol.name": ["frugal", "collect"]}
GROWTH = (1, 3, 10)
LOSS, DYING, DEATH = 0.3, 0.1, 2  # the last in periods


def plan_scale(
    scenario: Source, sizes: Sequence[int] | None, vary: Vary | None, overrides: Overrides | None, execution: Execution
) -> Plan:
    vary = vary or CONTENDERS
    contenders = contenders_of(vary, ("network.unknowns", "network.size", "link.loss", "faults"), "--sizes")
    base = base_for(scenario, overrides, contenders)
    setup = setup_of(base)
    network, period = setup.settings.network, setup.settings.schedule.period
    if network.layout is None or setup.protocol.kind.problem not in ("ranges", ANY_PROBLEM):
        raise InputError("scale: only a generated layout for cooperative ranging can be resized. Use `netsim compare`.")
    counts = sorted({*(sizes or [network.unknowns * factor for factor in GROWTH])})
    base, notes = with_target(base, [each | resized(base, counts[0]) for each in contenders], execution)
    cells, names = [], []
    for count in counts:
        size = resized(base, count)
        if isinstance(network.anchors, int):
            size["network.anchors"] = max(network.anchors, round(network.anchors * count / network.unknowns))
        dying = [f"n{node}" for node in range(max(1, round(DYING * count)))]
        crash = {"kind": "crash", "nodes": dying, "at": DEATH * period}
        conditions: dict[str, Cell] = {
            "as given" if base["link.loss"] else "lossless": {},
            f"{100 * LOSS:g} % loss": {"link.loss": LOSS},
            "a tenth of the nodes die": {"faults": [*base.to_dict()["faults"], crash]},
        }
        for condition, change in conditions.items():
            for each in contenders:
                cells.append(each | size | change)
                names.append(
                    {"contender": ", ".join(map(typed, each.values())), "condition": condition, "unknowns": str(count)}
                )
    anchors = "keep their share of the nodes" if isinstance(network.anchors, int) else "are the same few at every size"
    notes.append(
        f"The density is the same at every size, and the anchors {anchors}. Those that die, after {DEATH} periods, "
        "include the first sink of collect."
    )
    flags = ["--sizes", ",".join(map(str, counts))]
    return Plan(base, cells, {"kind": "scale", "flags": flags, "notes": notes, "names": names}, vary)
