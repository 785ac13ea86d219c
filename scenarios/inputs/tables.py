"""The one way in for tables. It finds the header and the delimiter, and gives columns by their meaning."""

import csv
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice

from netsim.errors import InputError, some
from scenarios.inputs.headings import UNITS, Meaning, Synonyms, meanings_of, unit_of
from scenarios.inputs.workbook import UNSAVED, is_workbook, worksheets
from scenarios.schema.columns import MEANINGS
from scenarios.schema.files import InputFile

DELIMITERS = (",", ";", "\t", "|", " ")
HEADER_WITHIN = 200  # rows
Rows = Iterator[tuple[int, list[str]]]
UNIT = {"unit": ["unit", "units", "uom", "rangeunit", "distanceunit", "lengthunit"]}
TEXTS = ("id", "from", "to", "anchor", "material", "unit")  # the columns that hold no quantity


@dataclass
class Table:
    name: str
    delimiter: str
    notes: list[str]
    headings: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    lines: list[int] = field(default_factory=list)
    columns: dict[str, list[str]] = field(default_factory=dict)
    header: list[str] = field(default_factory=list)

    def refusal(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.name}, line {self.lines[row]}: {problem}")


class Sheet:
    """A file's rows, as each possible delimiter would split them; or a workbook's, sheet by sheet."""

    def __init__(self, file: InputFile) -> None:
        self.name = file.name
        self.notes: list[str] = []
        self.columns = dict(file.columns)
        self.worksheets = worksheets(file) if is_workbook(file) else None
        self.text = file.text(self.notes) if self.worksheets is None else ""

    def readings(self) -> Iterator[tuple[str, Callable[[], Rows]]]:
        for rows in self.worksheets or []:
            yield "", partial(_copies, rows)
        for delimiter in DELIMITERS if self.worksheets is None else ():
            yield delimiter, partial(self._split, delimiter)

    def chosen(self, synonyms: Synonyms) -> dict[str, str | int]:
        return {meaning: given for meaning, given in self.columns.items() if meaning in synonyms}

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
    return line[:1] in "# \t/`" and bool(re.match(r"\s*(//|```|#(?![^\s,;#]+[,;\t]))", line))


def read_table(sheet: Sheet, synonyms: Synonyms, required: Sequence[str]) -> Table:
    table = find_table(sheet, synonyms, required)
    if table is None:
        raise no_header(sheet, synonyms, required)
    return table


def find_table(sheet: Sheet, synonyms: Synonyms, required: Sequence[str]) -> Table | None:
    """The rows below the first line that names every required column, and every one that the scenario names."""
    chosen = sheet.chosen(synonyms)
    numbered = all(isinstance(chosen.get(meaning), int) for meaning in required)
    # With no heading to go by, a comma is tried late, as it may mark decimals.
    for delimiter, split in sorted(sheet.readings(), key=lambda reading: numbered and reading[0] in (",", " ")):
        rows = split()
        for line, cells in islice(rows, HEADER_WITHIN):
            meanings = meanings_of(cells, {**UNIT, **synonyms}, chosen)
            if {*required, *chosen} <= {meaning for meaning, _ in meanings}:
                if numbered and re.match(r"[-+.]?\d|$", cells[int(chosen[required[-1]]) - 1]):  # it has no header
                    rows, cells = chain([(line, cells)], rows), [f"column {k + 1}" for k in range(len(cells))]
                    meanings = meanings_of(cells, {}, chosen)
                table = Table(sheet.name, delimiter, list(sheet.notes), header=cells)
                places = _places(table, line, cells, meanings)
                _fill(table, _below_units(table, rows, places), places, 1 + max(places[name] for name in required))
                return table
    return None


def no_header(sheet: Sheet, synonyms: Synonyms, required: Sequence[str]) -> InputError:
    """Names the line that comes nearest to being a header, and what it lacks."""
    chosen = sheet.chosen(synonyms)
    wanted = list(dict.fromkeys([*required, *chosen]))
    candidates = [
        ({meaning for meaning, _ in meanings_of(cells, synonyms, chosen)} & set(wanted), len(cells) > 1, -line, cells)
        for _, split in sheet.readings()
        for line, cells in islice(split(), HEADER_WITHIN)
    ]
    mend = f"Begin the table with a line such as: {','.join(required)}"
    if not candidates:
        return InputError(f"{sheet.name}: is empty. {mend}")
    found, _, line, cells = max(candidates, key=lambda each: (len(each[0]), *each[1:3], len(each[3])))
    lacking = [name for name in wanted if name not in found]
    if wrong := [name for name in lacking if name in chosen]:
        mend = f"Correct columns.{wrong[0]}, which is {chosen[wrong[0]]!r}."
    elif lacking and lacking[0] in MEANINGS:
        spare = (cell for cell, (used, _) in zip(cells, meanings_of(cells, synonyms, chosen), strict=True) if not used)
        example = next((cell for cell in spare if re.match(r"[^\W\d]", cell)), None)
        shown = f'"{example:.40}"' if example else wanted.index(lacking[0]) + 1
        mend = f"Say which is which by heading or number, as in columns.{lacking[0]} = {shown}. Or b{mend[1:]}"
    return InputError(
        f"{sheet.name}, line {-line}: no column for {some(lacking)} among {some(cells, 30)!r:.400}. {mend}"
    )


def _below_units(table: Table, rows: Rows, places: dict[str, int]) -> Rows:
    """A row under the header that holds no number may give the columns' units."""
    for line, cells in islice(rows, 1):
        units = {name: unit_of(cells[k]) for name, k in places.items() if name not in TEXTS and k < len(cells)}
        unnamed = not any(cells[k].strip("-") for name, k in places.items() if name in TEXTS and k < len(cells))
        if not (UNITS & {*units.values()} or (unnamed and any(units.values()))) or any(
            re.search(r"\d", unit) for unit in units.values()
        ):
            return chain([(line, cells)], rows)
        for name, unit in units.items():
            if unit.strip("-") and table.units.setdefault(name, unit) != unit:
                raise InputError(f"{table.name}, line {line}: {unit} contradicts {table.headings[name]!r}. Remove one.")
    return rows


def _places(table: Table, line: int, cells: list[str], meanings: list[Meaning]) -> dict[str, int]:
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
                    f"could be the {meaning} column. "
                    + (f"Choose with columns.{meaning}." if meaning in MEANINGS else "Rename one.")
                )
        places[meaning], table.headings[meaning] = place, cells[place]
        table.units.pop(meaning, None)
        if unit:
            table.units[meaning] = unit
    return places


def _fill(table: Table, rows: Rows, places: dict[str, int], least: int) -> None:
    header = table.header
    width = 1 + max(*places.values(), *(place for place, heading in enumerate(header) if heading))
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
    for meaning, column in table.columns.items() if not table.delimiter else ():
        if UNSAVED in column:
            raise table.refusal(
                column.index(UNSAVED),
                f"{table.headings[meaning]} is a formula with no saved value. "
                "Open the workbook in a spreadsheet program, and save it.",
            )
