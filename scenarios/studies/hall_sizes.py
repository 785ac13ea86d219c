"""How `--sizes` changes a generated hall of visible light."""

from scenarios.schema.light import Hall
from scenarios.schema.scenario import Scenario, setup_of
from scenarios.studies.plan import Cell

HALL_UNITS = "light.hall.units"


def hall_of(scenario: Scenario) -> Hall | None:
    """The scenario's generated hall, if it has one."""
    light = setup_of(scenario).settings.light
    return light.hall if light else None


def size_key(scenario: Scenario) -> str:
    """The key that holds the scenario's number of unknown nodes."""
    return HALL_UNITS if hall_of(scenario) else "network.unknowns"


def resized_hall(base: Scenario, count: int) -> Cell:
    """The settings that give a hall `count` units at the same density. The height and the LEDs' spacing stay."""
    checked_count = base.replace({HALL_UNITS: count})[HALL_UNITS]
    length, width, height = base["light.room"]
    if checked_count != base[HALL_UNITS]:
        stretch = (checked_count / base[HALL_UNITS]) ** 0.5
        length = float(f"{length * stretch:.6g}")
        width = float(f"{width * stretch:.6g}")
    return {HALL_UNITS: checked_count, "light.room": [length, width, height]}


def size_keys(scenario: Scenario) -> tuple[str, str]:
    """The keys that `--sizes` sets: the number of unknown nodes, and the extent that keeps their density."""
    return size_key(scenario), "light.room" if hall_of(scenario) else "network.size"
