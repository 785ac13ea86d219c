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
    """Check that a protocol behaves under every schedule, at 0 and at 30 % loss.

    Every node must end with a finite estimate, and every reception must be accounted for. A second run with the truth
    removed must give the same estimates. That also reveals state shared between nodes, and unseeded randomness.

    Args:
        name: The class, its name in `netsim list`, or `FILE.py:CLASS`.
        scenario: The scenario to try it on. The default is a small one that suits it.
        overrides: Scenario keys to change, such as its own parameters.

    Raises:
        AssertionError: For the first fault that is found.

    Examples:
        ```python
        netsim.check_protocol("examples/circles.py:Circles")
        ```
    """
    base = _with_protocol(name, scenario, overrides)
    for mode, loss in product(SCHEDULES, (0.0, 0.3)):
        fault = _fault_in_estimates(base.replace({"schedule.mode": mode, "link.loss": loss}))
        _require(not fault, name, f"{mode}, {100 * loss:.0f} % loss: {fault}")


def check_solver(name: str | type, scenario: Source | None = None, overrides: Overrides | None = None) -> None:
    """Check that a solver gives every node a finite estimate, and the same one again with the truth removed.

    Args:
        name: The class, its name in `netsim list`, or `FILE.py:CLASS`.
        scenario: The scenario to try it on. The default is a small one that suits it.
        overrides: Scenario keys to change, such as its own parameters.

    Raises:
        AssertionError: For the first fault that is found.

    Examples:
        ```python
        netsim.check_solver("mds-map")
        ```
    """
    base = _with_protocol(name, scenario, overrides)
    _require(issubclass(setup_of(base).protocol.kind, Solver), name, "it is no netsim.Solver. Use check_protocol.")
    fault = _fault_in_estimates(base)
    _require(not fault, name, fault)


def check_phy(name: str | type, scenario: Source | None = None, overrides: Overrides | None = None) -> None:
    """Check that a physical layer has sound times and powers, and that it carries frames under `csma`.

    Its times must be positive, its powers must not be negative, and a longer frame must take longer.

    Args:
        name: The class, its name in `netsim list`, or `FILE.py:CLASS`.
        scenario: The scenario to try it on. The default is a small one that suits it.
        overrides: Scenario keys to change, such as its own parameters.

    Raises:
        AssertionError: For the first fault that is found.

    Examples:
        ```python
        netsim.check_phy("uwb")
        ```
    """
    default = load("light-room", {"stop.rounds": 30}) if _kind(PHY, name).needs_light else ROOM
    base = load(scenario or default, {PHY.key: name, MAC.key: "csma", **(overrides or {})})
    choice = setup_of(base).phy
    assert choice is not None
    try:
        phy = choice()
        times = np.array([phy.airtime(size) for size in range(ACK_BYTES, phy.largest_frame + 1)])
        has_known_modulation = phy.modulation in MODULATIONS
        powers = [value for value in vars(phy.draw).values() if value is not None]
    except AttributeError as error:
        raise AssertionError(f"{_title(name)}, it lacks {error.name}. Define it.") from None
    _require(has_known_modulation, name, f"its modulation must be one of {', '.join(MODULATIONS)}.")
    grows = 0 < times[0] < times[-1] < np.inf and min(np.diff(times)) >= 0
    _require(grows, name, "its airtime must grow with size.")
    _require(phy.symbol > 0 and min(powers) >= 0, name, "its symbol must be over 0, and its draw 0 or more.")
    _check_network(name, base, [{}])


