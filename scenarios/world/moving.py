"""Makes an instance of nodes that move: from a motion model, or from a recording."""

from dataclasses import replace

import numpy as np

from netsim.errors import RunError, SettingError, counted
from netsim.floor_plan import FloorPlan
from netsim.motion.model import Floor
from netsim.streams import stream
from nodes import Agent, Belief, Tracker
from nodes.measurements.model import wrapped
from nodes.measurements.odometry import Coasting, Dynamics, Odometry, driven_along
from protocols.central import Solver
from protocols.tracking.fusion import WALKING
from scenarios.inputs.layout import Layout
from scenarios.inputs.movement import read_movement
from scenarios.inputs.recording import Recording, from_zero
from scenarios.inputs.room import Room
from scenarios.schema import limits
from scenarios.schema.setup import Setup
from scenarios.world.groups import with_groups
from scenarios.world.light import light_models
from scenarios.world.mixed_measurements import require_positions
from scenarios.world.ranges import layout_of
from scenarios.world.recorded_ranges import OBSERVER, OTHER, TIME, VALUES, range_noise, resting_positions
from scenarios.world.recording_corrections import recorded
from scenarios.world.sensor import Sensor, models_of
from scenarios.world.tracks import TrackInstance
from scenarios.world.trajectories import Moving, in_space
from scenarios.world.walls import floor_plan

KNOWN_POSE_SIGMA = 1e-2  # the standard deviation of an initial pose that a node is told, in metres and radians
GUESS_SIGMA = 1.0  # the standard deviation of a guess in a nodes file, in metres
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
    paths = simulated_paths(setup, layout, floor_of(setup, layout, room, walls, notes))
    times = paths.step * np.arange(len(paths.places))
    dynamics: dict[int, Dynamics] = dict.fromkeys(paths.movers.tolist(), Coasting(settings.measure.acceleration))
    initial = {}
    with_odometry = paths.movers.tolist() if settings.motion.odometry else []
    for column, node in enumerate(with_odometry):
        rng = stream(settings.seed, "odometry", node)
        noise = np.array(settings.measure.odometry_noise)
        dynamics[node], paths.headings[:, column] = driven_along(times, paths.places[:, column], noise, rng)
        pose = np.append(paths.places[0, column], paths.headings[0, column]) + rng.normal(0, KNOWN_POSE_SIGMA, 3)
        initial[node] = Belief(pose, KNOWN_POSE_SIGMA**2 * np.eye(3), 0.0)
    duration = settings.motion.duration
    instance = _instance(setup, layout, notes, paths, duration, sensor, dynamics=dynamics, initial=initial)
    return replace(instance, room=room)


def floor_of(setup: Setup, layout: Layout, room: Room | None, walls: FloorPlan | None, notes: list[str]) -> Floor:
    """Return the area in which nodes move. They keep out of the layout's holes, and do not cross walls."""
    network = setup.settings.network
    if room:
        box = room.box[:, :2]
    else:
        box = np.array([[0.0, 0.0], network.size[:2]]) if network.layout else layout.positions[:, :2]
    edges = [] if walls is None else list(walls.ends)
    for x1, y1, x2, y2 in network.holes or []:
        corners = np.array([[x1, y1], [x2, y1], [x2, y2], [x1, y2], [x1, y1]])
        edges += [corners[k : k + 2] for k in range(4)]
    barriers = FloorPlan(np.array(edges), *np.zeros((3, len(edges)))) if edges else None
    movement = None
    path = getattr(setup.motion.parameters, "path", "") if setup.motion else None
    if path is not None and path in setup.files:
        movement, remarks = read_movement(setup.files[path])
        notes += remarks
    return Floor(box.min(axis=0), box.max(axis=0), barriers, movement)


