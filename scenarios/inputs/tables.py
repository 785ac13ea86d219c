"""The one way in for tables. It finds the header and the delimiter, and gives columns by their meaning."""

import csv
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

from netsim.errors import InputError, some
from scenarios.inputs.workbook import is_workbook, worksheets
from scenarios.schema.files import InputFile

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
UNIT_WORDS = {
    "meter": "m", "metre": "m", "centimeter": "cm", "centimetre": "cm", "millimeter": "mm", "millimetre": "mm",
    "kilometer": "km", "kilometre": "km", "feet": "ft", "foot": "ft", "inch": "in", "inche": "in",
}  # fmt: skip
DELIMITERS = (",", ";", "\t", "|", " ")
HEADER_WITHIN = 200  # rows
Rows = Iterator[tuple[int, list[str]]]
Synonyms = Mapping[str, Sequence[str]]  # the meaning of a column → the headings that it goes by


@dataclass
class Table:
    name: str
    delimiter: str
    notes: list[str]
    headings: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    lines: list[int] = field(default_factory=list)
    columns: dict[str, list[str]] = field(default_factory=dict)

    def refusal(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.name}, line {self.lines[row]}: {problem}")


class Sheet:
    """A file's rows, as each possible delimiter would split them; or a workbook's, sheet by sheet."""

    def __init__(self, file: InputFile) -> None:
        self.name = file.name
        self.notes: list[str] = []
        self.worksheets = worksheets(file) if is_workbook(file) else None
        self.text = file.text(self.notes) if self.worksheets is None else ""

    def readings(self) -> Iterator[tuple[str, Callable[[], Rows]]]:
        for rows in self.worksheets or []:
            yield "", partial(_copies, rows)
        for delimiter in DELIMITERS if self.worksheets is None else ():
            yield delimiter, partial(self._split, delimiter)

    def _split(self, delimiter: str) -> Rows:
        lines: Iterable[str] = (line.group() for line in re.finditer(r"[^\n]*\n|[^\n]+", self.text))
        if delimiter == " ":  # a unit in brackets stays with its heading
            lines = (re.sub(r"\s+(?=[(\[])", "", line.strip().replace("\t", " ")) for line in lines)
        reader = csv.reader(
            ("" if _is_comment(line) else line for line in lines), delimiter=delimiter, skipinitialspace=True
        )
        line = 1
        try:
            for cells in reader:
                cells = [cell.strip() for cell in cells]
                if any(cells):
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error:
            raise InputError(f"{self.name}, line {line}: a cell never ends. Close its quotation marks.") from None


def _copies(rows: list[tuple[int, list[str]]]) -> Rows:
    width = max((len(cells) for _, cells in rows[:HEADER_WITHIN]), default=0)  # a workbook leaves out empty last cells
    return ((line, cells + [""] * (width - len(cells))) for line, cells in rows)


def _is_comment(line: str) -> bool:
    """'# note' is one. '#3,…' is a row whose id begins with #."""
    return line[:1] in "# \t/" and bool(re.match(r"\s*(//|#(?![^\s,;#]+[,;\t]))", line))


def read_table(sheet: Sheet, synonyms: Synonyms, required: Sequence[str]) -> Table:
    table = find_table(sheet, synonyms, required)
    if table is None:
        raise no_header(sheet, synonyms, required)
    return table


def find_table(sheet: Sheet, synonyms: Synonyms, required: Sequence[str]) -> Table | None:
    """The rows below the first line that names every required column."""
    for delimiter, split in sheet.readings():
        rows = split()
        for line, cells in islice(rows, HEADER_WITHIN):
            meanings = [meaning_of(cell, synonyms) for cell in cells]
            if set(required) <= {meaning for meaning, _ in meanings}:
                table = Table(sheet.name, delimiter, list(sheet.notes))
                places = _places(table, line, cells, meanings)
                _fill(table, rows, cells, places, 1 + max(places[meaning] for meaning in required))
                return table
    return None


def no_header(sheet: Sheet, synonyms: Synonyms, required: Sequence[str]) -> InputError:
    """Names the line that comes nearest to being a header, and what it lacks."""
    candidates = [
        ({meaning_of(cell, synonyms)[0] for cell in cells} & set(required), -line, len(cells), cells)
        for _, split in sheet.readings()
        for line, cells in islice(split(), HEADER_WITHIN)
    ]
    mend = f"Begin the table with a line such as: {','.join(required)}"
    if not candidates:
        return InputError(f"{sheet.name}: is empty. {mend}")
    found, line, _, cells = max(candidates, key=lambda candidate: (len(candidate[0]), *candidate[1:3]))
    lacking = some([name for name in required if name not in found])
    return InputError(f"{sheet.name}, line {-line}: no column for {lacking} among {some(cells)!r:.120}. {mend}")


def meaning_of(heading: str, synonyms: Synonyms) -> tuple[str | None, str | None]:
    """A heading's column and unit: 'Range (mm)' and 'dist_mm' are both ('range', 'mm')."""
    heading = unicodedata.normalize("NFKC", heading[:80]).lower()
    words = re.findall(r"[^\W_]+", heading)
    splits: list[tuple[list[str], str | None]] = [(words, None)]
    if len(words) > 1:
        unit = UNIT_WORDS.get(words[-1].removesuffix("s"), words[-1])
        if unit in METRES or heading.endswith((")", "]")):
            splits.append(([word for word in words[:-1] if word != "in"], unit))
    for name, suffix in splits:
        for meaning, names in synonyms.items():
            if "".join(name) in names:
                return meaning, suffix
    return None, None


def _places(table: Table, line: int, cells: list[str], meanings: list[tuple[str | None, str | None]]) -> dict[str, int]:
    places: dict[str, int] = {}
    for place, (meaning, unit) in enumerate(meanings):
        if meaning is None:
            continue
        if meaning in places:
            if cells[places[meaning]].lower() == meaning != cells[place].lower():
                continue  # the proper name wins over a synonym
            if not cells[place].lower() == meaning != cells[places[meaning]].lower():
                raise InputError(
                    f"{table.name}, line {line}: both {cells[places[meaning]]!r} and {cells[place]!r} "
                    f"could be the {meaning} column. Rename or remove one."
                )
        places[meaning], table.headings[meaning] = place, cells[place]
        table.units.pop(meaning, None)
        if unit:
            table.units[meaning] = unit
    return places


def _fill(table: Table, rows: Rows, header: list[str], places: dict[str, int], least: int) -> None:
    width = max(place + 1 for place, heading in enumerate(header) if heading)
    table.columns = {meaning: [] for meaning in places}
    targets = [(table.columns[meaning].append, place) for meaning, place in places.items()]
    for line, cells in rows:
        if cells == header:  # logs that were joined repeat it
            continue
        if len(cells) != width:
            if len(cells) < least or any(cells[width:]):
                mend = "Quote any cell that holds the delimiter, and write decimals with a point."
                raise InputError(
                    f"{table.name}, line {line}: has {len(cells)} cells where the header has {width}. "
                    + (mend if len(cells) > width else "Complete the row, or remove it.")
                )
            cells += [""] * (width - len(cells))
        table.lines.append(line)
        for append, place in targets:
            append(sys.intern(cells[place]))
