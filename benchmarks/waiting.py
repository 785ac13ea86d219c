"""What users wait for: whole commands, against a checkout of the first release that `NETSIM_BASELINE` names."""

import os
import resource
import subprocess
import sys
from pathlib import Path

FRUGAL = ["sensors-los", "--set", "protocol.name=frugal"]
COMMANDS = {
    "run": (["run", *FRUGAL], 2, 3),
    "cost": (["cost", *FRUGAL, "--ratios", "1.1,1.5,2", "--trials", "20", "--jobs", "1"], 3, 1),
}  # with the target, and how often each is timed


def seconds_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def seconds(checkout, arguments):
    before = seconds_of_children()
    subprocess.run([sys.executable, "-m", "scenarios", *arguments], cwd=checkout, check=True, capture_output=True)
    return seconds_of_children() - before


def main():
    if not (baseline := os.environ.get("NETSIM_BASELINE")):
        print("  Skipped: `git worktree add DIR bcaafb5`, and set NETSIM_BASELINE to DIR.")
        return
    checkouts = baseline, Path(__file__).parent.parent
    for checkout in checkouts:  # compiles
        subprocess.run(
            [sys.executable, "-m", "compileall", "-q", "netsim", "nodes", "protocols", "scenarios"],
            cwd=checkout,
            check=True,
        )
        seconds(checkout, ["cost", *FRUGAL, "--ratios", "2", "--trials", "4", "--jobs", "1"])
    for name, (arguments, target, repeats) in COMMANDS.items():
        old, new = (min(seconds(checkout, arguments) for _ in range(repeats)) for checkout in checkouts)
        print(f"  netsim {name}: {new:.1f} s against {old:.1f} s, or {old / new:.1f} times as fast (target {target})")
