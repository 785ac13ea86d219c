"""Reads the `les` and `lec` logs of a DWM1001's shell: one tag's ranges to its anchors."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsim.errors import counted, some
from scenarios.inputs.layout import Layout
from scenarios.inputs.tables import Sheet, Table

TAG = "tag"
_ID, _NUMBER = r"([0-9A-Fa-f]{4})", r"(-?\d{1,6}\.\d{1,6})"
_LES_ANCHOR = rf"{_ID}\[{_NUMBER},{_NUMBER},{_NUMBER}\]={_NUMBER}"
_LEC_ANCHOR = rf",AN\d+,{_ID},{_NUMBER},{_NUMBER},{_NUMBER},{_NUMBER}"
# A line counts only if all of it is in order: a garbled one may have lost digits anywhere.
_LES = re.compile(rf"(?:{_LES_ANCHOR}(?: +|$))+(?:le_us=\d+ *)?(?:est\[[-\d.,naN]*\])?", re.ASCII)
_LEC = re.compile(rf"DIST,(?P<count>\d{{1,3}})(?:{_LEC_ANCHOR})*(?:,POS(?:,[-\d.naN]+){{4}})?", re.ASCII)

_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_CLOCK = r"[^\[\]=]{0,30}?\d:\d\d(?:[:.]\d+|,\d{3}\b)*(?:Z|[-+]\d\d:?\d\d| ?[AP]M)?"
_PREFIX = re.compile(rf"^(?:(?:\[[^\]]*\]|\([^)]*\)|{_CLOCK}|\d+\.\d+|\d{{5,}}|dwm)[\s>:;,|-]*){{0,3}}")  # a terminal's
LONGEST_LINE = 2000


@dataclass(frozen=True)
class Log:
    name: str
    entries: list[tuple[int, tuple[str, ...]]]  # a line's number, and an anchor's id, x, y, z and range
    notes: list[str]

    def layout(self, tags: Sequence[str] = (TAG,)) -> Layout:
        """The anchors as the log mostly places them, and then the tags."""
        places: defaultdict[str, Counter[tuple[float, ...]]] = defaultdict(Counter)
        for _, (name, *place, _range) in self.entries:
            places[name][tuple(map(float, place))] += 1
        positions = np.array([counts.most_common(1)[0][0] for counts in places.values()] + [(np.nan,) * 3] * len(tags))
        moved = [name for name, counts in places.items() if len(counts) > 1]
        notes = (f"{self.name} gives {some(moved)} more than one position. The commonest is used.",) if moved else ()
        return Layout([*places, *tags], positions, ~np.isnan(positions[:, 0]), positions * np.nan, notes)

    def table(self, tag: str) -> Table:
        columns = {
            "from": [tag] * len(self.entries),
            "to": [entry[0] for _, entry in self.entries],
            "range": [entry[4] for _, entry in self.entries],
        }
        lines = [line for line, _ in self.entries]
        return Table(self.name, ",", list(self.notes), {key: key for key in columns}, {"range": "m"}, lines, columns)


def find_log(sheet: Sheet) -> Log | None:
    if "]=" not in sheet.text and "DIST," not in sheet.text:
        return None
    entries, garbled = [], []
    for number, line in enumerate(sheet.text.split("\n"), 1):
        line = _PREFIX.sub("", _COLOUR.sub("", line[:LONGEST_LINE]).strip())
        anchors = re.findall(_LEC_ANCHOR if line.startswith("DIST") else _LES_ANCHOR, line)
        whole = _LEC.fullmatch(line)
        counted_right = whole is not None and int(whole["count"]) == len(anchors)
        # The shell prints every range with the same decimals, so a line that was cut short shows.
        if (counted_right or _LES.fullmatch(line)) and all(len(entry[4].partition(".")[2]) >= 2 for entry in anchors):
            entries += [(number, entry) for entry in anchors]
        elif line not in ("", "les", "lec"):
            garbled.append(str(number))
    notes = (
        [f"Left out {counted(len(garbled), 'garbled line')} of {sheet.name} (line {some(garbled, 3)})."]
        if garbled
        else []
    )
    return Log(sheet.name, entries, sheet.notes + notes) if entries else None
