"""The figures in docs/frugal.md and docs/centralized.md, on instances that played no part in development.

python examples/frugal_figures.py PROTOCOL [TRIALS]
"""

import sys

import netsim

SETTINGS = {
    "`sensors-los`": ("sensors-los", {}),
    "30 % loss": ("sensors-los", {"link.loss": 0.3}),
    "30 % loss in bursts of 0.8 s": ("sensors-los", {"link.loss": 0.3, "link.burst_time": 0.8}),
    "60 % loss, 600 rounds": ("sensors-los", {"link.loss": 0.6, "stop.rounds": 600}),
    "`ring`": ("ring", {}),
    "`c-shape`": ("c-shape", {}),
    "`corridor`": ("corridor", {}),
    "`sensors-nlos`, to the robust reference": ("sensors-nlos", {"stop.reference": "robust"}),
}


def spent(row, nodes, end):
    if row[f"frames_to_{end}"] == float("inf"):
        return "not reached"
    frames, size = row[f"frames_to_{end}"] / nodes, row[f"bytes_to_{end}"] / nodes
    return f"{frames:.3g} frames, {size:,.0f} bytes, {row[f'rmse_to_{end}']:.2f} m"


if __name__ == "__main__":
    common = {"seed": 424242, "protocol.name": sys.argv[1], "stop.target_ratio": 1.1}
    for name, (preset, settings) in SETTINGS.items():
        found = netsim.sweep(preset, trials=int([*sys.argv, 100][2]), overrides=common | settings)
        row, nodes = found.summary.iloc[0], found.trials["nodes"][0]
        reference = row.robust_rmse if "stop.reference" in settings else row.reference_rmse
        cells = [f"{100 * row.success_rate:.0f} %", f"{100 * row.placed:.0f} %", spent(row, nodes, "converge")]
        cells += [spent(row, nodes, "silence"), f"{row.rmse:.2f} m", f"{reference:.2f} m"]
        print("|", " | ".join([name, *cells]), "|", flush=True)
