"""Checks whether a run's estimates fit the measurements as well as they could. The check needs no true positions."""

from dataclasses import dataclass

import numpy as np

from netsim.errors import some
from protocols.bounds import range_bounds
from protocols.least_squares import capped
from protocols.mds_map import laid_onto
from scenarios.diagnosis.fits import central_fits, search_centrally
from scenarios.world.static import OUTLYING, StaticInstance

NODE_EXCESS = 16.0  # in variances, over one node's measurements: four standard deviations on one of them
LEAST_SHIFT = 0.02  # of a typical range. An estimate this near the fit is not worth a warning, however exact the data.
NOISE_EXCEEDED = 2.0  # times the stated noise
FAR = 5.0  # times a node's bound
DISPLACED = 3.0  # times a node's bound. Noise alone puts fewer than 3 in 1,000 nodes this far from the best fit.
DISPLACED_SHARE = 0.1  # of the nodes, for the network as a whole to count as displaced
FEWEST_DISPLACED = 5  # nodes; fewer are a matter for the test of single nodes


@dataclass(frozen=True)
class FitWarning:
    """A warning that some estimates should not be trusted."""

    nodes: np.ndarray  # their addresses, the worst first
    sentence: str
    beaten: bool = False  # whether a centralized fit is clearly better


def check_estimates(instance: StaticInstance, estimates: np.ndarray) -> FitWarning | None:
    """Return a warning if the estimates fit the measurements poorly, or if a second solution fits as well.

    Args:
        instance: The problem, with the measurements that the nodes had.
        estimates: Each node's estimated position in metres, or NaN where it has none.
    """
    if instance.misfit(estimates) is None:
        return None
    fits = central_fits(instance)
    if not fits and instance.problem != "ranges" and not np.isnan(instance.residuals(estimates)).any():
        fits = [instance.fit_from(estimates)]
    noise = instance.stated_noise
    warning = None
    if fits:
        if noise is None:
            noise = _noise_of(instance, fits[0])
        comparable_fit = _best_near(instance, estimates, fits[0], noise)
        warning = _worse_than_a_fit(instance, estimates, comparable_fit, noise)
    if warning is None and instance.stated_noise is not None:
        warning = _worse_than_the_noise(instance, estimates)
    if warning is None and noise is not None:
        warning = _one_of_two_solutions(instance, estimates, fits, noise)
    return warning


def _noise_of(instance: StaticInstance, fit: np.ndarray) -> np.ndarray:
    """Estimate the standard deviation of each measurement from the residuals of a fit."""
    residuals = instance.residuals(fit)
    unknowns = instance.free[0].sum() if instance.problem == "source" else instance.free.sum()
    scatter = np.sqrt(residuals @ residuals / max(1, len(residuals) - unknowns))
    return np.full(len(residuals), max(scatter, instance.least_noise))


def _costs(instance: StaticInstance, positions: np.ndarray, noise: np.ndarray, robust: bool) -> np.ndarray:
    """Return each squared residual in variances. A `robust` cost does not blame a protocol for ignoring an outlier."""
    residuals = instance.residuals(positions) / noise
    if robust:
        residuals, _ = capped(residuals, np.full(len(noise), OUTLYING))
    return residuals**2


