"""Runs a scenario's motion model, which gives the true paths of simulated nodes."""

import numpy as np

from netsim.errors import RunError, SettingError, some
from netsim.floor_plan import FloorPlan
from netsim.motion.given import Given, matched
from netsim.motion.model import Floor
from netsim.streams import stream
from scenarios.inputs.layout import Layout
from scenarios.inputs.movement import read_movement
from scenarios.inputs.ns2_movement import Movement
from scenarios.inputs.room import Room
from scenarios.schema import limits
from scenarios.schema.setup import Setup
from scenarios.world.heights import Heights
from scenarios.world.trajectories import Moving, in_space

BORDER = 10.0  # metres, which BonnMotion adds to every coordinate
BEYOND_NODES = 5.0  # metres by which paths may pass the outermost nodes, where only those say how large the floor is


def floor_of(setup: Setup, layout: Layout, room: Room | None, walls: FloorPlan | None, notes: list[str]) -> Floor:
    """Return the space in which nodes move. They keep out of the layout's holes, and do not cross walls."""
    network = setup.settings.network
    assert setup.settings.motion is not None
    if room:
        box = room.box
    else:
        box = np.array([np.zeros(len(network.size)), network.size]) if network.layout else layout.positions
    box = box[:, : setup.settings.motion.dimensions or 2]
    edges = [] if walls is None else list(walls.ends)
    for x1, y1, x2, y2 in network.holes or []:
        corners = np.array([[x1, y1], [x2, y1], [x2, y2], [x1, y2], [x1, y1]])
        edges += [corners[k : k + 2] for k in range(4)]
    barriers = FloorPlan(np.array(edges), *np.zeros((3, len(edges)))) if edges else None
    movement = movement_of(setup)
    notes += movement.notes if movement else []
    return Floor(box.min(axis=0), box.max(axis=0), barriers, movement.paths if movement else None)


def movement_of(setup: Setup) -> Movement | None:
    """Return what the file of `motion.path` holds, if the motion model has one."""
    path = getattr(setup.motion.parameters, "path", "") if setup.motion else ""
    return read_movement(setup.files[path]) if path in setup.files else None


def simulated_paths(setup: Setup, layout: Layout, floor: Floor, notes: list[str]) -> tuple[Moving, Heights]:
    """Move the non-anchors as the motion model says. They all face along x, until odometry gives them headings."""
    settings = setup.settings
    assert settings.motion is not None
    Heights(settings, layout, {}).require_z_axis()
    movers = np.flatnonzero(~layout.is_anchor)
    places = _places(setup, layout, floor)
    resting = in_space(layout.positions)
    has_z = ~np.isnan(places[0, :, 2]) if places.shape[2] == 3 else np.zeros(len(movers), bool)
    heights = Heights(settings, layout, {int(movers[k]): places[:, k, 2] for k in np.flatnonzero(has_z)})
    if heights.followed and has_z.any():
        places[:, ~has_z, 2] = resting[movers[~has_z], 2]
        resting[movers, 2] = places[0, :, 2]
    else:
        places = np.ascontiguousarray(places[..., :2])
    if settings.motion.dimensions == 3 and not has_z.any():
        notes.append("The motion model gives no z, so the nodes keep their heights. They estimate them all the same.")
    lifetimes = {}
    movement = movement_of(setup)
    if movement and setup.motion and setup.motion.kind is Given:
        ids = [layout.ids[node] for node in movers]
        in_file = matched(list(movement.paths), ids)
        for node, name in zip(movers.tolist(), ids, strict=True):
            if in_file.get(name) in movement.lifetimes:
                lifetimes[node] = movement.lifetimes[in_file[name]]
        notes += _idle_warnings(movement, settings.motion.duration)
        notes += _floor_warnings(setup, layout, floor, places)
    paths = Moving(
        step=settings.motion.step,
        movers=movers,
        resting=resting,
        places=places,
        headings=np.zeros(places.shape[:2]),
        known=np.ones(places.shape[:2], bool),
        radius=settings.network.radius,
        lifetimes=lifetimes,
    )
    return paths, heights


def _idle_warnings(movement: Movement, duration: float) -> list[str]:
    """Warn if the file's first move comes after the run."""
    first_move = np.inf
    for knots in movement.paths.values():
        moves = np.nan_to_num(np.diff(knots[:, 1:], axis=0)).any(axis=1)
        first_move = knots[:-1, 0][moves].min(initial=first_move)
    if not duration <= first_move < np.inf:
        return []
    return [
        f"No node moves in this run: the first move in motion.path is at {first_move:g} s, and the run ends at "
        f"{duration:g} s. Shift the file's times, or raise motion.duration."
    ]


def _floor_warnings(setup: Setup, layout: Layout, floor: Floor, places: np.ndarray) -> list[str]:
    """Warn if a file's paths leave the floor."""
    has_size = setup.settings.network.layout or setup.settings.light
    low = floor.low[:2]
    high = floor.high[:2]
    lowest = places[..., :2].min(axis=0)
    highest = places[..., :2].max(axis=0)
    excess = np.maximum(low - lowest, highest - high).max(axis=1)
    leaves = excess > (0.01 if has_size else BEYOND_NODES)
    if not leaves.any():
        return []
    names = some([layout.ids[node] for node in np.flatnonzero(~layout.is_anchor)[leaves]])
    advice = "Check that the file and the network have one origin, one unit and one size."
    if (lowest >= low + BORDER).all() and (highest <= high + BORDER).all():
        advice = f"They would fit without a border of {BORDER:g} m, which BonnMotion adds to x and y. Subtract it."
    return [f"The paths of {names} leave the floor by up to {excess.max():.3g} m. {advice}"]


def _places(setup: Setup, layout: Layout, floor: Floor) -> np.ndarray:
    """Return what the motion model gives for each step and moving node, once it is checked."""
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
    starts = layout.positions[movers, : len(floor.low)]
    places = np.array(model.paths(ids, starts, motion.step * np.arange(steps)), float)
    shape = (steps, len(movers), len(floor.low))
    has_shape = places.shape in ((*shape[:2], 2), (*shape[:2], 3))
    # A file need not give every node a z.
    if not has_shape or not np.isfinite(places[..., :2] if isinstance(model, Given) else places).all():
        raise RunError(f"{setup.motion.kind.__name__}: paths() must return finite numbers, of shape {shape}.")
    return places
