import os
import resource
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, SMALL, command, flags, in_new_process

PACKAGES = ["netsim", "nodes", "protocols", "scenarios"]


def test_help_imports_nothing_heavy():
    imported = in_new_process("--help", env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "typer" in imported
    assert not [name for name in ("numba", "matplotlib", "scipy", "pandas") if name in imported]


@pytest.mark.slow
def test_an_install_with_nowhere_to_cache_and_no_display(tmp_path):
    """A file stands where each cache folder would go, which stops root as well as anyone."""
    for package in PACKAGES:
        shutil.copytree(ROOT / package, tmp_path / "site" / package, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [path for path in (tmp_path / "site").rglob("*") if path.is_dir() and path.name != "presets"]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    bare = {"PATH": os.environ["PATH"], "HOME": str(tmp_path / "home"), "PYTHONPATH": str(tmp_path / "site")}
    arguments = [sys.executable, "-m", "scenarios", "run", "sensors-los", *flags(SMALL), "--out", "out"]
    outcome = subprocess.run(arguments, env=bare, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert outcome.returncode == 0, outcome.stderr
    assert (tmp_path / "out/map.png").exists()
    assert not list(tmp_path.rglob("*.nbi"))
    assert outcome.stderr.count("Compiling") == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"network.unknowns": 10**9},
        {"network.unknowns": 150_000},
        {"stop.rounds": 10**12},
        {"network.unknowns": 5000, "network.radius": 3, "protocol.name": "csg"},
    ],
)
def test_what_is_too_large_is_refused_within_two_gigabytes(settings):
    def capped():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))

    outcome = in_new_process("run", "sensors-los", *flags(settings), preexec_fn=capped, timeout=120)
    assert (outcome.returncode, outcome.stderr.count("\n")) == (2, 1), outcome.stderr


def test_a_sweep_with_too_many_cells_is_refused():
    values = ",".join(str(value) for value in range(1, 200))
    outcome = command("sweep", "sensors-los", *(f"--vary={key}={values}" for key in ("link.inbox", "stop.rounds")))
    assert (outcome.status, "past the limit" in outcome.err) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize("how", [["run"], ["cost", "--ratios", "2", "--sizes", "12", "--trials", "2", "--jobs", "1"]])
def test_json_draws_nothing_and_imports_only_what_it_needs(how):
    arguments = [how[0], "sensors-los", *how[1:], *flags(SMALL), "--json"]
    imported = in_new_process(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "numba" in imported
    assert not [name for name in ("matplotlib", "scipy.stats", "scipy.optimize", "networkx") if name in imported]


def test_a_large_run_says_which_stage_it_is_in(monkeypatch):
    assert command("run", "sensors-los", *flags(SMALL)).err == ""
    monkeypatch.setattr("netsim.progress.LARGE", 10)
    assert command("run", "sensors-los", *flags(SMALL)).err.startswith("Simulating …\nFinding the reference")
