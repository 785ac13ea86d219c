"""Runs jobs in this process or on this machine's cores, and yields their results as they finish."""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from itertools import islice
from typing import Any

import loky

from netsim.errors import InputError, RunError
from netsim.streams import keyed_uniform
from scenarios.schema import limits

AHEAD = 3  # jobs handed out for each worker: enough to keep it busy, and few enough to keep memory flat


def worker_count(jobs: int | None) -> int:
    """The number of worker processes: `jobs` if it is given, and otherwise one for each core."""
    if jobs is not None and not 0 < jobs <= limits.JOBS:
        raise InputError(f"jobs: must be from 1 to {limits.JOBS}. Leave it out to use every core.")
    return jobs or loky.cpu_count()


def run_locally(work: Callable[[Any], Any], jobs: Iterator[Any], workers: int) -> Generator[Any, None, None]:
    """Yields `work(job)` for each job, in the order in which they finish. With one worker, no process is started."""
    if workers == 1:
        yield from map(work, jobs)
        return
    keyed_uniform(0, 0, 0)  # compiles here, because a worker could not tell the user why the start is slow
    pool = loky.get_reusable_executor(workers, timeout=60, initializer=_start_worker, initargs=(os.getpid(),))
    pending = set()
    try:
        pending = {pool.submit(work, job) for job in islice(jobs, AHEAD * workers)}
        while pending:
            done, pending = wait(pending, return_when=FIRST_COMPLETED)
            pending |= {pool.submit(work, job) for job in islice(jobs, len(done))}
            for future in done:
                yield future.result()
    except BrokenExecutor:
        raise RunError(
            "A worker process died, perhaps for lack of memory. Finished trials are kept: "
            "run the same command, with a smaller --jobs if need be, to resume."
        ) from None
    finally:
        if pending:
            pool.shutdown(wait=True, kill_workers=True)


def _start_worker(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
