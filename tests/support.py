import csv
import math
import os
import re
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from io import BytesIO, TextIOWrapper
from itertools import combinations
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import networkx as nx
import numpy as np

from netsim import load
from netsim.__main__ import main
from scenarios.runs.runner import instance_of
from scenarios.runs.site import Site
from scenarios.schema.scenario import setup_of

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
MODES = ["sync", "sequential", "async"]
SMALL = {"network.unknowns": 12, "network.radius": 60, "stop.rounds": 20}
NETSIM = [sys.executable, "-m", "netsim"]
# What `without_figures` does, for a new process.
NETSIM_WITHOUT_FIGURES = [
    sys.executable,
    "-c",
    "from scenarios.reports.page import Page; Page.files = lambda *_, **__: {}\n"
    "from netsim.__main__ import main; main()",
]


def from_files(folder, **sections):
    network = {"nodes": folder / "nodes.csv", "ranges": folder / "ranges.csv"}
    return sections | {"network": network | sections.get("network", {})}


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def distance_from_expected(result, path):
    expected = {row.pop("id"): [float(value) for value in row.values()] for row in rows(path)}
    return max(np.linalg.norm(np.subtract(result.estimates[name], point)) for name, point in expected.items())


def without_truth(folder, target):
    """Copies a case, with the non-anchors' true positions blanked."""
    table = rows(folder / "nodes.csv")
    with open(target / "nodes.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, list(table[0]))
        writer.writeheader()
        for row in table:
            writer.writerow(row | {axis: "" for axis in "xyz" if axis in row and row["anchor"] == "0"})
    (target / "ranges.csv").write_bytes((folder / "ranges.csv").read_bytes())
    return target


def assert_balanced(receptions):
    assert receptions.offered == receptions.delivered + sum(receptions.dropped.values()) + receptions.in_flight
    assert receptions.in_flight >= 0


def warned(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)


def flags(overrides):
    return [part for key, value in overrides.items() for part in ("--set", f"{key}={value}")]


def without_notices(text):
    """Whether it is compiling depends on which test came first."""
    return re.sub(r"(?m)^Compiling, .*\n", "", text)


def command(*arguments):
    """Runs the command line in this process."""
    out, err = (TextIOWrapper(BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with patch.object(sys, "argv", ["netsim", *map(str, arguments)]), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            status = stop.code
    return SimpleNamespace(
        status=status, out=out.buffer.getvalue().decode(), err=without_notices(err.buffer.getvalue().decode())
    )


def without_figures():
    """A context in which a folder gets its tables, but no page and no figures, which take long to draw."""
    return patch("scenarios.reports.page.Page.files", return_value={})


def in_new_process(*arguments, env=None, program=NETSIM, **options):
    arguments = [*program, *map(str, arguments)]
    outcome = subprocess.run(
        arguments, env=os.environ | (env or {}), capture_output=True, text=True, check=False, **options
    )
    outcome.stderr = without_notices(outcome.stderr)
    return outcome


def small_hall(seed):
    """5 to 10 tags in 30 × 18 m, with corner anchors and exact ranges up to 14 m.

    Each has three disjoint paths to anchors.
    """
    rng = np.random.default_rng(seed)
    while True:
        places = np.vstack([[(0, 0), (30, 0), (30, 18), (0, 18)], rng.random((rng.integers(5, 11), 2)) * (30, 18)])
        pairs = [(a, b) for a, b in combinations(range(len(places)), 2) if math.dist(places[a], places[b]) <= 14]
        graph = nx.Graph([*pairs, *((anchor, "anchors") for anchor in range(4))])
        if all(tag in graph and nx.node_connectivity(graph, tag, "anchors") >= 3 for tag in range(4, len(places))):
            return places, pairs, [math.dist(places[a], places[b]) for a, b in pairs]


def site_of(scenario, overrides=None):
    scenario = load(scenario, overrides)
    return Site(setup_of(scenario), instance_of(scenario))