def check_arbiter(name: str | type, scenario: Source | None = None, overrides: Overrides | None = None) -> None:
    """Check that an arbitration scheme carries a light load.

    Most messages must leave their queues, and some must arrive. It is tried without loss, at 30 % loss and, on the
    default scenario, with a node that crashes.

    Args:
        name: The class, its name in `netsim list`, or `FILE.py:CLASS`.
        scenario: The scenario to try it on. The default is a small one that suits it.
        overrides: Scenario keys to change, such as its own parameters.

    Raises:
        AssertionError: For the first fault that is found.

    Examples:
        ```python
        netsim.check_arbiter("examples/slotted_aloha.py:SlottedAloha")
        ```
    """
    base = load(scenario or load(ROOM, {PHY.key: "ieee802154"}), {MAC.key: name, **(overrides or {})})
    changes: list[Overrides] = [{}, {"link.loss": 0.3}]
    if scenario is None:
        changes.append(CRASH)
        suggested_period = outcome_of(base, instance_of(base)).suggested_period
        if suggested_period:
            base = base.replace({"schedule.period": suggested_period})
    _check_network(name, base, changes)


def check_channel(name: str | type, scenario: Source | None = None, overrides: Overrides | None = None) -> None:
    """Check that with a channel model every reception is accounted for, and one seed always gives the same run.

    By default, the model is tried on a radio, and also on the ideal link if it suits that.

    Args:
        name: The class, its name in `netsim list`, or `FILE.py:CLASS`.
        scenario: The scenario to try it on. The default is a small one that suits it.
        overrides: Scenario keys to change, such as its own parameters.

    Raises:
        AssertionError: For the first fault that is found.

    Examples:
        ```python
        netsim.check_channel("examples/two_ray.py:TwoRay", overrides={"channel.height": 0.5})
        ```
    """
    radio = {PHY.key: "ieee802154", MAC.key: "csma"}
    base = load(scenario or load(ROOM, radio), {CHANNEL.key: name, **(overrides or {})})
    changes: list[Overrides] = [{}]
    if scenario is None and _kind(CHANNEL, name).suits(None):
        ideal_link = {PHY.key: None, MAC.key: None}
        changes.append(ideal_link)
    _check_network(name, base, changes, must_deliver=False)


def check_motion(name: str | type, scenario: Source | None = None, overrides: Overrides | None = None) -> None:
    """Check that a motion model's paths are finite, cross no wall, and are always the same for one seed.

    Args:
        name: The class, its name in `netsim list`, or `FILE.py:CLASS`.
        scenario: The scenario to try it on. The default is a small one that suits it.
        overrides: Scenario keys to change, such as its own parameters.

    Raises:
        AssertionError: For the first fault that is found.

    Examples:
        ```python
        netsim.check_motion("waypoint")
        ```
    """
    base = load(scenario or load("robots", WALLED), {MOTION.key: name, **(overrides or {})})
    first = instance_of(base)
    second = instance_of(base)
    assert isinstance(first, TrackInstance) and isinstance(second, TrackInstance)
    places = first.paths.places
    _require((places == second.paths.places).all(), name, "one seed gave two different paths. Use self.rng.")
    if first.walls:
        step_starts = places[:-1, :, :2].reshape(-1, 2)
        step_ends = places[1:, :, :2].reshape(-1, 2)
        crossing_steps, *_ = first.walls.crossings(step_starts, step_ends)
        _require(len(crossing_steps) == 0, name, "a node went through a wall. Ask self.floor.clear before each step.")


