"""Predicts how tags will fare with their anchors: moving ones along their paths, and static ones where they stand."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from nodes.measurements.odometry import Coasting
from protocols.tracking.ekf import Ekf
from scenarios.diagnosis.coverage import Coverage, coverage
from scenarios.diagnosis.data_checks import Diagnosis
from scenarios.diagnosis.probe import Probe
from scenarios.schema.setup import Setup
from scenarios.world.tracks import TrackInstance

PATH_POINTS = 1_500  # at which all paths together are judged
FEWEST_TIMES = 5
MOST_TIMES = 200
COARSE_GRID = 600  # points
WEAK = 5.0  # times the median bound, from which a place counts as poorly covered
NOTABLE_TIME = 0.05  # the share of a node's time that gives it a status, as it would spoil a 95th percentile
NOTABLE_FLOOR = 0.02  # the share of the floor that gets a warning


@dataclass(frozen=True)
class Forecast:
    """What `check` expects of a run.

    Attributes:
        diagnosis: The nodes' bounds and ambiguities, and the warnings.
        degrees: How many nodes each node measures or is measured by. For moving nodes, that is at the start.
        remarks: Sentences that help to read the figures.
    """

    diagnosis: Diagnosis
    degrees: np.ndarray
    remarks: list[str] = field(default_factory=list)


def forecast(setup: Setup, probe: Probe, diagnosis: Diagnosis) -> Forecast:
    """Add to a diagnosis what the noise and the choice of anchors will do. Measured data needs no forecast."""
    instance = probe.instance
    if not instance.simulated or setup.settings.light or instance.problem == "source":
        return Forecast(diagnosis, instance.degrees())
    if isinstance(instance, TrackInstance):
        return _along_paths(setup, probe, instance, diagnosis)
    return Forecast(_with_near_mirrors(probe, diagnosis), instance.degrees())


def _with_near_mirrors(probe: Probe, diagnosis: Diagnosis) -> Diagnosis:
    """Mark the static nodes that measure only anchors, where those are so nearly flat that noise hides the side."""
    instance = probe.instance
    topology = instance.topology
    is_anchor = instance.layout.is_anchor
    peers = np.bincount(topology.owner, ~is_anchor[topology.peer], topology.nodes)
    is_tag = instance.solvable & ~is_anchor & (peers == 0) & np.isnan(instance.starts[:, 0])
    tags = np.flatnonzero(is_tag & ~diagnosis.loose & ~diagnosis.mirrored)
    links = np.isin(topology.owner, tags)
    prospects = probe.measuring(
        probe.positions[tags], tags, tags.searchsorted(topology.owner[links]), topology.peer[links]
    )
    mirrored = np.isin(np.arange(topology.nodes), tags[prospects.mirror_shifts > 0])
    if not mirrored.any():
        return diagnosis
    warning = (
        f"A mirror solution up to {prospects.mirror_shifts.max():.3g} m away fits the measurements of these nodes "
        f"within their noise: {instance.layout.names(mirrored)}. {_mirror_advice(probe)}, or give initial guesses."
    )
    return replace(diagnosis, mirrored=diagnosis.mirrored | mirrored, warnings=[*diagnosis.warnings, warning])


def _along_paths(setup: Setup, probe: Probe, instance: TrackInstance, diagnosis: Diagnosis) -> Forecast:
    degrees = _degrees_at_start(probe, instance)
    has_odometry = not all(isinstance(dynamics, Coasting) for dynamics in instance.dynamics.values())
    if has_odometry or not instance.layout.is_anchor.any():
        remark = "Moving nodes with odometry or without anchors are not judged, as they need no fix from anchors."
        return Forecast(diagnosis, degrees, [remark])

    movers = instance.paths.movers
    count = int(np.clip(PATH_POINTS / len(movers), FEWEST_TIMES, MOST_TIMES))
    times = (np.arange(count) + 0.5) * instance.duration / count
    points = instance.true_poses(times)[..., : instance.layout.dimensions]
    prospects = probe.at(points.reshape(-1, points.shape[-1]), np.tile(movers, count))
    bounds = prospects.bounds.reshape(count, -1)
    unfixed_time = np.isinf(bounds).mean(axis=0)
    mirrored_time = (prospects.mirror_shifts.reshape(count, -1) > 0).mean(axis=0)
    has_trouble = unfixed_time + mirrored_time > NOTABLE_TIME
    loose = diagnosis.loose.copy()
    loose[movers] = has_trouble & (unfixed_time >= mirrored_time)
    mirrored = diagnosis.mirrored.copy()
    mirrored[movers] = has_trouble & (unfixed_time < mirrored_time)
    node_bounds = diagnosis.bounds.copy()
    node_bounds[movers] = np.median(bounds, axis=0)

    warnings: list[str] = []
    if not getattr(setup.motion and setup.motion.parameters, "path", None):  # given paths do not roam the floor
        warnings += _floor_warnings(setup, probe, instance, coverage(setup, probe, COARSE_GRID))
    if mirrored.any():
        warnings.append(
            f"These nodes spend up to {100 * mirrored_time.max():.0f} % of their time where a mirror image fits their "
            f"measurements: {instance.layout.names(mirrored)}. They may follow it, or have no estimate."
        )
    if loose.any():
        warnings.append(
            f"These nodes spend up to {100 * unfixed_time.max():.0f} % of their time where too few anchors are in "
            f"reach to fix a position: {instance.layout.names(loose)}."
        )
    if warnings and _may_use_peers(setup, instance):
        warnings[-1] += " Only the anchors are counted here, and measurements of other nodes may make up for them."
    remark = (
        "For a moving node, the degree is that at the start, and the bound is the median along its path, for the "
        f"measurements of one turn. Nodes move {_distance_per_turn(setup, instance):.2g} m between turns on average, "
        "and what a filter cannot predict of that adds to its error."
    )
    return Forecast(Diagnosis(warnings, loose, mirrored, node_bounds), degrees, [remark])


def _floor_warnings(setup: Setup, probe: Probe, instance: TrackInstance, floor: Coverage) -> Iterator[str]:
    unfixed = np.isinf(floor.bounds)
    mirrored = (floor.mirror_shifts > 0) & ~unfixed
    fixed = floor.is_fixed
    usual_bound = np.median(floor.bounds[fixed]) if fixed.any() else np.inf
    weak = fixed & (floor.bounds > WEAK * usual_bound)
    if floor.share(mirrored | unfixed | weak) <= NOTABLE_FLOOR:
        return
    if floor.share(mirrored) >= NOTABLE_FLOOR / 3:
        advice = _mirror_advice(probe)
        if instance.measure.nearest:
            advice += ", or raise measure.nearest"
            if setup.settings.measure.choice == "distance":
                advice += ', or set measure.choice = "geometry"'
        yield (
            f"On {100 * floor.share(mirrored):.0f} % of the floor, as near {floor.heart_of(mirrored)}, a mirror "
            f"image fits a node's measurements within their noise. It is typically "
            f"{np.median(floor.mirror_shifts[mirrored]):.2g} m away. {advice}."
        )
    if floor.share(unfixed) >= NOTABLE_FLOOR / 3:
        yield (
            f"On {100 * floor.share(unfixed):.0f} % of the floor, as near {floor.heart_of(unfixed)}, a node "
            "measures too few anchors to be localized. Add an anchor there."
        )
    if floor.share(weak) >= NOTABLE_FLOOR / 3:
        yield (
            f"On {100 * floor.share(weak):.0f} % of the floor, as near {floor.heart_of(weak)}, the bound is over "
            f"{WEAK * usual_bound:.2g} m, which is {WEAK:g} times the usual. The anchors are seen there in a narrow "
            "angle, or through walls. Add an anchor to one side."
        )


def _mirror_advice(probe: Probe) -> str:
    shape = "line" if probe.dimensions == 2 else "plane"
    return f"The anchors measured there are too few, or almost in one {shape}. Add an anchor off that {shape}"


def _measures_peers(instance: TrackInstance) -> bool:
    return instance.cooperate and instance.sensor.measures_peers and not instance.sensor.measures_tdoa


def _may_use_peers(setup: Setup, instance: TrackInstance) -> bool:
    return _measures_peers(instance) and len(instance.dynamics) > 1 and setup.protocol.kind is not Ekf


def _distance_per_turn(setup: Setup, instance: TrackInstance) -> float:
    paths = instance.paths
    speed = np.linalg.norm(np.diff(paths.places, axis=0), axis=-1).mean() / paths.step
    return float(speed * setup.settings.schedule.period)


def _degrees_at_start(probe: Probe, instance: TrackInstance) -> np.ndarray:
    movers = instance.paths.movers
    positions = probe.positions
    rows, anchors = probe.links(positions[movers])
    pairs = set(zip(movers[rows].tolist(), anchors.tolist(), strict=True))
    for node in movers.tolist() if _measures_peers(instance) else []:
        peers = np.intersect1d(instance.paths.neighbours(node, 0.0), movers)
        if probe.budget and len(peers):
            peers = peers[probe.budget.carries(np.tile(positions[node], (len(peers), 1)), peers)]
        peers = peers[np.argsort(np.linalg.norm(positions[peers] - positions[node], axis=1))]
        pairs.update((min(node, peer), max(node, peer)) for peer in peers[: instance.measure.nearest].tolist())
    return np.bincount(np.array(list(pairs), int).ravel(), minlength=len(positions))
