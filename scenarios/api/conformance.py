"""The checks that every built-in model passes, for users to run on theirs.

Each takes a model's name or its class, and raises AssertionError with the first fault that it finds. Without a
`scenario`, a small one is used. `overrides` can set the model's parameters.
"""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np

from netsim.ledger import Receptions
from netsim.phy.layer import ACK_BYTES
from netsim.phy.modulation import MODULATIONS
from netsim.streams import stream
from nodes import Measurement
from nodes.protocol import ANY_PROBLEM
from protocols.central import Solver
from scenarios.runs.runner import instance_of, one_thread, outcome_of
from scenarios.schema.catalogue import CHANNEL, MAC, MEASUREMENT, MOTION, PHY, PROTOCOL, Role, name_of
from scenarios.schema.overrides import Overrides
from scenarios.schema.scenario import Scenario, Source, load, setup_of
from scenarios.world.tracks import TrackInstance

SMALL = {"network.unknowns": 12, "network.radius": 70, "network.start_error": 5}
PROBLEMS: dict[str, tuple[str, Overrides]] = {
    "ranges": ("sensors-los", SMALL),
    ANY_PROBLEM: ("sensors-los", SMALL),
    "source": ("source-outliers", {}),
    "light": ("light-room", {}),
    "tracks": ("robots", {"network.unknowns": 4, "motion.duration": 10}),
}
SCHEDULES = ("sync", "sequential", "async", "barrier")
# A room that any radio spans, with time enough for any scheme. `admm` sends both broadcasts and unicasts.
ROOM = {
    "network": {"layout": "random", "unknowns": 6, "size": [10, 10], "start_error": 1},
    "ranging": {"sigma": 0.1},
    "protocol": {"name": "admm"},
    "schedule": {"period": 1.0},
    "stop": {"rounds": 10},
}
WALLED = {"motion.duration": 300, "network.walls": [[10, 0, 10, 15], [0, 8, 6, 8]]}
CRASH = {"faults": [{"kind": "crash", "node": "n0", "at": 2.0, "until": 4.0}]}


def check_protocol(name: str | type, scenario: Source | None = None, overrides: Overrides | None = None) -> None:
    """Raise AssertionError unless the protocol behaves under every schedule, at 0 and at 30 % loss.

    Every node must end with a finite estimate, and the ledger must balance. A second run with the truth removed
    must give the same estimates, which also shows up state shared between nodes and unseeded randomness.
    """
    base = _with_protocol(name, scenario, overrides)
    for mode, loss in product(SCHEDULES, (0.0, 0.3)):
        fault = _fault_in_estimates(base.replace({"schedule.mode": mode, "link.loss": loss}))
        _require(not fault, name, f"{mode}, {100 * loss:.0f} % loss: {fault}")


def check_solver(name: str | type, scenario: Source | None = None, overrides: Overrides | None = None) -> None:
    """The solver must give every node a finite estimate, and the same one again with the truth removed."""
    base = _with_protocol(name, scenario, overrides)
    _require(issubclass(setup_of(base).protocol.kind, Solver), name, "it is no netsim.Solver. Use check_protocol.")
    fault = _fault_in_estimates(base)
    _require(not fault, name, fault)


def check_phy(name: str | type, scenario: Source | None = None, overrides: Overrides | None = None) -> None:
    """Times and powers must be positive, and a longer frame take longer. It must then carry frames under `csma`."""
    default = load("light-room", {"stop.rounds": 30}) if _kind(PHY, name).needs_light else ROOM
    base = load(scenario or default, {PHY.key: name, MAC.key: "csma", **(overrides or {})})
    choice = setup_of(base).phy
    assert choice is not None
    try:
        phy = choice()
        times = np.array([phy.airtime(size) for size in range(ACK_BYTES, phy.largest_frame + 1)])
        known, watts = phy.modulation in MODULATIONS, [value for value in vars(phy.draw).values() if value is not None]
    except AttributeError as error:
        raise AssertionError(f"{_title(name)}, it lacks {error.name}. Define it.") from None
    _require(known, name, f"its modulation must be one of {', '.join(MODULATIONS)}.")
    _require(0 < times[0] < times[-1] < np.inf and min(np.diff(times)) >= 0, name, "airtime must grow with size.")
    _require(phy.symbol > 0 and min(watts) >= 0, name, "its symbol must be over 0, and its draw 0 or more.")
    _check_network(name, base, [{}])


def check_arbiter(name: str | type, scenario: Source | None = None, overrides: Overrides | None = None) -> None:
    """Under a light load, with loss and with a crash, messages must leave their queues, and some must arrive."""
    base = load(scenario or load(ROOM, {PHY.key: "ieee802154"}), {MAC.key: name, **(overrides or {})})
    if scenario is None and (needed := outcome_of(base, instance_of(base)).suggested_period):
        base = base.replace({"schedule.period": needed})
    _check_network(name, base, [{}, {"link.loss": 0.3}, *([] if scenario else [CRASH])])


