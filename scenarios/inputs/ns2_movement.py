"""Reads an ns-2 movement file, as ns-2, BonnMotion and SUMO write it."""

import math
import re
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from netsim.errors import InputError

# A number after white space: " 12.5" or " -1e3".
NUMBER = r"\s+[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
# What is to happen at a time: `$ns_ at 2.0 "..."`.
TIMED = re.compile(rf'\$ns_\s+at({NUMBER})\s+"([^"]*)"')
# One coordinate of a node's position: `$node_(3) set X_ 12.5`.
SET = re.compile(rf"\$node_\((\d+)\)\s+set\s+([XYZ])_({NUMBER})")
# A node's new destination and speed: `$node_(3) setdest 40.0 7.5 1.2`.
SETDEST = re.compile(rf"\$node_\((\d+)\)\s+setdest((?:{NUMBER}){{3,4}})")
STATUSES = (0, 1, 2)  # that BonnMotion's DisasterArea model writes after the speed
SAME_PLACE = 0.02  # metres; SUMO rounds to centimetres


class Movement(NamedTuple):
    """What a file of paths holds.

    Attributes:
        paths: By id, rows of time in seconds, and x, y and z in metres, which straight lines join. The z is NaN if the
            file gives none for that node.
        notes: Warnings for the user.
        lifetimes: By id, the departure and the arrival in seconds, for a vehicle that exists only between the two.
    """

    paths: dict[str, np.ndarray]
    notes: list[str]
    lifetimes: dict[str, tuple[float, float]]


class _Command(NamedTuple):
    """At `time` in seconds, a `setdest` with these numbers or, if it has an `axis`, a jump to one coordinate."""

    time: float
    numbers: list[float]
    line: int
    axis: int | None = None


def read_ns2(name: str, text: str) -> Movement:
    """Reads the `text` of an ns-2 movement file. Messages call it `name`."""
    starts, commands = _parsed(name, text)
    notes = []
    four_numbers = [command.numbers for own in commands.values() for command in own if len(command.numbers) == 4]
    has_status = bool(four_numbers) and _ends_with_status(four_numbers, starts)
    if has_status:
        notes.append(f"{name}: the numbers of a setdest are read as x, y, speed and a status. The status is not used.")
    elif four_numbers and all(numbers[3] in STATUSES for numbers in four_numbers):
        notes.append(f"{name}: the numbers of a setdest are read as x, y, z and speed, as the nodes have a Z_.")

    paths = {}
    lifetimes = {}
    for node in sorted(starts.keys() | commands.keys()):
        own = [_with_z(command, has_status, name) for command in commands[node]]
        start = _first_position(starts[node], own)
        if np.isnan(start[:2]).any():
            raise InputError(f"{name}: node {node} has no first position. Add `$node_({node}) set X_ …`, and Y_.")
        paths[str(node)] = _waypoints(start, own)
        if own:
            lifetimes[str(node)] = _lifetime(start, own)
    vehicles = {node: lifetime for node, lifetime in lifetimes.items() if lifetime}
    return Movement(paths, notes, _until_the_end(vehicles) if len(vehicles) == len(lifetimes) else {})


def _parsed(name: str, text: str) -> tuple[defaultdict[int, np.ndarray], defaultdict[int, list[_Command]]]:
    """Returns each node's first x, y and z with NaN for what is not given, and its commands in order of time."""
    starts: defaultdict[int, np.ndarray] = defaultdict(lambda: np.full(3, np.nan))
    commands: defaultdict[int, list[_Command]] = defaultdict(list)
    for number, line in enumerate(text.split("\n"), 1):
        code = line.partition("#")[0].strip().rstrip(";").rstrip()
        timed = TIMED.fullmatch(code)
        action = timed[2].strip() if timed else code
        if position := SET.fullmatch(action):
            node = int(position[1])
            axis = "XYZ".index(position[2])
            if timed:
                commands[node].append(_Command(float(timed[1]), [float(position[3])], number, axis))
            else:
                starts[node][axis] = float(position[3])
        elif timed and (setdest := SETDEST.fullmatch(action)):
            numbers = [float(word) for word in setdest[2].split()]
            commands[int(setdest[1])].append(_Command(float(timed[1]), numbers, number))
        elif "$node_(" in code:
            raise InputError(f"{name}, line {number}: sets neither a position nor a destination. Correct or remove it.")
    for own in commands.values():
        own.sort(key=lambda command: command.time)
    return starts, commands


