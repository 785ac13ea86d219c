"""Numbers, intervals and tables as people read them."""

import math
from collections.abc import Sequence
from typing import Any

Rows = Sequence[Sequence[str]]  # the first is the header


def number(value: float | None, unit: str = "", infinite: str = "not reached") -> str:
    if value is None or math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return infinite
    digits = f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"
    return f"{digits} {unit}".strip()


def interval(estimate: Sequence[float], unit: str = "", infinite: str = "not reached") -> str:
    value, low, high = estimate
    if math.isnan(low) or math.isinf(value):
        return number(value, unit, infinite)
    return f"{number(value, unit)} ({number(low, infinite='−∞')} to {number(high, infinite='∞')})"


def percent(estimate: Sequence[float]) -> str:
    value, low, high = estimate
    return "n/a" if math.isnan(value) else f"{100 * value:.0f} % ({100 * low:.0f} to {100 * high:.0f})"


def share(value: float) -> str:
    """Never rounded up to the whole."""
    return "n/a" if math.isnan(value) else f"{100 * value if value == 1 else min(100 * value, 99):.0f} %"


def listed(names: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(names[:-1])} {last} {names[-1]}" if len(names) > 1 else "".join(names)


def setting(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def text_table(rows: Rows) -> str:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    table = Table(*(Column(Text(name)) for name in rows[0]), box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows[1:]:
        table.add_row(*map(Text, row))  # Text, so that brackets in ids are not taken for markup
    console = Console(width=200, color_system=None)
    with console.capture() as capture:
        console.print(table)
    return "\n".join(line.rstrip() for line in capture.get().splitlines())


def markdown_table(rows: Rows) -> str:
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)
