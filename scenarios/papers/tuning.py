"""Chooses the protocols' parameters for the leaderboard, on seeds that it does not report."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from scenarios.schema.catalogue import PROTOCOL
from scenarios.schema.overrides import Overrides
from scenarios.studies.plan import Plan
from scenarios.studies.study import Study
from scenarios.studies.sweeps import execute

Candidate = dict[str, Any]  # a `[protocol]` section


class Choice(NamedTuple):
    """A protocol's parameter, and the values that are tried for it."""

    key: str
    values: list[float]

    def __str__(self) -> str:
        values = ", ".join(f"{value:g}" for value in self.values)
        return f"{self.key} from {values}"


SEED = 78
TRIALS = 3
LOSS = 0.3  # between the losses reported, so that one choice serves both
STEP = Choice("step", [1e-3, 3e-4, 1e-4, 3e-5, 1e-5])
PENALTY = Choice("penalty", [0.1, 0.03, 0.3])
# The parameter that must suit the scale of the problem. The other protocols find their own step, or have none.
SCALED = {"csg": STEP, "ncsg": STEP, "admm": PENALTY, "admm-hybrid": PENALTY, "nclm": Choice("floor", [0.1, 1.0])}
SHORTEN = Choice("shorten", [0.0, 1.0])
_SCALED_IN_WORDS = "; ".join(f"{name}'s {choice}" for name, choice in SCALED.items())
METHOD = (
    f"Parameters are chosen for each board on {TRIALS} other instances (seed {SEED}) at {100 * LOSS:.0f} % loss, "
    f"by the lowest mean RMSE. The step size is chosen first: {_SCALED_IN_WORDS}. "
    "Then every built-in protocol that can shorten its ranges by σ is tried with that (shorten 1) and without."
)


def tuned(preset: str, settings: Overrides, names: Sequence[str], folder: Path, **execution: Any) -> list[Candidate]:
    """Return the best `[protocol]` section for each of the protocols `names`.

    Args:
        preset: The board's scenario.
        settings: The keys that the board changes in it.
        names: The protocols to tune.
        folder: Where the studies are stored, in one subfolder for each stage.
        **execution: Passed on to `execute`.
    """
    chosen: dict[str, Candidate] = {name: {"name": name} for name in names}
    stages = {
        "step": {name: SCALED[name] for name in names if name in SCALED},
        "shorten": {name: SHORTEN for name in names if SHORTEN.key in PROTOCOL.find(name).Parameters.model_fields},
    }
    for stage, choices in stages.items():
        candidates = []
        for name, choice in choices.items():
            candidates += [chosen[name] | {choice.key: value} for value in choice.values]
        if candidates:
            plan = Plan.sweep(preset, {"protocol": candidates}, {**settings, "seed": SEED, "link.loss": LOSS})
            study = execute(plan, TRIALS, folder / stage, **execution)
            chosen |= best(study, candidates)
    return list(chosen.values())


def best(study: Study, candidates: list[Candidate]) -> dict[str, Candidate]:
    """Return each protocol's best candidate, by the protocol's name.

    The share of localized nodes counts first, so that leaving nodes out does not pay. Then comes the mean RMSE, which
    one diverged run makes infinite.
    """

    def rank(index: int) -> tuple[float, float]:
        return -study.estimate(index, "placed").value, study.values(index, "rmse").mean()

    winners: dict[str, Candidate] = {}
    for index in sorted(range(len(candidates)), key=rank):
        winners.setdefault(candidates[index]["name"], candidates[index])
    return winners
