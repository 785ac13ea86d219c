"""The revision of each model that bears on a run's figures. A correction raises it, so that no study mixes the two."""

import numpy as np

from netsim.motion.given import Given
from netsim.motion.waypoint import Waypoint
from netsim.phy.layer import Radio
from nodes import Protocol, Tracker
from nodes.reactive import only_reacts
from protocols import BUILT_IN
from protocols.central import Solver
from protocols.tracking.ekf import DeadReckoning, Ekf
from scenarios.inputs.layout import Layout
from scenarios.inputs.logs.scenario import read_recording
from scenarios.inputs.movement import read_movement
from scenarios.inputs.nodes_file import read_nodes
from scenarios.inputs.recording import Recording, from_zero
from scenarios.inputs.room import Room
from scenarios.schema.catalogue import name_of
from scenarios.schema.files import is_output_table
from scenarios.schema.setup import Setup
from scenarios.world.heights import Heights
from scenarios.world.moving import gaps_of, replay_duration
from scenarios.world.ranges import layout_of
from scenarios.world.recording_corrections import recorded
from scenarios.world.sensor import models_of
from scenarios.world.simulated_paths import movement_of

# The modules of the built-in protocols that ask which messages are fresh.
FRESHNESS_READERS = ("protocols.belief_propagation", "protocols.nlos.admm", "protocols.survey.consensus")


def revisions(setup: Setup) -> dict[str, int]:
    """Return the revisions that apply to a scenario, by name.

    A name that is left out is at revision 1. The names are shown to users and stored in their files, so they never
    change.
    """
    choices = [setup.protocol, setup.phy, setup.mac, *setup.channel, setup.motion, *setup.measurements, setup.scheme]
    by_name = {name_of(choice.kind).rpartition(":")[2]: choice.kind.revision for choice in choices if choice}
    by_name |= {name: 2 for name, applies in _corrections(setup).items() if applies}
    return {name: revision for name, revision in by_name.items() if revision != 1}


