"""Users' code as they write it: in scripts, notebook cells, and several files."""

import json
import shutil
import subprocess
import sys

import pytest

from netsim import InputError, run, sweep
from tests.support import SMALL, command, flags, in_new_process

OWN = """
import netsim
import helpers

class Own(netsim.BUILT_IN["ppb"]):
    class Parameters(netsim.Parameters):
        share: float = 1.0
        'Of the step.'

    def project(self, x, centres):
        before = x.copy()
        super().project(x, centres)
        x[:] = before + self.parameters.share * helpers.gain() * (x - before)
"""
HELPERS = "def gain():\n    from tuning.values import GAIN\n    return GAIN\n"
SCRIPT = (
    OWN
    + f"""
import sys
from unittest.mock import patch
from distributed import LocalCluster

if __name__ == "__main__":
    settings = {SMALL} | {{"protocol.name": Own}}
    netsim.check_protocol(Own)
    result = netsim.run("sensors-los", settings)
    with patch("scenarios.reports.page.Page.files", return_value={{}}):  # figures take long to draw
        result.save("one")
    found = [netsim.sweep("sensors-los", trials=3, overrides=settings, jobs=jobs).trials for jobs in (1, 2)]
    sys.path[:] = [folder for folder in sys.path if not folder.endswith("work")]
    import os; os.chdir("one")
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        address = cluster.scheduler_address
        found.append(netsim.sweep("sensors-los", trials=3, overrides=settings, cluster=address).trials)
    assert found[0]["rmse"][0] == result.rmse and found[0].equals(found[1]) and found[0].equals(found[2])
"""
)


@pytest.fixture
def work(tmp_path):
    folder = tmp_path / "work"
    (folder / "tuning").mkdir(parents=True)
    for name, text in {"own.py": OWN, "helpers.py": HELPERS, "tuning/values.py": "GAIN = 1.0\n"}.items():
        (folder / name).write_text(text)
    return folder


@pytest.mark.slow
def test_a_class_from_a_script_runs_everywhere_and_its_result_says_so(work):
    (work / "helpers.py").write_text("def gain():\n    return 0.9\n")
    (work / "study.py").write_text(SCRIPT)
    launch = "exec(compile(open('study.py').read(), '<cell>', 'exec'))"  # as a notebook does, with no file to import
    outcome = subprocess.run(
        [sys.executable, "-c", f"import sys; sys.path[0] = {str(work)!r}; {launch}"],
        cwd=work,
        capture_output=True,
        text=True,
        check=False,
    )
    assert outcome.returncode == 0, outcome.stderr
    assert json.loads((work / "one/result.json").read_text())["scenario"]["protocol"]["name"] == "__main__:Own"
    refused = command("run", work / "one/result.json")
    assert (refused.status, "needs the class Own" in refused.err) == (2, True)
    assert command("run", work / "one/result.json", "--set", f"protocol.name={work}/own.py:Own").status == 0


def cell(gain, note=""):
    scope = {"__name__": "__main__"}
    text = OWN.replace("import helpers", f"{note}\nGAIN = {gain}\ndef gain():\n    return GAIN").replace("helpers.", "")
    exec(compile(text, "<cell>", "exec"), scope)
    return scope["Own"]


@pytest.mark.slow
def test_editing_a_cell_stops_a_resume_and_running_it_again_does_not(tmp_path):
    def study(kind, trials):
        return sweep(
            "sensors-los", {"protocol.name": [kind, "ppb"]}, trials=trials, overrides=SMALL, out=tmp_path, jobs=1
        )

    first = study(cell(1.0), 1).trials
    assert first["protocol.name"].tolist() == ["__main__:Own", "ppb"]
    assert first["rmse"][0] == pytest.approx(first["rmse"][1])
    assert len(study(cell(1.0, "unrelated = 3\n"), 2).trials) == 4
    with pytest.raises(InputError, match=r"protocol\.name has changed"):
        study(cell(0.5), 2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["own.py:Own", "own:Own"])
def test_files_beside_a_protocol_travel_and_guard_the_store(name, work, tmp_path, monkeypatch):
    monkeypatch.chdir(work)
    settings = SMALL | {"protocol.name": name}

    def study(out):
        return sweep("sensors-los", trials=2, overrides=settings, out=tmp_path / out, jobs=2).trials["rmse"]

    before = study("first")
    run("sensors-los", settings).save(tmp_path / "saved")
    (work / "tuning/values.py").write_text("GAIN = 0.5\n")
    with pytest.raises(InputError, match="or code that it uses"):
        study("first")
    assert study("second")[0] == run("sensors-los", settings).rmse != before[0]
    monkeypatch.chdir(tmp_path)
    shutil.rmtree(work)
    assert run(tmp_path / "saved/result.json").rmse == before[0]
    assert "helpers" not in sys.modules


def test_an_installed_module_is_named_with_its_class():
    named, built_in = (
        run("sensors-los", SMALL | {"protocol.name": name}) for name in ("protocols.projections:Ppb", "ppb")
    )
    assert named.estimates == built_in.estimates


def test_a_mistake_in_a_file_beside_it_names_that_file(work):
    (work / "helpers.py").write_text("import math\nmath.sqrt(-1)\n")
    outcome = command("run", "sensors-los", *flags({"protocol.name": f"{work}/own.py:Own"}))
    assert (outcome.status, "helpers.py, line 2: ValueError" in outcome.err) == (2, True)


@pytest.mark.slow
def test_a_file_beside_it_with_the_name_of_our_package_is_named(work):
    (work / "nodes.py").write_text("MINE = 1\n")
    (work / "helpers.py").write_text("from nodes import MINE\n")
    outcome = in_new_process("run", "sensors-los", "--set", f"protocol.name={work}/own.py:Own")
    assert f"{work}/nodes.py hides netsim's own package" in outcome.stderr
