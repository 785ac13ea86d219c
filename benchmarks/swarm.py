"""The errors of swarms without anchors, as the table in docs/filters.md."""

from netsim import run

SEEDS = (1, 2, 3)
SWARM = {
    "network": {"layout": "random", "unknowns": 7, "size": [20, 20], "anchors": 0, "radius": 40},
    "motion": {"duration": 30, "odometry": False},
    "ranging": {"sigma": 0.1},
    "schedule": {"period": 0.25, "wake": "periodic"},
}
IN_3D = {"network.size": [20, 20, 8], "motion.dimensions": 3}
BROADCAST = {"ranging.method": "broadcast", "link.phy": "uwb"}
SPREAD_OUT = {"network.unknowns": 20, "network.size": [30, 30], "network.radius": 15, "schedule.period": 0.5}
CASES = {
    "Free ranges every 0.25 s": {},
    "The same in 3-D": IN_3D,
    "Broadcast ranging on UWB every 0.25 s": BROADCAST,
    "The same every 1 s": BROADCAST | {"schedule.period": 1},
    "20 nodes on 30 × 30 m, with free ranges up to 15 m every 0.5 s": SPREAD_OUT,
}


def span(errors):
    return f"{min(errors):.2f} to {max(errors):.2f}"


def main():
    print("| measurements | `naive-ekf` (m) | `luft` (m) | centralized reference (m) |\n| --- | --- | --- | --- |")
    for label, settings in CASES.items():
        cells = []
        for name in ("naive-ekf", "luft"):
            results = [run(SWARM, settings | {"protocol.name": name, "seed": seed}) for seed in SEEDS]
            cells.append(span([result.rmse for result in results]))
        cells.append(span([result.reference_rmse for result in results]))
        print(f"| {label} | {' | '.join(cells)} |", flush=True)