def simulated_paths(setup: Setup, layout: Layout, floor: Floor) -> Moving:
    """The non-anchors move as the motion model says. They all face along x, until odometry gives them headings."""
    motion = setup.settings.motion
    assert motion is not None and setup.motion is not None
    movers = np.flatnonzero(~layout.is_anchor)
    steps = int(motion.duration / motion.step) + 2
    if len(movers) * steps > limits.PATH_POINTS:
        raise SettingError(
            "motion.duration",
            f"makes {len(movers) * steps:,} points of paths, past the limit of {limits.PATH_POINTS:,}. Shorten it, "
            "or raise motion.step.",
        )
    model = setup.motion(floor, stream(setup.settings.seed, "motion"))
    ids = [layout.ids[node] for node in movers]
    places = np.asarray(model.paths(ids, layout.positions[movers, :2], motion.step * np.arange(steps)), float)
    shape = (steps, len(movers), 2)
    if places.shape != shape or not np.isfinite(places).all():
        raise RunError(f"{setup.motion.kind.__name__}: paths() must return finite numbers, of shape {shape}.")
    return Moving(
        step=motion.step,
        movers=movers,
        resting=in_space(layout.positions),
        places=places,
        headings=np.zeros(shape[:2]),
        known=np.ones(shape[:2], bool),
        radius=setup.settings.network.radius,
    )


def _replayed(setup: Setup) -> TrackInstance:
    settings = setup.settings
    assert settings.recording is not None
    recording = from_zero(recorded(setup, models_of(setup)))
    layout = recording.layout
    notes = list(recording.notes)
    rows = recording.readings
    _check_movers(setup, layout)
    movers = np.flatnonzero(~layout.is_anchor)
    duration = min(settings.recording.duration or np.inf, rows[-1, TIME])
    if not 1e-3 <= duration <= limits.DURATION:
        raise SettingError(
            "recording.path",
            f"its readings span {duration:g} s, and a replay takes 0.001 to {limits.DURATION:g} s. Check that all "
            "its files have one clock.",
        )
    rows = rows[(rows[:, TIME] >= 0) & (rows[:, TIME] <= duration)]
    notes += _gap_warnings(rows[:, TIME])
    resting = resting_positions(layout, notes)
    paths = Moving.recorded(recording.paths, movers, resting, duration, settings.network.radius)
    _limit_scoring(paths, recording, duration, notes)

    sigma = None
    if settings.ranging.sigma is None and not np.isnan(rows[:, VALUES]).all():
        sigma, how = range_noise(rows, resting, layout.is_anchor)
        notes.append(f"No ranging.sigma is stated, so the filters take {sigma:.2g} m, {how}.")
    dynamics: dict[int, Dynamics] = dict.fromkeys(movers.tolist(), Coasting(settings.measure.acceleration))
    initial = {}
    for node in dynamics.keys() & recording.odometry.keys():
        odometry_rows = np.insert(recording.odometry[node], 2, 0.0, axis=1)
        dynamics[node] = Odometry(odometry_rows, np.array(settings.measure.odometry_noise))
        pose = paths.true_poses(np.zeros(1))[0, movers.searchsorted(node)]
        if not np.isnan(pose).any():
            x, y, _, heading = pose
            initial[node] = Belief(np.array([x, y, wrapped(heading)]), KNOWN_POSE_SIGMA**2 * np.eye(3), 0.0)
    sensor = Sensor.of(setup, layout, floor_plan(setup, notes), sigma)
    instance = _instance(setup, layout, notes, paths, duration, sensor, dynamics=dynamics, initial=initial)

    values = rows[:, VALUES:]
    sightings = instance.sightings(rows[:, TIME], rows[:, OTHER].astype(int), np.arange(values.shape[1]), values)
    observers = rows[:, OBSERVER].astype(int).tolist()
    return replace(instance, simulated=False, log=list(zip(observers, sightings, strict=True)))


def _gap_warnings(times: np.ndarray) -> list[str]:
    """Warn of long stretches of a recording in which nothing was measured."""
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
    guess_sigma = GUESS_SIGMA
    if settings.network.start_error is not None:  # a simulated guess has a uniformly distributed error
        guess_sigma = max(settings.network.start_error / np.sqrt(3), KNOWN_POSE_SIGMA)
    for node, node_dynamics in dynamics.items():
        has_guess = not np.isnan(layout.starts[node, 0])
        if node not in initial and isinstance(node_dynamics, Coasting) and has_guess:
            state = np.append(layout.starts[node, :2], [0, 0])
            covariance = np.diag([guess_sigma, guess_sigma, WALKING, WALKING]) ** 2
            initial[node] = Belief(state, covariance, 0.0)
    layout = replace(layout, positions=paths.at(0.0)[:, : layout.dimensions])
    pairs = np.column_stack(np.triu_indices(len(layout.ids), 1))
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
        measure=settings.measure,
        sensor=sensor,
        dynamics=dynamics,
        initial=initial,
    )
