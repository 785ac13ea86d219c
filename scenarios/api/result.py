"""What a run found, and how it is shown and stored."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import PrivateAttr, ValidationError

from netsim import progress
from netsim.errors import InputError
from scenarios.api.plotting import plotted
from scenarios.reports.run_summary import summary
from scenarios.runs.output_folder import Files, OutputFolder
from scenarios.runs.result_fields import FORMAT, Findings, points
from scenarios.schema.files import InputFile
from scenarios.schema.packing import Packing, unpacking

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
    from matplotlib.axes import Axes

    from scenarios.reports.page import Page

# The result keys in which the paths of input files can appear.
KEYS_WITH_PATHS = ("scenario", "inputs", "warnings")
EVENTS_FILE = "events.csv"
# The names that are known before a run, so that a folder can be refused before any time is spent.
RUN_OUTPUTS = (
    "result.json", "replay.json", "estimates.csv", "history.csv", "paths.csv", "report.html",
    "map.png", "map.pdf", "convergence.png", "convergence.pdf", "height.png", "height.pdf",
    "error-map.png", "error-map.pdf",
)  # fmt: skip


class Result(Findings):
    """The outcome of one run, as `run` returns it.

    Its attributes are the keys of result.json, and what is null there is None here. Printing it gives the summary that
    `netsim run` prints. A notebook shows it as a report.

    Examples:
        ```python
        result = netsim.run("first-run")
        if result.converged:
            print(result.to_converge.frames, "frames for an RMSE of", result.rmse_to_converge, "m")
        result.save("results/first")
        ```
    """

    _replay: dict[str, Any] | None = PrivateAttr(default=None)
    _packing: Packing | None = PrivateAttr(default=None)
    _home: str = PrivateAttr(default="")  # the folder that it was loaded from
    _inputs: list[str] = PrivateAttr(default_factory=list)  # the paths of the files that the run read
    _events: Any = PrivateAttr(default=None)  # a DataFrame, once it has been made or read
    _stored_events: bytes | None = PrivateAttr(default=None)  # the events.csv of a loaded result
    _written: list[Path] = PrivateAttr(default_factory=list)  # files that the run wrote as it went: its trace

    def __str__(self) -> str:
        return summary(self)

    def __eq__(self, other: object) -> bool:
        """Compare two results, no matter where their input files are."""
        if not isinstance(other, Result):
            return False
        return self._as_stored() == other._as_stored() and self._replay == other._replay

    @property
    def events(self) -> "pd.DataFrame | None":
        """The event log as a pandas DataFrame in order of time, or None unless the run was made with `events`."""
        if self._events is None and self._stored_events is not None:
            from scenarios.reports.event_file import read_events

            self._events = read_events(self._stored_events)
        return self._events

    def to_json(self) -> str:
        """Return the result as JSON.

        Input files are named by where they are now. A result that was loaded names them as it was stored.
        """
        stored_names = {}
        if self._home:
            stored_names[os.path.join(self._home, "inputs/")] = "inputs/"
        findings = self._renamed(Packing(stored_names))
        return json.dumps(findings.model_dump(), allow_nan=False)

    def to_array(self) -> np.ndarray:
        """Return the estimates in metres, with shape (nodes, dimensions). A node that has none gets NaN."""
        return points(self.estimates, self.dimensions)

    def to_frame(self) -> "pd.DataFrame":
        """Return a pandas DataFrame with a row for each node, as in estimates.csv."""
        from scenarios.reports.run_files import node_table

        return node_table(self)

    def to_graph(self) -> "nx.Graph":
        """Return the network as a NetworkX graph.

        Each node has the attributes `pos` (its estimate), `truth`, `anchor`, `error` and `bound`. An edge has a
        `range` if ranges were measured. All lengths are in metres.
        """
        import networkx as nx

        graph = nx.Graph()
        ids = list(self.estimates)
        anchors = set(self.anchors)
        for name in ids:
            graph.add_node(
                name,
                pos=self.estimates[name],
                anchor=name in anchors,
                truth=self.truth[name],
                error=self.errors[name],
                bound=self.bounds[name],
            )
        replay = self._replay or {}
        for link, (first, second) in enumerate(replay.get("pairs", [])):
            attributes = {"range": replay["ranges"][link]} if replay["ranges"] else {}
            graph.add_edge(ids[first], ids[second], **attributes)
        return graph

    def plot(
        self, what: str | None = None, ax: "Axes | None" = None, labels: Mapping[str, str] | None = None
    ) -> "Axes":
        """Draw one plot of the run.

        Args:
            what: "map" (the default), "error" for the error as the run went on or, in 3-D, "side" for a side view.
                For moving nodes, "error-map" shows the error over the floor.
                The name of a number that the protocol logged draws that number over the run.
            ax: The Matplotlib axes to draw on. By default, a new figure is made.
            labels: Texts to replace in the plot, such as `{"frugal": "Ours"}`.

        Returns:
            The axes that were drawn on.
        """
        return plotted(self._page().panels, what, ax, labels)

    def _repr_html_(self) -> str:
        return self._page().as_html()

    def _page(self) -> "Page":
        from scenarios.reports.run_files import run_page

        return run_page(self, None)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write result.json, the tables, the figures, the report, any events and a copy of the input files.

        Args:
            folder: The folder to write to. It is made if it does not exist.
            overwrite: Whether to replace an earlier result there. An input file is never replaced.
        """
        packing = self._input_packing()
        output = OutputFolder(Path(folder), overwrite, [*self._inputs, *packing.originals])
        output.check(["result.json"])
        progress.stage("Drawing", len(self.estimates))
        files = {"result.json": f"{self._stored_json()}\n".encode(), **self._drawn_files()}
        if self._replay is not None:
            files["replay.json"] = json.dumps(self._replay).encode()
        output.write(packing.contents | files | self._event_files(), self._written)

    def _event_files(self) -> Files:
        from scenarios.reports.event_file import events_csv

        if self._stored_events is not None:
            return {EVENTS_FILE: self._stored_events}
        return {} if self.events is None else {EVENTS_FILE: events_csv(self.events)}

    def _stored_json(self) -> str:
        return json.dumps(self._as_stored().model_dump(), allow_nan=False)

    def _drawn_files(self, labels: Mapping[str, str] | None = None) -> Files:
        from scenarios.reports.run_files import run_files

        return run_files(self._as_stored(), self._replay, labels)

    def _input_packing(self) -> Packing:
        """Return the input files, and the names under which they are stored beside the result."""
        if self._packing is None:
            self._packing = Packing.found(self.inputs, self._home)
        return self._packing

    def _as_stored(self) -> Findings:
        return self._renamed(self._input_packing())

    def _renamed(self, packing: Packing) -> Findings:
        renamed = {key: packing.applied(getattr(self, key)) for key in KEYS_WITH_PATHS}
        fields = dict(self) | renamed
        return Findings.model_construct(**fields)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        """Read a stored result.

        Args:
            path: A result.json, or the folder that holds one.

        Raises:
            InputError: If the file is no result, or comes from a newer netsim.
        """
        path = Path(path, "result.json") if Path(path).is_dir() else Path(path)
        file = InputFile.read(os.fspath(path))
        replay = path.with_name("replay.json")
        try:
            stored = json.loads(file.text([]))
            if stored["format"] > FORMAT:
                raise InputError(f"{file.name}: has result format {stored['format']}, from a newer netsim. Upgrade.")
            home = os.path.abspath(path.parent)
            to_local_paths = unpacking(home, json.dumps(stored["inputs"]))
            renamed = {key: to_local_paths.applied(stored[key]) for key in KEYS_WITH_PATHS}
            result = cls.model_validate(stored | renamed)
            result._home = home
            if path.name == "result.json" and replay.is_file():
                result._replay = json.loads(replay.read_bytes())
            if path.name == "result.json":
                result._stored_events = OutputFolder(path.parent).read(EVENTS_FILE)
            return result
        except (json.JSONDecodeError, ValidationError, KeyError, TypeError, RecursionError):
            raise InputError(
                f"{file.name}: is not a netsim result. Name a result.json that `netsim run` wrote."
            ) from None
