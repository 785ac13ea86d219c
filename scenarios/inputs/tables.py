"""The one way in for tables. It finds the header and the delimiter, and gives columns by their meaning."""

import copy
import csv
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from netsim.errors import InputError, some
from scenarios.inputs.headings import UNITS, Meaning, Synonyms, meanings_of, unit_of
from scenarios.inputs.workbook import UNSAVED, Row, is_workbook, worksheets
from scenarios.schema.columns import MEANINGS
from scenarios.schema.files import InputFile

DELIMITERS = (",", ";", "\t", "|", " ")
HEADER_WITHIN = 200  # rows
Rows = Iterator[tuple[int, list[str]]]
UNIT = {"unit": ["unit", "units", "uom", "rangeunit", "distanceunit", "lengthunit"]}
TEXTS = ("id", "from", "to", "anchor", "material", "unit")  # the columns that hold no quantity

# One line with its line end, which the last line may lack.
LINE = re.compile(r"[^\n]*\n|[^\n]+")
# The space before a bracket, as in "range (mm)".
SPACE_BEFORE_BRACKET = re.compile(r"\s+(?=[(\[])")
# The start of a comment: "# note", "// note" or a Markdown fence. "#3,1.5" does not match, as its id begins with #.
COMMENT = re.compile(r"\s*(//|```|#(?![^\s,;#]+[,;\t]))")
# A cell that is data and no heading: one that starts like a number, such as "-1.5", or an empty one.
NUMBER_OR_EMPTY = re.compile(r"[-+.]?\d|$")
# A cell that starts with a letter or an underscore, as the heading "dist2" does.
STARTS_WITH_LETTER = re.compile(r"[^\W\d]")


@dataclass
class Table:
    """The rows below a header, as columns of text. Each column is keyed by its meaning, such as "range".

    Attributes:
        name: The file's name, for messages.
        delimiter: What separates the cells. It is empty for a workbook.
        notes: Warnings for the user, to which readers add their own.
        headings: Each column's heading, as it is written.
        units: The unit of each column that states one.
        lines: The line of the file on which each row stands, counted from 1.
        columns: Each column's cells.
        header: All the headings, including those that were not understood.
    """

    name: str
    delimiter: str
    notes: list[str]
    headings: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    lines: list[int] = field(default_factory=list)
    columns: dict[str, list[str]] = field(default_factory=dict)
    header: list[str] = field(default_factory=list)

    def refusal(self, row: int, problem: str) -> InputError:
        """Returns an error that names the file and the line of a row."""
        return InputError(f"{self.name}, line {self.lines[row]}: {problem}")

    def refuse_any(self, is_bad: np.ndarray, problem: str) -> None:
        """Raises an error for the first row that the mask `is_bad` marks, if there is one."""
        if is_bad.any():
            raise self.refusal(int(is_bad.argmax()), problem)


class Candidate(NamedTuple):
    """One way to split a file into rows. `rows` starts from the top on each call."""

    delimiter: str
    rows: Callable[[], Rows]


