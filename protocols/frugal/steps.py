"""Where a `frugal` node steps to, and the two sets of constants that pace its steps."""

import math
from typing import Any, NamedTuple

import numpy as np

from nodes import compiled
from protocols import node_fit

FLIP_COST_RATIO = 0.6  # a node flips to another local minimum only if that has under this share of the cost
DESCENT_STEPS: Any = np.int64(3)  # not a literal, for which Numba would compile `descend` anew


class Gait(NamedTuple):
    """The pace of a node's steps. Stale neighbours call for shorter steps, and lost messages for more of them."""

    haste: float  # multiplies the parameters `spacing` and `threshold`
    over_relaxation: float  # multiplies the step to the local minimum
    momentum: float  # the share of the neighbours' drift that is added to a step, before allowing for loss
    move_lifetime: float  # turns for which a neighbour's move is part of the drift
    first_repeat: float  # turns before news is first repeated
    repeat_growth: float  # multiplies the gap after each repeat
    most_steps: int  # after which a node that still moves starts a patch


CLEAN = Gait(
    haste=1.0, over_relaxation=1.55, momentum=0.3, move_lifetime=2, first_repeat=7, repeat_growth=5, most_steps=45
)
LOSSY = Gait(
    haste=0.6, over_relaxation=1.25, momentum=0.35, move_lifetime=4, first_repeat=2, repeat_growth=2.5, most_steps=35
)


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
