"""Runs a scenario's motion model, which gives the true paths of simulated nodes."""

import numpy as np

from netsim.errors import RunError, SettingError
from netsim.floor_plan import FloorPlan
from netsim.motion.given import Given
from netsim.motion.model import Floor
from netsim.streams import stream
from scenarios.inputs.layout import Layout
from scenarios.inputs.movement import read_movement
from scenarios.inputs.room import Room
from scenarios.schema import limits
from scenarios.schema.setup import Setup
from scenarios.world.heights import Heights
from scenarios.world.trajectories import Moving, in_space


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
    movement = None
    path = getattr(setup.motion.parameters, "path", "") if setup.motion else None
    if path is not None and path in setup.files:
        movement, remarks = read_movement(setup.files[path])
        notes += remarks
    return Floor(box.min(axis=0), box.max(axis=0), barriers, movement)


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
        places = places[..., :2]
    if settings.motion.dimensions == 3 and not has_z.any():
        notes.append("The motion model gives no z, so the nodes keep their heights. They estimate them all the same.")
    paths = Moving(
        step=settings.motion.step,
        movers=movers,
        resting=resting,
        places=places,
        headings=np.zeros(places.shape[:2]),
        known=np.ones(places.shape[:2], bool),
        radius=settings.network.radius,
    )
    return paths, heights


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
