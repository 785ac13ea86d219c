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
from scenarios.inputs.recording import from_zero
from scenarios.inputs.room import Room
from scenarios.schema import limits
from scenarios.schema.setup import Setup
from scenarios.world.groups import with_groups
from scenarios.world.light import light_models
from scenarios.world.mixed_measurements import require_positions
from scenarios.world.ranges import layout_of
from scenarios.world.recorded_ranges import range_noise, standing
from scenarios.world.recording_corrections import recorded
from scenarios.world.sensor import Sensor, models_of
from scenarios.world.tracks import TrackInstance
from scenarios.world.trajectories import Moving, in_space
from scenarios.world.walls import floor_plan

TOLD = 1e-2  # the doubt of a starting pose that a node is told, in metres and radians
MOST_OF_IT = 0.75
GUESSED = 1.0  # that of a guess in a nodes file
SILENCE = 10.0  # seconds without any reading, from which that is remarked on


def track_instance(setup: Setup) -> TrackInstance:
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
    room = Room(settings.light) if settings.light else None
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
    for column, node in enumerate(paths.movers.tolist() if settings.motion.odometry else ()):
        rng = stream(settings.seed, "odometry", node)
        noise = np.array(settings.measure.odometry_noise)
        dynamics[node], paths.headings[:, column] = driven_along(times, paths.places[:, column], noise, rng)
        pose = np.append(paths.places[0, column], paths.headings[0, column]) + rng.normal(0, TOLD, 3)
        initial[node] = Belief(pose, TOLD**2 * np.eye(3), 0.0)
    duration = settings.motion.duration
    instance = _instance(setup, layout, notes, paths, duration, sensor, dynamics=dynamics, initial=initial)
    return replace(instance, room=room)


def floor_of(setup: Setup, layout: Layout, room: Room | None, walls: FloorPlan | None, notes: list[str]) -> Floor:
    """Nodes keep out of a layout's holes as they do of walls."""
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
    given = None
    if setup.motion and (path := getattr(setup.motion.parameters, "path", "")) in setup.files:
        given, remarks = read_movement(setup.files[path])
        notes += remarks
    return Floor(box.min(axis=0), box.max(axis=0), barriers, given)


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
    settings, given = setup.settings, setup.settings.recording
    assert given is not None
    recording = from_zero(recorded(setup, models_of(setup)))
    layout, notes, rows = recording.layout, list(recording.notes), recording.readings
    _check_movers(setup, layout)
    movers = np.flatnonzero(~layout.is_anchor)
    duration = min(given.duration or np.inf, rows[-1, 0])
    if not 1e-3 <= duration <= limits.DURATION:
        raise SettingError(
            "recording.path",
            f"its readings span {duration:g} s, and a replay takes 0.001 to {limits.DURATION:g}. Check that all "
            "its files have one clock.",
        )
    rows = rows[(rows[:, 0] >= 0) & (rows[:, 0] <= duration)]
    if len(gaps := np.flatnonzero(np.diff(rows[:, 0]) > max(SILENCE, 10 * np.median(np.diff(rows[:, 0], prepend=0))))):
        longest = gaps[np.diff(rows[:, 0])[gaps].argmax()]
        notes.append(
            f"The recording has {counted(len(gaps), 'gap')} with no readings, the longest from "
            f"{rows[longest, 0]:.0f} to {rows[longest + 1, 0]:.0f} s."
        )
    still = standing(layout, notes)
    paths = Moving.recorded(recording.paths, movers, still, duration, settings.network.radius)
    sigma = None
    ends = {node: rows[-1, 0] for node, rows in recording.paths.items()}
    if ends and MOST_OF_IT * duration < (end := min(ends.values())) < duration - SILENCE:
        paths.known[int(end / paths.step) :] = False
        first = layout.ids[min(ends, key=ends.__getitem__)]
        notes.append(
            f"Errors are taken until {end:.0f} s, where the true path of {first} ends, so that they are over the "
            "same nodes throughout."
        )
    if recording.paths and not paths.known.any():
        notes.append(
            "The true paths do not overlap the readings in time, so there are no errors. Check that both have "
            "one clock."
        )
    if settings.ranging.sigma is None and not np.isnan(rows[:, 3]).all():
        sigma, how = range_noise(rows, still, layout.is_anchor)
        notes.append(f"No ranging.sigma is stated, so the filters take {sigma:.2g} m, {how}.")
    dynamics: dict[int, Dynamics] = dict.fromkeys(movers.tolist(), Coasting(settings.measure.acceleration))
    initial = {}
    for node in dynamics.keys() & recording.odometry.keys():
        dynamics[node] = Odometry(
            np.insert(recording.odometry[node], 2, 0.0, axis=1), np.array(settings.measure.odometry_noise)
        )
        if not np.isnan(pose := paths.true_poses(np.zeros(1))[0, movers.searchsorted(node)]).any():
            initial[node] = Belief(np.array([*pose[:2], wrapped(pose[3])]), TOLD**2 * np.eye(3), 0.0)
    sensor = Sensor.of(setup, layout, floor_plan(setup, notes), sigma)
    instance = _instance(setup, layout, notes, paths, duration, sensor, dynamics=dynamics, initial=initial)
    sightings = instance.sightings(rows[:, 0], rows[:, 2].astype(int), np.arange(rows.shape[1] - 3), rows[:, 3:])
    return replace(instance, simulated=False, log=list(zip(rows[:, 1].astype(int).tolist(), sightings, strict=True)))


def _check_movers(setup: Setup, layout: Layout) -> None:
    key = (
        "recording.path"
        if setup.settings.recording
        else "network.unknowns"
        if setup.settings.network.layout
        else "motion"
    )
    if len(layout.ids) > limits.TRACKED_NODES:
        raise SettingError(
            key,
            f"makes {len(layout.ids):,} nodes, and where nodes move the limit is {limits.TRACKED_NODES:,}. Use fewer.",
        )
    if layout.is_anchor.all():
        raise SettingError(key, "every node is an anchor, so none can move. Unmark some.")


def _instance(
    setup: Setup, layout: Layout, notes: list[str], paths: Moving, duration: float, sensor: Sensor,
    *, dynamics: dict[int, Dynamics], initial: dict[int, Belief],
) -> TrackInstance:  # fmt: skip
    settings = setup.settings
    for node, own in dynamics.items():
        if node not in initial and isinstance(own, Coasting) and not np.isnan(layout.starts[node, 0]):
            doubt = (
                max(settings.network.start_error / np.sqrt(3), TOLD)
                if settings.network.start_error is not None
                else GUESSED
            )
            initial[node] = Belief(
                np.append(layout.starts[node, :2], [0, 0]), np.diag([doubt, doubt, WALKING, WALKING]) ** 2, 0.0
            )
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
