"""Makes an instance of nodes that move: from a motion model, or from a recording."""

from dataclasses import replace

import numpy as np

from netsim.errors import SettingError, counted, some
from netsim.streams import stream
from nodes import Agent, Belief, Tracker
from nodes.measurements.model import wrapped
from nodes.measurements.odometry import Coasting, Dynamics, Odometry, driven_along
from nodes.measurements.state import StateLayout
from nodes.measurements.tdoa import Tdoa
from protocols.central import Solver
from protocols.tracking.fusion import WALKING
from protocols.tracking.observations import Observation
from scenarios.inputs.layout import Layout
from scenarios.inputs.recording import Recording, from_zero
from scenarios.inputs.room import Room
from scenarios.schema import limits
from scenarios.schema.moving import MeasureSettings
from scenarios.schema.setup import Setup
from scenarios.world.gaps import Gaps
from scenarios.world.groups import with_groups
from scenarios.world.heights import Heights
from scenarios.world.light import light_models
from scenarios.world.mixed_measurements import require_positions
from scenarios.world.ranges import layout_of
from scenarios.world.recorded_ranges import OBSERVER, OTHER, TIME, VALUES, range_noise, resting_positions
from scenarios.world.recording_corrections import measured_data, recorded
from scenarios.world.sensor import Sensor, models_of
from scenarios.world.simulated_paths import floor_of, simulated_paths
from scenarios.world.streams import measured_odometry
from scenarios.world.tracks import TrackInstance
from scenarios.world.trajectories import Moving
from scenarios.world.walls import floor_plan

KNOWN_POSE_SIGMA = 1e-2  # the standard deviation of an initial pose that a node is told, in metres and radians
GUESS_SIGMA = 1.0  # the standard deviation of a guess in a nodes file, in metres
UNKNOWN_HEIGHT_SIGMA = 10.0  # the same for the height, where the guess has none
LEAST_SCORED_SHARE = 0.75  # scoring stops where the first true path ends, if that is after this share of the recording
NOTABLE_GAP = 10.0  # seconds; a longer gap in a recording gets a warning


def track_instance(setup: Setup) -> TrackInstance:
    """Build the problem of moving nodes, from the scenario's recording or from its motion model."""
    if not issubclass(setup.protocol.kind, Tracker | Agent | Solver):
        problem = "must be a subclass of netsim.Agent or netsim.Tracker, as these nodes move."
        raise SettingError("protocol.name", f"{setup.protocol.name} {problem}")
    return _replayed(setup) if setup.settings.recording else _simulated(setup)


def _simulated(setup: Setup) -> TrackInstance:
    settings = setup.settings
    assert settings.motion is not None
    if settings.light and settings.light.readings is not None:
        raise SettingError(
            "light.readings", "are of units that stand still, and cannot stand beside [motion]. Remove one of them."
        )
    room = Room(settings.light, settings.seed) if settings.light else None
    layout = with_groups(room.layout, settings.groups) if room else layout_of(setup)
    require_positions(layout)
    _check_movers(setup, layout)
    notes = list(layout.notes)
    walls = floor_plan(setup, notes)
    if settings.light and room:
        models, owners = light_models(settings.light, room)
        sensor = Sensor(models, walls, owners)
    else:
        sensor = Sensor.of(setup, layout, walls)
    paths, heights = simulated_paths(setup, layout, floor_of(setup, layout, room, walls, notes), notes)
    times = paths.step * np.arange(len(paths.places))
    dynamics = _coasting(setup, paths, heights)
    initial = {}
    with_odometry = paths.movers.tolist() if settings.motion.odometry else []
    for column, node in enumerate(with_odometry):
        rng = stream(settings.seed, "odometry", node)
        noise = np.array(settings.measure.odometry_noise)
        places = paths.places[:, column, :2]
        odometry, paths.headings[:, column] = driven_along(times, places, noise, rng)
        dynamics[node] = _with_height(odometry, setup, heights)
        x, y, heading = np.append(places[0], paths.headings[0, column]) + rng.normal(0, KNOWN_POSE_SIGMA, 3)
        z = paths.resting[node, 2] + rng.normal(0, KNOWN_POSE_SIGMA)
        initial[node] = _told(np.array([x, y, z, heading]), dynamics[node].layout)
    notes += heights.warnings(paths.resting[:, 2])
    duration = settings.motion.duration
    instance = _instance(setup, layout, notes, paths, duration, sensor, dynamics=dynamics, initial=initial)
    return replace(instance, room=room)


