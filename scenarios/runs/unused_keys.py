"""Names each key that the user set and that has no effect on the run, with the reason.

Each function in `RULES` covers one topic. It yields the keys that do nothing in this run, whether or not they were
set. The first reason that covers a key is the one that the user reads.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

from netsim.mac.arbiter import Arbiter
from netsim.phy.layer import Radio
from nodes.measurements.odometry import Odometry
from nodes.measurements.tdoa import Tdoa
from nodes.reactive import only_reacts
from nodes.tracker import Tracker
from scenarios.runs.key_rules import Run, Unused, keys_in
from scenarios.runs.outcome import Outcome
from scenarios.runs.unused_ranging_keys import EXCHANGE_KEYS, ranging_rules, scheme_rules
from scenarios.schema.catalogue import MAC, MEASUREMENT, MOTION, PROTOCOL
from scenarios.schema.files import is_mrclam
from scenarios.schema.scenario import Scenario, dropped_keys, setup_of, users_keys
from scenarios.schema.settings import LAYOUT_KEYS
from scenarios.schema.setup import declared
from scenarios.world.instance import Instance
from scenarios.world.mixed_measurements import ReadingsInstance
from scenarios.world.static import StaticInstance
from scenarios.world.tracks import TrackInstance

RETRY_KEYS = keys_in("schedule", "on_loss", "retries", "retry_timeout", "patience")
WAKE_KEYS = keys_in("schedule", "wake", "wake_jitter")
QUEUE_KEYS = keys_in("link", "ack", "ack_retries", "queue", "replace")
DELIVERY_KEYS = keys_in(
    "link", "latency", "jitter", "loss", "burst", "burst_time", "trace", "trace_channel", "trace_speed"
)
SIGNAL_KEYS = [
    *keys_in("radio", "power", "channel", "exponent", "noise_figure", "interference_radius", "capture"),
    *keys_in("radio", "fading", "rician_k", "coherence_time", "shadowing", "shadowing_distance"),
]
GROSS_ERROR_KEYS = keys_in("ranging", "nlos", "nlos_bias", "nlos_mean", "outliers", "outlier_max")


def unused_key_warnings(scenario: Scenario, instance: Instance, outcome: Outcome | None) -> list[str]:
    """One sentence for each reason why some of the user's keys have no effect.

    Args:
        scenario: Says which keys the user set.
        instance: The scenario's problem.
        outcome: The run or a trial of it, or None if nothing was simulated.
    """
    run = Run(setup_of(scenario), instance, outcome)
    reasons: dict[str, str] = {}
    for rule in RULES:
        for unused in rule(run):
            for key in unused.keys:
                reasons.setdefault(key, unused.reason)
    rank = {key: position for position, key in enumerate(reasons)}

    names_by_reason = defaultdict(list)
    for name, key in _candidates(scenario, run).items():
        if covering := [each for each in _enclosing_keys(key) if each in reasons]:
            names_by_reason[reasons[min(covering, key=rank.__getitem__)]].append(name)
    if dropped := dropped_keys(scenario):
        names_by_reason["no model of this run has such a parameter"] = dropped
    return [_sentence(names, reason) for reason, names in names_by_reason.items()]


def schedule_applies(scenario: Scenario, outcome: Outcome) -> bool:
    """Whether the protocol acts on a schedule, and not only on messages, timers or recorded measurements."""
    run = Run(setup_of(scenario), outcome.instance, outcome)
    return not any("schedule.mode" in unused.keys for unused in _schedule(run))


def unused_keys(scenario: Scenario, instance: Instance) -> set[str]:
    """The keys and sections that would have no effect on this scenario's run, whether or not they were set."""
    run = Run(setup_of(scenario), instance, None)
    return {key for rule in RULES for unused in rule(run) for key in unused.keys}


def _candidates(scenario: Scenario, run: Run) -> dict[str, str]:
    """The key behind each name that a warning may give. A column of the nodes file follows the rules of a group."""
    candidates = {key: key for key in users_keys(scenario)}
    for column in run.instance.layout.own:
        if all(getattr(group, column) is None for group in run.settings.groups):
            candidates[f"The nodes' own {column}"] = f"groups.{column}"
    return candidates


