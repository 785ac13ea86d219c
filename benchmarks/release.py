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
from collections import namedtuple
from contextlib import contextmanager
from pathlib import Path
from statistics import median

COMMIT = "294cd38"
HERE = Path(__file__).resolve().parent.parent
Timing = namedtuple("Timing", "seconds count")


def against_release(prepare, loads, target, repeats):
    """Print how many times as fast as the release this checkout is, on each load.

    Args:
        prepare: A function of a benchmark, which takes a load and returns the work to time. That work returns a count,
            such as of receptions, which shows whether both sides did the same.
        loads: The argument of `prepare`, by the name to print. JSON must be able to hold it.
        target: The ratio that is aimed for.
        repeats: How often the two sides take turns. The median of the ratios counts.
    """
    with release_folder() as release, worker(release) as old, worker(HERE) as new:
        for name, load in loads.items():
            request = json.dumps([prepare.__module__, prepare.__name__, load])
            _compiling, *turns = [(ask(old, request), ask(new, request)) for _ in range(1 + repeats)]
            ratio = median(before.seconds / now.seconds for before, now in turns)
            seconds = median(now.seconds for _, now in turns)
            before, now = turns[0]
            print(f"  {name}: {seconds:.2f} s, or {ratio:.2f} times as fast as the release (target {target})")
            print(f"    its count is {now.count:,}, and the release's is {before.count:,}", flush=True)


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
    return Timing(*json.loads(process.stdout.readline()))


def serve():
    """Answer each request with the CPU seconds of its work, and the work's count."""
    for request in sys.stdin:
        module, function, load = json.loads(request)
        work = getattr(importlib.import_module(module), function)(load)
        start = time.process_time()
        count = work()
        print(json.dumps([time.process_time() - start, count]), flush=True)
