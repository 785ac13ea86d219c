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
from scenarios.diagnosis.data_checks import Diagnosis, diagnose, without_guesses_at_causes
from scenarios.diagnosis.probe import Probe
from scenarios.diagnosis.tag_checks import Forecast, forecast
from scenarios.reports.check_page import check_page
from scenarios.reports.page import Page
from scenarios.reports.words import number, text_table
from scenarios.runs.assessment import cut_off_warnings
from scenarios.runs.link_budget import link_budget
from scenarios.runs.outcome import Outcome
from scenarios.runs.output_folder import OutputFolder
from scenarios.runs.runner import instance_of, one_thread, outcome_of, preflight
from scenarios.runs.unused_keys import unused_key_warnings
from scenarios.schema.overrides import Overrides
from scenarios.schema.packing import without_folders
from scenarios.schema.scenario import Scenario, Source, attachments, load, setup_of
from scenarios.world.instance import Instance
from scenarios.world.static import StaticInstance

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
    """What `check` found out about one node."""

    degree: int
    """The number of its neighbours. For a moving node, they are those that it measures at the start."""
    status: str
    """One of "anchor", "ok", "mirror" (a mirror image fits its measurements too), "not fixed" (it can move without
    changing them) and "cut off" (it has no path to an anchor). A moving node has a status that holds for over 5 % of
    its time."""
    bound: float | None
    """Its Cramér-Rao bound in metres, or None where that is not finite. For a moving node, it is the median
    along its path."""


@dataclass(frozen=True)
class Check:
    """What `check` returns. Printing it gives the summary that `netsim check` prints."""

    nodes: dict[str, NodeCheck]
    """The findings for each node, by its id."""
    suggested_period: float | None
    """A period in seconds that the link can carry, or None if the scenario's own period fits."""
    warnings: list[str]
    """Sentences on whatever may spoil a run."""

    def to_json(self) -> str:
        """Return the findings as JSON."""
        return json.dumps({"format": 1} | asdict(self), allow_nan=False)

    def plot(self, ax: "Axes | None" = None, labels: Mapping[str, str] | None = None) -> "Axes":
        """Draw a map of the best possible error over the floor.

        Args:
            ax: The Matplotlib axes to draw on. By default, a new figure is made.
            labels: Texts to replace in the plot, as a mapping from the old text to the new.

        Returns:
            The axes that were drawn on.
        """
        return plotted(self._page.panels, None, ax, labels)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the map of the best possible error, and a report with that map and the warnings.

        Args:
            folder: The folder to write to. It is made if it does not exist.
            overwrite: Whether to replace earlier output there. An input file is never replaced.
        """
        output = OutputFolder(Path(folder), overwrite, vars(self)["_inputs"])
        output.check(OUTPUTS)
        output.write(self._page.files())

    @cached_property
    def _page(self) -> Page:
        page: Page = vars(self)["_draw"]()  # no field, so that `asdict` and `==` see the findings alone
        page.tables[f"Nodes, the worst first (up to {MOST_ROWS})"] = self._rows()
        page.notes += vars(self)["_remarks"]
        return page

    def _rows(self) -> list[list[str]]:
        rows = [["id", "degree", "status", "bound (m)"]]
        worst_first = sorted(self.nodes, key=lambda name: _rank(self.nodes[name]))
        for name in worst_first[:MOST_ROWS]:
            node = self.nodes[name]
            bound = "none" if node.bound is None else number(node.bound)
            rows.append([name, str(node.degree), node.status, bound])
        return rows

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
        lines += vars(self).get("_remarks", [])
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
    """Look for trouble before a run: invalid settings, suspect data, and nodes that cannot be localized.

    The protocol is tried for up to 20 rounds, to see whether the link can carry its messages.

    Args:
        scenario: A preset's name, a TOML file, a result.json, a dictionary shaped like the TOML, or a `Scenario`.
        overrides: Scenario keys to change, such as `{"link.loss": 0.2}`.

    Returns:
        The status of each node, any warnings, and a better period if the scenario's own is too short.

    Raises:
        InputError: If the scenario or one of its files is not valid.

    Examples:
        ```python
        checked = netsim.check("first-run", {"network.radius": 20})
        print([name for name, node in checked.nodes.items() if node.status == "mirror"])
        ```
    """
    scenario = load(scenario, overrides)
    with within_memory(), one_thread():
        instance = instance_of(scenario)
        preflight(scenario, instance)
        trial = _trial_run(scenario, instance)
        if trial is not None and isinstance(instance, StaticInstance):
            instance = trial.instance  # less the pairs that walls cut off, or that failed to range
        setup = setup_of(scenario)
        diagnosis = diagnose(instance)
        probe = Probe(setup, instance, diagnosis, link_budget(setup, instance))
        expected = forecast(setup, probe, diagnosis)
    diagnosis = expected.diagnosis
    warnings = instance.notes + diagnosis.warnings + cut_off_warnings(instance)
    suggested_period = None
    if trial is not None:
        warnings += without_guesses_at_causes(trial.warnings, diagnosis.warnings)
        suggested_period = trial.suggested_period
    warnings += unused_key_warnings(scenario, instance, trial)
    checked = Check(_node_checks(instance, expected), suggested_period, warnings)
    vars(checked)["_draw"] = partial(_draw_page, scenario, probe, diagnosis, warnings)
    vars(checked)["_remarks"] = expected.remarks
    vars(checked)["_inputs"] = input_paths(scenario)
    return checked


def _trial_run(scenario: Scenario, instance: Instance) -> Outcome | None:
    """Run the first rounds without faults. A centralized solver does not use the link, so it is not run."""
    if issubclass(setup_of(scenario).protocol.kind, Solver):
        return None
    rounds = min(TRIAL_ROUNDS, scenario["stop.rounds"])
    brief = scenario.replace({"stop.rounds": rounds, "faults": []})
    duration = TRIAL_ROUNDS * scenario["schedule.period"]
    return outcome_of(brief, instance.shortened(duration))


def _node_checks(instance: Instance, expected: Forecast) -> dict[str, NodeCheck]:
    diagnosis = expected.diagnosis
    # A node gets the first status that applies to it.
    applies = {
        "cut off": instance.cut_off,
        "not fixed": diagnosis.loose,
        "mirror": diagnosis.mirrored,
        "ok": instance.estimating,
    }
    statuses = np.select(list(applies.values()), list(applies), default="anchor").tolist()
    degrees = expected.degrees.tolist()
    bounds = [bound if np.isfinite(bound) else None for bound in diagnosis.bounds.tolist()]
    return {
        name: NodeCheck(degree, status, bound)
        for name, degree, status, bound in zip(instance.layout.ids, degrees, statuses, bounds, strict=True)
    }


def _rank(node: NodeCheck) -> tuple[int, float]:
    """Sort by the worst status, and then by the largest bound."""
    return STATUSES.index(node.status), -(node.bound or 0)


def _draw_page(scenario: Scenario, probe: Probe, diagnosis: Diagnosis, warnings: list[str]) -> Page:
    warnings = [without_folders(warning, attachments(scenario)) for warning in warnings]
    return check_page(probe.instance, coverage(setup_of(scenario), probe), diagnosis.doubtful, warnings)
