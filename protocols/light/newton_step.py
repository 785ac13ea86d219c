"""One unit's damped Gauss-Newton step on the likelihood of its measured powers, in compiled code.

The functions share these arguments. `lines` is the unit's `table_of_lines`, and `x` its position. `places` has each
node's position by address, or NaN where it is unknown. `box` has the room's lowest and highest corner, and `free` says
how many leading coordinates may move. Lengths are in metres, and powers in watts.
"""

import math

import numpy as np

from nodes import compiled, kernel
from nodes.measurements.light import LightBriefing
from protocols.geometry import solve_in_place
from protocols.light.newton_terms import GRADIENT, HESSIAN_COLUMNS, POINT, TERM_SIZE

FALL_OFF = 3.0  # metres over which a measured power is taken to vanish, if its LED is out of view from the estimate
DAMPINGS = np.logspace(-6, 1, 8)  # relative to the trace of the Hessian; a step is tried with each

# The columns of the table of lines. A vector takes three.
SENDER = 0  # the address of the LED's node
OFFSET = 1  # the photodiode's offset from its node, minus the LED's
BEAM = 4  # the LED's normal
FACING = 7  # the photodiode's normal
ORDER = 10  # Lambertian
PEAK = 11  # the power that is received head-on at 1 m
NOISE = 12  # the standard deviation of the measurement
FROM_UNIT = 13  # 1 for another unit's LED, and 0 for one on the ceiling
# These change from step to step.
MEASURED = 14
WEIGHT = 15  # one over the standard deviation that the step assumes
RESIDUAL = 16  # times the weight, at the position that was evaluated last
JACOBIAN = 17  # of that residual, with respect to the unit's position
COLUMNS = 20


def table_of_lines(node: LightBriefing) -> np.ndarray:
    """Return a row for each of a unit's lines of sight, with the columns that are named above."""
    leds = node.lines.leds
    diodes = node.lines.photodiodes
    lines = np.zeros((len(leds), COLUMNS))
    lines[:, SENDER] = leds.node
    lines[:, OFFSET:BEAM] = diodes.offset - leds.offset
    lines[:, BEAM:FACING] = leds.normal
    lines[:, FACING:ORDER] = diodes.normal
    lines[:, ORDER] = leds.order
    lines[:, PEAK] = leds.power * (leds.order + 1) * diodes.area / (2 * np.pi)
    lines[:, NOISE] = node.sigmas if node.sigmas.all() else 1e-8
    lines[:, FROM_UNIT] = np.isnan(node.ceiling[:, 0])
    return lines


@kernel
def evaluate(lines: np.ndarray, x: np.ndarray, places: np.ndarray) -> float:
    """Fill in each line's weighted residual and Jacobian at `x`, and return the sum of the squared residuals.

    The model is that of `Sightlines.model`. A line whose sender's position is unknown gets zeros.
    """
    cost = 0.0
    for line in lines:
        sender = places[int(line[SENDER])]
        squared_distance = 0.0
        along_beam = 0.0
        along_facing = 0.0
        for axis in range(3):
            path = x[axis] - sender[axis] + line[OFFSET + axis]
            squared_distance += path**2
            along_beam += path * line[BEAM + axis]
            along_facing += path * line[FACING + axis]
            line[JACOBIAN + axis] = 0.0

        power = 0.0
        if along_beam > 0 and along_facing < 0:  # the LED and the photodiode face each other
            order = line[ORDER]
            distance = math.sqrt(squared_distance)
            power = line[PEAK] * (along_beam / distance) ** order * (-along_facing / distance) / squared_distance
            for axis in range(3):
                path = x[axis] - sender[axis] + line[OFFSET + axis]
                from_emission = order * line[BEAM + axis] / along_beam
                from_incidence = line[FACING + axis] / along_facing
                from_distance = (order + 3) * path / squared_distance
                line[JACOBIAN + axis] = line[WEIGHT] * power * (from_emission + from_incidence - from_distance)
        line[RESIDUAL] = 0.0 if math.isnan(sender[0]) else line[WEIGHT] * (power - line[MEASURED])
        cost += line[RESIDUAL] ** 2
    return cost


@kernel
def enter_room(x: np.ndarray, box: np.ndarray, free: int) -> None:
    """Move `x` in place to the nearest point of the room."""
    for axis in range(free):
        if x[axis] < box[0, axis]:
            x[axis] = box[0, axis]
        elif x[axis] > box[1, axis]:
            x[axis] = box[1, axis]


