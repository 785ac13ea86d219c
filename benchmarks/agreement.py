"""Delivery on `ieee802154` with `csma`, against ns-3's figures for the same traffic."""

import csv
import subprocess
import tempfile
from itertools import product
from pathlib import Path

import numpy as np

from netsim import load
from netsim.ledger import MESSAGES_READ
from scenarios.runs.runner import instance_of
from scenarios.runs.site import Site
from scenarios.schema.scenario import setup_of

CASES = Path(__file__).parent.parent / "tests" / "cases" / "ns3"
MESSAGES = 200
LIBRARIES = [f"-lns3-{name}" for name in ("lr-wpan", "core", "network", "mobility", "propagation", "spectrum")]
# Layouts that played no part in building the model: nodes, width, height and radius, and periods.
FRESH = {
    "corridor": (40, 400, 10, 40, (0.02, 0.1)),
    "hall": (100, 60, 40, 15, (0.15, 0.5)),
    "edge of range": (50, 300, 300, 80, (0.02, 0.1)),
    "campus": (300, 700, 700, 55, (0.03, 0.1)),
}


def expected():
    with open(CASES / "expected.csv", newline="") as file:
        return list(csv.DictReader(file))


def traffic(layout, radius, period, unicast, seed, messages):
    """Each node sends four numbers at the start, and again after each exponential gap: to all, or to one neighbour.

    It also reads its inbox then, as a protocol does. Returns the network, and the event at which the last node is
    done.
    """
    link = {"phy": "ieee802154", "mac": "csma", "replace": False, "queue": 10**6, "inbox": 10**9}
    scenario = load({"seed": seed, "network": {"nodes": layout, "radius": radius}, "link": link})
    instance = instance_of(scenario)
    topology, rng = instance.topology, np.random.default_rng(seed)
    network = Site(setup_of(scenario), instance).network("protocol", topology, 1, 4, 32)

    def source(node, links):
        chosen, gaps = rng.choice(links, (messages + 1, 1)), rng.exponential(period, messages + 1).tolist()
        for step, gap in enumerate(gaps):
            if unicast:
                network.unicast(node, chosen[step], 0, step, values)
            else:
                network.broadcast(node, 0, step, values[0])
            network.inboxes.read(node, 0, network.env.now)
            yield network.env.timeout(gap)

    talkers, values = np.flatnonzero(topology.degree).tolist(), np.zeros((1, 4))
    return network, network.env.all_of([network.env.process(source(n, network.everyone[n])) for n in talkers])


def simulated(layout, radius, period, unicast, seed=1, messages=MESSAGES, drained=False):
    """The percentage of (message, neighbour) pairs that arrive, and their mean delay in ms.

    Unless the queues are `drained`, the run ends when the last node is done, as ns-3's recorded runs did.
    """
    network, sources = traffic(layout, radius, period, unicast, seed, messages)
    topology = network.topology
    network.env.run(sources)
    if drained:
        network.env.run()
    for node in range(topology.nodes):
        network.inboxes.read(node, 0, network.env.now)
    wanted = (messages + 1) * (np.count_nonzero(topology.degree) if unicast else topology.links)
    return 100 * network.ledger.receptions[:, MESSAGES_READ].sum() / wanted, 1e3 * network.delay().mean


def on_row(row, seed=1):
    return simulated(
        CASES / f"{row['layout']}.csv", float(row["radius"]), float(row["period"]), int(row["unicast"]), seed
    )


def built(folder):
    """The driver for ns-3, or None where Debian's libns3-dev or a compiler is absent."""
    program, source = Path(folder, "ns3"), Path(__file__).with_name("ns3_driver.cc")
    try:
        subprocess.run(["g++", "-O2", "-std=c++17", source, "-o", program, *LIBRARIES], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return program


def in_ns3(program, places, radius, period, unicast, messages=MESSAGES):
    arguments = [program, *map(str, (radius, period, unicast, 1, messages + 1))]
    text = "\n".join(f"{x} {y}" for x, y in places)
    return [
        *map(float, subprocess.run(arguments, input=text, text=True, check=True, capture_output=True).stdout.split())
    ]


def show(layout, unicast, period, theirs, ours):
    cells = [layout, ("broadcast", "unicast")[unicast], f"{period:g}", f"{theirs[0]:.1f}", f"{ours[0]:.1f}"]
    print("|", " | ".join([*cells, f"{theirs[1]:.3g}", f"{ours[1]:.3g}"]), "|", flush=True)


def main():
    for row in expected():
        ours = np.mean([on_row(row, seed) for seed in (1, 2, 3)], axis=0)
        theirs = float(row["delivery"]), float(row["delay_ms"])
        show(row["layout"], int(row["unicast"]), float(row["period"]), theirs, ours)
    with tempfile.TemporaryDirectory() as folder:
        if not (program := built(folder)):
            print("  Fresh layouts are skipped: they need g++ and ns-3 (on Debian, libns3-dev).")
            return
        for name, (nodes, *size, radius, periods) in FRESH.items():
            places, layout = np.random.default_rng(nodes).random((nodes, 2)) * size, Path(folder, "nodes.csv")
            rows = (f"{node},{x},{y},{int(node < 3)}\n" for node, (x, y) in enumerate(places))
            layout.write_text("id,x,y,anchor\n" + "".join(rows))
            for unicast, period in product((0, 1), periods):
                ours = simulated(layout, radius, period, unicast, messages=50, drained=True)
                show(name, unicast, period, in_ns3(program, places, radius, period, unicast, 50), ours)