def _coasting(setup: Setup, paths: Moving, heights: Heights) -> dict[int, Dynamics]:
    """Give every moving node the model of motion that needs no odometry."""
    coasting = Coasting(setup.settings.measure.acceleration, dimensions=3 if heights.estimated else 2)
    return dict.fromkeys(paths.movers.tolist(), coasting)


def _with_height(odometry: Odometry, setup: Setup, heights: Heights) -> Odometry:
    return replace(odometry, vertical_acceleration=setup.settings.measure.acceleration if heights.estimated else None)


def _told(pose: np.ndarray, layout: StateLayout) -> Belief:
    """Return the belief of a node with odometry that is told its x, y, z and heading. The z may be NaN."""
    state = np.nan_to_num(pose) @ layout.pose_jacobian
    sigmas = np.full(layout.size, KNOWN_POSE_SIGMA)
    if layout.velocity is not None:
        sigmas[layout.velocity] = WALKING
    if layout.height is not None and np.isnan(pose[2]):
        sigmas[layout.height] = UNKNOWN_HEIGHT_SIGMA
    return Belief(state, np.diag(sigmas**2), 0.0)


def _replayed(setup: Setup) -> TrackInstance:
    settings = setup.settings
    assert settings.recording is not None
    recording = from_zero(recorded(setup, models_of(setup)))
    layout = recording.layout
    notes = list(recording.notes)
    rows = recording.readings
    _check_movers(setup, layout)
    movers = np.flatnonzero(~layout.is_anchor)
    duration = replay_duration(setup, recording)
    if not 1e-3 <= duration <= limits.DURATION:
        raise SettingError(
            "recording.path",
            f"its readings span {duration:g} s, and a replay takes 0.001 to {limits.DURATION:g} s. Check that all "
            "its files have one clock.",
        )
    rows = _within(rows, duration)
    tdoa_rows = _within(recording.tdoa, duration)
    heights = Heights.recorded(settings, layout, recording.paths)
    heights.require_z_axis()
    if heights.followed and layout.dimensions == 2:
        layout = _with_unknown_z(layout)
    resting = resting_positions(layout, [] if heights.estimated else notes)
    dimensions = 3 if heights.followed else 2
    paths = Moving.recorded(recording.paths, movers, resting, duration, settings.network.radius, dimensions)
    _limit_scoring(paths, recording, duration, notes)
    without_z = [layout.ids[node] for node in movers if node in recording.paths and node not in heights.by_node]
    if heights.estimated and without_z:
        notes.append(f"The true paths of {some(without_z)} have no z, so their errors are horizontal.")

    sigma = None
    if settings.ranging.sigma is None and (len(tdoa_rows) or not np.isnan(rows[:, VALUES]).all()):
        sigma, how = range_noise(rows, resting, layout.is_anchor, 3 if heights.estimated else 2)
        notes.append(f"No ranging.sigma is stated, so the filters take {sigma:.2g} m, {how}.")
    dynamics = _coasting(setup, paths, heights)
    initial = {}
    for node in dynamics.keys() & recording.odometry.keys():
        odometry_rows = measured_odometry(recording.odometry[node])
        odometry = Odometry(odometry_rows, np.array(settings.measure.odometry_noise))
        dynamics[node] = _with_height(odometry, setup, heights)
        pose = paths.true_poses(np.zeros(1))[0, movers.searchsorted(node)]
        x, y, z, heading = pose
        if not np.isnan([x, y, heading]).any():
            initial[node] = _told(np.array([x, y, z, wrapped(heading)]), dynamics[node].layout)
    gaps = gaps_of(recording, duration)
    notes += gaps.warnings(layout.ids)
    if recording.odometry and not gaps.by_node:
        notes += _gap_warnings(np.sort(np.concatenate([rows[:, TIME], tdoa_rows[:, TIME]])))
    notes += heights.warnings(resting[:, 2])
    sensor = Sensor.of(setup, layout, floor_plan(setup, notes), sigma)
    instance = _instance(setup, layout, notes, paths, duration, sensor, dynamics=dynamics, initial=initial)

    values = rows[:, VALUES:]
    sightings = instance.sightings(
        rows[:, TIME].tolist(), rows[:, OTHER].astype(int), tuple(range(values.shape[1])), values
    )
    observers = rows[:, OBSERVER].astype(int).tolist()
    log: list[tuple[int, Observation]] = list(zip(observers, sightings, strict=True))
    if len(tdoa_rows):
        log += _recorded_tdoa(tdoa_rows, resting, sensor)
        log.sort(key=lambda entry: entry[1].time)
    measured = measured_data(setup, replace(recording, readings=rows, tdoa=tdoa_rows), heights.followed)
    return replace(instance, simulated=False, log=log, gaps=gaps, origin=recording.origin, measured=measured)


