"""`netsim check`: is the scenario valid, and which nodes can be localized?"""

import json
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from netsim.errors import counted, within_memory
from protocols.central import Solver
from scenarios.api.inputs import input_paths
from scenarios.api.plotting import plotted
from scenarios.diagnosis.coverage import coverage
from scenarios.diagnosis.data_checks import Diagnosis, diagnose
from scenarios.reports.check_page import check_page
from scenarios.reports.page import Page
from scenarios.reports.words import number, text_table
from scenarios.runs.assessment import cut_off_warnings
from scenarios.runs.output_folder import OutputFolder
from scenarios.runs.runner import instance_of, one_thread, outcome_of, preflight
from scenarios.runs.unused_keys import unused_key_warnings
from scenarios.schema.overrides import Overrides
from scenarios.schema.packing import without_folders
from scenarios.schema.scenario import Scenario, Source, attachments, load, setup_of
from scenarios.world.instance import Instance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OUTPUTS = ("coverage.png", "coverage.pdf", "report.html")
TRIAL_ROUNDS = 20
MOST_ROWS = 25
STATUSES = ("cut off", "not fixed", "mirror", "ok", "anchor")  # the worst first
STATUS_MEANINGS = {
    "cut off": 'A node that is "cut off" has no path to an anchor.',
    "not fixed": 'A node that is "not fixed" can move without changing its measurements.',
    "mirror": 'A node marked "mirror" has a mirror image that fits its measurements too.',
}


@dataclass(frozen=True)
class NodeCheck:
    degree: int
    status: str  # one of STATUSES
    bound: float | None  # in metres


@dataclass(frozen=True)
class Check:
    nodes: dict[str, NodeCheck]
    suggested_period: float | None  # None where the period fits
    warnings: list[str]

    def to_json(self) -> str:
        return json.dumps({"format": 1} | asdict(self), allow_nan=False)

    def plot(self, ax: "Axes | None" = None, labels: Mapping[str, str] | None = None) -> "Axes":
        """Draws the best possible error over the floor. `labels` renames any text in it."""
        return plotted(self._page.panels, None, ax, labels)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Writes that map, and a page with it and the warnings."""
        output = OutputFolder(Path(folder), overwrite, vars(self)["_inputs"])
        output.check(OUTPUTS)
        output.write(self._page.files())

    @cached_property
    def _page(self) -> Page:
        page: Page = vars(self)["_draw"]()  # no field, so that `asdict` and `==` see the findings alone
        page.tables[f"Nodes, the worst first (up to {MOST_ROWS})"] = self._rows()
        return page

    def _rows(self) -> list[list[str]]:
        worst = sorted(self.nodes.items(), key=lambda item: (STATUSES.index(item[1].status), -(item[1].bound or 0)))
        rows = [[name, str(node.degree), node.status, number(node.bound)] for name, node in worst[:MOST_ROWS]]
        return [["id", "degree", "status", "bound (m)"], *rows]

    def __str__(self) -> str:
        lines = ["The scenario is valid.", self._node_counts(), self._link_counts()]
        if self.suggested_period:
            lines.append(f"The period is too short. Set schedule.period to {self.suggested_period:g} s or more.")
        else:
            lines.append("The period fits the link.")
        lines += ["", text_table(self._rows())]
        if len(self.nodes) > MOST_ROWS:
            lines.append(f"The table shows the worst {MOST_ROWS} nodes. Add --json to get them all.")
        lines.append("A node's bound is its Cramér-Rao bound, the least RMS error of an unbiased estimate.")
        statuses = {node.status for node in self.nodes.values()}
        lines += [meaning for status, meaning in STATUS_MEANINGS.items() if status in statuses]
        if self.warnings:
            lines.append("")
            lines += [f"warning: {warning}" for warning in self.warnings]
        return "\n".join(lines)

    def _node_counts(self) -> str:
        counts = Counter(node.status for node in self.nodes.values())
        by_status = [f"{counts[status]:,} {status}" for status in reversed(STATUSES) if counts[status]]
        return f"It has {counted(len(self.nodes), 'node')}. By status, they are: {', '.join(by_status)}."

    def _link_counts(self) -> str:
        degrees = [node.degree for node in self.nodes.values()]
        return (
            f"It has {counted(sum(degrees) // 2, 'link')}. A node has {min(degrees)} to {max(degrees)} neighbours "
            f"(its degree), and {np.mean(degrees):.1f} on average."
        )


def check(scenario: Source, overrides: Overrides | None = None) -> Check:
    """Look for trouble before a run. The protocol is tried for a few rounds, to see what it asks of the link."""
    scenario = load(scenario, overrides)
    with within_memory(), one_thread():
        instance = instance_of(scenario)
        preflight(scenario, instance)
        found, suggested, warnings = diagnose(instance), None, []
        outcome = None
        if not issubclass(setup_of(scenario).protocol.kind, Solver):
            brief = scenario.replace({"stop.rounds": min(TRIAL_ROUNDS, scenario["stop.rounds"]), "faults": []})
            outcome = outcome_of(brief, instance.shortened(TRIAL_ROUNDS * scenario["schedule.period"]))
            suggested, warnings = outcome.suggested_period, outcome.warnings
    statuses = np.select(
        [instance.cut_off, found.loose, found.mirrored, instance.estimating], STATUSES[:4], STATUSES[4]
    )
    columns = zip(instance.degrees().tolist(), statuses.tolist(), found.bounds.tolist(), strict=True)
    nodes = [NodeCheck(degree, status, bound if np.isfinite(bound) else None) for degree, status, bound in columns]
    warnings = instance.notes + found.warnings + cut_off_warnings(instance) + warnings
    warnings += unused_key_warnings(scenario, instance, outcome)
    checked = Check(dict(zip(instance.layout.ids, nodes, strict=True)), suggested, warnings)
    vars(checked)["_draw"] = partial(_drawn, scenario, instance, found, warnings)
    vars(checked)["_inputs"] = input_paths(scenario)
    return checked


def _drawn(scenario: Scenario, instance: Instance, found: Diagnosis, warnings: list[str]) -> Page:
    warnings = [without_folders(warning, attachments(scenario)) for warning in warnings]
    return check_page(instance, coverage(setup_of(scenario), instance, found), found.doubtful, warnings)
