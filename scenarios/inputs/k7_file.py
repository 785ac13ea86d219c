"""Reads a k7 link trace: one line of JSON, and then measured delivery ratios."""

from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from netsim.channel.measured import LinkTrace
from netsim.errors import InputError
from scenarios.inputs import cells
from scenarios.inputs.tables import Sheet, Table, read_table
from scenarios.schema.files import InputFile

COLUMNS = {name: [name.replace("_", "")] for name in ("datetime", "src", "dst", "channel", "pdr", "tx_count")}


@lru_cache(maxsize=1)
def read_k7(file: InputFile, channel: int | None) -> LinkTrace:
    table = read_table(Sheet(file), COLUMNS, ["datetime", "src", "dst", "pdr"])
    blank = np.full(len(table.lines), np.nan)
    ratios = cells.numbers(table, "pdr")
    for row in np.flatnonzero((ratios < 0) | (ratios > 1))[:1]:
        raise table.refusal(row, f"pdr is {ratios[row]:g}. Write a share from 0 to 1.")
    channels, frames = (
        cells.numbers(table, name) if name in table.columns else blank for name in ("channel", "tx_count")
    )
    named = np.array(
        [bool(src and dst) for src, dst in zip(table.columns["src"], table.columns["dst"], strict=True)], bool
    )
    wanted = np.isnan(channels) | (channel is None or channels == channel)  # an empty channel means every one
    rows = np.flatnonzero(named & wanted & ~np.isnan(ratios))
    if not len(rows):
        where = "" if channel is None else f" on channel {channel}"
        raise InputError(f"{file.name}: has no delivery ratio{where}. Check the file, and link.trace_channel.")
    names = {table.columns[end][row] for end in ("src", "dst") for row in rows}
    ids = sorted(names, key=lambda name: (len(name), name))
    place = {name: k for k, name in enumerate(ids)}
    seconds = np.array([_seconds(table, row) for row in rows.tolist()])
    rows = rows[np.argsort(seconds, kind="stable")]
    ends = np.array([[place[table.columns[end][row]] for end in ("src", "dst")] for row in rows])
    counted = np.where(np.isfinite(frames[rows]) & (frames[rows] > 0), frames[rows], 1.0)
    return LinkTrace(ids, np.sort(seconds) - seconds.min(), ends, ratios[rows], counted)


def _seconds(table: Table, row: int) -> float:
    text = table.columns["datetime"][row]
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise table.refusal(row, f"{text!r:.40} is not a time. Write it as 2018-01-11 16:32:22.") from None
