"""Reads an .xlsx workbook's cells as the text that a person sees in them."""

import io
import re
import warnings
import zipfile
from typing import Any
from xml.etree.ElementTree import iterparse

from netsim.errors import InputError
from scenarios.schema import limits
from scenarios.schema.files import InputFile, too_large

Row = tuple[int, list[str]]
UNSAVED = "\0formula"  # stands for a formula that has no saved value; no real text starts with a zero byte
# The number format of an id that is shown with leading zeros, such as "0000".
ZERO_PADDED = re.compile("00+")


def is_workbook(file: InputFile) -> bool:
    """Whether the file starts like a zip archive, which an .xlsx workbook is."""
    return file.content.startswith(b"PK\x03\x04")


def worksheets(file: InputFile) -> dict[str, list[Row]]:
    """Returns, for the title of each visible worksheet, the rows that are not empty, with their numbers.

    A formula gives the value that was last saved for it. Cells that are merged downwards all give the top one's.
    """
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > limits.FILE_BYTES:
                raise too_large(file.name, limits.FILE_BYTES)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that do not matter here
            book = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=True)
            return {sheet.title: _rows(file, sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in the zip, XML or openpyxl layer, each in its own way
        raise InputError(
            f"{file.name}: is not an .xlsx workbook that can be read ({error!r:.80}). Save it as CSV."
        ) from None


def _rows(file: InputFile, sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # a stated size may be wrong, or enormous
    rows = []
    cell_count = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        cell_count += 1 + len(cells)
        if cell_count > limits.WORKBOOK_CELLS:
            raise InputError(
                f"{file.name}: has over {limits.WORKBOOK_CELLS:,} cells in a sheet. Save the table as CSV."
            )
        texts = [_text(cell) for cell in cells]
        if any(texts) and not texts[0].startswith("# "):
            rows.append((number, texts))
    _add_merges_and_formulas(sheet, dict(rows))
    return rows


def _add_merges_and_formulas(sheet: Any, rows: dict[int, list[str]]) -> None:
    """Fills in merged cells and marks unsaved formulas from the XML, as openpyxl's streaming reader hides both."""
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    def put(line: int, column: int, text: str) -> None:
        if line in rows:
            rows[line] += [""] * (column - len(rows[line]))
            rows[line][column - 1] = text

    with sheet._get_source() as source:
        for _, element in iterparse(source):
            tag = element.tag.rpartition("}")[2]
            # In the XML, c is a cell, f its formula, v its saved value, t its type and r its address.
            if tag == "c" and element.find("{*}f") is not None and element.get("t") != "str":
                if not element.findtext("{*}v") and element.get("r"):
                    line, column = coordinate_to_tuple(element.get("r"))
                    put(line, column, UNSAVED)
            elif tag == "mergeCell":
                column, first, _, last = range_boundaries(element.get("ref"))
                for line in range(first + 1, min(last, first + len(rows)) + 1):
                    put(line, column, "".join(rows.get(first, [])[column - 1 : column]))
            elif tag == "row":
                element.clear()


def _text(cell: Any) -> str:
    if cell.value is None:
        return ""
    if type(cell.value) is int and ZERO_PADDED.fullmatch(cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return str(cell.value).strip()
