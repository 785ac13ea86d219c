"""A table for a paper."""

import re
from collections.abc import Mapping

from scenarios.reports.words import Rows

ESCAPES = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # after a row's end they would be its option
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "∞": r"$\infty$", "×": r"$\times$", "−": "$-$", "σ": r"$\sigma$",
}  # fmt: skip


def escaped(text: str) -> str:
    """The text on one line, written so that LaTeX prints it as it is."""
    return "".join(ESCAPES.get(letter, letter) for letter in re.sub(r"[\s\x00-\x1f]+", " ", text))


def latex_table(caption: str, rows: Rows, labels: Mapping[str, str]) -> str:
    """A booktabs table. The first row is the header, and `labels` gives new text by the text that it replaces."""
    head, *body = (" & ".join(escaped(labels.get(cell, cell)) for cell in row) + r" \\" for row in rows)
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table*}",
        r"\centering\footnotesize",
        rf"\caption{{{escaped(labels.get(caption, caption))}}}",
        rf"\begin{{tabular}}{{{'l' * len(rows[0])}}}",
        r"\toprule",
        head,
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
        "",
    ]
    return "\n".join(lines)
