"""No input is overwritten, no output is read as an input, and a folder holds one run."""

import gzip
import json
import math
import shutil

import pytest

import netsim
from netsim import InputError
from scenarios.runs.output_folder import MANIFEST, OutputFolder
from tests.support import SMALL, command, flags, warned

STATIC = ["sensors-los", *flags(SMALL)]
ROBOTS = ["robots", "--set", "motion.duration=1", "--set", "network.unknowns=2"]
ANCHORS = {"A": (0, 0), "B": (12, 0), "C": (12, 8), "D": (0, 8)}
TIMES = [step / 5 for step in range(10)]
TRUE_PATH = "time,id,x,y\n" + "".join(f"{time},tag,{1 + time},3\n" for time in TIMES)


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def put(path, text="mine"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


@pytest.fixture
def scenario(tmp_path):
    """A recording in `tmp_path`, with no true path."""
    anchors = "".join(f"{name},{x},{y},1\n" for name, (x, y) in ANCHORS.items())
    put(tmp_path / "nodes.csv", f"id,x,y,anchor\n{anchors}tag,,,0\n")
    ranges = [f"{t},tag,{name},{math.dist((1 + t, 3), at):.4f}\n" for t in TIMES for name, at in ANCHORS.items()]
    put(tmp_path / "ranges.csv", "time,from,to,range\n" + "".join(ranges))
    put(tmp_path / "site.toml", '[recording]\npath = "."\n[ranging]\nsigma = 0.05\n[protocol]\nname = "ekf"\n')
    return tmp_path / "site.toml"


@pytest.fixture(scope="module")
def robots_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("robots")
    assert command("run", *ROBOTS, "--out", folder, "--trace").status == 0
    return folder


def test_results_in_a_recordings_folder_are_not_read(scenario, tmp_path, tmp_path_factory):
    first = netsim.run(scenario)
    first.save(tmp_path)
    (tmp_path / MANIFEST).unlink()  # as an earlier release left it
    paths = (tmp_path / "paths.csv").read_bytes()
    (tmp_path / "copy.csv.gz").write_bytes(gzip.compress(paths))
    (tmp_path / "from a spreadsheet.csv").write_bytes(b"\xef\xbb\xbf" + paths.replace(b",", b";"))
    assert first.rmse is None
    assert netsim.run(scenario) == first
    archive = shutil.make_archive(tmp_path_factory.mktemp("zip") / "log", "zip", tmp_path)
    assert netsim.run(scenario, {"recording.path": archive}).rmse is None


def test_a_study_in_a_recordings_folder_resumes(scenario, tmp_path):
    for trials in (1, 2):
        assert len(netsim.sweep(scenario, trials=trials, jobs=1, out=tmp_path).trials) == trials


def test_an_output_that_is_named_as_an_input_gets_a_warning(tmp_path):
    netsim.run("sensors-los", SMALL).to_frame().to_csv(tmp_path / "estimates.csv", index=False)
    result = netsim.run({"network": {"nodes": tmp_path / "estimates.csv", "radius": 60}, "stop": {"rounds": 5}})
    assert warned(result, "estimates.csv was written by netsim")


def test_the_users_true_path_is_read_and_no_input_is_replaced(scenario, tmp_path):
    put(tmp_path / "paths.csv", TRUE_PATH)
    before = contents(tmp_path)
    result = netsim.run(scenario)
    assert result.rmse < 0.5
    for target in (["--out", tmp_path], ["--trace", scenario], ["--trace", tmp_path / "ranges.csv"]):
        outcome = command("run", scenario, *target, "--force")
        assert (outcome.status, "is an input" in outcome.err) == (2, True)
    with pytest.raises(InputError, match=r"paths\.csv: is an input"):
        result.save(tmp_path, overwrite=True)
    with pytest.raises(InputError, match="is an input"):
        netsim.run(scenario, trace=tmp_path / "nodes.csv")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["map.pdf", "replay.json", "paths/n0.tum", "paths/n1.truth.tum", "trace.json"])
def test_a_users_file_with_an_outputs_name_is_refused_before_the_run(name, tmp_path):
    put(tmp_path / name)
    trace = ["--trace"] if name == "trace.json" else []
    outcome = command("run", *ROBOTS, "--out", tmp_path, *trace)
    assert (outcome.status, f"{name}: exists already" in outcome.err) == (2, True)
    assert "RMSE" not in outcome.out
    assert contents(tmp_path) == {name: b"mine"}