def _enclosing_keys(key: str) -> Iterator[str]:
    """For `faults[2].at`: itself, `faults[2]`, and both without the number."""
    while key:
        yield key
        yield re.sub(r"\[\d+\]", "", key)
        key = key.rpartition(".")[0]


def _sentence(names: list[str], reason: str) -> str:
    first, *others = names
    if not others:
        return f"{first} has no effect, as {reason}."
    *middle, last = [name.replace("The ", "the ") for name in others]
    return f"{', '.join([first, *middle])} and {last} have no effect, as {reason}."


def _centralized_solver(run: Run) -> Iterator[Unused]:
    if not run.centralized:
        return
    reason = f"{run.protocol} is a centralized solver, for which no communication is simulated"
    yield Unused(["link", "radio", "channel", "groups.power", "groups.battery", "measure.sleep"], reason)
    yield Unused([*EXCHANGE_KEYS, *RETRY_KEYS], reason)
    if not (run.tracks and run.setup.scheme):  # there, the scheme says what is measured, and when
        yield Unused(["ranging.method"], reason)
    yield Unused(
        [*keys_in("clock", "compute", "slow", "slowdown"), *keys_in("network", "start_from", "start_rounds")], reason
    )
    yield Unused(keys_in("stop", "rounds", "quiet", "least_sends"), reason)
    if not (run.tracks and run.instance.simulated):  # there, the schedule says when nodes measure
        yield Unused(["schedule", "clock", "groups.period"], reason)
    yield Unused(run.faults_of("outage", "partition", "move", "restart"), reason)
    if run.instance.problem == "source" and not run.settings.network.degree:
        yield Unused(["network.radius"], reason)
    if run.instance.problem == "light":
        yield Unused(["light.units.start"], f"{run.protocol} chooses its own start values")


def _motion(run: Run) -> Iterator[Unused]:
    if run.moving:
        reason = "a run in which something moves lasts a set time, and is judged over all of it"
        yield Unused(keys_in("stop", "rounds", "tolerance"), reason)
        if run.settings.schedule.mode == "barrier":
            reason = 'what moves does not wait for a round to end, so "barrier" acts as "sync"'
            yield Unused(keys_in("schedule", "mode", "patience"), reason)
    if run.tracks is None:
        keys = keys_in("measure", "nearest", "choice", "timeout", "sleep", "odometry_noise", "acceleration")
        keys += keys_in("recording", "truth", "time_unit", "height")
        yield Unused(
            [*keys, "motion.odometry", "recording.duration", "recording.dimensions"],
            "the nodes that measure are static",
        )
        return
    yield Unused(["stop.reference"], "the reference of moving nodes is always joint-ekf")
    yield Unused(keys_in("ranging", "repeats", "attempts"), "a moving node tries each ranging exchange once")
    yield Unused(RETRY_KEYS, "moving nodes wait for nobody")
    if run.settings.ranging.method and run.setup.mac.name == "lpl":
        reason = 'moving nodes that range cannot wait for a sleeping radio, so "lpl" acts as "csma" with other draws'
        yield Unused(keys_in("link", "mac", "check_rate", "backoff", "wake_level"), reason)
    yield Unused(["link.slots"], "any two moving nodes may meet, so no two can share a slot")
    heights = ["network.known_heights", "light.known_heights", "light.units.height"]
    knows_heights = all(dynamics.layout.height is None for dynamics in run.tracks.dynamics.values())
    if knows_heights:
        yield Unused([*heights, "network.height_error"], "these moving nodes keep their height, and know it")
    yield Unused(heights, "these moving nodes estimate their height")
    yield Unused(["light.noise"], "the noise of moving units is always Gaussian")
    if run.tracks.measure.nearest is None:
        yield Unused(["measure.choice"], "measure.nearest is not set")
    if not run.tracks.can_choose_by_geometry:
        yield Unused(["measure.choice"], "geometry counts only for simulated ranges, with no angles beside them")
    has_odometry = [isinstance(dynamics, Odometry) for dynamics in run.tracks.dynamics.values()]
    if all(has_odometry):
        keys = ["network.start_error", "network.height_error", "light.units.start"]
        if knows_heights:
            keys.append("measure.acceleration")
        yield Unused(keys, "every moving node has odometry")
    if not any(has_odometry):
        yield Unused(["measure.odometry_noise"], "no node has odometry")


