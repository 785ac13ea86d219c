"""The columns of a nodes file in which nodes differ from the scenario."""

from dataclasses import replace

import numpy as np

from netsim.errors import InputError
from scenarios.inputs import cells
from scenarios.inputs.headings import METRES
from scenarios.inputs.tables import Table

# A column → its units, the usual one first, and the least and most that it can hold in that one.
COLUMNS: dict[str, tuple[dict[str, float], float, float]] = {
    "sigma": (METRES, 0, 1e9),
    "power": ({"dbm": 1.0}, -100, 60),
    "period": ({"s": 1.0, "ms": 1e-3}, 1e-6, 1e6),
    "battery": ({"wh": 1.0, "mwh": 1e-3}, 1e-12, np.inf),
}
HEADINGS = {name: [name, *(name + unit for unit in units)] for name, (units, _, _) in COLUMNS.items()}
HEADINGS["sigma"] = ["sigma"]  # the reader knows the units of length
HEADINGS["power"] += ["txpower", "txpowerdbm"]


def own_settings(table: Table) -> dict[str, np.ndarray]:
    """A table that is kept for other ends may use these headings in other senses, so a bad column is only left out."""
    found = {}
    for name in filter(table.columns.__contains__, COLUMNS):
        try:
            values = _column(table, name)
        except InputError as error:
            table.notes.append(f"{error} Until then the column {table.headings[name]!r} is not used.")
            continue
        if not np.isnan(values).all():
            found[name] = values
    return found


def _column(table: Table, name: str) -> np.ndarray:
    (units, least, most), heading = COLUMNS[name], table.headings[name]
    letters = "".join(filter(lambda letter: letter.isalpha() or letter == "%", heading.lower()))
    unit = table.units.get(name) or letters.partition(name)[2] or next(iter(units))
    if unit not in units:
        raise InputError(f"{table.name}: {heading!r} is not in a known unit. Convert it to {' or '.join(units)}.")
    words = ["inf" if (name, cell.lower()) == ("battery", "mains") else cell for cell in table.columns[name]]
    values = cells.numbers(replace(table, columns={name: words}), name) * units[unit]
    for row in np.flatnonzero((values < least) | (values > most))[:1]:
        allowed = "over 0, or mains" if name == "battery" else f"from {least:g} to {most:g}"
        raise table.refusal(row, f"{heading} is {words[row]:.40}. Give a value {allowed}, or leave it empty.")
    return values
