"""Records what a release computes and stores, so that later versions can be held to it.

    PYTHONPATH=CHECKOUT python tests/stored/record.py

CHECKOUT is an unchanged git checkout of the release. The script writes tests/stored/release-COMMIT, which holds:

    inputs/         a copy of the files that the cases read
    runs.jsonl.gz   a line for each case of cases.py, with its settings, its revisions and its whole result
    files/          a scenario, result folders and sweep stores, as the release wrote them

A recording is never made again, so the script refuses a folder that exists.
"""

import gzip
import json
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from cases import CASES

import netsim
from scenarios.runs.revisions import revisions
from scenarios.schema.scenario import setup_of

HERE = Path(__file__).resolve().parent
SOURCE_PACKAGES = ("netsim", "nodes", "protocols", "scenarios")
LEFT_OUT = {"warnings", "versions", "inputs", "scenario"}  # their wording may change
DIGITS = 12  # far finer than the test's tolerance, and a quarter smaller than all 17
READ_BACK = {"result.json", "replay.json", "sweep.sqlite", "trials.csv"}  # with each folder's inputs/


def released_commit():
    """The commit of the netsim that is imported. Its source must be unchanged."""
    checkout = Path(netsim.__file__).parent.parent

    def git(*arguments):
        return subprocess.check_output(["git", "-C", checkout, *arguments], text=True).strip()

    if git("status", "--porcelain", "--", *SOURCE_PACKAGES):
        sys.exit(f"{checkout} has changes that are not committed. Record from a clean checkout of the release.")
    return git("rev-parse", "--short=7", "HEAD")


def rounded(value):
    """A copy of a JSON value, with every real number rounded to DIGITS significant digits."""
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [rounded(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.{DIGITS}g}")
    return value


def record_runs():
    lines = []
    for name, case in CASES.items():
        scenario = netsim.load(case.scenario, case.overrides)
        result = json.loads(netsim.run(scenario).to_json())
        recorded = {
            "id": name,
            "scenario": case.scenario,
            "overrides": case.overrides,
            "revisions": revisions(setup_of(scenario)),
            "result": rounded({key: value for key, value in result.items() if key not in LEFT_OUT}),
        }
        lines.append(json.dumps(recorded, separators=(",", ":")) + "\n")
    Path("runs.jsonl.gz").write_bytes(gzip.compress("".join(lines).encode(), mtime=0))


def record_files():
    """test_stored_formats.py resumes these studies, and so repeats their arguments."""
    files = Path("files")
    files.mkdir()
    for name in ("static.toml", "moving.toml", "nodes.csv", "ranges.csv"):
        shutil.copy(Path("inputs", name), files)
    with chdir(files):
        netsim.run("static.toml", {"radio.battery": 2.0}).save("static-result")
        netsim.run("moving.toml").save("moving-result")
        netsim.run({"recording": {"path": "../inputs/log-full"}, "protocol": {"name": "luft"}}).save("recording-result")
        netsim.sweep("static.toml", {"link.loss": [0.1, 0.3]}, trials=2, out="sweep", jobs=1)
        netsim.compare("static.toml", {"protocol.name": ["gbp", "ppb"]}, trials=3, out="compare", jobs=1)
        netsim.compare("moving.toml", {"protocol.name": ["luft", "ekf"]}, trials=3, out="tracking", jobs=1)
    for path in list(files.glob("*/*")):
        if path.is_dir() and path.name != "inputs":
            shutil.rmtree(path)
        elif path.is_file() and path.name not in READ_BACK:
            path.unlink()


def main():
    target = HERE / f"release-{released_commit()}"
    if target.exists():
        sys.exit(f"{target} exists, and a recording is never made again.")
    # A recording that fails half way must leave nothing behind.
    with TemporaryDirectory() as scratch, chdir(scratch):
        shutil.copytree(HERE / "inputs", "inputs")
        record_runs()
        record_files()
        shutil.copytree(scratch, target, ignore=shutil.ignore_patterns("__pycache__"))
    print(f"Recorded {len(CASES)} runs in {target}.")


if __name__ == "__main__":
    main()
