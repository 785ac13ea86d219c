"""Lambertian sets, and the steps that move a point towards them.

A measurement puts a unit in {x: g(x) ≤ 0}, where g(x) = γ − (c − x)·n / (‖c − x‖ᵏ + ε). The photodiode faces along n,
and would touch the LED with the unit at c. On the half-space (c − x)·n ≥ 0, g is quasiconvex.
A set is one row of an array, with the columns below; c is NaN while the LED's unit has not been heard.
"""

import math

import numpy as np

from nodes import compiled

CENTRE = 0  # c, in three columns
FACING = 3  # n, in three columns
LEVEL = 6  # γ
EXPONENT = 7  # k
COLUMNS = 8

EPSILON = 1e-9  # ε
EDGE = 1e-9  # metres: a point projected onto a half-space is in it, however it was rounded
MOST_PASSES = 100
MOST_SHRINKS = 30


@compiled
def depth(x: np.ndarray, row: np.ndarray) -> float:
    """Return (c − x)·n, which is how far the LED lies in front of the photodiode, in metres."""
    total = 0.0
    for k in range(3):
        total += (row[CENTRE + k] - x[k]) * row[FACING + k]
    return total


@compiled
def _distance(x: np.ndarray, row: np.ndarray) -> float:
    return math.sqrt((row[CENTRE] - x[0]) ** 2 + (row[CENTRE + 1] - x[1]) ** 2 + (row[CENTRE + 2] - x[2]) ** 2)


@compiled
def violation(x: np.ndarray, row: np.ndarray) -> float:
    """Return g(x), which is positive where x is outside the set."""
    return row[LEVEL] - depth(x, row) / (_distance(x, row) ** row[EXPONENT] + EPSILON)


@compiled
def gradient(x: np.ndarray, row: np.ndarray, out: np.ndarray) -> None:
    """Write ∇g(x) to `out`."""
    distance = _distance(x, row)
    exponent = row[EXPONENT]
    denominator = distance**exponent + EPSILON
    radial = depth(x, row) * exponent * distance ** (exponent - 2) / denominator**2
    for k in range(3):
        out[k] = row[FACING + k] / denominator + radial * (x[k] - row[CENTRE + k])


@compiled
def binding(x: np.ndarray, row: np.ndarray) -> float:
    """Return g(x) if the set pulls on x. Return 0 if x is in the set or outside its half-space, or c is unknown."""
    if row[LEVEL] > 0 and depth(x, row) >= -EDGE:
        return max(violation(x, row), 0.0)
    return 0.0


@compiled
def enter_half_spaces(x: np.ndarray, sets: np.ndarray, free: int) -> None:
    """Move x into the half-spaces of all the sets, by cyclic projections in its first `free` coordinates."""
    for _ in range(MOST_PASSES):
        moved = False
        for row in sets:
            behind = -depth(x, row)
            squared_norm = 0.0
            for k in range(free):
                squared_norm += row[FACING + k] ** 2
            if behind > EDGE and squared_norm > 1e-12 and row[LEVEL] > 0:
                moved = True
                for k in range(free):
                    x[k] -= behind * row[FACING + k] / squared_norm
        if not moved:
            return


@compiled
def full_step(x: np.ndarray, row: np.ndarray, free: int, out: np.ndarray) -> float:
    """Write −g⁺·∇g/‖∇g‖², the gradient projector's move at λ = 1, to `out`. Return the violation g⁺ = max(g, 0)."""
    excess = binding(x, row)
    squared_norm = 0.0
    if excess > 0:
        gradient(x, row, out)
        for k in range(free):
            squared_norm += out[k] ** 2
    for k in range(3):
        out[k] = -excess * out[k] / squared_norm if k < free and squared_norm > 0 else 0.0
    return excess if squared_norm > 0 else 0.0


@compiled
def pull(
    x: np.ndarray, sets: np.ndarray, weights: np.ndarray, free: int, step: float, decline: float, shrink: float,
    move: np.ndarray,
) -> float:  # fmt: skip
    """Add Σ weight·(G(x) − x) to `move`, where G is a set's gradient projector, and return the relaxation λ used.

    λ starts at `step`, and is multiplied by `shrink` until Armijo's rule holds for every set, with β = `decline`.
    A set is skipped if MOST_SHRINKS are not enough, which happens through rounding at the set's edge.
    """
    direction = np.empty(3)
    trial = np.empty(3)
    total = np.zeros(3)
    for j in range(len(sets)):
        excess = full_step(x, sets[j], free, direction)
        if excess <= 1e-12 * abs(sets[j, LEVEL]):
            continue
        tried = step
        for _ in range(MOST_SHRINKS):
            for k in range(3):
                trial[k] = x[k] + tried * direction[k]
            if violation(trial, sets[j]) <= excess * (1 - decline * tried):
                step = tried
                for k in range(3):
                    total[k] += weights[j] * direction[k]
                break
            tried *= shrink
    for k in range(3):
        move[k] += step * total[k]
    return step


@compiled
def most_violated(x: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """Return an array with the one set that x violates most. It is empty if no set pulls on x."""
    worst_excess = 0.0
    worst = -1
    for j in range(len(sets)):
        excess = binding(x, sets[j])
        if excess > worst_excess:
            worst_excess = excess
            worst = j
    return sets[max(worst, 0) : worst + 1]


@compiled
def follow(sets: np.ndarray, heard: np.ndarray, rows: np.ndarray, shifts: np.ndarray) -> int:
    """Move each set to the last position that its LED's unit sent, and return how many sets have a position.

    Set j belongs to the neighbour at `heard[rows[j]]`, and its centre is `shifts[j]` metres from that position.
    """
    known = 0
    for j in range(len(sets)):
        known += not math.isnan(heard[rows[j], 0])
        for k in range(3):
            sets[j, CENTRE + k] = heard[rows[j], k] + shifts[j, k]
    return known
