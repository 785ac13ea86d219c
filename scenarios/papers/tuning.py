"""Chooses the contenders' parameters for the leaderboard, on seeds that it does not report."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from scenarios.schema.catalogue import PROTOCOL
from scenarios.schema.overrides import Overrides
from scenarios.studies.plan import Plan
from scenarios.studies.study import Study
from scenarios.studies.sweeps import execute

SEED = 78
TRIALS = 3
LOSS = 0.3  # between the losses reported, so that one choice serves both
STEP = ("step", [1e-3, 3e-4, 1e-4, 3e-5, 1e-5])
PENALTY = ("penalty", [0.1, 0.03, 0.3])
# The parameter that must suit the scale of the problem. The other protocols find their own step, or have none.
SCALED = {"csg": STEP, "ncsg": STEP, "admm": PENALTY, "admm-hybrid": PENALTY, "nclm": ("floor", [0.1, 1.0])}
SHORTEN = [0.0, 1.0]
METHOD = (
    f"Parameters are chosen for each board on {TRIALS} other instances (seed {SEED}) at {100 * LOSS:.0f} % loss, "
    "by the least mean RMSE. First comes the step: "
    + "; ".join(f"{name}'s {key} from {', '.join(f'{x:g}' for x in tried)}" for name, (key, tried) in SCALED.items())
    + ". Then every built-in protocol that can be is tried with ranges shortened by σ (shorten 1) and without."
)

Contender = dict[str, Any]  # a `[protocol]` section


def tuned(preset: str, settings: Overrides, names: Sequence[str], folder: Path, **execution: Any) -> list[Contender]:
    chosen: dict[str, Contender] = {name: {"name": name} for name in names}
    steps = {name: SCALED[name] for name in names if name in SCALED}
    stages: Mapping[str, Mapping[str, tuple[str, list[float]]]] = {
        "step": steps,
        "shorten": {
            name: ("shorten", SHORTEN) for name in names if "shorten" in PROTOCOL.find(name).Parameters.model_fields
        },
    }
    for stage, choices in stages.items():
        if candidates := [chosen[name] | {key: value} for name, (key, tried) in choices.items() for value in tried]:
            plan = Plan.sweep(preset, {"protocol": candidates}, {**settings, "seed": SEED, "link.loss": LOSS})
            chosen |= best(execute(plan, TRIALS, folder / stage, **execution), candidates)
    return list(chosen.values())


def best(found: Study, candidates: list[Contender]) -> dict[str, Contender]:
    """By the mean, which one diverged run makes infinite. Leaving nodes out must not pay, so coverage comes first."""

    def merit(cell: int) -> tuple[float, float]:
        return -found.estimate(cell, "placed").value, found.values(cell, "rmse").mean()

    winners: dict[str, Contender] = {}
    for cell in sorted(range(len(candidates)), key=merit):
        winners.setdefault(candidates[cell]["name"], candidates[cell])
    return winners
