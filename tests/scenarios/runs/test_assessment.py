"""Judging records that are written down, so that the right figures are known."""

from dataclasses import replace

import numpy as np
import pytest

from netsim import from_arrays, load
from netsim.ledger import Cost, Receptions
from nodes.faults import Happened
from nodes.recorder import Record
from scenarios.runs.assessment import _spoilt_reference, assess
from scenarios.runs.outcome import Outcome
from scenarios.runs.runner import instance_of
from scenarios.schema.settings import StopSettings

PLACES = np.array([[0, 0], [20, 0], [20, 20], [0, 20], [10, 10], [1, 8], [15, 30]], float)


@pytest.fixture(scope="module")
def instance():
    return instance_of(from_arrays(PLACES, [0, 1, 2, 3]))


def judged(instance, errors, down=None, faults=(), record=None, left=None, **stop):
    """In round k, each non-anchor is `errors[k]` to the right of the truth."""
    errors = np.broadcast_to(np.reshape(errors, (len(errors), -1)), (len(errors), 3))
    shifts = np.pad(errors, ((0, 0), (4, 0)))[..., None] * [1, 0]
    costs = [Cost(k / 10, k, 7 * k, 9 * k, 100 * k) for k in range(len(errors))]
    nobody = np.zeros(7, bool)
    made = Record(costs, [*(PLACES + shifts)], [nobody] * len(costs), down or [nobody] * len(costs), starved=nobody)
    made.total = costs[-1]
    outcome = Outcome(
        instance, replace(made, **(record or {})), Receptions(9, 5, 0, {"loss": 4}, 0), [], faults=[*faults]
    )
    return assess(StopSettings(**stop), replace(outcome, **(left or {})), [])


def warned(found, words):
    return any(words in warning for warning in found["warnings"])


def test_the_target_is_exactly_the_multiple_that_was_asked_for(instance):
    target = 1.5 * instance.reference_rmse
    found = judged(instance, target * np.array([3, 1.05, 0.99, *[0.9] * 8]), target_ratio=1.5)
    assert (found["target"], found["tolerance"], found["reference_rmse"]) == (target, None, instance.reference_rmse)
    assert (found["to_converge"].rounds, found["total"].rounds, found["converged"]) == (2, 10, True)
    assert (found["rmse_to_converge"], found["rmse"]) == pytest.approx((0.99 * target, 0.9 * target))
    assert not found["held_briefly"]
    missed = judged(instance, [1.01 * target] * 10, target_ratio=1.5)
    assert (missed["converged"], missed["to_converge"], missed["rmse_to_converge"]) == (False, None, None)
    assert warned(missed, f"above the target of {target:.3g} m.") and not warned(missed, "in passing")


def test_the_bound_is_the_root_of_the_mean_square(instance):
    """From the dense Fisher information, with σ = 1."""
    jacobian = np.zeros((len(instance.pairs), 7, 2))
    for row, (a, b) in enumerate(instance.pairs):
        jacobian[row, a] = (PLACES[a] - PLACES[b]) / np.linalg.norm(PLACES[a] - PLACES[b])
        jacobian[row, b] = -jacobian[row, a]
    flat = jacobian[:, 4:].reshape(-1, 6)
    variances = np.linalg.inv(flat.T @ flat).diagonal().reshape(3, 2).sum(axis=1)
    found = judged(instance, [0.1] * 3)
    assert found["crlb"] == pytest.approx(np.sqrt(variances.mean()), rel=1e-6)
    assert [*found["bounds"].values()][4:] == pytest.approx(np.sqrt(variances), rel=1e-6)


