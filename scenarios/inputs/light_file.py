"""Reads measured optical powers, and takes the median for each pair of an LED and a photodiode."""

import re

import numpy as np

from netsim.errors import InputError, counted, some
from scenarios.inputs import cells
from scenarios.inputs.room import Names, Room
from scenarios.inputs.screening import medians
from scenarios.inputs.tables import Sheet, Table, read_table
from scenarios.schema.files import InputFile

WATTS = {"w": 1.0, "mw": 1e-3, "uw": 1e-6, "μw": 1e-6, "nw": 1e-9}
COLUMNS = {
    "from": ["from", "led", "tx", "sender", "source"],
    "to": ["to", "photodiode", "pd", "rx", "receiver"],
    "power": [name + unit for name in ("power", "reading", "rss") for unit in ("", *WATTS)],
}
# All but letters and digits, such as the space and the brackets of "power (mw)".
PUNCTUATION = re.compile(r"[\W_]")
# What stands before the unit in a heading without punctuation: "powerin" in "powerinmw".
BEFORE_UNIT = re.compile(r"^(power|reading|rss)(in)?")


def read_light(file: InputFile, room: Room, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Reads a table of `from,to,power`, and adds any warnings to `notes`.

    Returns:
        The distinct rows of (photodiode, LED), and the median power of each in watts. Noise can make a power
        negative, so negative ones are kept.
    """
    table = read_table(Sheet(file), COLUMNS, list(COLUMNS))
    photodiodes = _part_numbers(table, "to", room.photodiode_names)
    leds = _part_numbers(table, "from", room.led_names)
    powers = cells.numbers(table, "power") * _watts_per_unit(table)
    usable = np.isfinite(powers)
    if not usable.any():
        raise InputError(f"{file.name}: has no usable measurement. Each row needs an LED, a photodiode and a power.")
    same_unit = room.photodiodes.node[photodiodes] == room.leds.node[leds]
    table.refuse_any(same_unit, "measuring its own LED says nothing about a unit's position. Remove the row.")
    too_strong = usable & (np.abs(powers) > room.leds.power[leds])
    table.refuse_any(too_strong, "the measurement exceeds the LED's whole power. Give it in watts, not in dBm.")
    notes += table.notes
    if not usable.all():
        lines = some([str(table.lines[row]) for row in np.flatnonzero(~usable)], 3)
        notes.append(f"Left out {counted(int((~usable).sum()), 'empty measurement')} in {file.name} (line {lines}).")
    ends = np.column_stack([photodiodes, leds])
    return medians(ends[usable], powers[usable])


def _part_numbers(table: Table, column: str, names: Names) -> np.ndarray:
    """Returns the number of the one LED or photodiode that each row names."""
    ids = cells.ids(table, column)
    number_of: dict[str, int] = {}
    for row, name in enumerate(ids):
        if name in number_of:
            continue
        try:
            parts = names.find(name)
        except InputError as error:
            raise table.refusal(row, str(error)) from None
        if len(parts) > 1:
            raise table.refusal(row, f"{name} has {len(parts)} {names.kind}s. Say which, as in {name}/1.")
        number_of[name] = parts[0]
    return np.array([number_of[name] for name in ids], np.int64)


def _watts_per_unit(table: Table) -> float:
    heading = table.headings["power"]
    letters = PUNCTUATION.sub("", heading.casefold())
    unit = BEFORE_UNIT.sub("", letters) or "w"
    if unit not in WATTS:
        raise InputError(f"{table.name}: the column {heading!r} is not in W, mW, uW or nW. Convert it to one of them.")
    return WATTS[unit]
