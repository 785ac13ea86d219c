"""The figures in docs/frugal.md and docs/centralized.md, on instances that played no part in development.

python examples/frugal_figures.py frugal|distributed|collect [TRIALS]
"""

import sys

import netsim

LOOSE = {"stop.rounds": 600, "stop.target_ratio": 1.5}
LARGE = {"unknowns": 700, "size": [341, 341], "anchors": 47, "placement": "random"}
LOS = ("`sensors-los`", "sensors-los", {})
LOSS = ("30 % loss", "sensors-los", {"link.loss": 0.3})
NLOS = ("`sensors-nlos`, to the robust reference", "sensors-nlos", {"stop.reference": "robust"})
MANY = ("700 sensors, 600 rounds", "sensors-los", {"network": LARGE, "stop.rounds": 600})
USUAL = [
    LOS,
    LOSS,
    ("30 % loss in bursts of 0.8 s", "sensors-los", {"link.loss": 0.3, "link.burst_time": 0.8}),
    ("60 % loss, 600 rounds", "sensors-los", {"link.loss": 0.6, "stop.rounds": 600}),
    ("`ring`", "ring", {}),
    ("`c-shape`", "c-shape", {}),
    ("`corridor`", "corridor", {}),
    NLOS,
]
HOLES = [(f"`{preset}`, 600 rounds, to 1.5 times the reference", preset, LOOSE) for preset in ("ring", "c-shape")]
TABLES = {
    "frugal": ({"name": "frugal"}, [*USUAL, MANY]),
    "distributed": ({"name": "frugal", "patch": 0}, [LOS, LOSS, NLOS, *HOLES, MANY]),
    "collect": ({"name": "collect"}, USUAL),
}
SEEDS = {"frugal": 777001, "distributed": 777001, "collect": 424242}
MOST_LARGE_TRIALS = 20


def cost_per_node(summary, nodes, event):
    """Describe the frames and bytes per node, and the RMSE, at an event: "converge" or "silence"."""
    if summary[f"frames_to_{event}"] == float("inf"):
        return "not reached"
    frames = summary[f"frames_to_{event}"] / nodes
    size = summary[f"bytes_to_{event}"] / nodes
    rmse = summary[f"rmse_to_{event}"]
    return f"{frames:.3g} frames, {size:,.0f} bytes, {rmse:.2f} m"


def table_row(name, preset, settings, trials):
    """Run the trials of one setting, and return its row of the Markdown table."""
    study = netsim.sweep(preset, trials=trials, overrides=settings)
    summary = study.summary.iloc[0]
    nodes = study.trials["nodes"][0]
    reference = summary.robust_rmse if "stop.reference" in settings else summary.reference_rmse
    cells = [
        name,
        f"{100 * summary.success_rate:.0f} %",
        cost_per_node(summary, nodes, "converge"),
        f"{100 * study.trials['silent'].mean():.0f} %",
        cost_per_node(summary, nodes, "silence"),
        f"{summary.rmse:.2f} m",
        f"{reference:.2f} m",
        f"{100 * study.trials['solved_centrally'].mean():.0f} %",
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    protocol, rows = TABLES[sys.argv[1]]
    common = {"seed": SEEDS[sys.argv[1]], "protocol": protocol, "stop.target_ratio": 1.1}
    trials = int(sys.argv[2]) if len(sys.argv) > 2 else 100
    for name, preset, settings in rows:
        count = min(trials, MOST_LARGE_TRIALS) if "network" in settings else trials
        print(table_row(name, preset, common | settings, count), flush=True)
