"""The columns of a nodes file in which nodes differ from the scenario."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim.errors import InputError
from scenarios.inputs import cells
from scenarios.inputs.headings import METRES
from scenarios.inputs.tables import Table


class Quantity(NamedTuple):
    """What a column may hold. `units` gives each unit's size in the first one, in which the limits are too."""

    units: dict[str, float]
    minimum: float
    maximum: float


COLUMNS = {
    "sigma": Quantity(METRES, minimum=0, maximum=1e9),
    "power": Quantity({"dbm": 1.0}, minimum=-100, maximum=60),
    "period": Quantity({"s": 1.0, "ms": 1e-3}, minimum=1e-6, maximum=1e6),
    "battery": Quantity({"wh": 1.0, "mwh": 1e-3}, minimum=1e-12, maximum=np.inf),
}
HEADINGS = {name: [name, *(name + unit for unit in quantity.units)] for name, quantity in COLUMNS.items()}
HEADINGS["sigma"] = ["sigma"]  # the reader knows the units of length
HEADINGS["power"] += ["txpower", "txpowerdbm"]


def own_settings(table: Table) -> dict[str, np.ndarray]:
    """Returns each node's sigma (m), power (dBm), period (s) and battery (Wh), for the columns that are filled in.

    A table that is kept for other purposes may use these headings in other senses. A bad column is therefore left out
    with a note, and is not refused.
    """
    settings = {}
    for name in COLUMNS:
        if name not in table.columns:
            continue
        try:
            values = _column(table, name)
        except InputError as error:
            table.notes.append(f"{error} Until then the column {table.headings[name]!r} is not used.")
            continue
        if not np.isnan(values).all():
            settings[name] = values
    return settings


def _column(table: Table, name: str) -> np.ndarray:
    units, minimum, maximum = COLUMNS[name]
    heading = table.headings[name]
    letters = "".join(letter for letter in heading.lower() if letter.isalpha() or letter == "%")
    unit_after_name = letters.partition(name)[2]
    usual_unit = next(iter(units))
    unit = table.units.get(name) or unit_after_name or usual_unit
    if unit not in units:
        raise InputError(f"{table.name}: {heading!r} is not in a known unit. Convert it to {' or '.join(units)}.")
    texts = table.columns[name]
    if name == "battery":
        texts = ["inf" if text.lower() == "mains" else text for text in texts]
    values = cells.numbers(replace(table, columns={name: texts}), name) * units[unit]
    out_of_range = (values < minimum) | (values > maximum)
    if out_of_range.any():
        row = int(out_of_range.argmax())
        allowed = "over 0, or mains" if name == "battery" else f"from {minimum:g} to {maximum:g}"
        raise table.refusal(row, f"{heading} is {texts[row]:.40}. Give a value {allowed}, or leave it empty.")
    return values
