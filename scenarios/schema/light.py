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
    """An LED at a known position, which serves as an anchor."""

    id: Id
    """The LED's name in results, in `sees` and in `light.readings`."""
    position: Vector
    """The LED's position, in metres."""
    orientation: Direction = Field(default=[0.0, 0.0, -1.0])
    """The direction in which the LED points, as a vector of any length."""
    order: float = Field(default=1.0, ge=0, le=200)
    """The LED's Lambertian order. A higher order gives a narrower beam."""
    power: Watts | None = None
    """The LED's optical power in watts, in place of `light.ceiling_power`."""


class UnitLed(Parameters):
    """An LED on a unit, which other units can measure."""

    offset: Vector = Field(default=[0.0, 0.0, 0.0])
    """The LED's offset from the unit's position, in metres along the room's axes."""
    orientation: Direction
    """The direction in which the LED points, as a vector of any length along the room's axes."""
    order: float = Field(default=1.0, ge=0, le=200)
    """The LED's Lambertian order. A higher order gives a narrower beam."""
    power: Watts | None = None
    """The LED's optical power in watts, in place of `light.unit_power`."""


class Photodiode(Parameters):
    """A photodiode on a unit, which measures the power that arrives from each LED."""

    offset: Vector = Field(default=[0.0, 0.0, 0.0])
    """The photodiode's offset from the unit's position, in metres along the room's axes."""
    orientation: Direction = Field(default=[0.0, 0.0, 1.0])
    """The direction in which the photodiode faces, as a vector of any length along the room's axes."""
    area: float = Field(default=1e-4, ge=1e-12, le=0.1)
    """The photodiode's area, in square metres. 1 cm² is 1e-4."""
    field_of_view: float = Field(default=90.0, gt=0, le=90)
    """The largest angle of incidence, in degrees."""
    sees: list[str] | None = None
    """The LEDs that the photodiode measures: ids of ceiling LEDs or units, or `U2/1` for the first LED of unit U2.
    Without this key, it measures all that are in view, or all that `light.readings` lists."""


class Unit(Parameters):
    """A visible light communication (VLC) unit, which is a node whose position is to be estimated."""

    id: Id
    """The unit's name in results, in `sees` and in `light.readings`."""
    position: Vector | None = None
    """The unit's true position, in metres. It may be left out if `light.readings` is given."""
    height: float | None = Field(default=None, ge=-1e6, le=1e6)
    """The z that the unit is told under `light.known_heights`, in metres. The default is the z of `position`."""
    start: Vector | None = None
    """The unit's initial guess, in metres. The default is the position of the ceiling LED that it receives most
    strongly. A known height replaces the z."""
    leds: list[UnitLed] = Field(default=[])
    photodiodes: list[Photodiode] = Field(min_length=1)


class Hall(Parameters):
    """The keys of [light.hall], which generates the ceiling LEDs and the units in place of listing them.

    Each unit has one photodiode that faces up, and above it one LED on a mast that points down.
    """

    units: int = Field(default=20, ge=1, le=limits.NODES)
    """How many units the hall has. They are named U1, U2 and so on, and the seed places them at random."""
    spacing: float = Field(default=4.0, ge=1e-3, le=1e6)
    """The distance between neighbouring LEDs of the ceiling's square grid, in metres."""
    height: float = Field(default=0.5, ge=0, le=1e6)
    """The height of each unit and its photodiode above the floor, in metres."""
    mast: float = Field(default=1.5, gt=0, le=1e6)
    """The height of each unit's LED above its photodiode, in metres."""
    field_of_view: float = Field(default=70.0, gt=0, le=90)
    """The largest angle of incidence of each photodiode, in degrees. It limits how far a unit sees."""

    def grid_shape(self, room: Sequence[float]) -> list[int]:
        """Returns the number of ceiling LEDs along x and along y, for a room of this extent in metres."""
        return [max(1, math.ceil(round(side / self.spacing, 9))) for side in room[:2]]


class LightSettings(Parameters):
    """The keys of [light], which takes the place of [network] and [ranging]."""

    room: Annotated[list[Annotated[float, Field(ge=1e-3, le=1e6)]], Field(min_length=3, max_length=3)]
    """The room's extent in x, y and z, in metres. Centralized estimates stay inside it."""
    origin: Vector = Field(default=[0.0, 0.0, 0.0])
    """The room's lowest corner, in metres."""
    ceiling_power: Watts = 1.0
    """The optical power, in watts, of each ceiling LED that states none of its own."""
    unit_power: Watts = 1.0
    """The optical power, in watts, of each LED on a unit that states none of its own."""
    sigma: Annotated[float, Field(ge=0, le=1e9)] | Literal["physical"] | None = None
    """The standard deviation of a measurement in watts, or `physical` for shot and thermal noise. For simulated
    measurements, the default is 2.5e-8. For real ones, the Cramér-Rao bound uses their scatter about the true
    values by default."""
    bandwidth: float = Field(default=2e5, gt=0, le=1e12)
    """The receiver's bandwidth in hertz, for `sigma = "physical"`."""
    noise: Literal["gaussian", "exponential"] = "gaussian"
    """The distribution of the noise. Exponential noise has the mean `sigma`, and is subtracted."""
    cooperate: bool = True
    """Whether units use their measurements of each other's LEDs."""
    known_heights: bool = False
    """Whether each unit is told its own z, and estimates only x and y."""
    readings: str | None = None
    """The path of a table of `from,to,power`, such as `L1,U1/2,4.8e-7` for the watts that the second photodiode of
    U1 receives from L1. The median of repeated rows is used. Without this key, measurements are simulated."""
    ceiling: list[CeilingLed] = Field(default=[], max_length=limits.NODES)
    units: list[Unit] = Field(default=[], max_length=limits.NODES)
    hall: Hall | None = None

    @model_validator(mode="after")
    def _listed_or_generated(self) -> Self:
        if self.hall is None:
            for key in ("ceiling", "units"):
                if not getattr(self, key):
                    raise ValueError(f"{key}: is missing. List at least one, or generate them with [light.hall].")
            return self
        for key in ("ceiling", "units", "readings"):
            if getattr(self, key):
                raise ValueError(f"{key}: cannot stand beside [light.hall], which generates them. Remove one of them.")
        return self

    @model_validator(mode="after")
    def _hall_fits(self) -> Self:
        hall = self.hall
        if hall is None:
            return self
        top = hall.height + hall.mast
        if top > self.room[2]:
            raise ValueError(
                f"hall.mast: ends {top:g} m above the floor, and the room is {self.room[2]:g} m high. "
                "Lower it or light.hall.height, or raise the ceiling in light.room."
            )
        leds = math.prod(hall.grid_shape(self.room))
        if leds > limits.NODES:
            raise ValueError(f"hall.spacing: makes {leds:,} LEDs, past the limit of {limits.NODES:,}. Raise it.")
        return self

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
