"""Where the nodes are: generated layouts, start values, and who is within reach of whom."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from netsim.errors import InputError
from netsim.streams import stream
from netsim.topology import Topology
from scenarios.inputs.layout import Layout
from scenarios.schema import limits
from scenarios.schema.settings import NetworkSettings

MOST_DRAWS = 5_000
MOST_DRAWN_NODES = 1_000_000  # over all the draws of one layout
MOST_COMPARISONS = 200_000_000


def pairs_within(positions: np.ndarray, radius: float | None, key: str = "network.radius") -> np.ndarray:
    """Return the sorted pairs of nodes within `radius` metres, or all pairs if it is None.

    If there are too many pairs, the error names the setting `key`.
    """
    tree = KDTree(positions)
    reach = math.inf if radius is None else radius
    if len(positions) ** 2 > 2 * limits.PAIRS:
        count = (tree.count_neighbors(tree, reach) - len(positions)) // 2
        if count > limits.PAIRS:
            raise InputError(f"{key}: links {count:,} pairs, past the limit of {limits.PAIRS:,}. Set a smaller one.")
    pairs = tree.query_pairs(reach, output_type="ndarray").astype(np.int64)
    return pairs[np.lexsort(pairs.T[::-1])]


def generate(settings: NetworkSettings, seed: int) -> Layout:
    """Generate a layout. The non-anchors come first, as n0, n1, …, and then the anchors, as a0, a1, …."""
    rng = stream(seed, "layout")
    count = settings.unknowns + (len(settings.anchors) if isinstance(settings.anchors, list) else settings.anchors)
    if count > limits.NODES:
        raise InputError(f"network: has {count:,} nodes, past the limit of {limits.NODES:,}. Use fewer.")
    draws = max(1, min(MOST_DRAWS, MOST_DRAWN_NODES // count))
    for _ in range(draws):
        unknowns, anchors = _draw(settings, rng)
        positions = np.concatenate([unknowns, anchors])
        if settings.degree is None or _acceptable(anchors if settings.source else positions, settings):
            ids = [f"n{k}" for k in range(len(unknowns))] + [f"a{k}" for k in range(len(anchors))]
            return Layout(ids, positions, np.arange(len(ids)) >= len(unknowns), np.full(positions.shape, np.nan))
    raise InputError(
        f"network.degree: none of {draws:,} layouts was connected with degrees in {settings.degree}. "
        "Widen it, remove it, or change network.radius."
    )


def with_guesses(layout: Layout, settings: NetworkSettings, seed: int) -> Layout:
    """Return the layout with simulated initial guesses, if `network.start_error` asks for them."""
    if settings.start_error is None:
        return layout
    if not layout.has_position.all():
        raise InputError(
            f"network.start_error: simulates guesses from true positions, which {layout.names(~layout.has_position)} "
            "lack. Remove it, and give guesses as x0,y0 in the nodes file."
        )
    widths = [settings.start_error, settings.start_error, 0 if settings.known_heights else settings.height_error]
    errors = stream(seed, "start").uniform(-1, 1, layout.positions.shape) * widths[: layout.dimensions]
    return replace(layout, starts=layout.positions + errors)


def _acceptable(positions: np.ndarray, settings: NetworkSettings) -> bool:
    """Tell whether the network is connected, and every node's degree is within `network.degree`."""
    assert settings.degree is not None
    topology = Topology(len(positions), pairs_within(positions, settings.radius))
    least, most = settings.degree
    return least <= topology.degree.min() and topology.degree.max() <= most and not topology.parts().any()


