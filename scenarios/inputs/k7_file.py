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
# One channel or a span of them: "11", "11.0" or "11-26".
CHANNELS = re.compile(r"(?P<first>\d{1,3})(?:\.0)?(?:-(?P<last>\d{1,3}))?")
# One item of a list. "[11;12-14]" has the items "11" and "12-14".
LIST_ITEM = re.compile(r"[^\s,;\[\]()]+")


@lru_cache(maxsize=1)
def read_k7(file: InputFile, channel: int | None) -> LinkTrace:
    """Reads the delivery ratios of one radio channel or, if `channel` is None, of every channel."""
    sheet = Sheet(file)
    table = read_table(sheet, COLUMNS, ["datetime", "src", "dst", "pdr"])
    ratios = cells.numbers(table, "pdr")
    out_of_range = (ratios < 0) | (ratios > 1)
    if out_of_range.any():
        row = int(out_of_range.argmax())
        raise table.refusal(row, f"pdr is {ratios[row]:g}. Write a share from 0 to 1.")
    frames = cells.numbers(table, "tx_count") if "tx_count" in table.columns else np.ones(len(ratios))
    senders = table.columns["src"]
    receivers = table.columns["dst"]
    complete_rows = [row for row in np.flatnonzero(~np.isnan(ratios)).tolist() if senders[row] and receivers[row]]

    row_channels = _channels(table)
    measured_channels = {number for row in complete_rows for number in row_channels[row]}
    all_channels = sorted(measured_channels.union(_listed(sheet)))
    used_channels = [channel] if channel is not None else (all_channels or [0])
    channel_index = {number: index for index, number in enumerate(used_channels)}
    samples = []  # pairs of a row and the index of a channel
    for row in complete_rows:
        for number in row_channels[row] or used_channels:  # an empty cell means every channel
            if number in channel_index:
                samples.append((row, channel_index[number]))
    if not samples:
        where = ""
        if channel is not None:
            available = some([str(number) for number in all_channels], 16) or "none"
            where = f" on channel {channel}, only on {available}"
        raise InputError(f"{file.name}: has no delivery ratio{where}. Check the file, and link.trace_channel.")

    names = {column[row] for column in (senders, receivers) for row in complete_rows}
    ids = sorted(names, key=lambda name: (len(name), name))  # so that "9" comes before "10"
    node_of = {name: node for node, name in enumerate(ids)}
    time_of = {row: cells.moment(table, "datetime", row) for row, _ in samples}
    samples.sort(key=lambda sample: time_of[sample[0]])
    rows, channels = np.array(samples).T
    seconds = np.array([time_of[row] for row in rows.tolist()])
    ends = np.array([[node_of[senders[row]], node_of[receivers[row]]] for row in rows])
    frame_counts = np.where(np.isfinite(frames[rows]) & (frames[rows] > 0), frames[rows], 1.0)
    return LinkTrace(
        ids=ids,
        seconds=seconds - seconds[0],
        ends=ends,
        channels=channels,
        ratios=ratios[rows],
        frames=frame_counts,
        channel_count=len(used_channels),
    )


def _listed(sheet: Sheet) -> list[int]:
    """Returns the channels that the line of JSON lists, if it has any."""
    first_line = sheet.text.lstrip().partition("\n")[0]
    with suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return [int(number) for number in json.loads(first_line)["channels"]]
    return []


def _channels(table: Table) -> list[list[int]]:
    """Returns each row's channels. Older files write a list, such as [11] or [11;12]."""
    column = table.columns.get("channel", [""] * len(table.lines))
    parsed: dict[str, list[int]] = {}
    for row, cell in enumerate(column):
        if cell in parsed:
            continue
        parsed[cell] = []
        if cell.lower() in cells.BLANKS:
            continue
        for item in LIST_ITEM.findall(cell):
            span = CHANNELS.fullmatch(item)
            if span is None:
                raise table.refusal(row, f"{cell!r:.40} is not a channel. Write 11, or [11;12], or leave it empty.")
            first = int(span["first"])
            last = int(span["last"] or first)
            parsed[cell].extend(range(first, last + 1))
    return [parsed[cell] for cell in column]
