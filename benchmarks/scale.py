"""Time for each reception as the network grows, and the memory that 10,000 nodes take."""

import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.common import rates, receptions, standard
from netsim import run
from scenarios.runs.site import Site
from scenarios.schema.scenario import setup_of


def peak_megabytes():
    """Linux's own count for this process. getrusage would include the parent's peak before it started."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def whole_run(link=None, rounds=100):
    """With the reference and the bound."""
    run(standard(10_000, rounds, link=link or {})[0])
    return peak_megabytes()


def frames(site):
    """On a network that is set up, each node broadcasts ten times."""
    topology, rng = site.instance.topology, np.random.default_rng(1)
    network, before = site.network("protocol", topology, 1, 2, 16), sum(site.ledger.frames)

    def source(node):
        for step in range(10):
            yield network.env.timeout(rng.exponential(0.5))
            network.broadcast(node, 0, step, np.zeros(2))

    for node in range(topology.nodes):
        network.env.process(source(node))
    network.env.run()
    return sum(site.ledger.frames) - before


def on_radios():
    for phy in ("ieee802154", "uwb"):
        link = {"phy": phy, "mac": "csma"}
        memory = in_new_process(whole_run, link, 10)
        cases = [standard(nodes, link=link) for nodes in (1_000, 10_000)]
        small, large = rates(
            *(partial(frames, Site(setup_of(given), instance)) for given, instance in cases), repeats=3
        )
        print(f"  {phy}: a frame at 10,000 nodes takes {small / large:.2f} times as long as at 1,000 (target 2)")
        print(f"  {phy}: 10,000 nodes run 10 rounds in {memory:.0f} MB (target 1,000)")


def main():
    memory = in_new_process(whole_run)
    small, large = rates(*(partial(receptions, *standard(nodes, 100)) for nodes in (1_000, 10_000)), repeats=3)
    print(f"  a reception at 10,000 nodes takes {small / large:.2f} times as long as at 1,000 (target 2)")
    print(f"  10,000 nodes run 100 rounds in {memory:.0f} MB (target 1,000)")