def _draw(settings: NetworkSettings, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the non-anchors, and those of the anchors."""
    size = np.array(settings.size, float)
    lattice = settings.layout != "random"
    if isinstance(settings.anchors, list):
        count = settings.unknowns
        unknowns = _lattice(settings, count, inset=0.5) if lattice else _scattered(settings, count, rng)
        return unknowns, np.array(settings.anchors, float).reshape(-1, len(size))
    count = settings.unknowns + settings.anchors
    points = _lattice(settings, count, inset=0) if lattice else _scattered(settings, count, rng)
    if settings.placement == "perimeter" and not lattice:
        return points[: settings.unknowns], _perimeter(size, settings.anchors)
    if settings.placement == "random":
        chosen = rng.permutation(count)[: settings.anchors].tolist()
    else:
        targets = _anchor_targets(settings.placement, points.max(axis=0), settings.anchors)
        half_spacing = math.sqrt(np.ptp(points[:, :2], axis=0).prod() / count) / 2
        chosen = _nearest_distinct(points, targets, 0.0 if settings.placement == "perimeter" else half_spacing)
    return np.delete(points, chosen, axis=0), points[chosen]


def _scattered(settings: NetworkSettings, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw uniformly distributed points. A point that falls into a hole is drawn again."""
    points = np.zeros((count, len(settings.size)))
    to_draw = np.arange(count)
    corners = np.sort(np.array(settings.holes or [], float).reshape(-1, 2, 1, 2), axis=1)
    hole_lows = corners[:, 0]
    hole_highs = corners[:, 1]
    for _ in range(MOST_DRAWS):
        points[to_draw] = rng.random((len(to_draw), len(settings.size))) * settings.size
        in_hole = ((hole_lows < points[:, :2]) & (points[:, :2] < hole_highs)).all(axis=2)
        to_draw = np.flatnonzero(in_hole.any(axis=0))
        if not len(to_draw):
            return points
    raise InputError("network.holes: leave next to no room within network.size. Make them smaller.")


def _lattice(settings: NetworkSettings, count: int, inset: float) -> np.ndarray:
    """Return grid points, column by column. An `inset`, in grid steps, keeps them clear of anchors on the edges."""
    rows = 2 if settings.layout == "ladder" else math.ceil(math.sqrt(count))
    cells = np.column_stack(np.divmod(np.arange(count), rows)) + inset
    extent = np.maximum(cells.max(axis=0) + inset, 1)
    points = np.zeros((count, len(settings.size)))
    points[:, :2] = cells * (settings.spacing or np.array(settings.size[:2]) / extent)
    return points


def _perimeter(size: np.ndarray, count: int) -> np.ndarray:
    """Place anchors at the corners. One more goes to the centre, and several more are spaced evenly along the sides."""
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], float)
    if len(size) == 3:  # alternating heights, so that the first four are not in one plane
        corners = np.array([(*square[k], (k + level) % 2) for level, k in product(range(2), range(4))])
    else:
        corners = square
    left = count - len(corners)
    if left <= 1:
        return np.vstack([corners, np.full(len(size), 0.5)])[:count] * size
    extra: list[list[float]] = []
    for turn, side in enumerate((0, 2, 1, 3)):  # opposite sides take turns
        on_side = len(range(turn, left, 4))
        for step in range(1, on_side + 1):
            point = square[side] + (square[(side + 1) % 4] - square[side]) * step / (on_side + 1)
            extra.append([*point, len(extra) % 2][: len(size)])
    return np.vstack([corners, extra]) * size


def _anchor_targets(placement: str, extent: np.ndarray, count: int) -> np.ndarray:
    """Return one point for each anchor. The node nearest to that point becomes the anchor."""
    if placement == "perimeter":
        return _perimeter(extent, count)
    targets = np.zeros((count, len(extent)))
    if placement == "middle":
        targets[:] = extent / 2
    elif placement == "opposite":
        targets[1::2] = extent
    return targets


def _nearest_distinct(points: np.ndarray, targets: np.ndarray, clearance: float) -> list[int]:
    """Choose a different point for each target, as near to it as possible.

    If they can, the first three keep a distance of `clearance` from being one point or one line, so that they
    determine a coordinate frame.
    """
    if len(points) * len(targets) > MOST_COMPARISONS:
        raise InputError('network.anchors: are too many to place one by one. Set network.placement = "random".')
    chosen: list[int] = []
    for target in targets:
        distances = np.linalg.norm(points - target, axis=1).round(9)
        distances[chosen] = np.inf
        if len(chosen) in (1, 2):
            clear = _distances_from_span(points[:, :2], chosen) >= clearance
            if np.isfinite(distances[clear]).any():
                distances[~clear] = np.inf
        chosen.append(int(distances.argmin()))
    return chosen


def _distances_from_span(points: np.ndarray, chosen: list[int]) -> np.ndarray:
    """Return each point's distance from the one chosen point, or from the line through the two chosen points."""
    offsets = points - points[chosen[0]]
    along = offsets[chosen[-1]] / (np.linalg.norm(offsets[chosen[-1]]) or 1.0)
    return np.linalg.norm(offsets - np.outer(offsets @ along, along), axis=1)
