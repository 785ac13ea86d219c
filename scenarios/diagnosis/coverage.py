"""The least error that one more node could have, at each place on the floor."""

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

CELLS = 6_000
MOST_SOURCES = 300  # with more, the anchors alone are used
USUAL_NOISE = 0.01  # of the median range


@dataclass(frozen=True)
class Coverage:
    xs: np.ndarray
    ys: np.ndarray
    bounds: np.ndarray  # a row for each y; infinite where nothing fixes a node
    places: np.ndarray
    caption: str


def coverage(setup: Setup, instance: Instance, found: Diagnosis) -> Coverage:
    places, anchors = places_of(instance), instance.layout.is_anchor
    xs, ys = _grid(setup, instance, places)
    points = np.column_stack([np.tile(xs, len(ys)), np.repeat(ys, len(xs))])
    size = instance.briefing(0, 0).free_dimensions
    about = []
    if places.shape[1] == 3:
        heights = places[~anchors, 2][~np.isnan(places[~anchors, 2])]
        points = np.column_stack([points, np.full(len(points), np.median(heights) if len(heights) else 0.0)])
        about.append(f"It is at a height of {points[0, 2]:.3g} m.")
    reach = None if instance.problem == "source" else setup.settings.network.radius
    reach = reach or (
        np.inf if instance.simulated or instance.problem != "ranges" else instance.lengths.max(initial=0.0)
    )
    about += [f"It reaches {reach:.3g} m."] * bool(reach < np.inf)
    information, rng = np.zeros((len(points), size, size)), stream(0, "coverage")
    for node, model in _sources(setup, instance, found, places, about):
        offsets = places[node] - points
        near = np.flatnonzero(np.linalg.norm(offsets, axis=1) <= reach)
        offsets, there = offsets[near], np.broadcast_to(places[node], (len(near), places.shape[1]))
        slopes, errors = model.jacobian(offsets, 0.0)[0][:, :size], model.noise(model.predict(offsets, 0.0)) ** 2
        errors = errors + (slopes**2).sum(axis=1) * (0.0 if anchors[node] else found.bounds[node] ** 2 / size)
        if instance.walls:
            errors = errors + model.behind(instance.walls, points[near], there, None) ** 2
        seen = ~np.isnan(model.simulate(offsets, 0.0, rng) + errors)
        information[near[seen]] += np.einsum("ni,nj->nij", slopes, slopes / np.reshape(errors, (-1, 1)))[seen]
    values = np.linalg.eigvalsh(information)
    bounds = np.sqrt((1 / np.maximum(values, 1e-300)).sum(axis=1))
    bounds[values[:, 0] <= 1e-10 * values[:, -1]] = np.inf
    about += ["What a wall adds to a reading counts as noise."] * bool(instance.walls)
    return Coverage(xs, ys, bounds.reshape(len(ys), len(xs)), places, " ".join(about))


def _grid(setup: Setup, instance: Instance, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    corners = [places[:, :2], *([instance.walls.ends.reshape(-1, 2)] if instance.walls else [])]
    if setup.settings.light:
        corners.append(Room(setup.settings.light).box[:, :2])
    elif setup.settings.network.layout == "random":
        corners.append(np.array([[0, 0], setup.settings.network.size[:2]]))
    low, high = (np.nan_to_num(each.reduce(np.vstack(corners))) for each in (np.fmin, np.fmax))
    margin = 0.15 * (np.max(high - low) or 1.0) * (high - low <= 0.05 * np.max(high - low))  # for nodes in a line
    low, high = low - margin, high + margin
    counts = np.ceil((high - low) / np.sqrt(np.prod(high - low) / CELLS))
    xs, ys = (low[k] + (np.arange(counts[k]) + 0.5) * (high[k] - low[k]) / counts[k] for k in range(2))
    return xs, ys


def _sources(
    setup: Setup, instance: Instance, found: Diagnosis, places: np.ndarray, about: list[str]
) -> Iterator[tuple[int, Measurement]]:
    """Each node that would be measured, with each kind of measurement."""
    anchors, light = instance.layout.is_anchor, setup.settings.light
    if light:
        lines, owners = light_models(light, Room(light))
        about.append(f"It is a unit like {instance.layout.ids[owners[0, 0]]}, and reads the ceiling alone.")
        yield from ((b, model) for model, (a, b) in zip(lines, owners, strict=True) if a == owners[0, 0] and anchors[b])
        return
    sigma = None
    models = instance.sensor.models if hasattr(instance, "sensor") else None
    if (
        isinstance(instance, StaticInstance)
        and not (models or instance.simulated)
        and setup.settings.ranging.sigma is None
    ):
        sigma = max(np.nan_to_num(instance.misfit(places) or 0.0), USUAL_NOISE * instance.scale)
        about.append(f"As no ranging.sigma is stated, {sigma:.2g} m is taken.")
    talking = instance.problem != "source" and (~anchors[instance.pairs]).all(axis=1).any()
    peers = np.isfinite(found.bounds) & talking & (len(anchors) <= MOST_SOURCES)
    others = ", and the other nodes, each as uncertain as its own bound" * bool(peers.any())
    about.append(f"It measures the anchors{others}.")
    for node in np.flatnonzero((anchors | peers) & ~np.isnan(places[:, 0])).tolist():
        yield from ((node, model) for model in models or models_of(setup, sigma))
