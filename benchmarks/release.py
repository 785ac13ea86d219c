"""Times the same work in this checkout and in an earlier release, each in a process of its own.

The release is taken from git, unless `NETSIM_RELEASE` names a folder that holds it.
"""

import importlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

COMMIT = "294cd38"
HERE = Path(__file__).resolve().parent.parent


def against_release(prepare, loads, target, repeats=5):
    """Print how many times as fast as the release this checkout is, on each load.

    Args:
        prepare: A function of a benchmark, which takes a load and returns the work to time. That work returns a count,
            such as of receptions, which shows whether both sides did the same.
        loads: The argument of `prepare`, by the name to print. JSON must be able to hold it.
        target: The ratio that is aimed for.
        repeats: How often the two sides take turns. The best time of each counts.
    """
    with release_folder() as release, worker(release) as old, worker(HERE) as new:
        for name, load in loads.items():
            request = json.dumps([prepare.__module__, prepare.__name__, load])
            turns = [(ask(old, request), ask(new, request)) for _ in range(repeats)]
            old_seconds, old_count = min(answer for answer, _ in turns)
            new_seconds, new_count = min(answer for _, answer in turns)
            ratio = f"{old_seconds / new_seconds:.2f} times as fast (target {target})"
            counts = f"{new_count:,} against {old_count:,}" if new_count != old_count else f"{new_count:,} in both"
            print(f"  {name}: {new_seconds:.2f} s against {old_seconds:.2f} s, or {ratio}; count {counts}", flush=True)


@contextmanager
def release_folder():
    if folder := os.environ.get("NETSIM_RELEASE"):
        yield Path(folder).resolve()
        return
    with tempfile.TemporaryDirectory() as temporary:
        archive = Path(temporary, "release.zip")
        if subprocess.run(["git", "archive", "-o", archive, COMMIT], cwd=HERE, check=False).returncode:
            sys.exit(f"git has no commit {COMMIT} here. Set NETSIM_RELEASE to a folder that holds that commit.")
        shutil.unpack_archive(archive, Path(temporary, "release"))
        yield Path(temporary, "release")


def worker(checkout):
    """Start a process that has the benchmarks of this checkout, and the product of `checkout`."""
    program = f"import sys, benchmarks.release as r; sys.path.insert(0, {str(checkout)!r}); r.serve()"
    pipe = subprocess.PIPE
    return subprocess.Popen([sys.executable, "-c", program], cwd=HERE, stdin=pipe, stdout=pipe, text=True)


def ask(process, request):
    print(request, file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def serve():
    """Answer each request with the CPU seconds of its work, and the work's count."""
    for request in sys.stdin:
        module, function, load = json.loads(request)
        work = getattr(importlib.import_module(module), function)(load)
        start = time.process_time()
        count = work()
        print(json.dumps([time.process_time() - start, count]), flush=True)