def _corrections(setup: Setup) -> dict[str, object]:
    """Map each correction that belongs to no single model to a value that is true if it applies to this run."""
    settings = setup.settings
    ranging = settings.ranging
    clock = settings.clock
    kind = setup.protocol.kind
    end = settings.stop.rounds * settings.schedule.period
    down_at_the_end = any(fault.kind == "crash" and (fault.until or end) >= end for fault in settings.faults)
    ever_down = any(fault.kind in ("crash", "join") for fault in settings.faults)
    layout = read_nodes(setup.files[settings.network.nodes]) if settings.network.nodes else None
    one_anchor = layout and layout.is_anchor.sum() == 1 and np.isnan(layout.starts[:, 0]).all()
    per_node_keys = {key for group in settings.groups for key, value in group if value is not None}
    per_node_keys.update(layout.own if layout else ())
    batteries = settings.radio.battery or "battery" in per_node_keys
    starts_slowly = clock.offset or ranging.method or settings.network.start_from
    tracker = issubclass(kind, Tracker)
    odometry = settings.recording or (settings.motion and settings.motion.odometry)
    # A message can bear a time that is ahead of its receiver's clock, and a user's filter may ask about any time.
    stamps_differ = clock.offset or clock.drift or settings.link.float_bits < 64
    looks_ahead = (stamps_differ and kind not in (Ekf, DeadReckoning)) or not kind.__module__.startswith("protocols.")
    tables = setup.files[settings.recording.path].members(with_outputs=True) if settings.recording else []
    is_replay = settings.recording and setup.posed == "tracks"
    replayed = recorded(setup, models_of(setup)) if is_replay else None
    scheduled = not issubclass(kind, Solver) and not only_reacts(kind)
    barrier = scheduled and settings.schedule.mode == "barrier" and not (settings.motion or setup.posed == "tracks")
    deadlines = settings.schedule.mode in ("sync", "barrier") and not barrier
    retries = scheduled and deadlines and settings.schedule.on_loss == "retry"
    reads_freshness = kind.__module__ in FRESHNESS_READERS or not kind.__module__.startswith("protocols.")
    concludes = scheduled and kind.conclude is not Protocol.conclude
    return {
        "the reference with nodes down": down_at_the_end,
        "the reference with ranging on the air": ranging.method,
        "interference between radios": setup.phy and issubclass(setup.phy.kind, Radio),
        "the nodes file's own settings": layout and layout.own,
        "the frame of one anchor": one_anchor and settings.network.ranges,
        "a node's own sigma": "sigma" in per_node_keys and setup.posed not in ("ranges", "source"),
        # Of the built-in filters only the variant of `gbp` broadcasts, and a variant is not in BUILT_IN.
        "anchors that hear broadcasts": tracker and kind not in BUILT_IN.values(),
        "whom moving nodes measure": settings.motion and (settings.measure.nearest or ranging.method),
        "the choice of anchors": settings.motion and (settings.measure.nearest or ranging.method),
        "the order of the two replies": settings.motion and ranging.method and ranging.second_reply,
        "a slot for a whole turn": settings.motion and ranging.method and setup.mac.name == "tdma",
        "odometry up to the present": tracker and odometry and looks_ahead,
        "a link trace with moving nodes": tracker and settings.link.model_dump()["trace_speed"],
        "battery life after the start": batteries and starts_slowly,
        "centralized solvers with nodes down": issubclass(kind, Solver) and ever_down,
        "the reference while nodes are down": tracker and ever_down,
        "outputs among a recording's tables": any(is_output_table(table.content) for table in tables),
        "a recording's tables": settings.recording and read_recording(setup).is_revised,
        "the last messages under a barrier": barrier and concludes,
        "the queue under a barrier or retries": (barrier or retries) and setup.phy,
        "the energy of a node that sleeps": tracker and setup.phy and settings.measure.sleep,
        "a repeat that arrives twice": (barrier or retries) and reads_freshness,
        "waypoints with pauses": setup.motion and setup.motion.kind is Waypoint and setup.motion.parameters.pause,
        "vehicles that depart and arrive": (movement := movement_of(setup)) and movement.lifetimes,
        "gaps in a recording": replayed and _has_gaps(setup, replayed),
        "a new track must prove better": setup.posed == "tracks" and (ever_down or _may_need_a_fix(setup)),
        "noise that hides a fault": replayed and ranging.sigma is None,
        "heights that change": _heights_change(setup, replayed),
        "a swarm without anchors": setup.posed == "tracks"
        and _is_swarm(setup, replayed.layout if replayed else layout),
    }


def _may_need_a_fix(setup: Setup) -> bool:
    """A simulated node with odometry is told its start, and keeps its track while all noise is as it was told."""
    settings = setup.settings
    if not (settings.motion and settings.motion.odometry) or setup.protocol.name not in BUILT_IN:
        return True
    moves_anchor = any(fault.kind == "move" for fault in settings.faults)
    own_models = any(":" in choice.name for choice in setup.measurements)
    errors_beyond_noise = settings.ranging.has_outliers or settings.network.walls or settings.ranging.method
    return bool(errors_beyond_noise or moves_anchor or own_models or settings.light or settings.link.float_bits < 64)


def _has_gaps(setup: Setup, replayed: Recording) -> bool:
    recording = from_zero(replayed)
    return bool(gaps_of(recording, replay_duration(setup, recording)).by_node)


def _heights_change(setup: Setup, replayed: Recording | None) -> bool:
    """Whether a recording or a motion file has a z that changes, in a network that has heights."""
    settings = setup.settings
    if replayed:
        heights = Heights.recorded(settings, replayed.layout, replayed.paths)
    elif setup.motion and setup.motion.kind is Given:
        paths = read_movement(setup.files[setup.motion.parameters.path]).paths
        by_node = {node: knots[:, 3] for node, knots in enumerate(paths.values()) if not np.isnan(knots[0, 3])}
        heights = Heights(settings, Room(settings.light).layout if settings.light else layout_of(setup), by_node)
    else:
        return False
    return heights.climbs and heights.has_z_axis


def _is_swarm(setup: Setup, layout: Layout | None) -> bool:
    """Whether moving nodes have no anchors, and nothing that says where they start."""
    settings = setup.settings
    if settings.light or settings.network.start_error is not None or (settings.motion and settings.motion.odometry):
        return False
    if layout is None:
        return not settings.network.anchors
    return not layout.is_anchor.any() and bool(np.isnan(layout.starts[:, 0]).all())
