"""What a table's headings mean, and in which units they are."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
UNITS = {*METRES, *SECONDS, "deg", "rad", "db", "dbm", "w", "mw", "uw", "nw", "wh", "mwh", "dm", "um", "yd", "mi"}
UNIT_WORDS = {
    "meter": "m", "metre": "m", "centimeter": "cm", "centimetre": "cm", "millimeter": "mm", "millimetre": "mm",
    "kilometer": "km", "kilometre": "km", "feet": "ft", "foot": "ft", "inch": "in", "inche": "in", "yard": "yd",
    "second": "s", "sec": "s", "degree": "deg", "°": "deg", "radian": "rad",
}  # fmt: skip
NAMING = ("", "id", "address", "addr", "name", "mac", "no", "node", "nodeid")
Synonyms = Mapping[str, Sequence[str]]  # the meaning of a column → the headings that it goes by
Meaning = tuple[str | None, str | None]  # a column's, with its unit


def naming(*words: str) -> list[str]:
    """The headings of a column of ids: tag, tag_id, tag_address and so on."""
    return [word + ending for word in words for ending in NAMING]


def unit_of(text: str) -> str:
    """'[Metres]' is 'm'. What is no unit stays as it is, in lower case."""
    word = text.lower().strip("()[] ")
    return UNIT_WORDS.get(word.removesuffix("s"), word)


def _splits(heading: str) -> list[tuple[str, str | None]]:
    """As a name alone, and as a name and a unit."""
    heading = unicodedata.normalize("NFKC", heading[:80]).lower()
    words = re.findall(r"[^\W_]+", heading)
    splits: list[tuple[str, str | None]] = [("".join(words), None)]
    if len(words) > 1 and ((unit := unit_of(words[-1])) in METRES or heading.endswith((")", "]"))):
        splits.append(("".join(word for word in words[:-1] if word != "in"), unit))
    return splits


def meaning_of(heading: str, synonyms: Synonyms) -> Meaning:
    """'Range (mm)' and 'dist_mm' are both ('range', 'mm')."""
    for name, unit in _splits(heading):
        for meaning, names in synonyms.items():
            if name in names:
                return meaning, unit
    return None, None


def meanings_of(cells: list[str], synonyms: Synonyms, chosen: Mapping[str, str | int]) -> list[Meaning]:
    """`chosen` gives some columns by their heading or number. No other column can then have that meaning."""
    usual = {meaning: names for meaning, names in synonyms.items() if meaning not in chosen}
    found = [meaning_of(cell, usual) for cell in cells]
    for meaning, given in chosen.items():
        for place, cell in enumerate(cells):
            splits = _splits(cell)
            if place + 1 == given or (isinstance(given, str) and cell and _splits(given)[0][0] in dict(splits)):
                found[place] = meaning, splits[-1][1] if splits[-1][1] in UNITS else None
    return found
