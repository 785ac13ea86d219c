"""The figures in docs/frugal.md, on instances that played no part in its development.

python examples/frugal_figures.py [TRIALS]
"""

import sys

import netsim

FRUGAL = {"seed": 424242, "protocol.name": "frugal", "stop.target_ratio": 1.1}
SETTINGS = {
    "60 unknowns": ("sensors-los", {}),
    "`ppb` with `stop.quiet = 0.003`": (
        "sensors-los",
        {"protocol.name": "ppb", "stop": {"rounds": 1200, "quiet": 0.003}},
    ),
    "30 unknowns": ("sensors-los", {"network.unknowns": 30}),
    "30 % loss": ("sensors-los", {"link.loss": 0.3}),
    "60 % loss": ("sensors-los", {"link.loss": 0.6}),
    "30 % loss in bursts of 0.8 s": ("sensors-los", {"link.loss": 0.3, "link.burst_time": 0.8}),
    "`sensors-nlos`, to the robust reference": ("sensors-nlos", {"stop.reference": "robust"}),
}


def spent(row, nodes, end):
    if row[f"frames_to_{end}"] == float("inf"):
        return "not reached"
    frames, size = row[f"frames_to_{end}"] / nodes, row[f"bytes_to_{end}"] / nodes
    return f"{frames:.3g} frames, {size:,.0f} bytes, {row[f'rmse_to_{end}']:.2f} m"


if __name__ == "__main__":
    for name, (preset, settings) in SETTINGS.items():
        found = netsim.sweep(preset, trials=int([*sys.argv, 30][1]), overrides=FRUGAL | settings)
        row, nodes = found.summary.iloc[0], found.trials["nodes"][0]
        reference = row.robust_rmse if "stop.reference" in settings else row.reference_rmse
        cells = [f"{100 * row.success_rate:.0f} %", f"{100 * row.placed:.0f} %", spent(row, nodes, "converge")]
        cells += [spent(row, nodes, "silence"), f"{row.rmse:.2f} m", f"{reference:.2f} m"]
        print("|", " | ".join([name, *cells]), "|", flush=True)