def _models_not_chosen(run: Run) -> Iterator[Unused]:
    """The schema has the parameters of every built-in model, whichever is chosen."""
    setup = run.setup
    if run.settings.light:
        yield Unused(["measure.kinds"], "the units of [light] measure light only")
    chosen = {MAC: [setup.mac], MOTION: [setup.motion] if setup.motion else [], MEASUREMENT: setup.measurements}
    for role, choices in chosen.items():
        in_force = {key for choice in choices for key in declared(role, choice.kind)}
        keys = [key for kind in role.built_in.values() for key in declared(role, kind) if key not in in_force]
        names = " and ".join(choice.name for choice in choices)
        yield Unused(keys, f"{role.key} is {names}, which has no such parameter")
    for choice in setup.measurements:
        if not _is_measured(run, choice.kind):
            keys = ["ranging", "groups.sigma"] if choice.name == "range" else declared(MEASUREMENT, choice.kind)
            yield Unused(keys, f"this run has no measurement of {choice.name}")
    kinds = [choice.name for choice in setup.measurements]
    if kinds == ["tdoa"] and not run.tracks:
        yield Unused(["network.cooperate"], "TDoA is measured between a tag and anchors only")
    if "range" not in kinds and "tdoa" not in kinds:
        yield Unused(["ranging", "groups.sigma"], "this run has no measurement of range")


def _is_measured(run: Run, kind: type) -> bool:
    """Whether the run has measurements of a kind that `Setup` lists. A recording may lack the column."""
    if run.settings.light:
        return False
    if not isinstance(run.instance, TrackInstance | ReadingsInstance):
        return True
    models = run.instance.sensor.models
    if run.tracks and run.tracks.log is not None:
        as_range = (run.tracks.sensor.range_kind or 0,)  # TDoA has the noise of [ranging]
        recorded = {
            index for _, seen in run.tracks.log for index in (as_range if isinstance(seen, Tdoa) else seen.kinds)
        }
        models = [models[index] for index in recorded]
    return any(isinstance(model, kind) for model in models)


def _input_files(run: Run) -> Iterator[Unused]:
    settings = run.settings
    network = settings.network
    recording = settings.recording
    if recording and is_mrclam(run.setup.files[recording.path]):
        keys = keys_in("recording", "truth", "topics", "time_unit", "height")
        yield Unused(["network.nodes", "ranging.unit", "columns.time", *keys], "an MRCLAM folder has a fixed format")
    if recording and all(choice.name in MEASUREMENT.built_in for choice in run.setup.measurements):
        recorded = {choice.name for choice in run.setup.measurements if _is_measured(run, choice.kind)}
        if recorded != set(settings.measure.kinds):
            yield Unused(["measure.kinds"], "the columns of a recording say what was measured")
    if recording:
        yield Unused(["measure.nearest", "ranging.noise"], "the measurements come from a recording")
    if recording and (run.centralized or not run.tracks):
        yield Unused(["network.radius"], "the recording says who measures whom")
    if not run.instance.simulated:
        yield Unused(GROSS_ERROR_KEYS, "the ranges were measured, and no error is added to them")
    else:
        yield Unused(["ranging.unit"], "no ranges are read from a file")
        if run.protocol in PROTOCOL.built_in:
            yield Unused(["measure.rss_at_1m"], "the simulation adds it, and the estimator takes it off again")

    has_paths = any(getattr(choice.parameters, "path", None) for choice in [run.setup.motion] if choice)
    has_light_readings = settings.light and settings.light.readings
    files_by_columns = {
        ("id", "x", "y", "z"): recording or network.nodes or has_paths,
        ("anchor", "anchor_value", "x0", "y0", "z0"): recording or network.nodes,
        ("from", "to"): recording or network.ranges or has_light_readings,
        ("range",): recording or network.ranges,
        ("bearing", "rss", "heading", "speed", "turn", "anchor_a", "anchor_b", "tdoa"): recording,
        ("time",): recording or has_paths,
        ("x1", "y1", "x2", "y2", "material"): isinstance(network.walls, str),
    }
    for columns, has_file in files_by_columns.items():
        if not has_file:
            yield Unused(keys_in("columns", *columns), "no file with such a column is read")


