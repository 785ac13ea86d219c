"""Maps the least error that one more node could have, at each position on the floor."""

from dataclasses import dataclass

import numpy as np

from scenarios.diagnosis.probe import Probe
from scenarios.inputs.room import Room
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance
from scenarios.world.tracks import TrackInstance

GRID_POINTS = 6_000
NOTABLE_CLIMB = 0.5  # metres; moving nodes whose heights differ by more are mapped at three heights


@dataclass(frozen=True)
class Coverage:
    """A map of the Cramér-Rao bound of one more node.

    Attributes:
        xs: The x coordinates of the grid, in metres.
        ys: The y coordinates of the grid, in metres.
        bounds: The bound in metres, with a row for each y. It is infinite where the node cannot be localized, and NaN
            in the holes of the floor.
        mirror_shifts: The distance in metres to a second position that fits too, or 0 where there is none.
        places: The known or fitted positions of the existing nodes, in metres.
        holes: The rectangles that are no part of the floor, each as x1, y1, x2 and y2 in metres.
        caption: Sentences that state what is assumed about the added node.
    """

    xs: np.ndarray
    ys: np.ndarray
    bounds: np.ndarray
    mirror_shifts: np.ndarray
    places: np.ndarray
    holes: list[list[float]]
    caption: str

    @property
    def is_fixed(self) -> np.ndarray:
        """Where the measurements give one position."""
        return np.isfinite(self.bounds) & (self.mirror_shifts == 0)

    def share(self, cells: np.ndarray) -> float:
        """Return the share of the floor that a mask of cells covers."""
        return float(cells.sum() / max(1, (~np.isnan(self.bounds)).sum()))

    def heart_of(self, cells: np.ndarray) -> str:
        """Return the position of the marked cell that is deepest among marked ones, as text."""
        from scipy.ndimage import distance_transform_edt

        depths = distance_transform_edt(np.pad(cells, 1))[1:-1, 1:-1]
        row, column = np.unravel_index(depths.argmax(), cells.shape)
        return f"({self.xs[column]:,.0f}, {self.ys[row]:,.0f})"


def coverage(setup: Setup, probe: Probe, grid_points: int = GRID_POINTS) -> Coverage:
    """Compute the map, on a grid of about so many points."""
    instance = probe.instance
    xs, ys = _grid(setup, instance, probe.positions, grid_points)
    points = np.column_stack([np.tile(xs, len(ys)), np.repeat(ys, len(xs))])
    holes = setup.settings.network.holes or []
    on_floor = np.ones(len(points), bool)
    for hole in holes:
        low, high = np.sort(np.reshape(hole, (2, 2)), axis=0)
        on_floor &= ~((low < points) & (points < high)).all(axis=1)
    points = points[on_floor]

    caption = list(probe.caption)
    layers = [points]
    if probe.positions.shape[1] == 3:
        heights = _heights(instance, probe.positions)
        layers = [np.column_stack([points, np.full(len(points), height)]) for height in heights]
        if len(heights) == 1:
            caption.append(f"It is at a height of {heights[0]:.3g} m.")
        else:
            caption.append(f"The map shows the worst of three heights from {heights[0]:.3g} to {heights[-1]:.3g} m.")
    worst = np.max([probe.at(layer) for layer in layers], axis=0)
    bounds = np.full(len(on_floor), np.nan)
    shifts = np.zeros(len(on_floor))
    bounds[on_floor], shifts[on_floor] = worst
    if knows_its_side(instance):
        shifts[:] = 0.0
    shape = (len(ys), len(xs))
    return Coverage(
        xs=xs,
        ys=ys,
        bounds=bounds.reshape(shape),
        mirror_shifts=shifts.reshape(shape),
        places=probe.positions,
        holes=holes,
        caption=" ".join(caption),
    )


def knows_its_side(instance: Instance) -> bool:
    """Whether every node is static and has an initial guess. A moving node may cross to the other side."""
    guesses = instance.layout.starts[~instance.layout.is_anchor, 0]
    return not isinstance(instance, TrackInstance) and bool(np.isfinite(guesses).all())


def _heights(instance: Instance, positions: np.ndarray) -> list[float]:
    """Return the usual height of the nodes in metres or, if they move at many heights, a low and a high one too."""
    heights = positions[~instance.layout.is_anchor, 2]
    if isinstance(instance, TrackInstance):
        if instance.paths.dimensions == 3:
            heights = instance.paths.places[..., 2]
        low, middle, high = np.quantile(heights, [0.1, 0.5, 0.9]).tolist()
        if high - low > NOTABLE_CLIMB:
            return [low, middle, high]
    heights = heights[~np.isnan(heights)]
    return [float(np.median(heights)) if len(heights) else 0.0]


def _grid(setup: Setup, instance: Instance, positions: np.ndarray, grid_points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the x and y of a grid over the floor. Where no floor is given, it covers the nodes and the walls."""
    settings = setup.settings
    has_floor = settings.network.layout == "random" or bool(settings.network.layout and settings.motion)
    if settings.light:
        to_cover = [positions[:, :2], Room(settings.light).box[:, :2]]
    elif has_floor:
        to_cover = [np.array([[0, 0], settings.network.size[:2]])]
    else:
        to_cover = [positions[:, :2]]
    if instance.walls and not has_floor:
        to_cover.append(instance.walls.ends.reshape(-1, 2))
    if isinstance(instance, TrackInstance):
        to_cover.append(instance.paths.places[..., :2].reshape(-1, 2))
    points = np.vstack(to_cover)
    low = np.nan_to_num(np.fmin.reduce(points))
    high = np.nan_to_num(np.fmax.reduce(points))
    # Nodes in a line need a margin on both sides, or the map would have no area.
    longest_side = np.max(high - low)
    is_narrow = high - low <= (0.0 if has_floor else 0.05) * longest_side
    margin = np.where(is_narrow, 0.15 * (longest_side or 1.0), 0.0)
    low = low - margin
    high = high + margin
    sides = high - low
    counts = np.clip(np.ceil(sides / np.sqrt(np.prod(sides) / grid_points)), 2, grid_points)
    xs = low[0] + (np.arange(counts[0]) + 0.5) * sides[0] / counts[0]
    ys = low[1] + (np.arange(counts[1]) + 0.5) * sides[1] / counts[1]
    return xs, ys