def _ends_with_status(four_numbers: list[list[float]], starts: dict[int, np.ndarray]) -> bool:
    """Tells x, y, speed and a status from x, y, z and speed."""
    last_numbers = {numbers[3] for numbers in four_numbers}
    if not last_numbers <= set(STATUSES):
        return False
    heights = np.array([start[2] for start in starts.values()])
    if np.isnan(heights).all():
        return True
    return not np.nan_to_num(heights).any() and 0 in last_numbers  # a speed of 0 would go nowhere


def _with_z(command: _Command, has_status: bool, name: str) -> _Command:
    """Returns a setdest with the numbers x, y, z and speed. A z of NaN keeps the height."""
    if command.axis is not None:
        return command
    numbers = command.numbers
    if len(numbers) == 3 or has_status:
        numbers = [numbers[0], numbers[1], math.nan, numbers[2]]
    if numbers[3] < 0:
        raise InputError(f"{name}, line {command.line}: the speed is negative. Correct or remove it.")
    return command._replace(numbers=numbers)


def _first_position(start: np.ndarray, commands: list[_Command]) -> np.ndarray:
    """A coordinate that is not set at the start is taken from the jumps before the node's first move."""
    start = start.copy()
    for command in commands:
        if command.axis is None:
            break
        if np.isnan(start[command.axis]):
            start[command.axis] = command.numbers[0]
    return start


def _waypoints(start: np.ndarray, commands: list[_Command]) -> np.ndarray:
    """Returns the rows of time, x, y and z between which one node moves in straight lines."""
    waypoints = [np.array([0.0, *np.nan_to_num(start)])]
    has_z = not np.isnan(start[2])
    for time, numbers, _, axis in commands:
        departure = max(time, 0.0)
        arrival = waypoints[-1][0]
        if arrival > departure:  # the node is sent elsewhere on its way, so the last leg is cut short
            leg_start = waypoints[-2]
            waypoints[-1] += (leg_start - waypoints[-1]) * (arrival - departure) / (arrival - leg_start[0])
            waypoints[-1][0] = departure
        position = waypoints[-1][1:]
        waypoints.append(np.array([departure, *position]))
        if axis is not None:  # it jumps, and then stands still
            waypoints.append(waypoints[-1].copy())
            waypoints[-1][1 + axis] = numbers[0]
            has_z |= axis == 2
        elif speed := numbers[3]:
            goal = np.where(np.isnan(numbers[:3]), position, numbers[:3])
            waypoints.append(np.array([departure + math.dist(position, goal) / speed, *goal]))
            has_z |= not math.isnan(numbers[2])
    rows = np.array(waypoints)
    if not has_z:
        rows[:, 3] = np.nan
    return rows


def _lifetime(start: np.ndarray, commands: list[_Command]) -> tuple[float, float] | None:
    """Returns a vehicle's departure and arrival, or None if its commands are not as SUMO writes them.

    SUMO's first setdest leads to where the vehicle already is, and one more follows in each step until it arrives.
    """
    if any(command.axis is not None for command in commands):
        return None
    if math.dist(start[:2], commands[0].numbers[:2]) > SAME_PLACE:
        return None
    steps = [later.time - earlier.time for earlier, later in pairwise(commands)]
    is_regular = len(steps) > 1 and max(steps) < 1.01 * min(steps)
    return commands[0].time, commands[-1].time + steps[0] if is_regular else math.inf


def _until_the_end(lifetimes: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    """The vehicles that are still there when the trace ends have not arrived. Keeps those that come or go."""
    end = max((arrival for _, arrival in lifetimes.values() if arrival < math.inf), default=math.inf)
    kept = {}
    for node, (departure, arrival) in lifetimes.items():
        has_arrived = arrival < end - 1e-6
        if departure > 0 or has_arrived:
            kept[node] = (departure, arrival if has_arrived else math.inf)
    return kept