@pytest.mark.slow
@pytest.mark.parametrize("has_manifest", [True, False])
def test_force_removes_the_earlier_run_and_nothing_of_the_users(has_manifest, robots_folder, tmp_path):
    folder = shutil.copytree(robots_folder, tmp_path / "out")
    if not has_manifest:
        (folder / MANIFEST).unlink()
        (folder / "trace.json").unlink()
    users = {"notes.txt", "paths/mine.tum", "figures/mine.pdf", "photo.png"}
    for name in users:
        put(folder / name)
    assert command("run", *STATIC, "--out", folder, "--force").status == 0
    assert command("run", *STATIC, "--out", tmp_path / "fresh").status == 0
    assert contents(folder) == contents(tmp_path / "fresh") | dict.fromkeys(users, b"mine")


def test_a_result_is_not_replaced_by_its_own_repetition(robots_folder):
    outcome = command("run", robots_folder / "result.json", "--out", robots_folder, "--force")
    assert (outcome.status, "is an input" in outcome.err) == (2, True)


def test_a_report_keeps_the_run_and_an_edited_file(robots_folder, tmp_path):
    folder = shutil.copytree(robots_folder, tmp_path / "out")
    put(folder / "estimates.csv")
    assert command("report", folder).status == 0
    assert contents(folder) == contents(robots_folder) | {"estimates.csv.bak": b"mine"}


def test_a_check_replaces_a_run_only_with_force(robots_folder, tmp_path):
    folder = shutil.copytree(robots_folder, tmp_path / "out")
    assert command("check", *STATIC, "--out", folder).status == 2
    assert command("check", *STATIC, "--out", folder, "--force").status == 0
    assert "coverage.png" in contents(folder)
    assert not (folder / "result.json").exists() and not (folder / "paths").exists()


@pytest.mark.slow
def test_a_study_keeps_a_users_figure_and_is_never_replaced(tmp_path):
    study = ["compare", *STATIC, "--set", "stop.target_ratio=2", "--protocols", "ppb,ppm", "--trials", 2, "--jobs", 1]
    put(tmp_path / "compare.png")
    assert "compare.png: exists already" in command(*study, "--out", tmp_path).err
    (tmp_path / "compare.png").rename(tmp_path / "mine.png")
    assert command(*study, "--out", tmp_path).status == 0
    assert (tmp_path / "mine.png").read_text() == "mine"
    assert "holds a study" in command("run", *STATIC, "--out", tmp_path, "--force").err


@pytest.mark.parametrize("how", [["demo"], ["leaderboard"], ["reproduce", "chen"]])
def test_other_commands_keep_a_users_page(how, tmp_path):
    for name in ("report.html", "cost/notes.txt", "tuning/notes.txt"):
        put(tmp_path / name)
    outcome = command(*how, "--out", tmp_path)
    assert (outcome.status, "report.html: exists already" in outcome.err) == (2, True)


def test_force_keeps_a_copy_of_a_users_file_and_never_removes_an_input(tmp_path):
    OutputFolder(tmp_path).write({"inputs/a.csv": b"a", "old.csv": b"old"})
    put(tmp_path / "map.pdf")
    put(tmp_path / "map.pdf.bak", "older")
    OutputFolder(tmp_path, overwrite=True, inputs=[str(tmp_path / "inputs/a.csv")]).write({"map.pdf": b"new"})
    (tmp_path / MANIFEST).unlink()
    expected = {"inputs/a.csv": b"a", "map.pdf": b"new", "map.pdf.bak": b"older", "map.pdf.bak1": b"mine"}
    assert contents(tmp_path) == expected


def test_a_manifest_removes_nothing_outside_its_folder(tmp_path):
    folder = tmp_path / "out"
    OutputFolder(folder).write({"a.txt": b"mine"})
    put(tmp_path / "a.txt")
    digest = json.loads((folder / MANIFEST).read_text())["a.txt"]
    put(folder / MANIFEST, json.dumps({"../a.txt": digest}))
    OutputFolder(folder, overwrite=True).write({})
    assert (tmp_path / "a.txt").exists()
