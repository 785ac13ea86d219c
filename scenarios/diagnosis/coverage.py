"""Maps the least error that one more node could have, at each position on the floor."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netsim.streams import stream
from nodes.measurements.model import Measurement
from scenarios.diagnosis.data_checks import Diagnosis
from scenarios.diagnosis.fits import places_of
from scenarios.inputs.room import Room
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance
from scenarios.world.light import light_models
from scenarios.world.sensor import models_of
from scenarios.world.static import StaticInstance

GRID_POINTS = 6_000
MOST_SOURCES = 300  # with more, the anchors alone are used
USUAL_NOISE = 0.01  # of the median range


@dataclass(frozen=True)
class Coverage:
    """A map of the Cramér-Rao bound of one more node.

    Attributes:
        xs: The x coordinates of the grid, in metres.
        ys: The y coordinates of the grid, in metres.
        bounds: The bound in metres, with a row for each y. It is infinite where the node cannot be localized.
        places: The known or fitted positions of the existing nodes, in metres.
        caption: Sentences that state what is assumed about the added node.
    """

    xs: np.ndarray
    ys: np.ndarray
    bounds: np.ndarray
    places: np.ndarray
    caption: str


def coverage(setup: Setup, instance: Instance, diagnosis: Diagnosis) -> Coverage:
    """Compute the map for a problem. The `diagnosis` gives the bounds of the nodes that the added one measures."""
    positions = places_of(instance)
    is_anchor = instance.layout.is_anchor
    xs, ys = _grid(setup, instance, positions)
    points = np.column_stack([np.tile(xs, len(ys)), np.repeat(ys, len(xs))])
    dimensions = instance.briefing(0, 0).free_dimensions
    caption = []
    if positions.shape[1] == 3:
        heights = positions[~is_anchor, 2]
        heights = heights[~np.isnan(heights)]
        height = np.median(heights) if len(heights) else 0.0
        points = np.column_stack([points, np.full(len(points), height)])
        caption.append(f"It is at a height of {height:.3g} m.")
    reach = _reach(setup, instance)
    if reach < np.inf:
        caption.append(f"It reaches {reach:.3g} m.")

    information = np.zeros((len(points), dimensions, dimensions))
    rng = stream(0, "coverage")
    for node, model in _sources(setup, instance, diagnosis, positions, caption):
        offsets = positions[node] - points
        in_reach = np.flatnonzero(np.linalg.norm(offsets, axis=1) <= reach)
        offsets = offsets[in_reach]
        jacobian = model.jacobian(offsets, 0.0)[0][:, :dimensions]
        variances = model.noise(model.predict(offsets, 0.0)) ** 2
        position_variance = 0.0 if is_anchor[node] else diagnosis.bounds[node] ** 2 / dimensions
        variances = variances + (jacobian**2).sum(axis=1) * position_variance
        if instance.walls:
            source = np.broadcast_to(positions[node], offsets.shape)
            variances = variances + model.behind(instance.walls, points[in_reach], source, None) ** 2
        observed = ~np.isnan(model.simulate(offsets, 0.0, rng) + variances)
        weighted = jacobian / np.reshape(variances, (-1, 1))
        information[in_reach[observed]] += np.einsum("ni,nj->nij", jacobian, weighted)[observed]
    if instance.walls:
        caption.append("What a wall adds to a measurement counts as noise.")
    bounds = _bounds_from(information).reshape(len(ys), len(xs))
    return Coverage(xs, ys, bounds, positions, " ".join(caption))


def _reach(setup: Setup, instance: Instance) -> float:
    """Return the distance in metres up to which the added node can measure."""
    radius = setup.settings.network.radius
    if radius and instance.problem != "source":
        return radius
    if instance.problem == "ranges" and not instance.simulated:
        return float(instance.lengths.max(initial=0.0))
    return np.inf


def _bounds_from(information: np.ndarray) -> np.ndarray:
    """Return the bound in metres for each Fisher information matrix, or infinity where the matrix is singular."""
    eigenvalues = np.linalg.eigvalsh(information)
    bounds = np.sqrt((1 / np.maximum(eigenvalues, 1e-300)).sum(axis=1))
    bounds[eigenvalues[:, 0] <= 1e-10 * eigenvalues[:, -1]] = np.inf
    return bounds


def _grid(setup: Setup, instance: Instance, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the x and y coordinates of a grid that covers the nodes, the walls and the room."""
    to_cover = [positions[:, :2]]
    if instance.walls:
        to_cover.append(instance.walls.ends.reshape(-1, 2))
    if setup.settings.light:
        to_cover.append(Room(setup.settings.light).box[:, :2])
    elif setup.settings.network.layout == "random":
        to_cover.append(np.array([[0, 0], setup.settings.network.size[:2]]))
    points = np.vstack(to_cover)
    low = np.nan_to_num(np.fmin.reduce(points))
    high = np.nan_to_num(np.fmax.reduce(points))
    # Nodes in a line need a margin on both sides, or the map would have no area.
    longest_side = np.max(high - low)
    is_narrow = high - low <= 0.05 * longest_side
    margin = np.where(is_narrow, 0.15 * (longest_side or 1.0), 0.0)
    low = low - margin
    high = high + margin
    sides = high - low
    counts = np.ceil(sides / np.sqrt(np.prod(sides) / GRID_POINTS))
    xs = low[0] + (np.arange(counts[0]) + 0.5) * sides[0] / counts[0]
    ys = low[1] + (np.arange(counts[1]) + 0.5) * sides[1] / counts[1]
    return xs, ys


def _sources(
    setup: Setup, instance: Instance, diagnosis: Diagnosis, positions: np.ndarray, caption: list[str]
) -> Iterator[tuple[int, Measurement]]:
    """Yield each node that the added one would measure, with each measurement model, and extend the `caption`."""
    is_anchor = instance.layout.is_anchor
    light = setup.settings.light
    if light:
        sightlines, ends = light_models(light, Room(light))
        first_unit = ends[0, 0]
        caption.append(f"It is a unit like {instance.layout.ids[first_unit]}, and measures only the ceiling LEDs.")
        for model, (observer, source) in zip(sightlines, ends, strict=True):
            if observer == first_unit and is_anchor[source]:
                yield source, model
        return

    sigma = None
    models = instance.sensor.models if hasattr(instance, "sensor") else None
    noise_is_unknown = not models and not instance.simulated and setup.settings.ranging.sigma is None
    if isinstance(instance, StaticInstance) and noise_is_unknown:
        sigma = max(np.nan_to_num(instance.misfit(positions) or 0.0), USUAL_NOISE * instance.scale)
        caption.append(f"No ranging.sigma is stated, so {sigma:.2g} m is assumed.")
    cooperative = instance.problem != "source" and (~is_anchor[instance.pairs]).all(axis=1).any()
    is_peer = np.isfinite(diagnosis.bounds) & cooperative & (len(is_anchor) <= MOST_SOURCES)
    if is_peer.any():
        caption.append("It measures the anchors, and the other nodes, each as uncertain as its own bound.")
    else:
        caption.append("It measures the anchors.")
    is_source = (is_anchor | is_peer) & ~np.isnan(positions[:, 0])
    for node in np.flatnonzero(is_source).tolist():
        for model in models or models_of(setup, sigma):
            yield node, model