@kernel
def weigh(lines: np.ndarray, x: np.ndarray, places: np.ndarray, measured: np.ndarray, deviation: float) -> None:
    """Take the measured powers, and set each line's weight.

    The noise of a line from another unit is widened, as if that unit's position had the standard deviation `deviation`.
    """
    for row in range(len(lines)):
        lines[row, MEASURED] = measured[row]
        lines[row, WEIGHT] = 1.0
    evaluate(lines, x, places)
    for line in lines:
        steepness = math.sqrt(line[JACOBIAN] ** 2 + line[JACOBIAN + 1] ** 2 + line[JACOBIAN + 2] ** 2)
        watts_per_metre = steepness + abs(line[MEASURED]) / FALL_OFF
        line[WEIGHT] = 1 / math.hypot(line[NOISE], deviation * watts_per_metre * line[FROM_UNIT])


@compiled
def descend(
    lines: np.ndarray, x: np.ndarray, places: np.ndarray, terms: np.ndarray, box: np.ndarray, free: int
) -> None:
    """Move `x` in place by the best of the damped steps, if one lowers the unit's cost plus its neighbours' `terms`.

    The table of lines is left evaluated at the new position.
    """
    # A quadratic model about x is stored as [Hessian | gradient].
    peer_model = np.empty((3, 4))
    model = np.empty((3, 4))
    system = np.empty((3, 4))
    points = np.empty((len(DAMPINGS) + 1, 3))  # x, and then where each step ends
    least_cost = evaluate(lines, x, places)
    _sum_terms(terms, x, peer_model)
    for i in range(3):
        points[0, i] = x[i]
        for j in range(4):
            model[i, j] = peer_model[i, j]
            for line in lines:
                model[i, j] += line[JACOBIAN + i] * (line[JACOBIAN + j] if j < 3 else line[RESIDUAL])

    best = 0
    for trial in range(1, len(points)):
        _solve_for_step(model, x, box, free, DAMPINGS[trial - 1], system)
        point = points[trial]
        for axis in range(3):
            point[axis] = x[axis] - system[axis, 3]
        enter_room(point, box, free)
        cost = evaluate(lines, point, places) + _change_of(peer_model, x, point)
        if cost < least_cost:
            least_cost = cost
            best = trial
    for axis in range(3):
        x[axis] = points[best, axis]
    evaluate(lines, x, places)


@kernel
def _sum_terms(terms: np.ndarray, x: np.ndarray, model: np.ndarray) -> None:
    """Write the sum of the terms to `model`, as its [Hessian | gradient] at `x`."""
    for i in range(3):
        for j in range(4):
            model[i, j] = 0.0
        for term in terms:
            model[i, 3] += term[GRADIENT + i]
            for j in range(3):
                curvature = term[HESSIAN_COLUMNS[i, j]]
                model[i, j] += curvature
                model[i, 3] += curvature * (x[j] - term[POINT + j])


@kernel
def _change_of(model: np.ndarray, x: np.ndarray, point: np.ndarray) -> float:
    """Return how much the cost that a quadratic model about `x` stands for rises from there to `point`."""
    change = 0.0
    for i in range(3):
        change += 2 * model[i, 3] * (point[i] - x[i])
        for j in range(3):
            change += model[i, j] * (point[i] - x[i]) * (point[j] - x[j])
    return change


@kernel
def _solve_for_step(
    model: np.ndarray, x: np.ndarray, box: np.ndarray, free: int, damping: float, system: np.ndarray
) -> None:
    """Leave the damped step to subtract from `x` in the last column of `system`. It is 0 where a wall holds `x`."""
    for i in range(3):
        for j in range(4):
            system[i, j] = model[i, j]
    trace = model[0, 0] + model[1, 1] + model[2, 2]
    for axis in range(3):
        gradient = model[axis, 3]
        held_by_wall = (x[axis] <= box[0, axis] and gradient > 0) or (x[axis] >= box[1, axis] and gradient < 0)
        if held_by_wall or axis >= free:
            system[axis, 3] = 0.0
            for other in range(3):
                system[axis, other] = 0.0
                system[other, axis] = 0.0
        system[axis, axis] += damping * (trace if trace else 1.0)
    solve_in_place(system)


@kernel
def update_terms(lines: np.ndarray, places: np.ndarray, addresses: np.ndarray, terms: np.ndarray) -> None:
    """Compute row k of `terms` for the unit `addresses[k]`. It is kept if no LED of that unit is in view."""
    for row in range(len(addresses)):
        term = terms[row]
        is_new = False
        for line in lines:
            is_lit = line[JACOBIAN] != 0 or line[JACOBIAN + 1] != 0 or line[JACOBIAN + 2] != 0
            if line[SENDER] != addresses[row] or not is_lit:
                continue
            if not is_new:
                is_new = True
                for column in range(TERM_SIZE):
                    term[column] = 0.0
            for i in range(3):
                term[POINT + i] = places[addresses[row], i]
                term[GRADIENT + i] -= line[JACOBIAN + i] * line[RESIDUAL]  # moving the sender has the opposite effect
                for j in range(i, 3):
                    term[HESSIAN_COLUMNS[i, j]] += line[JACOBIAN + i] * line[JACOBIAN + j]
