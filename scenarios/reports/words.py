"""Numbers, intervals and tables as people read them."""

import math
from collections.abc import Sequence

INTERVAL = "95 % interval: "  # in a sentence, where no caption says what the brackets hold

Rows = Sequence[Sequence[str]]  # the first is the header


def number(value: float | None, unit: str = "", infinite: str = "not reached") -> str:
    """A number to three significant digits, or whole from 100, with its unit. A missing one is "n/a"."""
    if value is None or math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return infinite
    digits = f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"
    return f"{digits} {unit}".strip()


def interval(estimate: Sequence[float], unit: str = "", infinite: str = "not reached", prefix: str = "") -> str:
    """A value and its interval, as "12 m (10 to 15)". `prefix` goes at the start of the brackets."""
    value, low, high = estimate
    if math.isnan(low) or math.isinf(value):
        return number(value, unit, infinite)
    return f"{number(value, unit)} ({prefix}{number(low, infinite='no lower limit')} to {number(high, infinite='∞')})"


def explained_interval(estimate: Sequence[float], unit: str) -> str:
    """A value and its interval for a sentence, as "12 m (95 % interval: 10 to 15)"."""
    return interval(estimate, unit, prefix=INTERVAL)


def signed_interval(estimate: Sequence[float], unit: str = "", prefix: str = "") -> str:
    """A difference of two costs and its interval. A failed run makes a part infinite, which is said in words."""
    value, low, high = estimate
    if math.isinf(value):
        if low > 0:
            return "higher (it mostly fails)"
        return "lower (the other mostly fails)" if high < 0 else "unclear (runs fail)"
    if math.isnan(low):
        return number(value, unit)
    if math.isinf(low) and math.isinf(high):
        ends = "unbounded, as both fail at times"
    elif math.isinf(low):
        ends = f"at most {number(high)}"
    elif math.isinf(high):
        ends = f"at least {number(low)}"
    else:
        ends = f"{number(low)} to {number(high)}"
    return f"{number(value, unit)} ({prefix}{ends})"


def percent(estimate: Sequence[float], prefix: str = "") -> str:
    """A rate from 0 to 1 and its interval, as "80 % (62 to 91)". `prefix` goes at the start of the brackets."""
    value, low, high = estimate
    if math.isnan(value):
        return "n/a"
    return f"{100 * value:.0f} % ({prefix}{100 * low:.0f} to {100 * high:.0f})"


def share(value: float) -> str:
    """A share from 0 to 1 as a percentage. It is never rounded up to 100 %."""
    if math.isnan(value):
        return "n/a"
    percentage = 100 if value == 1 else min(100 * value, 99)
    return f"{percentage:.0f} %"


def nonzero_share(value: float) -> str:
    """As `share`, but a share above 0 is never rounded down to 0 %."""
    return "under 1 %" if 0 < value < 0.01 else share(value)


def sentence_with(setting: str, text: str) -> str:
    """Starts `text` with "With <setting>,", or with a capital letter if `setting` is empty."""
    if setting:
        return f"With {setting}, {text}"
    return text[0].upper() + text[1:]


def listed(names: Sequence[str], last: str = "and") -> str:
    """Names joined as "A, B and C", with the word `last` before the last one."""
    return f"{', '.join(names[:-1])} {last} {names[-1]}" if len(names) > 1 else "".join(names)


def text_table(rows: Rows) -> str:
    """A table for the terminal, in aligned columns."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    table = Table(*(Column(Text(name)) for name in rows[0]), box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows[1:]:
        table.add_row(*map(Text, row))  # Text, so that brackets in ids are not taken for markup
    console = Console(width=240, color_system=None)
    with console.capture() as capture:
        console.print(table)
    return "\n".join(line.rstrip() for line in capture.get().splitlines())


def markdown_table(rows: Rows) -> str:
    """A table in Markdown."""
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)