def gaps_of(recording: Recording, duration: float) -> Gaps:
    """Find where the moving nodes have no measurement. Those with odometry always have one."""
    rows = np.vstack([_within(table[:, :VALUES], duration) for table in (recording.readings, recording.tdoa)])
    nodes = [node for node in np.flatnonzero(~recording.layout.is_anchor).tolist() if node not in recording.odometry]
    return Gaps.of(rows[:, TIME], rows[:, [OBSERVER, OTHER]].astype(int), nodes, duration)


def replay_duration(setup: Setup, recording: Recording) -> float:
    """Return the seconds to replay of a recording whose times count from 0."""
    assert setup.settings.recording is not None
    end = max(table[-1, TIME] for table in (recording.readings, recording.tdoa) if len(table))
    return min(setup.settings.recording.duration or np.inf, end)


def _within(rows: np.ndarray, duration: float) -> np.ndarray:
    return rows[(rows[:, TIME] >= 0) & (rows[:, TIME] <= duration)]


def _with_unknown_z(layout: Layout) -> Layout:
    unknown = np.full((len(layout.ids), 1), np.nan)
    return replace(layout, positions=np.hstack([layout.positions, unknown]), starts=np.hstack([layout.starts, unknown]))


def _recorded_tdoa(rows: np.ndarray, resting: np.ndarray, sensor: Sensor) -> list[tuple[int, Tdoa]]:
    """Make an observation of each row of `Recording.tdoa`. Each is taken to have an independent error."""
    nodes = rows[:, OBSERVER].astype(int)
    pairs = rows[:, None, 2:4].astype(int)
    values = rows[:, 4:]
    sigmas = sensor.path_noise(nodes[:, None], pairs[:, 0], np.zeros((len(rows), 2)))
    covariances = (sigmas**2).mean(axis=1)[:, None, None]
    observations = map(Tdoa, rows[:, TIME].tolist(), pairs, resting[pairs], values, covariances)
    return list(zip(nodes.tolist(), observations, strict=True))


def _gap_warnings(times: np.ndarray) -> list[str]:
    """Warn of long stretches of a recording in which nothing but odometry was measured."""
    intervals = np.diff(times)
    usual_interval = np.median(np.diff(times, prepend=0))
    gaps = np.flatnonzero(intervals > max(NOTABLE_GAP, 10 * usual_interval))
    if not len(gaps):
        return []
    longest = gaps[intervals[gaps].argmax()]
    return [
        f"The recording has {counted(len(gaps), 'gap')} with no measurements, the longest from "
        f"{times[longest]:.0f} to {times[longest + 1]:.0f} s."
    ]


