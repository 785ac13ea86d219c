"""The figures in docs/frugal.md, on instances that played no part in its development.

python examples/frugal_figures.py [TRIALS]
"""

import sys

import netsim

FRUGAL = {"seed": 424242, "protocol.name": "frugal", "stop.target_ratio": 1.1}
PPB = {"protocol.name": "ppb", "stop.rounds": 1200}
SETTINGS = {
    "60 unknowns": ("sensors-los", {}),
    "100 unknowns": ("sensors-los", {"network.unknowns": 100}),
    "30 % loss": ("sensors-los", {"link.loss": 0.3}),
    "60 % loss": ("sensors-los", {"link.loss": 0.6}),
    "30 % loss in bursts of 8": ("sensors-los", {"link.loss": 0.3, "link.burst": 8}),
    "30 unknowns": ("sensors-los", {"network.unknowns": 30}),
    "NLOS": ("sensors-nlos", {}),
    "ppb, 60 unknowns": ("sensors-los", PPB),
    "ppb, 100 unknowns": ("sensors-los", PPB | {"network.unknowns": 100}),
}

if __name__ == "__main__":
    for name, (preset, settings) in SETTINGS.items():
        found = netsim.sweep(preset, trials=int([*sys.argv, 100][1]), overrides=FRUGAL | settings)
        row, nodes = found.summary.iloc[0], found.trials["nodes"][0]
        print(
            f"{name}: {row.success_rate:.0%} converge, with {row.messages_to_converge / nodes:.1f} messages and "
            f"{row.bytes_to_converge / nodes:.0f} bytes a node; "
            f"RMSE {row.rmse:.2f} m, reference {row.reference_rmse:.2f} m",
            flush=True,
        )