def check_channel(name: str | type, scenario: Source | None = None, overrides: Overrides | None = None) -> None:
    """On a radio and, where the model suits it, on the ideal link, the ledger must balance and a seed fix the run."""
    radio = {PHY.key: "ieee802154", MAC.key: "csma"}
    base = load(scenario or load(ROOM, radio), {CHANNEL.key: name, **(overrides or {})})
    ideal = scenario is None and _kind(CHANNEL, name).suits(None)
    _check_network(name, base, [{}, *([dict.fromkeys(radio)] if ideal else [])], arriving=False)


def check_motion(name: str | type, scenario: Source | None = None, overrides: Overrides | None = None) -> None:
    """The paths must be finite, cross no wall, and be the same for one seed."""
    base = load(scenario or load("robots", WALLED), {MOTION.key: name, **(overrides or {})})
    first, second = instance_of(base), instance_of(base)
    assert isinstance(first, TrackInstance) and isinstance(second, TrackInstance)
    places = first.paths.places
    _require((places == second.paths.places).all(), name, "one seed gave two different paths. Use self.rng.")
    crossed = first.walls and len(first.walls.crossings(places[:-1].reshape(-1, 2), places[1:].reshape(-1, 2))[0])
    _require(not crossed, name, "a node went through a wall. Ask self.floor.clear before each step.")


def check_measurement(name: str | type, scenario: Source | None = None, overrides: Overrides | None = None) -> None:
    """Its Jacobian must agree with finite differences, and its simulated readings with its noise. `ekf` must run."""
    base = load(scenario or load(*PROBLEMS["tracks"]), {MEASUREMENT.key: [name], **(overrides or {})})
    model, rng = setup_of(base).measurements[0](), stream(0, "conformance")
    offsets, headings = rng.normal(0, 10, (2000, 3)), rng.uniform(-3, 3, 2000)
    predicted = model.predict(offsets, headings)
    _require(np.shape(predicted) == headings.shape, name, "predict must give one number for each row of offsets.")
    for given, found in zip(
        model.jacobian(offsets, headings), Measurement.jacobian(model, offsets, headings), strict=True
    ):
        _require(np.allclose(given, found, 1e-3, 1e-5), name, "its Jacobian is not the slope of its prediction.")
    _require(np.all(model.noise(predicted) > 0), name, "its noise must be over 0.")
    scatter = np.nanstd(model.difference(model.simulate(offsets, headings, rng), predicted) / model.noise(predicted))
    _require(0.8 < scatter < 1.25, name, f"its simulated readings scatter by {scatter:.2g} times its noise.")
    fault = _fault_in_estimates(base.replace({PROTOCOL.key: "ekf"}))
    _require(not fault, name, fault)


def _kind(role: Role, name: str | type) -> Any:
    return role.checked(name_of(name), name) if isinstance(name, type) else role.find(name)


def _with_protocol(name: str | type, scenario: Source | None, overrides: Overrides | None) -> Scenario:
    preset, settings = PROBLEMS[_kind(PROTOCOL, name).problem]
    base = load(preset, {**settings, "stop.rounds": 30}) if scenario is None else load(scenario)
    return base.replace({PROTOCOL.key: name, **(overrides or {})})


def _fault_in_estimates(scenario: Scenario) -> str:
    with one_thread():
        instance = instance_of(scenario)
        outcome, blind = outcome_of(scenario, instance), outcome_of(scenario, instance.without_truth())
    if outcome.record.diverged:
        return "its estimates blew up, or were not finite."
    if (lacking := instance.solvable & np.isnan(outcome.samples[-1, :, 0])).any():
        return f"{instance.layout.ids[lacking.argmax()]} ended with no estimate."
    if not _balanced(outcome.receptions):
        return f"the ledger does not balance: {outcome.receptions}."
    if blind.record.estimates[-1].tobytes() != outcome.record.estimates[-1].tobytes():
        return "a second run, with the truth removed, gave other estimates. Keep state in self, and use self.node.rng."
    return ""


def _check_network(name: str | type, base: Scenario, changes: Iterable[Overrides], arriving: bool = True) -> None:
    for change in changes:
        scenario = base.replace(change)
        with one_thread():
            instance = instance_of(scenario)
            first, second = outcome_of(scenario, instance), outcome_of(scenario, instance)
        counts, messages = first.receptions, first.record.total.messages
        _require(_balanced(counts), name, f"the ledger does not balance: {counts}.")
        same = (counts, first.record.costs) == (second.receptions, second.record.costs)
        _require(same, name, "one seed gave two different runs. Keep state in self, and use its own generator.")
        if arriving:
            _require(sum(first.unsent.values()) < messages / 2, name, f"most messages were never sent: {first.unsent}.")
            _require(counts.delivered > counts.offered / 10, name, f"hardly a frame arrived: {counts.dropped}.")


def _balanced(counts: Receptions) -> bool:
    return (
        counts.in_flight >= 0 and counts.offered == counts.delivered + sum(counts.dropped.values()) + counts.in_flight
    )


def _title(name: str | type) -> str:
    return name.__name__ if isinstance(name, type) else name


def _require(holds: Any, name: str | type, fault: str) -> None:
    if not holds:
        raise AssertionError(f"{_title(name)}, {fault}")