def check_measurement(name: str | type, scenario: Source | None = None, overrides: Overrides | None = None) -> None:
    """Check that a kind of measurement is consistent with itself, and that `ekf` runs with it.

    Its Jacobian must agree with finite differences, and its simulated measurements must scatter as its `noise` says.

    Args:
        name: The class, its name in `netsim list`, or `FILE.py:CLASS`.
        scenario: The scenario to try it on. The default is a small one that suits it.
        overrides: Scenario keys to change, such as its own parameters.

    Raises:
        AssertionError: For the first fault that is found.

    Examples:
        ```python
        netsim.check_measurement("examples/elevation.py:Elevation")
        ```
    """
    base = load(scenario or load(*PROBLEMS["tracks"]), {MEASUREMENT.key: [name], **(overrides or {})})
    model = setup_of(base).measurements[0]()
    rng = stream(0, "conformance")
    offsets = rng.normal(0, 10, (2000, 3))
    headings = rng.uniform(-3, 3, 2000)
    predicted = model.predict(offsets, headings)
    _require(np.shape(predicted) == headings.shape, name, "predict must give one number for each row of offsets.")
    jacobians = model.jacobian(offsets, headings)
    finite_differences = Measurement.jacobian(model, offsets, headings)
    for jacobian, expected in zip(jacobians, finite_differences, strict=True):
        agrees = np.allclose(jacobian, expected, rtol=1e-3, atol=1e-5)
        _require(agrees, name, "its Jacobian is not the derivative of its prediction.")
    _require(np.all(model.noise(predicted) > 0), name, "its noise must be over 0.")
    residuals = model.difference(model.simulate(offsets, headings, rng), predicted)
    scatter = np.nanstd(residuals / model.noise(predicted))
    _require(0.8 < scatter < 1.25, name, f"its simulated measurements scatter by {scatter:.2g} times its noise.")
    fault = _fault_in_estimates(base.replace({PROTOCOL.key: "ekf"}))
    _require(not fault, name, fault)


def _kind(role: Role, name: str | type) -> Any:
    return role.checked(name_of(name), name) if isinstance(name, type) else role.find(name)


def _with_protocol(name: str | type, scenario: Source | None, overrides: Overrides | None) -> Scenario:
    preset, settings = PROBLEMS[_kind(PROTOCOL, name).problem]
    base = load(preset, {**settings, "stop.rounds": 30}) if scenario is None else load(scenario)
    return base.replace({PROTOCOL.key: name, **(overrides or {})})


def _fault_in_estimates(scenario: Scenario) -> str:
    """Run the scenario with and without the truth, and return what is wrong, or "" if nothing is."""
    with one_thread():
        instance = instance_of(scenario)
        outcome = outcome_of(scenario, instance)
        without_truth = outcome_of(scenario, instance.without_truth())
    if outcome.record.diverged:
        return "its estimates blew up, or were not finite."
    final_estimates = outcome.samples[-1]
    unlocalized = instance.solvable & np.isnan(final_estimates[:, 0])
    if unlocalized.any():
        return f"{instance.layout.ids[unlocalized.argmax()]} ended with no estimate."
    if not _balanced(outcome.receptions):
        return f"the ledger does not balance: {outcome.receptions}."
    if without_truth.record.estimates[-1].tobytes() != outcome.record.estimates[-1].tobytes():
        return "a second run, with the truth removed, gave other estimates. Keep state in self, and use self.node.rng."
    return ""


def _check_network(name: str | type, base: Scenario, changes: Iterable[Overrides], must_deliver: bool = True) -> None:
    """Run the scenario twice with each change, and check what the network did with the messages."""
    for change in changes:
        scenario = base.replace(change)
        with one_thread():
            instance = instance_of(scenario)
            first = outcome_of(scenario, instance)
            second = outcome_of(scenario, instance)
        counts = first.receptions
        messages = first.record.total.messages
        _require(_balanced(counts), name, f"the ledger does not balance: {counts}.")
        same = counts == second.receptions and first.record.costs == second.record.costs
        _require(same, name, "one seed gave two different runs. Keep state in self, and use its own generator.")
        if must_deliver:
            _require(sum(first.unsent.values()) < messages / 2, name, f"most messages were never sent: {first.unsent}.")
            _require(counts.delivered > counts.offered / 10, name, f"hardly a frame arrived: {counts.dropped}.")


def _balanced(counts: Receptions) -> bool:
    accounted_for = counts.delivered + sum(counts.dropped.values()) + counts.in_flight
    return counts.in_flight >= 0 and counts.offered == accounted_for


def _title(name: str | type) -> str:
    return name.__name__ if isinstance(name, type) else name


def _require(holds: Any, name: str | type, fault: str) -> None:
    if not holds:
        raise AssertionError(f"{_title(name)}, {fault}")