def _limit_scoring(paths: Moving, recording: Recording, duration: float, notes: list[str]) -> None:
    """Stop scoring where the first true path ends, if that is late in the recording, and warn if nothing is scored."""
    if not recording.paths:
        return
    end_times = {node: rows[-1, TIME] for node, rows in recording.paths.items()}
    first_to_end = min(end_times, key=lambda node: end_times[node])
    end = end_times[first_to_end]
    if LEAST_SCORED_SHARE * duration < end < duration - NOTABLE_GAP:
        paths.known[int(end / paths.step) :] = False
        notes.append(
            f"Errors are taken until {end:.0f} s, where the true path of {recording.layout.ids[first_to_end]} ends, "
            "so that they are over the same nodes throughout."
        )
    if not paths.known.any():
        notes.append(
            "The true paths do not overlap the measurements in time, so no errors can be computed. Check that both "
            "have one clock."
        )


def _check_movers(setup: Setup, layout: Layout) -> None:
    if setup.settings.recording:
        key = "recording.path"
    elif setup.settings.network.layout:
        key = "network.unknowns"
    else:
        key = "motion"
    if len(layout.ids) > limits.TRACKED_NODES:
        raise SettingError(
            key,
            f"makes {len(layout.ids):,} nodes, and where nodes move the limit is {limits.TRACKED_NODES:,}. Use fewer.",
        )
    if layout.is_anchor.all():
        raise SettingError(key, "every node is an anchor, so none can move. Unmark some.")


def _at_rest(setup: Setup, guess: np.ndarray) -> Belief:
    """Return the belief of a node that knows only this guess of its position, in metres."""
    network = setup.settings.network
    sigmas = np.full(len(guess), GUESS_SIGMA)
    if network.start_error is not None:  # a simulated guess has a uniformly distributed error
        widths = np.array([network.start_error, network.start_error, network.height_error])
        sigmas = np.maximum(widths[: len(guess)] / np.sqrt(3), KNOWN_POSE_SIGMA)
    sigmas[np.isnan(guess)] = UNKNOWN_HEIGHT_SIGMA
    state = np.append(np.nan_to_num(guess), np.zeros(len(guess)))
    return Belief(state, np.diag(np.append(sigmas, np.full(len(guess), WALKING))) ** 2, 0.0)


def _instance(
    setup: Setup,
    layout: Layout,
    notes: list[str],
    paths: Moving,
    duration: float,
    sensor: Sensor,
    *,
    dynamics: dict[int, Dynamics],
    initial: dict[int, Belief],
) -> TrackInstance:
    """Assemble the instance. A node without odometry starts at rest at its guess, if it has one."""
    settings = setup.settings
    for node, node_dynamics in dynamics.items():
        has_guess = not np.isnan(layout.starts[node, 0])
        if node not in initial and isinstance(node_dynamics, Coasting) and has_guess:
            initial[node] = _at_rest(setup, layout.starts[node, : node_dynamics.dimensions])
    layout = replace(layout, positions=paths.at(0.0)[:, : layout.dimensions])
    pairs = paths.pairs
    if settings.ranging.method and sensor.range_kind is None:
        raise SettingError("ranging.method", 'needs "range" among measure.kinds. Add it, or remove this key.')
    return TrackInstance(
        layout=layout,
        pairs=pairs,
        lengths=layout.distances(pairs),
        known_heights=False,
        notes=notes,
        simulated=True,
        walls=sensor.walls,
        paths=paths,
        duration=duration,
        cooperate=(settings.light or settings.network).cooperate,
        measure=_measure_settings(setup),
        sensor=sensor,
        dynamics=dynamics,
        initial=initial,
    )


def _measure_settings(setup: Setup) -> MeasureSettings:
    """Return [measure] with the `nearest` that a ranging scheme keeps to, so that the reference measures alike."""
    measure = setup.settings.measure
    scheme = setup.scheme.kind if setup.scheme else None
    if scheme and not scheme.chooses_nearest:
        return measure.model_copy(update={"nearest": None})
    if scheme and scheme.measures == "range":
        return measure.model_copy(update={"nearest": measure.nearest or scheme.USUAL_TARGETS})
    if scheme:  # a server of TDoA keeps the earliest arrivals
        return measure.model_copy(update={"choice": "distance"})
    return measure
