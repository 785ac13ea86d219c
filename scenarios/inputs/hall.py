"""Generates the ceiling LEDs and the units of [light.hall]."""

from itertools import product

import numpy as np

from netsim.streams import stream
from scenarios.schema.light import CeilingLed, Hall, LightSettings, Photodiode, Unit, UnitLed

DOWN = [0.0, 0.0, -1.0]


def with_hall_listed(light: LightSettings, seed: int) -> LightSettings:
    """Returns the settings with the LEDs and units of their hall listed one by one, if they have a hall."""
    if light.hall is None:
        return light
    listed = {"ceiling": _ceiling(light, light.hall), "units": _units(light, light.hall, seed), "hall": None}
    return light.model_copy(update=listed)


def _ceiling(light: LightSettings, hall: Hall) -> list[CeilingLed]:
    """Returns a centred square grid of LEDs, whose outer rows are at most half a spacing from the walls."""
    coordinates = []
    for axis, count in enumerate(hall.grid_shape(light.room)):
        centre = light.origin[axis] + light.room[axis] / 2
        offsets = hall.spacing * (np.arange(count) - (count - 1) / 2)
        coordinates.append((centre + offsets).tolist())
    z = light.origin[2] + light.room[2]
    return [
        CeilingLed.model_construct(id=f"L{number}", position=[x, y, z])
        for number, (x, y) in enumerate(product(*coordinates), 1)
    ]


def _units(light: LightSettings, hall: Hall, seed: int) -> list[Unit]:
    """Returns units that are spread uniformly over the floor, and that all have the same hardware."""
    places = light.origin[:2] + stream(seed, "hall").random((hall.units, 2)) * light.room[:2]
    z = light.origin[2] + hall.height
    leds = [UnitLed(offset=[0.0, 0.0, hall.mast], orientation=DOWN)]
    photodiodes = [Photodiode(field_of_view=hall.field_of_view)]
    return [
        Unit.model_construct(id=f"U{number}", position=[x, y, z], leds=leds, photodiodes=photodiodes)
        for number, (x, y) in enumerate(places.tolist(), 1)
    ]
