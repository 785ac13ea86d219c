"""The standard load, and how it is timed."""

import math
import time

from netsim import load
from scenarios.runs.runner import instance_of, outcome_of

RADIUS, LOSS, PERIOD, LATENCY, JITTER = 24.6, 0.1, 0.1, 0.005, 0.002


def standard(nodes=100, rounds=300, **overrides):
    """Nodes of degree about 15, one in 25 an anchor, running `ppm` asynchronously with loss and jitter."""
    side = 100 * math.sqrt(nodes / 100)
    # A larger square has fewer nodes near an edge, so it needs a smaller radius for the same degree.
    radius = RADIUS if nodes <= 100 else 22.1
    network = {"layout": "random", "unknowns": nodes - nodes // 25, "anchors": nodes // 25, "placement": "random"}
    scenario = load(
        {
            "network": network | {"size": [side, side], "radius": radius, "start_error": 10},
            "link": {"loss": LOSS, "latency": LATENCY, "jitter": JITTER},
            "schedule": {"mode": "async", "period": PERIOD},
            "protocol": {"name": "ppm"},
            "stop": {"rounds": rounds},
        },
        overrides,
    )
    return scenario, instance_of(scenario)


def receptions(scenario, instance):
    """A whole simulation, with the ledger and the observer on."""
    return outcome_of(scenario, instance).receptions.offered


def rates(*works, repeats=5):
    """What each function counts per second of CPU time, at best. They take turns, to meet the same noise."""
    best = [0.0] * len(works)
    for _ in range(repeats):
        for k, work in enumerate(works):
            start = time.process_time()
            count = work()
            best[k] = max(best[k], count / (time.process_time() - start))
    return best
