"""Reads a k7 link trace: one line of JSON, and then measured delivery ratios."""

import json
import re
from contextlib import suppress
from functools import lru_cache

import numpy as np

from netsim.channel.measured import LinkTrace
from netsim.errors import InputError, some
from scenarios.inputs import cells
from scenarios.inputs.tables import Sheet, Table, read_table
from scenarios.schema.files import InputFile

COLUMNS = {name: [name.replace("_", "")] for name in ("datetime", "src", "dst", "pdr", "tx_count")}
COLUMNS["channel"] = ["channel", "channels"]
CHANNELS = re.compile(r"(\d{1,3})(?:\.0)?(?:-(\d{1,3}))?")  # 11, or 11-26


@lru_cache(maxsize=1)
def read_k7(file: InputFile, channel: int | None) -> LinkTrace:
    sheet = Sheet(file)
    table = read_table(sheet, COLUMNS, ["datetime", "src", "dst", "pdr"])
    ratios = cells.numbers(table, "pdr")
    for row in np.flatnonzero((ratios < 0) | (ratios > 1))[:1]:
        raise table.refusal(row, f"pdr is {ratios[row]:g}. Write a share from 0 to 1.")
    frames = cells.numbers(table, "tx_count") if "tx_count" in table.columns else np.ones(len(ratios))
    src, dst = table.columns["src"], table.columns["dst"]
    complete = [row for row in np.flatnonzero(~np.isnan(ratios)).tolist() if src[row] and dst[row]]
    of_row = _channels(table)
    known = sorted({*_listed(sheet), *(number for row in complete for number in of_row[row])})
    used = {number: place for place, number in enumerate((known or [0]) if channel is None else [channel])}
    # An empty channel means every one.
    found = [(row, used[number]) for row in complete for number in of_row[row] or used if number in used]
    if not found:
        where = "" if channel is None else f" on channel {channel}, only on {some([*map(str, known)], 16) or 'none'}"
        raise InputError(f"{file.name}: has no delivery ratio{where}. Check the file, and link.trace_channel.")
    ids = sorted({end[row] for end in (src, dst) for row in complete}, key=lambda name: (len(name), name))
    place, moments = (
        {name: k for k, name in enumerate(ids)},
        {row: cells.moment(table, "datetime", row) for row, _ in found},
    )
    rows, channels = np.array(sorted(found, key=lambda entry: moments[entry[0]])).T
    seconds = np.array([moments[row] for row in rows.tolist()])
    ends = np.array([[place[src[row]], place[dst[row]]] for row in rows])
    counted = np.where(np.isfinite(frames[rows]) & (frames[rows] > 0), frames[rows], 1.0)
    return LinkTrace(ids, seconds - seconds[0], ends, channels, ratios[rows], counted, len(used))


def _listed(sheet: Sheet) -> list[int]:
    """The channels in the line of JSON, where it has them."""
    with suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return [int(number) for number in json.loads(sheet.text.lstrip().partition("\n")[0])["channels"]]
    return []


def _channels(table: Table) -> list[list[int]]:
    """Each row's. Older files write a list, such as [11] or [11;12]."""
    column = table.columns.get("channel", [""] * len(table.lines))
    found: dict[str, list[int]] = {}
    for row, cell in enumerate(column):
        if cell not in found:
            parts = [] if cell.lower() in cells.BLANKS else re.findall(r"[^\s,;\[\]()]+", cell)
            spans = [span for part in parts if (span := CHANNELS.fullmatch(part))]
            if len(spans) < len(parts):
                raise table.refusal(row, f"{cell!r:.40} is not a channel. Write 11, or [11;12], or leave it empty.")
            found[cell] = [number for span in spans for number in range(int(span[1]), int(span[2] or span[1]) + 1)]
    return [found[cell] for cell in column]
