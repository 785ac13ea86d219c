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
    if jobs is not None and not 0 < jobs <= limits.JOBS:
        raise InputError(f"jobs: must be from 1 to {limits.JOBS}. Leave it out to use every core.")
    return jobs or loky.cpu_count()


def run_locally(work: Callable[[Any], Any], jobs: Iterator[Any], workers: int) -> Generator[Any, None, None]:
    if workers == 1:
        yield from map(work, jobs)
        return
    keyed_uniform(0, 0, 0)  # so that this process, which can be heard, says if there is compiling to do
    pool = loky.get_reusable_executor(workers, timeout=60, initializer=_serve, initargs=(os.getpid(),))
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


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