def _layout(run: Run) -> Iterator[Unused]:
    network = run.settings.network
    if network.layout is None:
        yield Unused(keys_in("network", *LAYOUT_KEYS), "the nodes come from a file")
    if isinstance(network.anchors, list):
        yield Unused(["network.placement"], "network.anchors gives the positions")
    if network.spacing and len(network.size) == 2 and not run.moving:
        yield Unused(["network.size"], "network.spacing takes its place")
    if run.instance.layout.dimensions == 2:
        yield Unused(keys_in("network", "known_heights", "height_error"), "the problem is 2-D")
    if network.known_heights:
        yield Unused(["network.height_error"], "network.known_heights is set")
    if run.instance.problem == "source":
        yield Unused(keys_in("network", "start_error", "height_error"), "sensors get no guess of where the source is")
    if run.setup.posed in ("readings", "tdoa"):
        yield Unused(["network.source"], "a source can be found from ranges only, and measure.kinds has others")
    if not network.start_from:
        yield Unused(["network.start_rounds"], "network.start_from is not set")


def _light(run: Run) -> Iterator[Unused]:
    light = run.settings.light
    if light is None:
        return
    if not light.hall and all(led.power for led in light.ceiling):
        yield Unused(["light.ceiling_power"], "every ceiling LED states its own")
    if not light.hall and all(led.power for unit in light.units for led in unit.leds):
        yield Unused(["light.unit_power"], "no unit's LED takes it")
    if light.sigma != "physical":
        yield Unused(["light.bandwidth"], 'light.sigma is not "physical"')
    if not light.known_heights:
        yield Unused(["light.units.height"], "light.known_heights is false")


def _link(run: Run) -> Iterator[Unused]:
    phy = run.setup.phy
    link = run.settings.link.model_dump()
    radio = run.settings.radio.model_dump()
    always_listens = run.setup.mac.kind.duty is Arbiter.duty
    if phy is None:
        yield Unused(QUEUE_KEYS, "the ideal link has no queue and no acknowledgements")
        yield Unused(["groups.battery", "measure.sleep"], "the ideal link draws no power")
    if phy is None or not issubclass(phy.kind, Radio):
        yield Unused(["groups.power", "link.wake_level"], "there is no radio")
    if run.outcome and not (cost := run.outcome.record.total).frames:
        reason = f"no node sent a frame in the {cost.time:.3g} s that were simulated"
        yield Unused(
            [*DELIVERY_KEYS, *QUEUE_KEYS, *keys_in("link", "inbox", "float_bits", "quantize"), "channel"], reason
        )
        yield Unused(run.faults_of("outage", "partition"), reason)
        if run.settings.recording:
            yield Unused(["network.radius"], reason)
        if always_listens:  # otherwise, who is in reach may decide who sleeps
            yield Unused([*SIGNAL_KEYS, "radio.sending_watts", "groups.power"], reason)
    if link["trace"]:
        yield Unused(["groups.power"], "link.trace is set")
    if not link["loss"]:
        yield Unused(keys_in("link", "burst", "burst_time"), "link.loss is 0")
    if not link["ack"]:
        yield Unused(["link.ack_retries"], "link.ack is false")
    if radio["fading"] != "rician":
        yield Unused(["radio.rician_k"], 'radio.fading is not "rician"')
    if not radio["shadowing"]:
        yield Unused(["radio.shadowing_distance"], "radio.shadowing is 0")
    scheme = run.setup.scheme
    sleeps_between_turns = run.tracks and (run.settings.measure.sleep or (scheme and scheme.name != "broadcast"))
    ranges_on_the_air = run.settings.ranging.method is not None
    if not ranges_on_the_air and not sleeps_between_turns:
        yield Unused(["radio.delayed_receive"], "no node ranges on the air or sleeps between its turns")
    elif not ranges_on_the_air and run.setup.mac.name in ("tdma", "token", "lpl"):
        yield Unused(["radio.delayed_receive"], f"no node listens through a back-off under {run.setup.mac.name}")
    if always_listens and not sleeps_between_turns:
        keys = keys_in("radio", "sleeping_watts", "waking_watts", "wake_time")
        if not (ranges_on_the_air and radio["delayed_receive"]):
            keys.append("radio.idle_watts")
        yield Unused(keys, f"the receiver is always on when link.mac is {run.setup.mac.name}")