def test_the_misfit_is_the_rms_residual_and_placed_counts_all_non_anchors(instance):
    found = judged(instance, [[1, 1, 1], [0, 0, np.nan]], target_rmse=5.0)
    rows = [(a, b, r) for (a, b), r in zip(instance.pairs, instance.ranges, strict=True) if b in (4, 5)]
    assert found["misfit"] == pytest.approx(
        np.sqrt(np.mean([(np.linalg.norm(PLACES[a] - PLACES[b]) - r) ** 2 for a, b, r in rows]))
    )
    assert (found["placed"], found["history"]["placed"], found["unplaced"]) == (2 / 3, [1, 2 / 3], ["6"])
    assert (found["converged"], found["anchors"], found["rmse"]) == (False, ["0", "1", "2", "3"], 0)
    assert found["history"]["step"] == [None, pytest.approx(2**0.5 / 2)]
    assert warned(found, "1 node ended with no estimate (6)")


@pytest.mark.parametrize(
    ("errors", "briefly"),
    [
        ([2] * 90 + [0.5] * 11, "for the last 10 of 100 rounds"),
        ([2] * 80 + [0.5] * 21, None),
        (np.linspace(0.5, 0.9, 101), "with the RMSE rising"),
        (np.linspace(0.5, 0.6, 101), None),
        (np.linspace(0.99, 0.9, 101), None),
        (0.9 + np.random.default_rng(1).uniform(-0.05, 0.05, 101), None),
    ],
)
def test_a_target_that_is_held_only_briefly(instance, errors, briefly):
    found = judged(instance, errors, target_rmse=1.0)
    assert (found["converged"], found["held_briefly"]) == (True, briefly is not None)
    assert warned(found, f"held only briefly, {briefly or ''}") == (briefly is not None)


def test_a_target_that_was_met_in_passing(instance):
    assert warned(
        judged(instance, [2, 0.5, 0.5, 2, 2], target_rmse=1.0), "in passing, and for the last time in round 2."
    )


def test_without_a_target_a_run_settles_within_half_a_percent_of_the_median_range(instance):
    tolerance = 0.005 * np.median(instance.lengths)
    found = judged(instance, tolerance * np.array([1.1, 0.9, *[0] * 9]))
    assert (found["tolerance"], found["target"], found["to_converge"].rounds) == (pytest.approx(tolerance), None, 1)
    assert warned(
        judged(instance, np.arange(10.0), tolerance=0.5), "Not settled: estimates still moved by more than 0.5 m"
    )
    starved = judged(instance, [0.1] * 10, record={"starved": np.arange(7) == 5})
    assert not starved["converged"] and warned(starved, "1 node stood still for lack of messages (5)")
    assert judged(instance, [0.1] * 10, record={"starved": np.arange(7) == 5}, target_rmse=1.0)["converged"]


def test_silence_has_the_costs_and_the_error_of_its_sample(instance):
    quiet = judged(instance, [3, 2, 1, 0.5], record={"silent_from": 2})["to_silence"]
    assert (quiet.frames, quiet.rmse, quiet.placed) == (18, 1, 1)
    assert judged(instance, [1, 1])["to_silence"] is None


def test_nodes_that_are_down_leave_the_reference_and_the_target(instance):
    down = np.isin(np.arange(7), [2, 6])
    found = judged(instance, [[0, 0, np.nan]] * 3, down=[down] * 3, target_ratio=2.0)
    kept = ~down[instance.pairs].any(axis=1)
    alone = instance_of(
        from_arrays(PLACES, [0, 1, 2, 3], instance.pairs[kept], instance.ranges[kept], overrides={"ranging.sigma": 1})
    )
    assert found["reference_rmse"] == pytest.approx(alone.reference_rmse) != instance.reference_rmse
    assert (found["target"], found["bounds"]["4"]) == pytest.approx((2 * alone.reference_rmse, alone.bounds[4]))
    assert (found["converged"], found["bounds"]["6"]) == (True, None)
    assert warned(found, "are down at the end, so the RMSE and the convergence test leave them out: 6.")


