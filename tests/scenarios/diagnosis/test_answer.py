import os

import numpy as np
import pytest

from netsim import Solver, from_arrays, run, sweep
from tests.support import CASES, from_files, small_hall, warned


def test_frugal_undoes_the_fold():
    result = run(from_files(CASES / "field/frugal-fold"))
    assert result.estimates["t4"] == pytest.approx([11, 15], abs=0.05)
    assert not result.doubtful


class Folded(Solver):
    def solve(self, data):
        return np.vstack([data.positions[:4], [(4, 13), (6, 2), (20, 6), (11, 7), (18, 7)]])


def test_a_fold_is_named():
    result = run(from_files(CASES / "field/frugal-fold"), {"protocol.name": Folded})
    assert result.central_estimates["t4"] == pytest.approx([11, 15], abs=0.01)
    assert result.doubtful == ["t4"]
    assert warned(result, "clearly worse than a centralized fit", "Do not trust t4")
    assert "converged" not in str(result) and "to within" not in str(result)


@pytest.mark.slow
def test_no_small_hall_is_off_without_a_warning_and_sound_ones_get_none():
    sound = []
    for seed in range(1000, 1000 + int(os.environ.get("NETSIM_HALLS", "25"))):
        places, pairs, ranges = small_hall(seed)
        blind = np.where(np.arange(len(places))[:, None] < 4, places, np.nan)
        result = run(from_arrays(blind, [0, 1, 2, 3], pairs, ranges))
        off = np.linalg.norm(result.to_array() - places, axis=1).max()
        assert off <= 0.3 or result.doubtful, seed
        sound += [bool(result.doubtful)] if off < 0.1 else []
    assert np.mean(sound) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["sensors-los", "sensors-nlos"])
def test_runs_that_reach_the_reference_are_not_doubted_and_poor_ones_are(preset):
    settings = {
        "network": {"unknowns": 20, "radius": 60},
        "stop": {"target_ratio": 1.1, "reference": "robust", "rounds": 150},
    }
    trials = sweep(preset, {"protocol.name": ["frugal", "ppm"]}, trials=8, overrides=settings, jobs=1).trials
    sound = trials["converged"] & (trials["rmse"] < 2)  # where a node's ranges are mostly NLOS, so is its reference
    assert sound.sum() >= 3 and not trials["doubtful"][sound].any()
    assert (trials["doubtful"][trials["rmse"] > 4 * trials["robust_rmse"].fillna(1)] > 0).all()


def test_a_fit_that_is_worse_than_the_stated_noise_is_named():
    places, pairs, ranges = small_hall(3)
    noisy = ranges + np.random.default_rng(0).normal(0, 0.3, len(ranges))
    for sigma in (0.3, 0.03):
        result = run(
            from_arrays(places, [0, 1, 2, 3], pairs, noisy, starts=places),
            {"ranging.sigma": sigma, "protocol.name": "ppb"},
        )
        assert bool(result.doubtful) == warned(result, "clearly worse") == (sigma < 0.1)


@pytest.mark.parametrize("name", ["umich-uwb", "underwater", "cuhksz-tags"])
def test_sound_answers_on_measured_data_are_not_doubted(field_data, name):
    assert run(from_files(field_data / name)).doubtful == []
