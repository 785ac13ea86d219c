"""Says which settings reverse a study's verdicts, and shows it in one figure."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from functools import partial
from typing import TYPE_CHECKING, Any

from netsim.errors import counted
from scenarios.reports import figures, words
from scenarios.reports.page import Page
from scenarios.schema.overrides import typed
from scenarios.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row = dict[str, Any]  # one verdict under one changed setting, as in the JSON

NOT_CHECKED = (
    "It was not checked whether settings that you did not choose would reverse this answer. Add --sensitivity to check."
)
CAPTION = (
    "Each bar repeats the trials with one setting changed. It counts the trials that oppose the verdict, to the left, "
    "and those that agree with it, to the right. Ties are left out. Trials stop as soon as a sequential test decides."
)
OUTCOME_COLOURS = {"holds": figures.COLOURS[0], "reverses": figures.COLOURS[1], "unclear": figures.GREY}


def add_sensitivity(page: Page, study: Study) -> None:
    """Adds the findings of the sensitivity check to a study's page, or says that there was no check."""
    if study.header["question"]["kind"] == "sweep":
        return
    findings = study.header.get("sensitivity")
    if findings is None:
        page.answers.append(NOT_CHECKED)
        return
    page.answers += _answers(findings)
    if reversing := settings_with(study, "reverses"):
        page.headline += f" However, a verdict reverses with {words.listed(reversing, 'or')}."

    rows_by_verdict = _by_verdict(findings["rows"])
    if rows_by_verdict:
        panels = {f"verdict-{number}": partial(_draw, rows=rows) for number, rows in enumerate(rows_by_verdict, 1)}
        height = 1.3 + 0.27 * max(map(len, rows_by_verdict))
        page.draw("sensitivity", panels, CAPTION, columns=2, size=(5.8, height))


def sensitivity_json(study: Study) -> dict[str, list[Row]]:
    """The entry `sensitivity` of a study's JSON, or nothing if there was no check."""
    return {"sensitivity": study.header["sensitivity"]["rows"]} if "sensitivity" in study.header else {}


def settings_with(study: Study, outcome: str) -> list[str]:
    """The changes under which any verdict of a checked study has this outcome, as they are typed after --set."""
    return _settings(study.header["sensitivity"]["rows"], outcome)


def _settings(rows: list[Row], outcome: str) -> list[str]:
    return list(dict.fromkeys(_setting(row) for row in rows if row["outcome"] == outcome))


def _setting(row: Row) -> str:
    return f"{row['key']}={typed(row['value'])}"


def _by_verdict(rows: list[Row]) -> list[list[Row]]:
    grouped = defaultdict(list)
    for row in rows:
        grouped[row["verdict"]].append(row)
    return list(grouped.values())


def _answers(findings: dict[str, Any]) -> list[str]:
    rows = findings["rows"]
    if not findings["claims"]:
        return ["The trials show no verdict, so the sensitivity check had nothing to test."]
    if not rows:
        return ["The sensitivity check had nothing to vary, because you chose every setting that it would try."]

    changes = counted(len({_setting(row) for row in rows}), "change")
    answers = [
        f"The sensitivity check tried {changes} to settings that you did not choose, one at a time, in "
        f"{counted(findings['runs'], 'more run')}."
    ]
    if not _settings(rows, "reverses"):
        answers[0] += " None was shown to reverse a verdict."
    answers += [_verdict_answer(verdict_rows) for verdict_rows in _by_verdict(rows)]
    if findings["failed_runs"]:
        answers.append(f"{counted(findings['failed_runs'], 'run')} of the check raised an error, and did not count.")
    return answers


def _verdict_answer(rows: list[Row]) -> str:
    tried = [row for row in rows if row["trials"]]
    untried = [_setting(row) for row in rows if not row["trials"]]
    clauses = []
    if reversing := _settings(rows, "reverses"):
        clauses.append(f"reverses with {words.listed(reversing, 'or')}")
    if holding := _settings(rows, "holds"):
        clauses.append(
            "holds with every change" if len(holding) == len(rows) else f"holds with {words.listed(holding)}"
        )
    if unclear := _settings(tried, "unclear"):
        clauses.append(f"is unclear with {words.listed(unclear)}")
    if untried:
        clauses.append(f"was not tried with {words.listed(untried, 'or')}, for which the study needs more --trials")
    return f'The verdict "{rows[0]["verdict"]}" {". It ".join(clauses)}.'


def _draw(panel: Axes, rows: list[Row]) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    for position, row in enumerate(rows):
        colour = OUTCOME_COLOURS[row["outcome"]]
        panel.barh(position, row["agreeing"] + row["opposing"], left=-row["opposing"], height=0.6, color=colour)
        note = f"{row['outcome']}, {row['trials']} trials" if row["trials"] else "not tried"
        weight = "bold" if row["outcome"] == "reverses" else "normal"
        where = panel.get_yaxis_transform()
        panel.text(1.02, position, note, transform=where, va="center", fontsize=8, color=colour, fontweight=weight)
    reach = 1 + max(max(row["agreeing"], row["opposing"]) for row in rows)
    panel.axvline(0, color="black", linewidth=0.8)
    panel.set(xlim=(-reach, reach), ylim=(len(rows) - 0.5, -0.5), xlabel="trials that oppose | trials that agree   ")
    panel.set_yticks(range(len(rows)), [figures.literal(_setting(row)) for row in rows], fontsize=8)
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, symmetric=True))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda count, _: f"{abs(count):g}"))
    panel.set_title(figures.literal(textwrap.fill(rows[0]["verdict"], 44)), fontsize=10)
