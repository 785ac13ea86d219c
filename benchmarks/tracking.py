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


def robots(count, duration):
    """At one density, and too many for the dense reference."""
    side = 10 * math.sqrt(count)
    network = {"unknowns": count, "size": [side, side], "anchors": count // 5, "placement": "random", "radius": 10}
    return seconds("robots", {"network": network, "motion.duration": duration, "protocol.name": "ci"})


def memory():
    robots(1_000, 10)
    return peak_megabytes()


def main():
    robots(10, 2)
    small = robots(160, 4)
    print(f"  ten times the duration takes {robots(160, 40) / small:.1f} times as long")
    print(f"  1,200 nodes take {robots(1_200, 4) / small / 7.5:.2f} times as long for each node as 160")
    print(f"  1,000 moving nodes peak at {in_new_process(memory):.0f} MB (target 1,000)")
    if folder := os.environ.get("NETSIM_FIELD_DATA"):
        replay = {"recording": {"path": Path(folder, "mrclam-6")}, "protocol": {"name": "ci"}}
        print(f"  MRCLAM's 900 s replay with ci at {900 / seconds(replay):.0f} times real time (target 30)")
