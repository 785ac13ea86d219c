"""Studies whose trials are written down, so that the right answer is known."""

import numpy as np

from scenarios.studies.store import open_store
from scenarios.studies.study import Study
from scenarios.studies.trials import COSTS

TRIALS = 12
SPREAD = np.arange(TRIALS) - 5.5  # its median is 0, and its interval −3.5 to 3.5


def runs(frames=1000, **columns):
    """One cell. A cost of ∞ is a run that did not converge. The other costs follow the frames unless given."""
    frames = np.broadcast_to(np.array(frames, float), TRIALS)
    table = {f"{name}_to_converge": frames for name in COSTS} | {f"total_{name}": 6000 for name in COSTS}
    table |= {"converged": np.isfinite(frames), "diverged": False, "rmse": 1.0, "reference_rmse": 1.0, "seed": 1}
    table |= {"placed": 1.0, "unplaced": 0, "nodes": 20, "silent": False, "total_airtime": 0} | columns
    rows = [{key: np.broadcast_to(values, TRIALS).tolist()[k] for key, values in table.items()} for k in range(TRIALS)]
    return [{key: None if value == np.inf else value for key, value in row.items()} for row in rows]


def study(kind, cells, trials, stop=None, **question):
    scenario = {
        "stop": {"rounds": 300} | ({"target_ratio": 1.5} if stop is None else stop),
        "schedule": {"wake": "poisson"},
    }
    header = {"name": "made up", "scenario": scenario, "command": ["made-up"], "cells": cells, "trials": TRIALS}
    header |= {"question": {"kind": kind, "flags": [], **question}, "versions": []}
    with open_store(None) as store:
        store.set_header(header)
        store.add([row | {"cell": cell, "trial": k} for cell, rows in enumerate(trials) for k, row in enumerate(rows)])
        return Study(header, store.runs())


def duel(first, second, **options):
    return study("compare", [{"protocol.name": "A"}, {"protocol.name": "B"}], [first, second], **options)
