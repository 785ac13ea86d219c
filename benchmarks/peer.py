"""Receptions a second on `ieee802154` with `csma`, against ns-3 on the same traffic."""

import csv
import tempfile
import time

import numpy as np

from benchmarks.agreement import CASES, MESSAGES, built, expected, in_ns3, simulated, traffic
from benchmarks.waiting import seconds_of_children

TARGET = 2.5
SECONDS_PER_LOAD = 3.0  # of CPU time, for which the two take turns


def ratio(program, row, messages=MESSAGES):
    """Both carry the same messages, so this is the ratio of their CPU times, less ns-3's start-up.

    The two take turns, and each counts at its best, because other work on the machine can only slow them.
    """
    layout = CASES / f"{row['layout']}.csv"
    load = float(row["radius"]), float(row["period"]), int(row["unicast"])
    with open(layout, newline="") as file:
        places = [(node["x"], node["y"]) for node in csv.DictReader(file)]

    def seconds_of_ns3(count):
        before = seconds_of_children()
        in_ns3(program, places, *load, count)
        return seconds_of_children() - before

    def seconds_of_netsim():
        network, sources = traffic(layout, *load, 1, messages)
        before = time.process_time()
        network.env.run(sources)
        network.env.run()
        return time.process_time() - before

    times = []
    while np.sum(times) < SECONDS_PER_LOAD:
        times.append((seconds_of_ns3(0), seconds_of_ns3(messages), seconds_of_netsim()))
    start_up, theirs, ours = np.min(times, axis=0)
    return (theirs - start_up) / ours


def main():
    with tempfile.TemporaryDirectory() as folder:
        if not (program := built(folder)):
            print("  Skipped: it needs g++ and ns-3 (on Debian, libns3-dev).")
            return
        simulated(CASES / "clique20.csv", 30, 0.1, True, messages=2)  # compiles
        groups = {}
        for row in expected():
            kind = "unicast" if int(row["unicast"]) else "broadcast"
            groups.setdefault((row["layout"], kind), []).append(row)
        for (layout, kind), rows in groups.items():
            ratios = [ratio(program, row) for row in rows]
            by_load = ", ".join(f"{each:.1f}" for each in ratios)
            print(f"  {layout}, {kind}: {by_load} times ns-3, from the heaviest load down (target {TARGET})")
