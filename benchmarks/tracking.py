"""Nodes that move: a real recording against the clock, and how time and memory grow."""

import math
import os
import time
from pathlib import Path

from benchmarks.scale import in_new_process, peak_megabytes
from netsim import run


def seconds(scenario, overrides=None):
    start = time.process_time()
    run(scenario, overrides)
    return time.process_time() - start


ON_THE_AIR = {
    "link": {"phy": "uwb", "mac": "csma"},
    "ranging.method": "alternative",
    "measure.nearest": 3,
    "network.cooperate": False,
    "protocol.name": "ekf",
}
LOADS = {"ci on the ideal link": {"protocol.name": "ci"}, "ekf with ranging on UWB": ON_THE_AIR}


def robots(count, duration, load):
    """At one density, and too many for the dense reference."""
    side = 10 * math.sqrt(count)
    network = {"unknowns": count, "size": [side, side], "anchors": count // 5, "placement": "random", "radius": 10}
    return seconds("robots", {"network": network, "motion.duration": duration} | load)


def cost_per_node(count, load):
    """The milliseconds of CPU time per simulated second, and the kilobytes beyond those of a tiny run."""
    duration = 2
    robots(10, duration, load)
    megabytes = peak_megabytes()
    took = robots(count, duration, load)
    return 1e3 * took / count / duration, 1024 * (peak_megabytes() - megabytes) / count


def main():
    load = LOADS["ci on the ideal link"]
    for each in LOADS.values():  # so that the memory of the compiler counts in no process below
        robots(10, 2, each)
    print(f"  ten times the duration takes {robots(160, 40, load) / robots(160, 4, load):.1f} times as long")
    for name, load in LOADS.items():
        (few_ms, few_kb), (many_ms, many_kb) = (in_new_process(cost_per_node, count, load) for count in (1_000, 10_000))
        print(
            f"  {name}, per node, 10,000 against 1,000: {many_ms:.2f} against {few_ms:.2f} ms per second "
            f"({many_ms / few_ms:.2f} times), and {many_kb:.0f} against {few_kb:.0f} kB ({many_kb / few_kb:.2f} times; "
            "target 2 for both)"
        )
    if folder := os.environ.get("NETSIM_FIELD_DATA"):
        replay = {"recording": {"path": Path(folder, "mrclam-6")}, "protocol": {"name": "ci"}}
        print(f"  MRCLAM's 900 s replay with ci at {900 / seconds(replay):.0f} times real time (target 30)")
