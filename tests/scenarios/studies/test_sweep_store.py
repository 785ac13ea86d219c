import os
import random
import resource
import shlex
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress

import pytest

from netsim import InputError, Sweep, sweep
from tests.support import (
    CASES,
    NETSIM,
    NETSIM_WITHOUT_FIGURES,
    command,
    from_files,
    in_new_process,
    rows,
    without_figures,
)

PROTOCOL = """
import os
import time
from protocols import BUILT_IN

class Slow(BUILT_IN["ppm"]):
    def setup(self):
        super().setup()
        if "SLOW_SETUP" in os.environ:
            time.sleep(0.002)

class Unlucky(BUILT_IN["ppm"]):
    def update(self, heard):
        if self.node.seed == 1 and self.node.address == 2 and heard.round == 3:
            return 1 / 0
        return super().update(heard)
"""
SCENARIO = (
    '[network]\nnodes = "nodes.csv"\nranges = "ranges.csv"\n[protocol]\nname = "own.py:Slow"\n[stop]\nrounds = 10\n'
)
RUNS = 60


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for name in ("nodes.csv", "ranges.csv"):
        shutil.copy(CASES / "ppm" / name, folder)
    (folder / "own.py").write_text(PROTOCOL)
    (folder / "s.toml").write_text(SCENARIO)
    return folder


def arguments(home, out, *where):
    return ["sweep", home / "s.toml", "--vary", "link.loss=0,0.3", "--trials", RUNS // 2, "--out", out, *where]


@pytest.fixture(scope="module")
def undisturbed(home):
    with without_figures():
        assert command(*arguments(home, home / "alone", "--jobs", 1)).status == 0
    return (home / "alone" / "trials.csv").read_bytes()


def stored(out):
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{out}/sweep.sqlite?mode=rw", uri=True)) as store:
        return store.execute("SELECT count(*) FROM runs").fetchone()[0]
    return 0


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def started(*words, **options):
    """In a process group of its own, all of which is ended afterwards. Its trials are slow enough to interrupt."""
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "text": True} | options
    options["env"] = os.environ | {"SLOW_SETUP": "1"}
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job ignores it
    with subprocess.Popen([*map(str, words)], start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def assert_resumes(home, out, undisturbed):
    assert 0 < stored(out) < RUNS
    assert command(*arguments(home, out, "--jobs", 1)).status == 0
    assert (out / "trials.csv").read_bytes() == undisturbed


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_killed_sweep_resumes(home, undisturbed, tmp_path, jobs):
    chance = random.Random(jobs)
    enough = chance.randint(1, 20)
    with started(*NETSIM, *arguments(home, tmp_path, "--jobs", jobs)) as process:
        wait_until(lambda: stored(tmp_path) >= enough)
        time.sleep(chance.uniform(0, 0.1))
        process.kill()
        process.wait()
        assert_resumes(home, tmp_path, undisturbed)


@pytest.mark.slow
def test_ctrl_c_says_how_to_resume_and_a_second_sweep_is_refused(home, undisturbed, tmp_path):
    with started(*NETSIM, *arguments(home, tmp_path, "--jobs", 2), stderr=subprocess.PIPE) as process:
        wait_until(lambda: stored(tmp_path))
        second = command(*arguments(home, tmp_path))
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        errors = process.communicate(timeout=60)[1]
    assert (second.status, "another sweep is writing" in second.err) == (2, True)
    assert process.returncode == 130
    assert errors.strip().endswith("run the same command to resume.")
    assert "Traceback" not in errors
    assert_resumes(home, tmp_path, undisturbed)


@pytest.mark.slow
def test_a_full_disk_loses_no_finished_trial(home, undisturbed, tmp_path):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (26_000, 26_000))

    stopped = in_new_process(*arguments(home, tmp_path, "--jobs", 1), preexec_fn=little_room)
    assert stopped.returncode == 1
    assert "disk may be full" in stopped.stderr
    assert "Traceback" not in stopped.stderr
    assert_resumes(home, tmp_path, undisturbed)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_and_has_none_of_the_files(home, undisturbed, tmp_path):
    own, out, contact = shutil.copytree(home, tmp_path / "own"), tmp_path / "out", tmp_path / "scheduler.json"
    dask, local = (
        [sys.executable, "-m", "dask"],
        ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"],
    )
    worker = [*dask, "worker", *local, "--scheduler-file", contact, "--nthreads", 1, "--no-nanny"]
    with (
        started(*dask, "scheduler", *local, "--port", 0, "--scheduler-file", contact),
        started(*worker, cwd=tmp_path) as doomed,
        started(*worker, cwd=tmp_path),
    ):
        from distributed import Client

        wait_until(contact.exists)
        with Client(scheduler_file=str(contact)) as client:
            client.wait_for_workers(2, timeout=90)
            address = client.scheduler.address
        with started(*NETSIM_WITHOUT_FIGURES, *arguments(own, out, "--cluster", address)) as process:
            wait_until((out / "sweep.sqlite").exists)
            shutil.rmtree(own)
            wait_until(lambda: stored(out) >= 6)
            doomed.kill()
            assert stored(out) < RUNS
            assert process.wait(timeout=120) == 0
    assert (out / "trials.csv").read_bytes() == undisturbed


@pytest.mark.slow
def test_a_trial_that_raises_is_recorded_with_a_command_that_repeats_it(home, tmp_path):
    name = f"protocol.name={home}/own.py:Unlucky"
    outcome = command("sweep", home / "s.toml", "--set", name, "--trials", 3, "--jobs", 1, "--out", tmp_path)
    assert outcome.status == 1
    assert "1 of 3 runs failed" in outcome.err
    assert [(row["seed"] == "1", bool(row["error"]), bool(row["rmse"])) for row in rows(tmp_path / "trials.csv")] == [
        (True, True, False), (False, False, True), (False, False, True),
    ]  # fmt: skip
    again = command(*shlex.split(Sweep.load(tmp_path).failures[0].split("Repeat it with: netsim ")[1]))
    assert again.status == 1
    assert "ZeroDivisionError" in again.err


@pytest.mark.slow
def test_more_trials_extend_a_store_and_a_change_is_refused(home, tmp_path):
    inputs, out = shutil.copytree(home, tmp_path / "inputs"), tmp_path / "out"

    def study(trials, folder=inputs, **overrides):
        settings = {"stop.rounds": 5, "protocol.name": f"{folder}/own.py:Slow", **overrides}
        with without_figures():
            return sweep(from_files(folder), trials=trials, overrides=settings, out=out, jobs=1).trials

    assert study(2).equals(study(4, home)[:2])  # the same files in another folder
    with pytest.raises(InputError, match=r"link\.loss was the default, and is now 0\.1"):
        study(4, link={"loss": 0.1})
    for name, key in (("ranges.csv", "network.ranges"), ("own.py", "protocol.name")):
        (inputs / name).write_text((home / name).read_text() + "\n")
        with pytest.raises(InputError, match=f"the file of {key} has changed"):
            study(4)
        shutil.copy(home / name, inputs)
    assert len(Sweep.load(out).trials) == 4