def test_each_fault_is_judged_up_to_the_next(instance):
    faults = [Happened(at, name, Cost(at, 10 * at, 70 * at)) for at, name in ((0.15, "a"), (0.35, "b"), (0.75, "c"))]
    harmless, mended, lasting = judged(instance, [0, 0, 0, 0, 3, 3, 0, 0, 3, 3], faults=faults, target_rmse=1.0)[
        "recovery"
    ]
    assert (harmless.to_recover, lasting.to_recover, mended.fault, mended.at) == (Cost(), None, "b", 0.35)
    assert (mended.to_recover.time, mended.to_recover.rounds) == (0.25, 2.5)


def test_a_reference_that_nlos_spoils_is_named_and_a_robust_one_can_take_its_place(instance):
    clean = judged(instance, [1, 1], target_ratio=1.1)
    assert clean["robust_rmse"] is None and not warned(clean, "loose")
    ranges = instance.ranges + 15 * (instance.pairs == (0, 4)).all(axis=1)
    spoilt = replace(instance, ranges=ranges, errors_model=instance.errors_model.model_copy(update={"nlos": 0.1}))
    plain, robust = (judged(spoilt, [1, 1], target_ratio=1.1, reference=kind) for kind in ("plain", "robust"))
    assert plain["reference_rmse"] > 2 * plain["robust_rmse"] == pytest.approx(2 * instance.reference_rmse, rel=0.3)
    assert (plain["target"], robust["target"]) == (1.1 * plain["reference_rmse"], 1.1 * plain["robust_rmse"])
    assert warned(plain, "The target is loose") and not warned(robust, "loose")


def test_the_figures_are_those_of_the_last_sample(instance):
    found = judged(instance, [[9, 9, 9], [np.nan, 8, 8], [7, np.nan, 7], [1, 2, 2]], target_rmse=1.0)
    assert (found["estimates"]["5"], found["truth"]["5"], found["errors"]["5"]) == ([3, 8], [1, 8], 2)
    assert (found["placed"], found["unplaced"], found["diverged"], found["dimensions"]) == (1, [], False, 2)
    assert found["misfit"] == instance.misfit(np.array([*found["estimates"].values()]))
    assert warned(found, "the RMSE ends at 1.73 m") and not warned(found, "no estimate")


def test_an_estimate_that_fits_badly_is_doubted_and_a_good_one_is_not(instance):
    assert judged(instance, [[0, 0, 0], [15, 0, 0]])["doubtful"] == ["4"]
    assert judged(instance, [[15, 0, 0], [0, 0, 0]])["doubtful"] == []


def test_a_node_that_was_placed_late_holds_convergence_back_that_long(instance):
    assert judged(instance, [[0, 0, np.nan], *[[0, 0, 0]] * 9], target_rmse=1.0)["to_converge"].rounds == 1
    assert judged(instance, [2, 1, 1, 1], target_rmse=1.0)["to_converge"].rounds == 1  # at the target is enough


def test_a_run_that_diverged_says_when_and_what_to_try(instance):
    found = judged(instance, [1, 2, 3, np.nan], record={"diverged": True}, left={"divergence_hint": "Step less."})
    assert (found["diverged"], found["rmse"]) == (True, None)
    assert found["warnings"] == ["The run diverged in round 3, so it has no estimates. Step less."]


def test_what_the_network_counted_reaches_the_result(instance):
    left = {
        "energy": np.arange(35.0).reshape(7, 5),
        "unsent": {"no_ack": 2},
        "ranging": Cost(1),
    }
    found = judged(instance, [0, 0], record={"suggested_period": 0.4}, left=left)
    assert found["energy"] == {"sending": 105, "listening": 112, "idle": 119, "sleeping": 126, "waking": 133}
    assert [*found["node_energy"]["1"].values()] == [5, 6, 7, 8, 9]
    assert [found[key] for key in ("unsent", "suggested_period", "ranging")] == [{"no_ack": 2}, 0.4, Cost(1)]
    assert found["receptions"].offered == 9


def test_exact_ranges_leave_a_target_of_a_millionth_of_the_median_range():
    exact = instance_of(from_arrays(PLACES, [0, 1, 2, 3], overrides={"ranging.sigma": 0}))
    assert judged(exact, [0, 0], target_ratio=1.1)["target"] == pytest.approx(1e-6 * np.median(exact.lengths))


