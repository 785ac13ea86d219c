"""What a table's headings mean, and in which units they are."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
UNITS = {*METRES, *SECONDS, "deg", "rad", "db", "dbm", "w", "mw", "uw", "nw", "wh", "mwh", "dm", "um", "yd", "mi"}
# Speeds in metres per second, and rates of turn in radians per second.
SPEEDS = {f"{unit}/s": metres for unit, metres in METRES.items()} | {
    "m/min": 1 / 60, "km/h": 1 / 3.6, "mi/h": 0.44704, "kn": 1852 / 3600,
}  # fmt: skip
TURN_RATES = {"rad/s": 1.0, "mrad/s": 1e-3, "deg/s": math.pi / 180, "deg/min": math.pi / 10800, "rpm": math.pi / 30}
UNITS |= {*SPEEDS, *TURN_RATES}
UNIT_WORDS = {
    "meter": "m", "metre": "m", "centimeter": "cm", "centimetre": "cm", "millimeter": "mm", "millimetre": "mm",
    "kilometer": "km", "kilometre": "km", "feet": "ft", "foot": "ft", "inch": "in", "inche": "in", "yard": "yd",
    "second": "s", "sec": "s", "degree": "deg", "°": "deg", "radian": "rad", "hr": "h", "hour": "h", "minute": "min",
    "kmh": "km/h", "kph": "km/h", "mph": "mi/h", "dp": "deg/s", "knot": "kn",
}  # fmt: skip
NAMING = ("", "id", "address", "addr", "name", "mac", "no", "node", "nodeid")
Synonyms = Mapping[str, Sequence[str]]  # the meaning of a column → the headings that it goes by
# A run of letters and digits. "dist_mm (raw)" has the words "dist", "mm" and "raw".
WORD = re.compile(r"[^\W_]+")

# A rate at the end of a text: "m/s", "deg_s", "rad per sec", "cmps" or "m s^-1".
RATE = re.compile(
    r"(?<![^\W_])(?P<amount>[^\W\d_]+?|°)([ _]*/[ _]*|[ _]per[ _]|[ _·*]|p|(?=s\^?[-−]1))"
    r"(?P<time>s|sec|second|min|minute|h|hr|hour)(\^?[-−]1)?[)\] ]*$"
)


class Meaning(NamedTuple):
    """What a column holds, such as "range", and in which unit. Each is None if the heading does not say."""

    name: str | None
    unit: str | None


def naming(*words: str) -> list[str]:
    """Returns the headings that a column of ids may have. For "tag" they are tag, tag_id, tag_address and so on."""
    return [word + ending for word in words for ending in NAMING]


def unit_of(text: str) -> str:
    """Returns a unit's symbol, such as "m" for "[Metres]". Other text is returned in lower case."""
    word = text.lower().strip("()[] ")
    rate = RATE.fullmatch(word[:40])
    if rate:
        unit = f"{unit_of(rate['amount'])}/{unit_of(rate['time'])}"
        if unit in UNITS or "/" in word:
            return unit
    return UNIT_WORDS.get(word.removesuffix("s"), word)


@lru_cache(maxsize=4096)
def _interpretations(heading: str) -> list[Meaning]:
    """Returns the heading read as a name alone and then, if it may end in a unit, as a name and a unit."""
    heading = unicodedata.normalize("NFKC", heading[:80]).lower()
    words = WORD.findall(heading)
    interpretations = [Meaning("".join(words), None)]
    rate = RATE.search(heading)
    if rate and "/" in unit_of(rate.group()):
        name = "".join(word for word in WORD.findall(heading[: rate.start()]) if word != "in")
        interpretations.append(Meaning(name, unit_of(rate.group())))
    elif len(words) > 1:
        unit = unit_of(words[-1])
        if unit in METRES or unit in SPEEDS or unit in TURN_RATES or heading.endswith((")", "]")):
            name = "".join(word for word in words[:-1] if word != "in")  # as in "range in mm"
            interpretations.append(Meaning(name, unit))
    return interpretations


def meaning_of(heading: str, synonyms: Synonyms) -> Meaning:
    """Returns what a heading means. "Range (mm)" and "dist_mm" both mean a range in millimetres."""
    for name, unit in _interpretations(heading):
        for meaning, names in synonyms.items():
            if name in names:
                return Meaning(meaning, unit)
    return Meaning(None, None)


def meanings_of(cells: list[str], synonyms: Synonyms, chosen: Mapping[str, str | int]) -> list[Meaning]:
    """Returns the meaning of each cell of a header.

    Args:
        cells: The headings.
        synonyms: The headings that each meaning goes by.
        chosen: The columns that the scenario names, by heading or by number from 1. No other column can have
            their meanings.
    """
    not_chosen = {meaning: names for meaning, names in synonyms.items() if meaning not in chosen}
    meanings = [meaning_of(cell, not_chosen) for cell in cells]
    for meaning, choice in chosen.items():
        for index, cell in enumerate(cells):
            if choice == index + 1 or (isinstance(choice, str) and is_headed(cell, choice)):
                unit = _interpretations(cell)[-1].unit
                meanings[index] = Meaning(meaning, unit if unit in UNITS else None)
    return meanings


def is_headed(cell: str, heading: str) -> bool:
    """Whether a cell is this heading, apart from case, punctuation and a unit."""
    wanted = _interpretations(heading)[0].name
    return bool(cell) and any(name == wanted for name, _ in _interpretations(cell))