class Sheet:
    """The text of a file, or the worksheets of a workbook, before the delimiter and the header are known.

    Its `title` is the file's name without its folder and ending. That may say which node the table is of.
    """

    def __init__(self, file: InputFile) -> None:
        self.name = file.name
        self.title = os.path.splitext(os.path.basename(file.name).removesuffix(".gz"))[0]
        self.notes: list[str] = []
        self.columns = dict(file.columns)
        self.worksheets = worksheets(file) if is_workbook(file) else None
        self.text = file.text(self.notes) if self.worksheets is None else ""

    @classmethod
    def of_rows(cls, name: str, title: str, rows: list[Row]) -> "Sheet":
        """Returns a sheet of rows that are split already. Each comes with its number."""
        sheet = cls(InputFile(name, b""))
        sheet.title = title
        sheet.worksheets = {title: rows}
        return sheet

    def parts(self) -> list["Sheet"]:
        """Returns a sheet for each worksheet of a workbook that has several, and otherwise only this sheet."""
        if self.worksheets is None or len(self.worksheets) < 2:
            return [self]
        parts = []
        for title, rows in self.worksheets.items():
            part = copy.copy(self)
            part.name = f"{self.name}, sheet {title!r}"
            part.title = title
            part.worksheets = {title: rows}
            parts.append(part)
        return parts

    def candidates(self) -> list[Candidate]:
        """Returns the ways to get rows: one for each delimiter, or one for each worksheet of a workbook."""
        if self.worksheets is None:
            return [Candidate(delimiter, partial(self._split, delimiter)) for delimiter in DELIMITERS]
        return [Candidate("", partial(_padded, rows)) for rows in self.worksheets.values()]

    def chosen(self, synonyms: Synonyms) -> dict[str, str | int]:
        """Returns the headings or numbers that the scenario's [columns] gives for these meanings."""
        return {meaning: choice for meaning, choice in self.columns.items() if meaning in synonyms}

    def _split(self, delimiter: str) -> Rows:
        lines: Iterable[str] = (line.group() for line in LINE.finditer(self.text))
        if delimiter == " ":  # a unit in brackets stays with its heading
            lines = (SPACE_BEFORE_BRACKET.sub("", line.strip().replace("\t", " ")) for line in lines)
        lines = ("" if _is_comment(line) else line for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                cells = [cell.strip() for cell in cells]
                if any(cells):
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error:
            raise InputError(f"{self.name}, line {line}: a cell never ends. Close its quotation marks.") from None


def _padded(rows: list[tuple[int, list[str]]]) -> Rows:
    width = max((len(cells) for _, cells in rows[:HEADER_WITHIN]), default=0)  # a workbook leaves out empty last cells
    return ((line, cells + [""] * (width - len(cells))) for line, cells in rows)


def _is_comment(line: str) -> bool:
    # Testing the first character spares most lines the slower pattern.
    return line[:1] in "# \t/`" and bool(COMMENT.match(line))


def read_table(sheet: Sheet, synonyms: Synonyms, required: Sequence[str]) -> Table:
    """Returns the table that `find_table` finds, or raises an `InputError` that says what the header lacks."""
    table = find_table(sheet, synonyms, required)
    if table is None:
        raise no_header(sheet, synonyms, required)
    return table


def find_table(sheet: Sheet, synonyms: Synonyms, required: Sequence[str]) -> Table | None:
    """Returns the table in a sheet, or None if no line is a suitable header.

    The header is the first line that names every required column, and every column that the scenario names.

    Args:
        sheet: The file's content.
        synonyms: The headings that each meaning goes by.
        required: The meanings that the table must have.
    """
    chosen = sheet.chosen(synonyms)
    by_number = all(isinstance(chosen.get(meaning), int) for meaning in required)
    candidates = sheet.candidates()
    if by_number:  # with no heading to go by, a comma is tried late, as it may mark decimals
        candidates.sort(key=lambda candidate: candidate.delimiter in (",", " "))
    for candidate in candidates:
        rows = candidate.rows()
        for line, cells in islice(rows, HEADER_WITHIN):
            meanings = meanings_of(cells, {**UNIT, **synonyms}, chosen)
            if not {*required, *chosen} <= {meaning.name for meaning in meanings}:
                continue
            header = cells
            if by_number and NUMBER_OR_EMPTY.match(cells[int(chosen[required[-1]]) - 1]):
                # The table has no header, so this line is its first row.
                rows = chain([(line, cells)], rows)
                header = [f"column {index + 1}" for index in range(len(cells))]
                meanings = meanings_of(header, {}, chosen)
            table = Table(sheet.name, candidate.delimiter, list(sheet.notes), header=header)
            return filled(table, line, meanings, rows, required)
    return None


def filled(table: Table, line: int, meanings: list[Meaning], rows: Rows, required: Sequence[str]) -> Table:
    """Fills a table that has only its header, and returns it.

    Args:
        table: The table, with its name, delimiter and header.
        line: The line on which the header stands.
        meanings: The meaning of each cell of the header.
        rows: The rows under the header.
        required: The meanings for which each row must have a cell.
    """
    indices = _assign_columns(table, line, meanings)
    rows = _take_row_of_units(table, rows, indices)
    _fill(table, rows, indices, min_cells=1 + max(indices[name] for name in required))
    return table


class _NearHeader(NamedTuple):
    """A line, with those of the wanted meanings that it names."""

    line: int
    cells: list[str]
    meanings: set[str]

    def rank(self) -> tuple[int, bool, int, int]:
        """Prefers more meanings, then a line that was split at all, then an earlier line, and then more cells."""
        return len(self.meanings), len(self.cells) > 1, -self.line, len(self.cells)


def no_header(sheet: Sheet, synonyms: Synonyms, required: Sequence[str]) -> InputError:
    """Returns an error that names the line that comes nearest to being a header, and says what it lacks."""
    chosen = sheet.chosen(synonyms)
    wanted = list(dict.fromkeys([*required, *chosen]))
    near_headers = []
    for candidate in sheet.candidates():
        for line, cells in islice(candidate.rows(), HEADER_WITHIN):
            names = {meaning.name for meaning in meanings_of(cells, synonyms, chosen)}
            near_headers.append(_NearHeader(line, cells, {name for name in wanted if name in names}))
    example_header = ",".join(required)
    advice = f"Begin the table with a line such as: {example_header}"
    if not near_headers:
        return InputError(f"{sheet.name}: is empty. {advice}")

    best = max(near_headers, key=_NearHeader.rank)
    lacking = [name for name in wanted if name not in best.meanings]
    wrongly_chosen = [name for name in lacking if name in chosen]
    if wrongly_chosen:
        advice = f"Correct columns.{wrongly_chosen[0]}, which is {chosen[wrongly_chosen[0]]!r}."
    elif lacking and lacking[0] in MEANINGS:
        meanings = meanings_of(best.cells, synonyms, chosen)
        unused = [cell for cell, meaning in zip(best.cells, meanings, strict=True) if not meaning.name]
        heading = next(filter(STARTS_WITH_LETTER.match, unused), None)
        example = f'"{heading:.40}"' if heading else wanted.index(lacking[0]) + 1
        advice = (
            f"Say which is which by heading or number, as in columns.{lacking[0]} = {example}. "
            f"Or begin the table with a line such as: {example_header}"
        )
    return InputError(
        f"{sheet.name}, line {best.line}: no column for {some(lacking)} among {some(best.cells, 30)!r:.400}. {advice}"
    )


def _take_row_of_units(table: Table, rows: Rows, indices: dict[str, int]) -> Rows:
    """Stores the units that the row under the header may give, and returns the rows of data."""
    first_row = next(rows, None)
    if first_row is None:
        return rows
    line, cells = first_row
    texts = {name: cells[index] for name, index in indices.items() if index < len(cells)}
    units = {name: unit_of(text) for name, text in texts.items() if name not in TEXTS}
    has_id = any(text.strip("-") for name, text in texts.items() if name in TEXTS)
    has_digit = any(re.search(r"\d", unit) for unit in units.values())
    has_known_unit = not UNITS.isdisjoint(units.values())
    looks_like_units = has_known_unit or (not has_id and any(units.values()))
    if has_digit or not looks_like_units:
        return chain([first_row], rows)
    for name, unit in units.items():
        if unit.strip("-") and table.units.setdefault(name, unit) != unit:
            raise InputError(f"{table.name}, line {line}: {unit} contradicts {table.headings[name]!r}. Remove one.")
    return rows


def _assign_columns(table: Table, line: int, meanings: list[Meaning]) -> dict[str, int]:
    """Stores the table's headings and units, and returns the index of each meaning's column."""
    indices: dict[str, int] = {}
    for index, (meaning, unit) in enumerate(meanings):
        if meaning is None:
            continue
        heading = table.header[index]
        if meaning in indices:  # the proper name wins over a synonym
            earlier = table.headings[meaning]
            earlier_is_proper = earlier.lower() == meaning
            this_is_proper = heading.lower() == meaning
            if earlier_is_proper == this_is_proper:
                advice = f"Choose with columns.{meaning}." if meaning in MEANINGS else "Rename one."
                raise InputError(
                    f"{table.name}, line {line}: both {earlier!r} and {heading!r} "
                    f"could be the {meaning} column. {advice}"
                )
            if earlier_is_proper:
                continue
        indices[meaning] = index
        table.headings[meaning] = heading
        table.units.pop(meaning, None)
        if unit:
            table.units[meaning] = unit
    return indices


def _fill(table: Table, rows: Rows, indices: dict[str, int], min_cells: int) -> None:
    """Copies the rows into the table's columns. A short row is padded, if it has at least `min_cells` cells."""
    header = table.header
    headed = [index for index, heading in enumerate(header) if heading]
    width = 1 + max(*indices.values(), *headed)
    table.columns = {meaning: [] for meaning in indices}
    targets = [(table.columns[meaning].append, index) for meaning, index in indices.items()]
    for line, cells in rows:
        if cells == header:  # logs that were joined repeat it
            continue
        if len(cells) != width:
            if len(cells) < min_cells or any(cells[width:]):
                advice = "Complete the row, or remove it."
                if len(cells) > width:
                    advice = "Quote any cell that holds the delimiter, and write decimals with a point."
                raise InputError(
                    f"{table.name}, line {line}: has {len(cells)} cells where the header has {width}. {advice}"
                )
            cells += [""] * (width - len(cells))
        table.lines.append(line)
        for append, index in targets:
            append(sys.intern(cells[index]))
    if not table.delimiter:
        _refuse_unsaved_formulas(table)


def _refuse_unsaved_formulas(table: Table) -> None:
    for meaning, column in table.columns.items():
        if UNSAVED in column:
            raise table.refusal(
                column.index(UNSAVED),
                f"{table.headings[meaning]} is a formula with no saved value. "
                "Open the workbook in a spreadsheet program, and save it.",
            )
