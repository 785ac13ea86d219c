"""Says why a table of a recording could not be read, and what to do about it."""

import re
from collections.abc import Sequence
from itertools import islice, pairwise

import numpy as np

from netsim.errors import InputError, some
from scenarios.inputs.headings import meanings_of
from scenarios.inputs.layout import Layout
from scenarios.inputs.logs import columns
from scenarios.inputs.logs.columns import ENDS, ID, POSITION, TIME
from scenarios.inputs.logs.entries import Entries
from scenarios.inputs.logs.forms import NUMBER, Log, Role
from scenarios.inputs.logs.names import Names
from scenarios.inputs.logs.sheets import sheets_in
from scenarios.inputs.tables import HEADER_WITHIN, Sheet, find_table, no_header
from scenarios.schema.files import SITE_TABLES, InputFile, stem


def no_measurements(file: InputFile, kinds: Sequence[str], timed: bool, unread: Sequence[Sheet]) -> InputError:
    """Returns the error for a recording in which no table is one of measurements. `unread` are of no known form."""
    question = next(filter(None, map(_question_about_times, unread)), None)
    if question:
        return InputError(question)
    if not unread:
        return InputError(
            f"{file.name}: has no usable measurement. Give a table of time,from,to and {some(kinds)}, or name the "
            "topics of a ROS bag in recording.topics."
        )
    synonyms = TIME | ENDS | columns.kind_columns(kinds)
    likely = next((sheet for sheet in unread if find_table(sheet, synonyms, ["range"])), unread[0])
    headings = _headings(likely)
    if timed and any(map(columns.is_time, headings)) and not find_table(likely, synonyms, ["range"]):
        return InputError(
            f"{likely.name}: has no column of measurements among {some(headings, 30)!r:.400}. Name one, as in "
            "columns.range. In a table with a column for each anchor, head each with an id of the nodes file."
        )
    return no_header(likely, synonyms, ["time", "from", "to"] if timed else ["from", "to"])


def refuse_missing_parts(unread: Sequence[Sheet], logs: Sequence[Log], layout: Layout, kinds: Sequence[str]) -> None:
    """Refuses a sheet of no known form that clearly belongs to the recording, as the run would be wrong without it."""
    names = Names(layout.ids)
    is_split_by_node = any(
        log.role is Role.MEASUREMENTS and not log.is_plain and names.within(log.title) for log in logs
    )
    for sheet in unread:
        question = _question_about_times(sheet)
        if question and find_table(sheet, ENDS | columns.kind_columns(kinds), list(ENDS)):
            raise InputError(question)
        if sheet.name.lower().endswith(".tum"):
            raise InputError(f"{sheet.name}: is not a path in the TUM format. Give rows of: time x y z qx qy qz qw")
        if is_split_by_node and names.node(sheet.title):
            raise InputError(question or f"{sheet.name}: {_cause(sheet)}. Correct the file, or remove it.")


def not_read(sheet: Sheet) -> str:
    """Returns the warning for a sheet of no known form."""
    return f"{sheet.name} is not a table of measurements, odometry or paths, and was not read: it {_cause(sheet)}."


def doubts_about_standing_still(sheets: Sequence[Sheet], tables: Sequence[Entries]) -> list[str]:
    """Asks about a column that may hold times, in a recording that is taken as static because none is headed so."""
    repeating = {entries.log.table.name for entries in tables if len(entries.successions[0]) > len(entries.rows) / 2}
    questions = filter(None, (_question_about_times(sheet) for sheet in sheets if sheet.name in repeating))
    return [f"{question} Without times, the nodes are taken to stand still." for question in islice(questions, 1)]


def question_about_times(file: InputFile) -> str:
    """Returns what to tell a user who expected a recording without times to have them."""
    sheets = [sheet for sheet in sheets_in(file, []) if stem(sheet.title) not in SITE_TABLES]
    general = f"{file.name} has no column of times, so its nodes stand still. If it has one, name it as columns.time."
    return next(filter(None, map(_question_about_times, sheets)), general)


def _question_about_times(sheet: Sheet) -> str | None:
    heading = None if any(map(columns.is_time, _headings(sheet))) else _rising_column(sheet)
    if heading is None:
        return None
    return (
        f"{sheet.name}: has no column that is headed as times. Does {heading!r:.60} hold them? "
        f'If so, set columns.time = "{heading:.60}".'
    )


def _rows(sheet: Sheet) -> list[list[str]]:
    """Returns the first rows of the table in a sheet: those with the usual number of cells, by the best delimiter."""
    best: list[list[str]] = []
    for candidate in sheet.candidates():
        rows = [cells for _, cells in islice(candidate.rows(), 10 * HEADER_WITHIN)]
        rows = [cells for cells in rows if len(cells) == len(rows[-1])]
        if rows and (not best or (len(rows[0]) > 1, len(rows)) > (len(best[0]) > 1, len(best))):
            best = rows
    return best


def _headings(sheet: Sheet) -> list[str]:
    return next(iter(_rows(sheet)), [])


def _cause(sheet: Sheet) -> str:
    headings = _headings(sheet)
    if not headings:
        return "is empty"
    listed = f"{some(headings, 12)!r:.200}"
    if all(map(NUMBER.fullmatch, headings)):
        return f"has no header, and its {len(headings)} columns are not those of a path in the TUM format"
    if not any(map(columns.is_time, headings)):
        return f"has no column of times among {listed}"
    return f"has no measurement, no speed and turn, and no true x and y among {listed}"


def _rising_column(sheet: Sheet) -> str | None:
    """Returns the heading of a column that is not understood, and that rises as times do. Row numbers do not count."""
    known = TIME | ENDS | ID | POSITION | columns.kind_columns(list(columns.KIND_HEADINGS))
    rows = _rows(sheet)
    if len(rows) < 5:
        return None
    for index, meaning in enumerate(meanings_of(rows[0], known, sheet.chosen(known))):
        heading, *cells = (row[index] for row in rows)
        if meaning.name is None and not NUMBER.fullmatch(heading) and _rises_like_times(cells):
            return heading
    return None


def _rises_like_times(cells: list[str]) -> bool:
    if all(map(NUMBER.fullmatch, cells)):
        steps = np.array([float(b.replace(",", ".")) - float(a.replace(",", ".")) for a, b in pairwise(cells)])
        return bool((steps > 0).sum() > max(2, 5 * (steps < 0).sum()) and not (steps == 1).all())
    return len(set(cells)) > 3 and all(re.search(r"\d:\d\d", cell) for cell in cells)
