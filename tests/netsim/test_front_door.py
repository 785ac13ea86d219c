"""The public surface. A name or an argument may be added here, and never taken away."""

import ast
import inspect
import subprocess
import sys

import pytest

import netsim
import nodes
import protocols
import scenarios
from tests.support import ROOT, in_new_process

NODES = {"Briefing", "Heard", "Message", "Outgoing", "Parameters", "Protocol", "Reactive", "Timer", "compiled"}
NODES |= {"Agent", "Belief", "Measurement", "Search", "Sighting", "Tdoa", "Tracker"}
NODES |= {"RangingScheme", "Received", "TICK", "TICK_METRES", "leaving_stamp", "ticks_between"}
MODELS = {
    "Alternatives",
    "Arbiter",
    "Channel",
    "Draw",
    "LiveLinks",
    "Motion",
    "Paths",
    "Phy",
    "Radio",
    "RangeData",
    "Scene",
    "Solver",
    "SolverError",
}
CHECK = "name scenario overrides"
FUNCTIONS = {
    "check": "scenario overrides",
    **dict.fromkeys(["check_arbiter", "check_channel", "check_phy", "check_protocol", "check_solver"], CHECK),
    **dict.fromkeys(["check_measurement", "check_motion"], CHECK),
    "compare": "scenario vary trials overrides tune sensitivity against labels execution",
    "cost": "scenario ratios rmses sizes periods vary trials overrides tune sensitivity against labels execution",
    "from_arrays": "positions anchors pairs ranges starts ids overrides",
    "from_graph": "graph overrides",
    "load": "scenario overrides",
    "scale": "scenario sizes vary trials overrides tune sensitivity against labels execution",
    "run": "scenario overrides trace processes events pcap",
    "stress": (
        "scenario losses bursts burst_times latencies level longer vary trials overrides tune sensitivity "
        "against labels execution"
    ),
    "sweep": "scenario vary trials overrides against labels execution",
}
CLASSES = {
    "InputError": "",
    "RunError": "",
    "Result": "events load plot save to_array to_frame to_graph to_json",
    "Scenario": "replace to_dict",
    "Sweep": "answers failures load plot save summary to_json trials",
}


def test_the_public_names():
    assert set(nodes.__all__) == NODES
    assert protocols.__all__ == ["BUILT_IN"]
    assert set(scenarios.__all__) == {*FUNCTIONS, *CLASSES}
    assert set(netsim.__all__) == {*FUNCTIONS, *CLASSES, *NODES, *MODELS, "BUILT_IN"}
    for package in (nodes, protocols, scenarios):
        assert all(getattr(netsim, name) is getattr(package, name) for name in package.__all__)
    assert all(inspect.isclass(getattr(netsim, name)) for name in MODELS)


def test_the_public_arguments_and_members():
    assert {name: " ".join(inspect.signature(getattr(netsim, name)).parameters) for name in FUNCTIONS} == FUNCTIONS
    for name, members in CLASSES.items():
        assert (
            sorted(key for key in vars(getattr(netsim, name)) if not key.startswith(("_", "model_"))) == members.split()
        )


def test_labels_and_logging_keep_their_names():
    assert list(inspect.signature(netsim.Message).parameters) == ["values", "to", "integers", "label"]
    for kind in (netsim.Reactive, netsim.Tracker, netsim.Agent):
        for_stamps = ["stamps", "at"] if kind is netsim.Agent else []
        assert list(inspect.signature(kind.send).parameters) == [
            "self",
            "values",
            "to",
            "integers",
            "label",
            *for_stamps,
        ]
        assert kind.log is netsim.Protocol.log
    assert {"cost_by_label", "logged"} <= netsim.Result.model_fields.keys()


@pytest.mark.parametrize("package", [netsim, scenarios])
def test_editors_see_the_same_names(package):
    text, seen = (ROOT / package.__name__ / "__init__.pyi").read_text(), {}
    exec(compile(ast.parse(text), "stub", "exec"), seen)
    assert sorted(seen["__all__"]) == package.__all__
    assert all(seen[name] is getattr(package, name) for name in package.__all__)


def test_importing_it_imports_nothing_heavy():
    code = "import netsim, sys; print([name for name in ('numpy', 'numba', 'pydantic') if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_the_version_stands_once():
    assert in_new_process("--version").stdout == f"netsim {netsim.__version__}\n"
    assert f"\nversion: {netsim.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"| {netsim.__version__} |" in (ROOT / "docs/compatibility.md").read_text()


@pytest.mark.parametrize("name", ["nodes.py", "protocols.py", "scenarios.py"])
def test_a_file_that_hides_our_package_is_named(name, tmp_path):
    (tmp_path / name).write_text("mine = 1\n")
    outcome = in_new_process("list", cwd=tmp_path)
    assert (outcome.returncode, outcome.stderr.count("\n")) == (2, 1)
    assert f"{tmp_path / name} hides netsim's own package" in outcome.stderr
    script = subprocess.run(
        [sys.executable, "-c", "import netsim; netsim.run"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert f"ImportError: {tmp_path / name} hides" in script.stderr