def _schedule(run: Run) -> Iterator[Unused]:
    schedule = run.settings.schedule
    mode = "sync" if run.moving and schedule.mode == "barrier" else schedule.mode
    if only_reacts(run.setup.protocol.kind):
        reason = f"{run.protocol} only reacts to messages and timers"
        yield Unused([*RETRY_KEYS, "stop.quiet", "stop.least_sends"], reason)
        yield Unused(["link.replace"], f"no message of {run.protocol} takes the place of another")
        if not run.tracks:  # there, the schedule says when nodes measure
            yield Unused(WAKE_KEYS, reason)
        if not run.tracks and "period" not in run.instance.layout.own:
            yield Unused(["schedule.mode"], reason)
    ignores_ticks = getattr(run.setup.protocol.kind, "on_tick", None) is Tracker.on_tick
    if ignores_ticks and run.settings.recording and not run.settings.measure.sleep:
        reason = f"{run.protocol} acts when the recording has a measurement, and not on a schedule"
        yield Unused(["schedule.mode", *WAKE_KEYS], reason)
        if run.protocol in PROTOCOL.built_in:  # a user's protocol may set timers by its period
            yield Unused(["groups.period"], reason)
    if mode != "async":
        yield Unused([*WAKE_KEYS, "groups.period"], f"{schedule.mode} keeps all nodes to one timetable")
    if schedule.wake != "periodic" and not run.setup.scheme:
        yield Unused(["schedule.wake_jitter"], 'schedule.wake is not "periodic"')
    if mode != "sync":
        yield Unused(["schedule.on_loss"], 'schedule.mode is not "sync"')
    if mode != "barrier":
        yield Unused(["schedule.patience"], 'schedule.mode is not "barrier"')
    if mode == "barrier" or (mode, schedule.on_loss) == ("sync", "retry"):
        yield Unused(["link.replace"], "nodes wait for the message of every step, so none is replaced")
    if (mode, schedule.on_loss) != ("sync", "retry"):
        keys = ["retries"] if mode == "barrier" else ["retries", "retry_timeout"]
        yield Unused(keys_in("schedule", *keys), 'the schedule is not "sync" with on_loss = "retry"')
    if not run.settings.clock.slow:
        yield Unused(["clock.slowdown"], "clock.slow makes no node slow")
    others = run.faults_of("crash", "restart", "join", "outage", "partition")
    yield Unused([f"{fault}.surveyed" for fault in others], "only a move can be surveyed")


def _stop(run: Run) -> Iterator[Unused]:
    stop = run.settings.stop
    if stop.target_ratio or stop.target_rmse:
        yield Unused(["stop.tolerance"], "the target decides whether the run converged")
    reports_robust_fit = not run.moving and isinstance(run.instance, StaticInstance) and run.instance.has_outliers
    if not stop.target_ratio and reports_robust_fit:  # otherwise, "robust" adds that fit to the result
        yield Unused(["stop.reference"], "stop.target_ratio is not set")
    if stop.quiet is None:
        yield Unused(["stop.least_sends"], "stop.quiet is not set")


RULES = (
    _centralized_solver,
    scheme_rules,
    _motion,
    _models_not_chosen,
    _input_files,
    _layout,
    ranging_rules,
    _light,
    _link,
    _schedule,
    _stop,
)
