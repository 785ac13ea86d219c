"""What csg and ncsg-tbls cost to survey 100 anchors to the same accuracy, over 127-byte UWB frames.

python examples/survey_cost.py [TRIALS]
"""

import sys

import netsim

COSTS = ["frames_to_converge", "airtime_to_converge", "time_to_converge", "energy_to_converge"]


def costs(name, mac, trials):
    """Return the period in seconds, how often the protocol converged, and the medians of `COSTS`."""
    link = {"phy": "uwb", "mac": mac, "float_bits": 32}
    scenario = netsim.load("survey-grid", {"protocol.name": name, "link": link, "schedule.mode": "sync"})
    # Each protocol runs at the period that the medium suggests for it, since listening costs energy too.
    # Vectors grow as they get through, so the suggestion is followed until none is made.
    period = 1e-4
    while True:
        result = netsim.run(scenario, {"schedule.period": period, "stop.rounds": 60})
        if not result.suggested_period:
            break
        period = result.suggested_period
    rounds = 600 if name == "csg" else 150
    settings = {"schedule.period": period, "stop": {"target_rmse": 0.8, "rounds": rounds}}
    if mac == "csma":
        settings["link.backoff"] = period / 2  # or every node would contend at the same instant
    row = netsim.sweep(scenario, trials=trials, overrides=settings, jobs=1).summary.iloc[0]
    return [period, row["converged"], *row[COSTS]]


if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    print("mac protocol period converged frames airtime time energy")
    for mac in ("csma", "tdma"):
        for name in ("csg", "ncsg-tbls"):
            figures = [f"{value:.4g}" for value in costs(name, mac, trials)]
            print(mac, name, *figures, flush=True)
