"""Reads the `les` and `lec` logs of a DWM1001's shell: one tag's ranges to its anchors."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.errors import counted, some
from scenarios.inputs.layout import Layout
from scenarios.inputs.tables import Sheet, Table

TAG = "tag"
_ID = r"([0-9A-Fa-f]{4})"  # "CD37"
_NUMBER = r"(-?\d{1,6}\.\d{1,6})"  # "-2.80"
# An anchor's id, position and range in a `les` line: "CD37[0.00,0.00,0.00]=2.80".
_LES_ANCHOR = rf"{_ID}\[{_NUMBER},{_NUMBER},{_NUMBER}\]={_NUMBER}"
# The same in a `lec` line: ",AN0,CD37,0.00,0.00,0.00,2.80".
_LEC_ANCHOR = rf",AN\d+,{_ID},{_NUMBER},{_NUMBER},{_NUMBER},{_NUMBER}"
# A line counts only if all of it is in order: a garbled one may have lost digits anywhere.
# A whole `les` line: "CD37[0.00,0.00,0.00]=2.80 1495[0.00,3.99,0.00]=2.74 le_us=2868 est[1.90,1.96,0.15,91]".
_LES = re.compile(rf"(?:{_LES_ANCHOR}(?: +|$))+(?:le_us=\d+ *)?(?:est\[[-\d.,naN]*\])?", re.ASCII)
# A whole `lec` line: "DIST,1,AN0,CD37,0.00,0.00,0.00,2.80,POS,1.90,1.96,0.15,91".
_LEC = re.compile(rf"DIST,(?P<count>\d{{1,3}})(?:{_LEC_ANCHOR})*(?:,POS(?:,[-\d.naN]+){{4}})?", re.ASCII)

# A terminal's code for a colour or a cursor movement: the escape character and then, for example, "[0;32m".
_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
# A time of day, with any date before it: "2024-05-01 12:30:45.123Z" or "1:05:09 PM".
_CLOCK = r"[^\[\]=]{0,30}?\d:\d\d(?:[:.]\d+|,\d{3}\b)*(?:Z|[-+]\d\d:?\d\d| ?[AP]M)?"
# Up to three time stamps or prompts that a terminal puts before a line: "[12:30:45] dwm> " or "1714566645.12, ".
_PREFIX = re.compile(rf"^(?:(?:\[[^\]]*\]|\([^)]*\)|{_CLOCK}|\d+\.\d+|\d{{5,}}|dwm)[\s>:;,|-]*){{0,3}}")
LONGEST_LINE = 2000


class Entry(NamedTuple):
    """One range to one anchor, with the number of its line. Lengths are in metres, as the log spells them."""

    line: int
    anchor: str
    x: str
    y: str
    z: str
    range: str


@dataclass(frozen=True)
class Log:
    """The ranges in the log file `name`, with warnings for the user in `notes`."""

    name: str
    entries: list[Entry]
    notes: list[str]

    def layout(self, tags: Sequence[str] = (TAG,)) -> Layout:
        """Returns the anchors, each at the position that the log gives most often, and then the tags."""
        reported: defaultdict[str, Counter[tuple[float, ...]]] = defaultdict(Counter)
        for entry in self.entries:
            position = (float(entry.x), float(entry.y), float(entry.z))
            reported[entry.anchor][position] += 1
        anchor_positions = [max(counts, key=counts.__getitem__) for counts in reported.values()]
        tag_positions = [(np.nan, np.nan, np.nan)] * len(tags)
        positions = np.array(anchor_positions + tag_positions)
        moved = [anchor for anchor, counts in reported.items() if len(counts) > 1]
        notes = []
        if moved:
            notes.append(f"{self.name} gives {some(moved)} more than one position. The commonest is used.")
        return Layout(
            ids=[*reported, *tags],
            positions=positions,
            is_anchor=~np.isnan(positions[:, 0]),
            starts=np.full_like(positions, np.nan),
            notes=tuple(notes),
        )

    def table(self, tag: str) -> Table:
        """Returns the ranges as a table of from, to and range. `tag` is the id of the node that measured them."""
        columns = {
            "from": [tag] * len(self.entries),
            "to": [entry.anchor for entry in self.entries],
            "range": [entry.range for entry in self.entries],
        }
        return Table(
            name=self.name,
            delimiter=",",
            notes=list(self.notes),
            headings={key: key for key in columns},
            units={"range": "m"},
            lines=[entry.line for entry in self.entries],
            columns=columns,
        )


def find_log(sheet: Sheet) -> Log | None:
    """Returns the DWM1001 log in a sheet, or None if it holds none. Garbled lines are left out, with a note."""
    if "]=" not in sheet.text and "DIST," not in sheet.text:
        return None
    entries = []
    garbled = []
    for number, raw_line in enumerate(sheet.text.split("\n"), 1):
        line = _COLOUR.sub("", raw_line[:LONGEST_LINE]).strip()
        line = _PREFIX.sub("", line)
        anchor_pattern = _LEC_ANCHOR if line.startswith("DIST") else _LES_ANCHOR
        line_entries = [Entry(number, *fields) for fields in re.findall(anchor_pattern, line)]
        if _is_intact(line, line_entries):
            entries += line_entries
        elif line not in ("", "les", "lec"):
            garbled.append(str(number))
    if not entries:
        return None
    notes = list(sheet.notes)
    if garbled:
        notes.append(f"Left out {counted(len(garbled), 'garbled line')} of {sheet.name} (line {some(garbled, 3)}).")
    return Log(sheet.name, entries, notes)


def _is_intact(line: str, entries: list[Entry]) -> bool:
    # The shell prints every range with the same decimals, so a line that was cut short shows.
    if any(len(entry.range.partition(".")[2]) < 2 for entry in entries):
        return False
    lec_line = _LEC.fullmatch(line)
    if lec_line:
        return int(lec_line["count"]) == len(entries)
    return _LES.fullmatch(line) is not None
