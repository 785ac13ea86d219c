"""Turns [light] into nodes and hardware, and finds an LED or a photodiode by its name."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from netsim.errors import InputError, counted, nearest
from netsim.paths import Paths
from nodes.measurements.light import Leds, Photodiodes, Sightlines
from scenarios.inputs.hall import with_hall_listed
from scenarios.inputs.layout import Layout
from scenarios.schema.light import LightSettings, Unit, UnitLed

NOWHERE = [np.nan] * 3


class Room:
    """The nodes, LEDs and photodiodes that [light] describes. Units are the first nodes, and ceiling LEDs the rest.

    `box` holds the room's lowest and highest corner, in metres. `seed` places the units of a generated hall.
    """

    def __init__(self, light: LightSettings, seed: int = 0) -> None:
        light = with_hall_listed(light, seed)
        self.layout = _layout(light)
        self.leds = _leds(light)
        self.photodiodes = _photodiodes(light)
        self.led_names = Names("LED", self.layout.ids, self.leds.node)
        self.photodiode_names = Names("photodiode", self.layout.ids, self.photodiodes.node)
        self.box = np.array([light.origin, np.add(light.origin, light.room)])

    def lines(self, photodiodes: np.ndarray, leds: np.ndarray) -> Sightlines:
        """Returns the lines of sight from each of the `leds` to the photodiode at the same index."""
        return Sightlines(self.leds[leds], self.photodiodes[photodiodes])

    def lines_between(self, senders: np.ndarray, receivers: np.ndarray) -> Sightlines:
        """Returns the lines of sight from every LED of each sender to every photodiode of its receiver."""
        combinations = [
            combination
            for sender, receiver in zip(senders, receivers, strict=True)
            for combination in product(self.photodiode_names.of(receiver), self.led_names.of(sender))
        ]
        photodiodes, leds = np.array(combinations, np.int64).reshape(-1, 2).T
        return self.lines(photodiodes, leds)

    def strongest(self, paths: Paths, lit: list[tuple[Sightlines, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
        """Returns each path's highest power on any line of sight (W), and the area of that line's photodiode (m²).

        A path in the dark has 0 W, and the area of the receiver's first photodiode.

        Args:
            paths: The pairs of a sender and a receiver.
            lit: Lines of sight, each set with the power in watts that arrives on its lines.
        """
        power = np.zeros(len(paths))
        area = self.photodiodes.area.take(self.photodiodes.node.searchsorted(paths.receivers), mode="clip")
        for lines, all_watts in lit:
            rows = paths.find(lines.leds.node, lines.photodiodes.node)
            watts = np.where(rows >= 0, all_watts, 0.0)  # a line may belong to none of the paths
            np.maximum.at(power, rows, watts)
            best = (watts == power[rows]) & (watts > 0)
            area[rows[best]] = lines.photodiodes.area[best]
        return power, area


@dataclass
class Names:
    """Finds LEDs or photodiodes by name. `U2` names all such parts of node U2, and `U2/1` the first of them.

    Attributes:
        kind: "LED" or "photodiode", for messages.
        ids: The ids of the nodes.
        owners: The node that each part belongs to, in rising order.
    """

    kind: str
    ids: list[str]
    owners: np.ndarray

    def __post_init__(self) -> None:
        self._nodes = {name: node for node, name in enumerate(self.ids)}
        self._first = np.searchsorted(self.owners, np.arange(len(self.ids) + 1))

    def of(self, node: int) -> range:
        """Returns the numbers of a node's parts."""
        return range(self._first[node], self._first[node + 1])

    def find(self, name: str) -> range:
        """Returns the numbers of the parts that a name stands for, or raises an `InputError`."""
        owner, slash, number = name.partition("/")
        if owner not in self._nodes:
            hint = nearest(owner, self.ids, 0.0)
            raise InputError(f"{owner!r:.60} is not a ceiling LED or a unit.{hint} Correct it, or add it.")
        rows = self.of(self._nodes[owner])
        if not rows:
            raise InputError(f"{owner} has no {self.kind}. Name a node that has one.")
        if not slash:
            return rows
        if number not in map(str, range(1, len(rows) + 1)):
            raise InputError(f"{name!r:.60}: {owner} has {counted(len(rows), self.kind)}. Count them from {owner}/1.")
        return rows[int(number) - 1 : int(number)]


def _layout(light: LightSettings) -> Layout:
    ids = [unit.id for unit in light.units] + [led.id for led in light.ceiling]
    positions = [unit.position or NOWHERE for unit in light.units] + [led.position for led in light.ceiling]
    starts = [_start(unit, light.known_heights) for unit in light.units] + [NOWHERE] * len(light.ceiling)
    is_anchor = np.arange(len(ids)) >= len(light.units)
    return Layout(ids, np.array(positions), is_anchor, np.array(starts))


def _start(unit: Unit, known_height: bool) -> list[float]:
    """Returns a unit's initial guess. Its z carries the known height, as z0 does in a nodes file."""
    x, y, z = unit.start or NOWHERE
    if known_height:
        z = (unit.position or NOWHERE)[2] if unit.height is None else unit.height
    return [x, y, z]


def _leds(light: LightSettings) -> Leds:
    owners = []
    leds = []
    powers = []
    for node, unit in enumerate(light.units):
        for led in unit.leds:
            owners.append(node)
            leds.append(led)
            powers.append(led.power or light.unit_power)
    for node, ceiling_led in enumerate(light.ceiling, len(light.units)):
        owners.append(node)
        leds.append(UnitLed(orientation=ceiling_led.orientation, order=ceiling_led.order))
        powers.append(ceiling_led.power or light.ceiling_power)
    return Leds(
        np.array(owners),
        np.array([led.offset for led in leds]),
        _normalized([led.orientation for led in leds]),
        np.array([led.order for led in leds]),
        np.array(powers),
    )


def _photodiodes(light: LightSettings) -> Photodiodes:
    diodes = [diode for unit in light.units for diode in unit.photodiodes]
    return Photodiodes(
        np.repeat(np.arange(len(light.units)), [len(unit.photodiodes) for unit in light.units]),
        np.array([diode.offset for diode in diodes]),
        _normalized([diode.orientation for diode in diodes]),
        np.array([diode.area for diode in diodes]),
        np.radians([diode.field_of_view for diode in diodes]),
    )


def _normalized(vectors: Sequence[Sequence[float]]) -> np.ndarray:
    return np.array(vectors) / np.linalg.norm(vectors, axis=1, keepdims=True)
