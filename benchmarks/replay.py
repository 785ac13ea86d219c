"""A replay of 60,000 ranges with `ekf`, against a plain NumPy Kalman filter on the same files."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import rates
from netsim import run

RANGES = 60_000
INTERVAL = 0.02  # seconds between two ranges
SIGMA = 0.1  # metres
ANCHORS = np.array([[0, 0], [20, 0], [20, 15], [0, 15], [10, -2.0]])


def write_recording(folder):
    """One tag on a smooth path, which measures one anchor after another."""
    times = INTERVAL * np.arange(RANGES)
    path = np.column_stack([10 + 7 * np.sin(times / 9), 7 + 5 * np.sin(times / 6)])
    anchors = np.arange(RANGES) % len(ANCHORS)
    ranges = np.linalg.norm(path - ANCHORS[anchors], axis=1) + np.random.default_rng(0).normal(0, SIGMA, RANGES)
    rows = [f"{number},{x},{y},1" for number, (x, y) in enumerate(ANCHORS)]
    (folder / "nodes.csv").write_text("\n".join(["id,x,y,anchor", *rows, "T,,,0", ""]))
    readings = pd.DataFrame({"time": times, "from": "T", "to": anchors, "range": ranges})
    readings.round(4).to_csv(folder / "ranges.csv", index=False)
    truth = pd.DataFrame({"time": times, "id": "T", "x": path[:, 0], "y": path[:, 1]})
    truth[::5].round(4).to_csv(folder / "paths.csv", index=False)


def plain_filter(folder):
    """Read the files, run a gated constant-velocity filter from the true start, and return its RMSE."""
    readings = pd.read_csv(folder / "ranges.csv")
    truth = pd.read_csv(folder / "paths.csv")
    state = np.array([truth["x"][0], truth["y"][0], 0, 0])
    covariance = np.eye(4)
    before = 0.0
    track = []
    for time, anchor, measured in zip(readings["time"], readings["to"], readings["range"], strict=True):
        step = time - before
        before = time
        transition = np.eye(4)
        transition[0, 2] = transition[1, 3] = step
        noise = np.diag([step**3 / 3, step**3 / 3, step, step])
        noise[0, 2] = noise[2, 0] = noise[1, 3] = noise[3, 1] = step**2 / 2
        state = transition @ state
        covariance = transition @ covariance @ transition.T + noise
        offset = state[:2] - ANCHORS[anchor]
        distance = np.linalg.norm(offset)
        jacobian = np.array([offset[0] / distance, offset[1] / distance, 0, 0])
        variance = jacobian @ covariance @ jacobian + SIGMA**2
        if (measured - distance) ** 2 < 10.83 * variance:
            gain = covariance @ jacobian / variance
            state = state + gain * (measured - distance)
            covariance = covariance - variance * np.outer(gain, gain)
        track.append(state[:2])
    true_track = np.column_stack([np.interp(readings["time"], truth["time"], truth[axis]) for axis in "xy"])
    return np.sqrt(((track - true_track) ** 2).sum(axis=1).mean())


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_recording(folder)
        scenario = {"recording": {"path": folder}, "ranging": {"sigma": SIGMA}, "protocol": {"name": "ekf"}}
        errors = {}

        def ours():
            errors["ekf"] = run(scenario).rmse
            return RANGES

        def plain():
            errors["plain"] = plain_filter(folder)
            return RANGES

        our_rate, plain_rate = rates(ours, plain, repeats=4)
    print(
        f"  a whole run takes {1e6 / our_rate:.1f} µs per range and the plain filter {1e6 / plain_rate:.1f} µs: "
        f"{plain_rate / our_rate:.2f} times as long (target 1.5)"
    )
    print(f"  the RMSE is {errors['ekf']:.3f} m, and that of the plain filter {errors['plain']:.3f} m")
