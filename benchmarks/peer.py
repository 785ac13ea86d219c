"""Receptions a second on `ieee802154` with `csma`, against ns-3 on the same traffic."""

import csv
import tempfile
import time

from benchmarks.agreement import CASES, MESSAGES, built, expected, in_ns3, traffic
from benchmarks.waiting import seconds_of_children

TARGETS = {"broadcast": 3, "unicast": 2.5}


def ratio(program, row, messages=MESSAGES):
    """Both carry the same messages, so this is the ratio of their CPU times, less ns-3's start-up."""
    layout, radius, period, unicast = (
        CASES / f"{row['layout']}.csv",
        float(row["radius"]),
        float(row["period"]),
        int(row["unicast"]),
    )
    with open(layout, newline="") as file:
        places = [(node["x"], node["y"]) for node in csv.DictReader(file)]
    theirs = []
    for count in (0, messages):
        before = seconds_of_children()
        in_ns3(program, places, radius, period, unicast, count)
        theirs.append(seconds_of_children() - before)
    network, sources = traffic(layout, radius, period, unicast, 1, messages)
    before = time.process_time()
    network.env.run(sources)
    network.env.run()
    return (theirs[1] - theirs[0]) / (time.process_time() - before)


def main():
    with tempfile.TemporaryDirectory() as folder:
        if not (program := built(folder)):
            print("  Skipped: it needs g++ and ns-3 (on Debian, libns3-dev).")
            return
        groups = {}
        for row in expected():
            groups.setdefault((row["layout"], list(TARGETS)[int(row["unicast"])]), []).append(row)
        for (layout, kind), rows in groups.items():
            ratio(program, rows[0], 2)  # compiles
            found = sorted(ratio(program, row) for row in rows)
            print(
                f"  {layout}, {kind}: {found[0]:.1f} to {found[-1]:.1f} times ns-3 over the loads (target "
                f"{TARGETS[kind]})"
            )
