"""Writes events.csv, and reads it back."""

import io
import json
import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from netsim.errors import InputError
from scenarios.inputs.cells import FORMULA_STARTS
from scenarios.runs.event_log import COLUMNS, typed
from scenarios.runs.output_folder import csv_bytes


def events_csv(events: pd.DataFrame) -> bytes:
    """Return the content of events.csv. The column `values` holds JSON, so a text there is in quotation marks."""
    texts: dict[int, str] = {}  # a frame and all its receptions share one list

    def cell(values: Any) -> Any:
        if isinstance(values, float) and math.isnan(values):
            return "nan"  # an empty cell stands for None
        if values is None or isinstance(values, float):
            return values  # as a number, which needs no guard against formulas
        if id(values) not in texts:
            texts[id(values)] = json.dumps(values, ensure_ascii=False)
        return texts[id(values)]

    cells = pd.Series([cell(values) for values in events["values"]], index=events.index, dtype=object)
    return csv_bytes(events.assign(values=cells))


def read_events(content: bytes) -> pd.DataFrame:
    """Return the table in the content of an events.csv."""
    try:
        texts = pd.read_csv(io.BytesIO(content), dtype=object, keep_default_na=False)
        readers: dict[str, Callable[[str], Any]] = {"time": float, "frame": int, "bytes": int, "values": _values}
        columns = {}
        for name in COLUMNS:
            read = readers.get(name, _unguarded)
            columns[name] = pd.Series([read(text) if text else None for text in texts[name]], dtype=object)
        return typed(pd.DataFrame(columns))
    except (ValueError, TypeError, KeyError):
        raise InputError("events.csv: is damaged. Run result.json again with --events.") from None


def _values(text: str) -> Any:
    return json.loads(text) if text.startswith(("[", '"')) else float(text)


def _unguarded(text: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from running a text as a formula."""
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_STARTS) else text
