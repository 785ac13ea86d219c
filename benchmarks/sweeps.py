"""How a sweep scales with workers, and what its parent holds as trials grow."""

import tempfile
from functools import partial

from benchmarks.common import rates
from benchmarks.scale import in_new_process, peak_megabytes
from netsim import sweep

TINY = {"network.unknowns": 4, "network.radius": 150, "stop.rounds": 3}


def runs(jobs):
    return len(sweep("sensors-los", {"link.loss": [0.0, 0.3]}, trials=40, jobs=jobs).trials)


def parent_memory(trials):
    with tempfile.TemporaryDirectory() as folder:
        sweep("sensors-los", trials=trials, overrides=TINY, out=folder, jobs=2)
    return peak_megabytes()


def main():
    few, many = (in_new_process(parent_memory, trials) for trials in (1_000, 10_000))
    one, two = rates(partial(runs, 1), partial(runs, 2), repeats=3)
    print(f"  two workers give {two / one:.2f} times the runs a second of one (target 1.7)")
    print(f"  the parent peaks at {few:.0f} MB for 1,000 trials and {many:.0f} MB for 10,000: {many / few:.2f} times")
