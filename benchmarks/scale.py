"""How time and memory grow with the network: for a reception, for a frame, and for a whole run."""

import re
import time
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


def standard_of_shape(shape, nodes):
    """Return the standard load of 10 rounds, changed to another shape of network."""
    overrides = {
        "square": {},
        "corridor": {"network.size": [nodes * 100 / 60, 60], "network.radius": 25},
        "four anchors": {"network.anchors": 4, "network.unknowns": nodes - 4},
        "dense": {"network.radius": 45},
        "cube": {"network.size": [(3000 * nodes) ** (1 / 3)] * 3, "network.radius": 24},
    }
    return standard(nodes, 10, **overrides[shape])[0]


def timed_run(shape, nodes):
    """Return the CPU seconds and the peak megabytes of a run with its reference, its bound and its diagnosis."""
    run(standard_of_shape(shape, 300))  # loads the compiled code
    scenario = standard_of_shape(shape, nodes)
    start = time.process_time()
    result = run(scenario)
    seconds = time.process_time() - start
    assert result.reference_rmse and any(result.bounds.values())
    return seconds, peak_megabytes()


def report_growth(shape, sizes):
    """Print the time per node at each size, and how it compares with the cheapest of the smaller sizes."""
    times_per_node = []
    for nodes in sizes:
        seconds, memory = in_new_process(timed_run, shape, nodes)
        per_node = seconds / nodes
        growth = per_node / min(times_per_node, default=per_node)
        times_per_node.append(per_node)
        print(f"  {shape}, {nodes:7,} nodes: {1e3 * per_node:.2f} ms per node, {growth:.2f} times; {memory:,.0f} MB")


def whole_runs():
    print("  The targets are less than 2 times the time per node of any smaller size, and at most 6,000 MB.")
    report_growth("square", (3_000, 10_000, 30_000, 100_000))


def shapes():
    for shape in ("corridor", "four anchors", "dense"):
        report_growth(shape, (3_000, 15_000))
    report_growth("cube", (3_000, 20_000))


def main():
    memory = in_new_process(whole_run)
    small, large = rates(*(partial(receptions, *standard(nodes, 100)) for nodes in (1_000, 10_000)), repeats=3)
    print(f"  a reception at 10,000 nodes takes {small / large:.2f} times as long as at 1,000 (target 2)")
    print(f"  10,000 nodes run 100 rounds in {memory:.0f} MB (target 1,000)")