def _best_near(instance: StaticInstance, estimates: np.ndarray, best: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the fit with which to compare the estimates.

    That is `best`, unless the estimates are at a mirror image of it. They then differ from that image by rounding
    alone, and are compared with the image.
    """
    residuals = instance.residuals(estimates)
    exact = instance.problem == "ranges" and np.abs(residuals).max() < LEAST_SHIFT * instance.scale / 10
    if not exact or _shifts(instance, estimates, best).max() < LEAST_SHIFT * instance.scale:
        return best
    nearest = instance.fit_from(estimates)
    excess = _costs(instance, nearest, noise, robust=False) - _costs(instance, best, noise, robust=False)
    return nearest if excess.sum() < NODE_EXCESS else best


def _worse_than_a_fit(
    instance: StaticInstance, estimates: np.ndarray, fit: np.ndarray, noise: np.ndarray
) -> FitWarning | None:
    """Warn of estimates that are far from a centralized fit and clearly cost more than it does."""
    robust = instance.has_outliers
    if robust:
        fit = _robust_counterpart(instance, fit, noise)
    excess = np.nan_to_num(_costs(instance, estimates, noise, robust) - _costs(instance, fit, noise, robust))
    node_excess = _by_node(instance, excess)
    if instance.problem == "source":  # all the sensors estimate one point
        node_excess[:] = excess.sum()
    shifts = _shifts(instance, estimates, fit)
    expected_shift = np.median(noise) if instance.unit == "m" else np.nan_to_num(instance.bounds, posinf=0.0)
    least_shift = np.maximum(LEAST_SHIFT * instance.scale, OUTLYING * expected_shift)
    # Even the truth fits worse than the best fit does, by one variance for each unknown.
    unknowns = instance.free[instance.solvable].sum()
    worse_overall = excess.sum() > unknowns + 4 * np.sqrt(2 * unknowns)
    suspects = (shifts > least_shift) & ((node_excess > NODE_EXCESS) | worse_overall)
    if not suspects.any() and excess.sum() > NODE_EXCESS:
        suspects = _displaced_together(instance, fit, shifts, noise)
    if not suspects.any() or excess.sum() < NODE_EXCESS / 2:
        return None
    nodes = _worst_first(suspects, shifts)
    return FitWarning(
        nodes,
        "The estimates fit the measurements clearly worse than a centralized fit does "
        f"({_compare_residuals(instance, estimates, fit)}), and are up to {shifts[nodes[0]]:.3g} m from it. "
        f"Do not trust {_names(instance, nodes)}.",
        beaten=True,
    )


def _displaced_together(instance: StaticInstance, fit: np.ndarray, shifts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return a mask of the nodes that are much farther from the fit than the noise explains, if there are many.

    A smooth bend of a large network changes each range very little, so no node fits badly, and the whole network may
    even fit better than the truth does. The bend shows in the nodes' distances from the fit, measured in their
    Cramér-Rao bounds. Those are taken at the fit, so they need no true positions.

    Args:
        instance: The problem. Only one of ranges, with anchors, is tested.
        fit: The centralized fit, in metres.
        shifts: Each node's distance from that fit, in metres.
        noise: The standard deviation of each range, in metres.
    """
    nobody = np.zeros(len(shifts), bool)
    if instance.problem != "ranges" or not instance.layout.is_anchor.any():
        return nobody
    enough = max(FEWEST_DISPLACED, DISPLACED_SHARE * instance.solvable.sum())
    displaced = shifts > LEAST_SHIFT * instance.scale
    if displaced.sum() < enough:  # this spares most runs the work of computing the bounds
        return nobody
    bounds = range_bounds(fit, instance.free, instance.ends, 1 / noise**2)
    displaced &= shifts > DISPLACED * bounds
    return displaced if displaced.sum() >= enough else nobody


def _robust_counterpart(instance: StaticInstance, fit: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return a fit that discounts outliers, or `fit` itself if there is no better one."""
    if instance.has_truth:
        if fit is instance.reference and instance.stated_noise is not None:
            return instance.robust_reference
        return fit
    search = search_centrally(instance)
    if search is None:
        return fit
    return min(fit, search.best, key=lambda positions: _costs(instance, positions, noise, robust=True).sum())


def _compare_residuals(instance: StaticInstance, estimates: np.ndarray, fit: np.ndarray) -> str:
    """Describe the residuals of the estimates and of the fit, over the measurements that both cover."""
    of_estimates = instance.residuals(estimates)
    of_fit = np.where(np.isnan(of_estimates), np.nan, instance.residuals(fit))
    if np.nanmean(of_estimates**2) < 1.2 * np.nanmean(of_fit**2):
        # Outliers dominate the RMS of both, so only the median shows the difference.
        label = "median residual"
        estimates_size = np.nanmedian(np.abs(of_estimates))
        fit_size = np.nanmedian(np.abs(of_fit))
    else:
        label = "RMS residual"
        estimates_size = np.sqrt(np.nanmean(of_estimates**2))
        fit_size = np.sqrt(np.nanmean(of_fit**2))
    return f"{label} {estimates_size:.3g} {instance.unit} against {fit_size:.3g} {instance.unit}"


def _worse_than_the_noise(instance: StaticInstance, estimates: np.ndarray) -> FitWarning | None:
    """Warn of residuals above the stated noise, where no fit does better.

    Simulated data always has a fit within its noise, so this applies to measured data only.
    """
    noise = instance.stated_noise
    assert noise is not None
    if instance.simulated:
        return None
    least_noise = instance.least_noise
    if instance.unit == "m":
        least_noise = max(least_noise, LEAST_SHIFT * instance.scale / 10)
    costs = _costs(instance, estimates, np.maximum(noise, least_noise), robust=False)
    if np.nansum(costs) < NOISE_EXCEEDED**2 * np.isfinite(costs).sum() + NODE_EXCESS:
        return None
    measurement_counts = _by_node(instance, np.isfinite(costs))
    mean_costs = _by_node(instance, np.nan_to_num(costs)) / np.maximum(measurement_counts, 1)
    threshold = min(NOISE_EXCEEDED**2, mean_costs[instance.solvable].max())  # the worst node is always named
    nodes = _worst_first(instance.solvable & (mean_costs >= threshold), mean_costs)
    return FitWarning(
        nodes,
        f"The estimates fit the measurements clearly worse than the stated noise allows (RMS residual "
        f"{instance.misfit(estimates):.3g} {instance.unit}). Do not trust {_names(instance, nodes)}, or "
        "raise the noise that you state.",
    )


def _one_of_two_solutions(
    instance: StaticInstance, estimates: np.ndarray, fits: list[np.ndarray], noise: np.ndarray
) -> FitWarning | None:
    """Warn of a distant solution that fits as well as the estimates do.

    This applies to nearly exact ranges only. With more noise, two answers can differ without being separate
    solutions.
    """
    if instance.problem != "ranges" or FAR * np.median(noise) > LEAST_SHIFT * instance.scale:
        return None
    estimates_cost = np.nansum(_costs(instance, estimates, noise, robust=False))
    equally_good = [
        fit for fit in fits if _costs(instance, fit, noise, robust=False).sum() < estimates_cost + NODE_EXCESS
    ]
    shifts = np.zeros(len(estimates))
    for fit in equally_good:
        shifts = np.maximum(shifts, _shifts(instance, estimates, fit))
    suspects = (shifts > LEAST_SHIFT * instance.scale) & np.isnan(instance.starts[:, 0])
    if not suspects.any():
        return None
    nodes = _worst_first(suspects, shifts)
    return FitWarning(
        nodes,
        f"A second solution fits the ranges as well, with {_names(instance, nodes)} up to {shifts[nodes[0]]:.3g} m "
        "from these estimates. Add a range, or give guesses.",
    )


def _shifts(instance: StaticInstance, estimates: np.ndarray, fit: np.ndarray) -> np.ndarray:
    """Return each node's distance in metres from the fit. Without anchors, the fit is first aligned to the
    estimates.
    """
    if not instance.layout.is_anchor.any():
        fit = laid_onto(np.where(instance.solvable[:, None], fit, np.nan), estimates)
    return np.nan_to_num(np.linalg.norm(estimates - fit, axis=1)) * instance.solvable


def _by_node(instance: StaticInstance, values: np.ndarray) -> np.ndarray:
    """Sum one value per measurement at both of the measurement's nodes."""
    return np.bincount(instance.ends.ravel(), np.repeat(values, 2), len(instance.layout.ids))


def _worst_first(selected: np.ndarray, badness: np.ndarray) -> np.ndarray:
    return np.argsort(-np.where(selected, badness, -np.inf), kind="stable")[: selected.sum()]


def _names(instance: StaticInstance, nodes: np.ndarray) -> str:
    return some([instance.layout.ids[node] for node in nodes])
