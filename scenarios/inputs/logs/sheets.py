"""Opens the files of a recording as sheets, and tidies what loggers leave around a table."""

import re

from scenarios.inputs.tables import HEADER_WITHIN, Sheet
from scenarios.schema.files import SITE_TABLES, InputFile, stem
from scenarios.schema.time_headings import names_time

# The mark that makes a line a comment, with the space after it.
COMMENT_MARK = re.compile(r"\s*(#+|//|%(?=\s))\s*")


def sheets_in(file: InputFile, notes: list[str]) -> list[Sheet]:
    """Returns a sheet for each table and each worksheet in a file. `notes` gets any warnings."""
    sheets = []
    for member in file.members():
        is_typed_by_hand = stem(member.name) in (*SITE_TABLES, "anchors")
        sheet = Sheet(member) if is_typed_by_hand else whole_lines(member, notes)
        if not isinstance(sheet.columns.get("time"), int):
            _uncomment_header(sheet)
        sheets += sheet.parts()
    return sheets


def whole_lines(file: InputFile, notes: list[str]) -> Sheet:
    """Returns a file's sheet, without its last line if that looks cut off. `notes` then gets a warning.

    A logger that is stopped leaves half a line, whose last number may look whole. Such a line has no line end, and is
    shorter than each of the 200 lines before it.
    """
    sheet = Sheet(file)
    rest, _, last = sheet.text.rpartition("\n")
    lengths_before = [len(line.rstrip()) for line in rest.rsplit("\n", 200)[1:]]
    if last.strip() and len(lengths_before) > 1 and len(last.rstrip()) < min(lengths_before):
        number = rest.count("\n") + 2
        notes.append(f"{file.name}: its last line, {number}, looks cut off, and was left out.")
        sheet.text = rest
    return sheet


def _uncomment_header(sheet: Sheet) -> None:
    """Takes the comment mark off a header that is written as a comment, as NumPy, TUM and EuRoC write it."""
    lines = sheet.text.split("\n", HEADER_WITHIN)
    header = None
    for index, line in enumerate(lines[:HEADER_WITHIN]):
        mark = COMMENT_MARK.match(line)
        if mark and names_time(line[mark.end() :], is_first=True):
            header = index
        elif not mark and names_time(line):
            return
        elif not mark and header is not None and re.search(r"\d", line):
            lines[header] = COMMENT_MARK.sub("", lines[header], count=1)
            sheet.text = "\n".join(lines)
            return
