"""Where a `frugal` node steps to, and the two sets of constants that pace its steps."""

import math
from typing import Any, NamedTuple

import numpy as np

from nodes import compiled, kernel
from protocols import node_fit
from protocols.geometry import distance

FLIP_COST_RATIO = 0.6  # a node flips to another local minimum only if that has under this share of the cost
RESIDUAL_SHARE = 0.85  # a fit absorbs some of the noise, so its residuals scatter less than the ranges do
ANNEALING = 0.85  # the factor, for each step, by which the scale of NLOS falls
LEAST_SHARE_OF_NOISE = 1 / 3
MOST_TIRED = 15  # the threshold never grows by more, so that a node still follows a real change
DESCENT_STEPS: Any = np.int64(3)  # not a literal, for which Numba would compile `descend` anew


class Gait(NamedTuple):
    """The pace of a node's steps. Stale neighbours call for shorter steps, and lost messages for more of them."""

    haste: float  # multiplies the parameter `spacing`
    precision: float  # multiplies the parameter `threshold`
    over_relaxation: float  # multiplies the step to the local minimum
    momentum: float  # the share of the neighbours' drift that is added to a step, before allowing for loss
    move_lifetime: float  # turns for which a neighbour's move is part of the drift
    distrust: float  # the factor on the weight of the drift, each time that it reverses
    tired_after: int  # fits, at which the threshold has doubled
    most_steps: int  # after which a node that still moves starts a patch


CLEAN = Gait(
    haste=1.15,
    precision=1.0,
    over_relaxation=1.55,
    momentum=0.33,
    move_lifetime=1.5,
    distrust=0.55,
    tired_after=55,
    most_steps=37,
)
LOSSY = Gait(
    haste=0.62,
    precision=0.15,
    over_relaxation=1.2,
    momentum=0.35,
    move_lifetime=6,
    distrust=0.75,
    tired_after=40,
    most_steps=35,
)


def nlos_scale(noise: float, sigma: float, steps: int) -> float:
    """Return the standard deviation, in metres, by which a range is judged too long.

    The residuals give the `noise`, which NLOS ranges inflate until they are discounted. So where a `sigma` is stated,
    the scale falls toward it as the node takes its `steps`. It stops at a fixed share of the noise, in case the
    stated figure is far too low.
    """
    if not sigma:
        return noise
    return RESIDUAL_SHARE * max(sigma, noise * max(ANNEALING**steps, LEAST_SHARE_OF_NOISE))


def least_step(gait: Gait, fits: int) -> float:
    """Return the factor on `threshold`. It rises steeply in the end, so that every node falls silent."""
    return gait.precision * min(1 + (fits / gait.tired_after) ** 8, MOST_TIRED)


@kernel
def largest_stretch(position: np.ndarray, neighbours: np.ndarray, ranges: np.ndarray) -> float:
    """Return the most by which a neighbour's distance exceeds its range, in metres, or 0."""
    largest = 0.0
    for row in range(len(ranges)):
        stretch = distance(position, neighbours, row) - ranges[row]
        if stretch > largest:
            largest = stretch
    return largest


@compiled
def best_position(
    position: np.ndarray,
    neighbours: np.ndarray,
    ranges: np.ndarray,
    cutoff: float,
    free_dimensions: int,
    noise: float,
    draws: np.ndarray,
) -> tuple[np.ndarray, bool, float, float]:
    """Find the nearest local minimum or, to undo a flip, a clearly better one on the other side of the neighbours.

    `noise` is the standard deviation of the ranges, in metres. With no `draws`, no flip is tried. `node_fit`
    describes the other arguments.

    Returns:
        The minimum, whether it is a flip, its distance from `position`, and the noise that its residuals show.
    """
    best = node_fit.descend(position, neighbours, ranges, cutoff, free_dimensions, DESCENT_STEPS)
    flipped = False
    if len(draws):
        mirrored = node_fit.rival(best, neighbours, ranges, cutoff, free_dimensions, draws)
        cost_to_beat = FLIP_COST_RATIO * node_fit.cost(best, neighbours, ranges, cutoff) - noise**2
        if node_fit.cost(mirrored, neighbours, ranges, cutoff) < cost_to_beat:
            best = mirrored
            flipped = True
    squared_distance = 0.0
    for axis in range(len(position)):
        squared_distance += (best[axis] - position[axis]) ** 2
    residual_noise = node_fit.estimate_noise(best, neighbours, ranges, cutoff, free_dimensions)
    return best, flipped, math.sqrt(squared_distance), residual_noise
