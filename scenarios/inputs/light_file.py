"""Reads measured optical powers, and reduces the readings of each LED at each photodiode to their median."""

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


def read_light(file: InputFile, room: Room, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (photodiode, LED), and their readings in watts. Noise can make one negative, so those are kept."""
    table = read_table(Sheet(file), COLUMNS, list(COLUMNS))
    ends = np.column_stack([_parts(table, "to", room.photodiode_names), _parts(table, "from", room.led_names)])
    readings = cells.numbers(table, "power") * _watts(table)
    usable = np.isfinite(readings)
    if not usable.any():
        raise InputError(f"{file.name}: has no usable reading. Each row needs an LED, a photodiode and a power.")
    for row in np.flatnonzero(room.photodiodes.node[ends[:, 0]] == room.leds.node[ends[:, 1]])[:1]:
        raise table.refusal(row, "a unit's reading of its own LED says nothing of where it is. Remove the row.")
    for row in np.flatnonzero(usable & (np.abs(readings) > room.leds.power[ends[:, 1]]))[:1]:
        raise table.refusal(row, "the reading is larger than the LED's whole power. Give it in watts, not in dBm.")
    notes += table.notes
    if not usable.all():
        lines = some([str(table.lines[row]) for row in np.flatnonzero(~usable)], 3)
        notes.append(f"Left out {counted(int((~usable).sum()), 'empty reading')} in {file.name} (line {lines}).")
    return medians(ends[usable], readings[usable])


def _parts(table: Table, column: str, names: Names) -> np.ndarray:
    given, found = cells.ids(table, column), dict[str, int]()
    for row, name in enumerate(given):
        if name not in found:
            try:
                parts = names.find(name)
            except InputError as error:
                raise table.refusal(row, str(error)) from None
            if len(parts) > 1:
                raise table.refusal(row, f"{name} has {len(parts)} {names.kind}s. Say which, as in {name}/1.")
            found[name] = parts[0]
    return np.array([found[name] for name in given], np.int64)


def _watts(table: Table) -> float:
    heading = table.headings["power"]
    unit = re.sub(r"^(power|reading|rss)(in)?", "", re.sub(r"[\W_]", "", heading.casefold())) or "w"
    if unit not in WATTS:
        raise InputError(f"{table.name}: the column {heading!r} is not in W, mW, uW or nW. Convert it to one of them.")
    return WATTS[unit]
