"""Runs jobs on Dask distributed. A job carries its input files, so workers need no shared disk."""

import sys
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from netsim.errors import InputError, RunError
from scenarios.runs.runner import versions
from scenarios.studies.trials import Job, Row, run_job
from scenarios.studies.workers import AHEAD

CONNECT_SECONDS = 10
RESUME = "Finished trials are kept: run the same command to resume."


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """Yields a Dask client of the scheduler at `address`, once it has a worker with this version of netsim."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--cluster needs Dask. In netsim\'s folder, run: pip install ".[cluster]"') from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--cluster {address}: no Dask scheduler answers ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        if not client.nthreads():
            print("Waiting for a worker to join the scheduler.", file=sys.stderr)
            client.wait_for_workers(1)
        _check_workers(client)
        yield client


def run_on_cluster(client: Any, jobs: Iterator[Job]) -> Generator[list[Row], None, None]:
    """Yields the rows of each job as it finishes. Dask runs a job again elsewhere if its worker dies."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker, as_completed

    pending = as_completed(loop=client.loop)
    try:
        while True:
            threads = max(1, sum(client.nthreads().values()))  # asked each time, because workers come and go
            room = AHEAD * threads - pending.count()
            pending.update([client.submit(run_job, job, pure=False) for job in islice(jobs, max(0, room))])
            if pending.is_empty():
                return
            for future in pending.next_batch():
                yield future.result()
    except KilledWorker:
        raise RunError(f"One trial killed several workers in turn, perhaps for lack of memory. {RESUME}") from None
    except (CancelledError, OSError) as error:
        raise RunError(f"The scheduler was lost ({error}). {RESUME}") from None


def _check_workers(client: Any) -> None:
    def installed() -> str:  # nested, so that it travels by value to a worker that lacks netsim
        from importlib import import_module, util

        if not util.find_spec("netsim"):
            return "none"
        return getattr(import_module("netsim"), "__version__", "older")

    own_version = versions()["netsim-loc"]
    for worker, version in client.run(installed).items():
        if version != own_version:
            raise InputError(
                f"--cluster: the worker {worker} has netsim {version}, and this is {own_version}. "
                "Install the same version on both."
            )
