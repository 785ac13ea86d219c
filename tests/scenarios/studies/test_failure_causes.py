from types import SimpleNamespace

import numpy as np
import pytest

from scenarios.studies.failure_causes import fate

ROUNDS = np.arange(1.0, 1201)


def longer(errors, target=1.0, placed=1.0, converged=False, diverged=False):
    history = {"rounds": ROUNDS, "rmse" if target else "step": errors, "placed": np.broadcast_to(placed, ROUNDS.shape)}
    return SimpleNamespace(history=history, target=target, converged=converged, diverged=diverged)


@pytest.mark.parametrize(
    ("run", "expected"),
    [
        (longer(ROUNDS, converged=True), "late"),
        (longer(ROUNDS * np.nan, diverged=True), "diverging"),
        (longer(1 + ROUNDS / 100), "diverging"),
        (longer(0.7 + 20 * np.exp(-ROUNDS / 900)), "improving"),
        (longer(0.7 + 100 / ROUNDS**0.5), "improving"),
        (longer(4 + 30 / ROUNDS**0.5), "stuck"),
        (longer(5 + np.random.default_rng(0).normal(0, 0.3, 1200)), "stuck"),
        (longer(ROUNDS * np.nan, placed=0.0), "stuck"),
        (longer(ROUNDS * 0 + 5, placed=ROUNDS / 2000), "improving"),
        (longer(ROUNDS * 0 + 5, placed=np.minimum(ROUNDS, 500) / 2000), "stuck"),
        (longer(np.where(ROUNDS < 900, 2, 5.0)), "diverging"),
        (longer(0.5 + 3 / ROUNDS**0.5, target=None), "stuck"),
        (longer(1 / ROUNDS, target=None), "improving"),
        (longer(ROUNDS * 0 + 0.1, target=None), "stuck"),
    ],
)
def test_slow_is_told_from_broken(run, expected):
    assert fate(run) == expected
