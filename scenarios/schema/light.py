"""The schema of [light]: a room, its ceiling LEDs, and the VLC units that are to find themselves in it."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from netsim.model import Parameters
from scenarios.schema import limits

PAPER_SIGMA = 2.5e-8  # W


def _has_direction(vector: list[float]) -> list[float]:
    if math.hypot(*vector) < 1e-9:
        raise ValueError("has no direction. Give a vector such as [0, 0, 1], which points up.")
    return vector


def _plain_id(name: str) -> str:
    if not name or "/" in name or name != name.strip():
        raise ValueError(f"{name!r} cannot be an id. Give some text with no / in it and no space around it.")
    return name


Vector = Annotated[list[Annotated[float, Field(ge=-1e6, le=1e6)]], Field(min_length=3, max_length=3)]
Direction = Annotated[Vector, AfterValidator(_has_direction)]
Id = Annotated[str, AfterValidator(_plain_id)]
Watts = Annotated[float, Field(ge=1e-12, le=1e9)]


class CeilingLed(Parameters):
    id: Id
    """Its name in results, in `sees` and in the readings."""
    position: Vector
    """Where it is."""
    orientation: Direction = Field(default=[0.0, 0.0, -1.0])
    """Where it points. Any length will do."""
    order: float = Field(default=1.0, ge=0, le=200)
    """Its Lambertian order."""
    power: Watts | None = None
    """Its optical power, in place of `light.ceiling_power`."""


class UnitLed(Parameters):
    offset: Vector = Field(default=[0.0, 0.0, 0.0])
    """From the unit's position, along the room's axes."""
    orientation: Direction
    """Where it points, along the room's axes. Any length will do."""
    order: float = Field(default=1.0, ge=0, le=200)
    """Its Lambertian order."""
    power: Watts | None = None
    """Its optical power, in place of `light.unit_power`."""


class Photodiode(Parameters):
    offset: Vector = Field(default=[0.0, 0.0, 0.0])
    """From the unit's position, along the room's axes."""
    orientation: Direction = Field(default=[0.0, 0.0, 1.0])
    """Where it faces, along the room's axes. Any length will do."""
    area: float = Field(default=1e-4, ge=1e-12, le=0.1)
    """In square metres: 1 cm² is 1e-4."""
    field_of_view: float = Field(default=90.0, gt=0, le=90)
    """The largest angle of incidence, in degrees."""
    sees: list[str] | None = None
    """The LEDs that it reads: ids of ceiling LEDs or units, or `U2/1` for the first LED of unit U2.
    Without it, all that are in view, or all that `light.readings` lists."""


class Unit(Parameters):
    id: Id
    """Its name in results, in `sees` and in the readings."""
    position: Vector | None = None
    """Its true position. It may be left out where readings are measured."""
    height: float | None = Field(default=None, ge=-1e6, le=1e6)
    """The z that it is told under `light.known_heights`. The default is that of `position`."""
    start: Vector | None = None
    """Its first guess. The default is the ceiling LED of its strongest reading. A known height replaces the z."""
    leds: list[UnitLed] = Field(default=[])
    photodiodes: list[Photodiode] = Field(min_length=1)


class LightSettings(Parameters):
    room: Annotated[list[Annotated[float, Field(ge=1e-3, le=1e6)]], Field(min_length=3, max_length=3)]
    """The room's extent in x, y and z. Centralized estimates keep inside it."""
    origin: Vector = Field(default=[0.0, 0.0, 0.0])
    """The room's lowest corner."""
    ceiling_power: Watts = 1.0
    """The optical power of each ceiling LED that states none of its own."""
    unit_power: Watts = 1.0
    """The same for the units' LEDs."""
    sigma: Annotated[float, Field(ge=0, le=1e9)] | Literal["physical"] | None = None
    """The standard deviation of a reading in watts, or the word for shot and thermal noise. The default is
    2.5e-8 where readings are simulated; where they are measured, the bound uses their scatter about the truth."""
    bandwidth: float = Field(default=2e5, gt=0, le=1e12)
    """The receiver's bandwidth in hertz, for `sigma = "physical"`."""
    noise: Literal["gaussian", "exponential"] = "gaussian"
    """Exponential noise has the mean `sigma`, and is subtracted."""
    cooperate: bool = True
    """Whether units use their readings of each other."""
    known_heights: bool = False
    """Each unit is told its own z, and estimates only x and y."""
    readings: str | None = None
    """A table of `from,to,power`, such as `L1,U1/2,4.8e-7` for the second photodiode of U1.
    Repeats reduce to their median. Without it, readings are simulated."""
    ceiling: list[CeilingLed] = Field(min_length=1, max_length=limits.NODES)
    units: list[Unit] = Field(min_length=1, max_length=limits.NODES)

    @model_validator(mode="after")
    def _distinct_and_inside(self) -> Self:
        seen = set()
        groups: dict[str, Sequence[CeilingLed | Unit]] = {"ceiling": self.ceiling, "units": self.units}
        for group, members in groups.items():
            for number, member in enumerate(members, 1):
                if member.id in seen:
                    raise ValueError(f"{group}[{number}].id: {member.id!r} is used twice. Rename one.")
                seen.add(member.id)
                if member.position is not None and not all(map(self._spans, range(3), member.position)):
                    raise ValueError(
                        f"{group}[{number}].position: is outside the room. Correct it, light.room or light.origin."
                    )
        return self

    @model_validator(mode="after")
    def _enough_is_known(self) -> Self:
        for number, unit in enumerate(self.units, 1):
            if unit.position is None and self.readings is None:
                raise ValueError(
                    f"units[{number}].position: is needed to simulate readings. Give it, or give light.readings."
                )
            if self.known_heights and unit.position is None and unit.height is None:
                raise ValueError(f"units[{number}].height: is missing. Give it, or set light.known_heights = false.")
            if unit.height is not None and not self._spans(2, unit.height):
                raise ValueError(f"units[{number}].height: is outside the room. Correct it, or light.room.")
        return self

    def _spans(self, axis: int, value: float) -> bool:
        return -1e-9 <= value - self.origin[axis] <= self.room[axis] + 1e-9
