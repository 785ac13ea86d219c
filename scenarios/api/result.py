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

NAMING_FILES = ("scenario", "inputs", "warnings")
# The names that are known before a run, so that a folder can be refused before any time is spent.
RUN_OUTPUTS = (
    "result.json", "replay.json", "estimates.csv", "history.csv", "paths.csv", "report.html",
    "map.png", "map.pdf", "convergence.png", "convergence.pdf",
)  # fmt: skip


class Result(Findings):
    """The fields are the keys of result.json."""

    _replay: dict[str, Any] | None = PrivateAttr(default=None)
    _packing: Packing | None = PrivateAttr(default=None)
    _home: str = PrivateAttr(default="")  # the folder that it was loaded from
    _inputs: list[str] = PrivateAttr(default_factory=list)  # the paths of the files that the run read
    _written: list[Path] = PrivateAttr(default_factory=list)  # files that the run wrote as it went: its trace

    def __str__(self) -> str:
        return summary(self)

    def __eq__(self, other: object) -> bool:
        """Wherever their input files are."""
        return isinstance(other, Result) and (self._packed()[0], self._replay) == (other._packed()[0], other._replay)

    def to_json(self) -> str:
        """With the input files where they are now or, for a result that was loaded, as it was stored."""
        stored = Packing({os.path.join(self._home, "inputs/"): "inputs/"} if self._home else {})
        return json.dumps(self._renamed(stored).model_dump(), allow_nan=False)

    def to_array(self) -> np.ndarray:
        """The estimates, a row for each node in order, NaN where there is none."""
        return points(self.estimates, self.dimensions)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each node, as in estimates.csv."""
        from scenarios.reports.run_files import node_table

        return node_table(self)

    def to_graph(self) -> "nx.Graph":
        """Nodes have `pos` (the estimate), `truth`, `anchor`, `error` and `bound`. Edges have any `range`."""
        import networkx as nx

        graph, ids, anchors, stored = nx.Graph(), list(self.estimates), set(self.anchors), self._replay or {}
        for name in ids:
            known = {"truth": self.truth[name], "error": self.errors[name], "bound": self.bounds[name]}
            graph.add_node(name, pos=self.estimates[name], anchor=name in anchors, **known)
        for k, (first, second) in enumerate(stored.get("pairs", [])):
            graph.add_edge(ids[first], ids[second], **({"range": stored["ranges"][k]} if stored["ranges"] else {}))
        return graph

    def plot(
        self, what: str | None = None, ax: "Axes | None" = None, labels: Mapping[str, str] | None = None
    ) -> "Axes":
        """Draws the "map", the "error" as the run went on or, in 3-D, the "side". `labels` renames any text in it."""
        return plotted(self._page().panels, what, ax, labels)

    def _repr_html_(self) -> str:
        return self._page().as_html()

    def _page(self) -> "Page":
        from scenarios.reports.run_files import run_page

        return run_page(self, None)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write result.json, its tables, its figures, its report, and a copy of its inputs."""
        packing = self._packed()[1]
        output = OutputFolder(Path(folder), overwrite, [*self._inputs, *packing.originals])
        output.check(["result.json"])
        progress.stage("Drawing", len(self.estimates))
        files = {"result.json": f"{self._stored_json()}\n".encode(), **self._drawn_files()}
        if self._replay is not None:
            files["replay.json"] = json.dumps(self._replay).encode()
        output.write(packing.contents | files, self._written)

    def _stored_json(self) -> str:
        return json.dumps(self._packed()[0].model_dump(), allow_nan=False)

    def _drawn_files(self, labels: Mapping[str, str] | None = None) -> Files:
        from scenarios.reports.run_files import run_files

        return run_files(self._packed()[0], self._replay, labels)

    def _packed(self) -> tuple[Findings, Packing]:
        if self._packing is None:
            self._packing = Packing.found(self.inputs, self._home)
        return self._renamed(self._packing), self._packing

    def _renamed(self, packing: Packing) -> Findings:
        return Findings.model_construct(
            **dict(self) | {key: packing.applied(getattr(self, key)) for key in NAMING_FILES}
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        """From a result.json, or the folder that holds one."""
        path = Path(path, "result.json") if Path(path).is_dir() else Path(path)
        file, replay = InputFile.read(os.fspath(path)), path.with_name("replay.json")
        try:
            stored = json.loads(file.text([]))
            if stored["format"] > FORMAT:
                raise InputError(f"{file.name}: has result format {stored['format']}, from a newer netsim. Upgrade.")
            home = os.path.abspath(path.parent)
            here = unpacking(home, json.dumps(stored["inputs"]))
            result = cls.model_validate(stored | {key: here.applied(stored[key]) for key in NAMING_FILES})
            result._home = home
            if path.name == "result.json" and replay.is_file():
                result._replay = json.loads(replay.read_bytes())
            return result
        except (json.JSONDecodeError, ValidationError, KeyError, TypeError, RecursionError):
            raise InputError(
                f"{file.name}: is not a netsim result. Name a result.json that `netsim run` wrote."
            ) from None
