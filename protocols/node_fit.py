"""One node's robust least-squares fit to its neighbours.

The functions share these arguments. All lengths are in metres.

- `neighbours` has a row with each neighbour's position. A row of NaN is left out.
- `ranges` has the measured range to each neighbour.
- `cutoff` is the residual above which a range is discounted as NLOS. A residual is the range minus the distance.
- `free_dimensions` is how many of the leading coordinates are estimated. It is 2 where a height is known.
"""

import math
from typing import Any

import numpy as np

from nodes import compiled, kernel
from protocols.descent import loss, weight
from protocols.geometry import distance, solve_in_place

MIRROR_STEPS: Any = np.int64(5)  # not a literal, for which Numba would compile `descend` anew


@kernel
def cost(position: np.ndarray, neighbours: np.ndarray, ranges: np.ndarray, cutoff: float) -> float:
    """Return the sum of the robust losses of the residuals at a position, in square metres."""
    total = 0.0
    for link in range(len(ranges)):
        residual = ranges[link] - distance(position, neighbours, link)
        if not math.isnan(residual):
            total += loss(residual, cutoff)
    return total


@compiled
def descend(
    start: np.ndarray, neighbours: np.ndarray, ranges: np.ndarray, cutoff: float, free_dimensions: int, steps: int
) -> np.ndarray:
    """Return the position after up to `steps` damped, reweighted Gauss-Newton steps from `start`.

    Each step is halved until the cost falls. The descent ends at the first step for which it does not.
    """
    position = start.copy()
    present_cost = cost(position, neighbours, ranges, cutoff)
    # The normal equations. The last column holds their right side and, once they are solved, the step.
    system = np.empty((free_dimensions, free_dimensions + 1))
    last = free_dimensions
    for _ in range(steps):
        system.fill(0.0)
        total_weight = 0.0
        for link in range(len(ranges)):
            length = distance(position, neighbours, link)
            if length > 0:
                residual = ranges[link] - length
                link_weight = weight(residual, cutoff)
                total_weight += link_weight
                for row in range(free_dimensions):
                    weighted_direction = link_weight * (position[row] - neighbours[link, row]) / length
                    system[row, last] += weighted_direction * residual
                    for column in range(free_dimensions):
                        offset = position[column] - neighbours[link, column]
                        system[row, column] += weighted_direction * offset / length
        for row in range(free_dimensions):
            system[row, row] += 0.01 * total_weight + 1e-12
        solve_in_place(system)

        trial = position.copy()
        trial_cost = present_cost
        for halvings in range(5):
            for row in range(free_dimensions):
                trial[row] = position[row] + system[row, last] / 2**halvings
            trial_cost = cost(trial, neighbours, ranges, cutoff)
            if trial_cost < present_cost:
                break
        if not trial_cost < present_cost:
            break
        position = trial
        present_cost = trial_cost
    return position


@kernel
def estimate_noise(
    position: np.ndarray, neighbours: np.ndarray, ranges: np.ndarray, cutoff: float, free_dimensions: int
) -> float:
    """Return the standard deviation of the noise that the residuals show, or NaN if the node has no link to spare."""
    weighted_squares = 0.0
    total_weight = 0.0
    for link in range(len(ranges)):
        residual = ranges[link] - distance(position, neighbours, link)
        if not math.isnan(residual):
            link_weight = weight(residual, cutoff)
            weighted_squares += link_weight * residual**2
            total_weight += link_weight
    if total_weight > free_dimensions + 0.5:
        return math.sqrt(weighted_squares / (total_weight - free_dimensions / 2))
    return math.nan


@compiled
def rival(
    position: np.ndarray,
    neighbours: np.ndarray,
    ranges: np.ndarray,
    cutoff: float,
    free_dimensions: int,
    draws: np.ndarray,
) -> np.ndarray:
    """Return the best local minimum that a descent reaches from some mirror images of `position`.

    Each row of `draws` holds three uniform numbers in [0, 1). They choose the neighbours through which one mirror
    passes.
    """
    localized = np.empty(len(neighbours), np.int64)
    count = 0
    for row in range(len(neighbours)):
        localized[count] = row
        if not math.isnan(neighbours[row, 0]):
            count += 1
    best = position.copy()
    least_cost = math.inf
    for attempt in range(len(draws)):
        a = neighbours[localized[int(draws[attempt, 0] * count)]]
        b = neighbours[localized[int(draws[attempt, 1] * count)]]
        c = neighbours[localized[int(draws[attempt, 2] * count)]]
        image = _mirror_image(position, a, b, c, free_dimensions)
        minimum = descend(image, neighbours, ranges, cutoff, free_dimensions, MIRROR_STEPS)
        minimum_cost = cost(minimum, neighbours, ranges, cutoff)
        if minimum_cost < least_cost:
            best = minimum
            least_cost = minimum_cost
    return best


@compiled
def _mirror_image(point: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, free_dimensions: int) -> np.ndarray:
    """Reflect a point in the line through a and b or, in 3-D, in the plane through a, b and c."""
    normal = np.zeros(len(point))
    if free_dimensions == 2:
        normal[0] = a[1] - b[1]
        normal[1] = b[0] - a[0]
    else:  # the cross product of b - a and c - a
        for k in range(3):
            normal[k] = (b[k - 2] - a[k - 2]) * (c[k - 1] - a[k - 1]) - (b[k - 1] - a[k - 1]) * (c[k - 2] - a[k - 2])
    squared_norm = 0.0
    along_normal = 0.0
    for k in range(len(point)):
        squared_norm += normal[k] ** 2
        along_normal += (point[k] - a[k]) * normal[k]
    image = point.copy()
    if squared_norm > 0:
        for k in range(len(point)):
            image[k] -= normal[k] * (2 * along_normal / squared_norm)
    return image