def test_recovery_from_a_crash_is_held_against_the_nodes_then_up(instance):
    up, down = np.zeros(7, bool), np.isin(np.arange(7), [1, 2])
    whole, rest = instance.reference_rmse, instance.without(down).reference_rmse
    faults = [Happened(0.15, "crash", Cost(0.15, 1.5)), Happened(0.45, "restart", Cost(0.45, 4.5))]
    between = [max(whole, rest) + 1] * 2 + [(whole + rest) / 2] * 6
    crash, restart = judged(instance, between, [up] * 2 + [down] * 3 + [up] * 3, faults, target_ratio=1.0)["recovery"]
    assert (crash.to_recover is not None, restart.to_recover is not None) == (rest > whole, whole > rest)


def test_settling_after_a_fault_needs_a_fifth_of_what_follows_it(instance):
    fault = [Happened(9.95, "a", Cost(9.95, 99.5))]
    early, late = (judged(instance, [0] * 100 + [5] * k + [0] * (11 - k), faults=fault)["recovery"][0] for k in (7, 9))
    assert (early.to_recover.rounds, late.to_recover) == (7.5, None)


def test_a_rising_error_is_followed_for_two_more_runs_lengths_from_the_last_fifth(instance):
    falling = np.linspace(0.95, 0.5, 80)
    for rise, briefly in ((0.06, True), (0.04, False)):
        errors = np.append(falling, np.linspace(0.5, 0.5 + rise, 21))
        assert judged(instance, errors, target_rmse=1.0)["held_briefly"] == briefly
    assert warned(judged(instance, [0.5, 0.5, 2, 0.5, 2], target_rmse=1.0), "for the last time in round 3.")


def test_nodes_that_the_figures_leave_out_are_named():
    places = np.vstack([PLACES[:5], [[np.nan] * 2] * 2])
    pairs = [(0, 4), (1, 4), (2, 4), (0, 5), (1, 5), (2, 5)]
    ranges = [np.linalg.norm(PLACES[a] - PLACES[b]) for a, b in pairs]
    found = judged(instance_of(from_arrays(places, [0, 1, 2, 3], pairs, ranges)), [0, 0])
    assert warned(
        found, "These nodes cannot be localized, because no chain of measurements joins them to an anchor: 6."
    )
    assert warned(found, "The RMSE leaves out the nodes that have no true position: 5.")
    assert (found["unplaced"], found["placed"]) == (["6"], pytest.approx(2 / 3))


def test_what_the_link_lost_is_named(instance):
    left = {"receptions": Receptions(9, 5, 0, {"overflow": 4}, 0)}
    found = judged(instance, [0, 0], record={"starved": np.arange(7) == 5}, left=left)
    assert warned(found, "Of 9 receptions, 5 were delivered. The network lost 4 to overflow.")


def test_the_spread_is_that_of_the_last_sample():
    source = instance_of(load("source-outliers"))
    scattered, nobody = source.layout.positions, np.zeros(len(source.layout.ids), bool)
    record = Record(
        [Cost(k, k) for k in range(3)],
        [source.goal, source.goal, scattered],
        [nobody] * 3,
        [nobody] * 3,
        starved=nobody,
    )
    found = assess(StopSettings(), Outcome(source, record, Receptions(0, 0, 0, {}, 0), []), [])
    assert found["spread"] == pytest.approx(np.sqrt(((scattered - scattered.mean(axis=0)) ** 2).sum(axis=1).mean()))


@pytest.mark.parametrize(("plain", "spoilt"), [(2.9, False), (3.1, True)])
def test_a_reference_is_spoilt_from_one_and_a_half_times_the_robust_one(plain, spoilt):
    assert bool(_spoilt_reference(StopSettings(target_ratio=1.1), plain, 2.0)) == spoilt
