"""Time for each reception as the network grows, and the memory that 10,000 nodes take."""

import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from benchmarks.common import rates, receptions, standard
from netsim import run


def peak_megabytes():
    """Linux's own count for this process. getrusage would include the parent's peak before it started."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def whole_run():
    """With the reference and the bound."""
    run(standard(10_000, 100)[0])
    return peak_megabytes()


def main():
    memory = in_new_process(whole_run)
    small, large = rates(*(partial(receptions, *standard(nodes, 100)) for nodes in (1_000, 10_000)), repeats=3)
    print(f"  a reception at 10,000 nodes takes {small / large:.2f} times as long as at 1,000 (target 2)")
    print(f"  10,000 nodes run 100 rounds in {memory:.0f} MB (target 1,000)")
