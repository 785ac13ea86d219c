"""Whether a run's estimates fit the measurements as well as they could. It needs no truth."""

from dataclasses import dataclass

import numpy as np

from netsim.errors import some
from protocols.least_squares import capped
from protocols.mds_map import laid_onto
from scenarios.diagnosis.fits import central_fits, searched
from scenarios.world.static import OUTLYING, StaticInstance

NODE_EXCESS = 16.0  # in variances, over one node's measurements: four standard deviations on one of them
LEAST_SHIFT = 0.02  # of a typical range. An estimate this near the fit is not worth a warning, however exact the data.
NOISE_EXCEEDED = 2.0  # times the stated noise
FAR = 5.0  # times a node's bound


@dataclass(frozen=True)
class Doubt:
    nodes: np.ndarray  # the worst first
    sentence: str
    beaten: bool = False  # by a centralized fit


def doubt_about(instance: StaticInstance, estimates: np.ndarray) -> Doubt | None:
    if instance.misfit(estimates) is None:
        return None
    fits = central_fits(instance)
    if not fits and not np.isnan(instance.residuals(estimates)).any():
        fits = [instance.fit_from(estimates)] if instance.problem != "ranges" else []
    noise = instance.stated_noise
    if fits:
        noise = _noise_of(instance, fits[0]) if noise is None else noise
        if doubt := _worse_than_a_fit(instance, estimates, _best_near(instance, estimates, fits[0], noise), noise):
            return doubt
    if instance.stated_noise is not None and (doubt := _worse_than_the_noise(instance, estimates)):
        return doubt
    return None if noise is None else _one_of_two_solutions(instance, estimates, fits, noise)


def _noise_of(instance: StaticInstance, fit: np.ndarray) -> np.ndarray:
    residuals = instance.residuals(fit)
    unknowns = instance.free[0].sum() if instance.problem == "source" else instance.free.sum()
    scatter = np.sqrt(residuals @ residuals / max(1, len(residuals) - unknowns))
    return np.full(len(residuals), max(scatter, instance.least_noise))


def _costs(instance: StaticInstance, places: np.ndarray, noise: np.ndarray, robust: bool) -> np.ndarray:
    """Of each measurement, in variances. A protocol is not blamed for passing over an outlier."""
    residuals = instance.residuals(places) / noise
    return (capped(residuals, np.full(len(noise), OUTLYING))[0] if robust else residuals) ** 2


def _best_near(instance: StaticInstance, estimates: np.ndarray, best: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Estimates at a mirror image of the best fit are short of that image by rounding alone, and are held against
    it."""
    residuals = instance.residuals(estimates)
    exact = instance.problem == "ranges" and np.abs(residuals).max() < LEAST_SHIFT * instance.scale / 10
    if not exact or _shifts(instance, estimates, best).max() < LEAST_SHIFT * instance.scale:
        return best
    nearest = instance.fit_from(estimates)
    excess = _costs(instance, nearest, noise, robust=False) - _costs(instance, best, noise, robust=False)
    return nearest if excess.sum() < NODE_EXCESS else best


def _worse_than_a_fit(
    instance: StaticInstance, estimates: np.ndarray, fit: np.ndarray, noise: np.ndarray
) -> Doubt | None:
    robust = instance.has_outliers
    if robust and instance.has_truth and fit is instance.reference and instance.stated_noise is not None:
        fit = instance.robust_reference
    elif robust and not instance.has_truth and (found := searched(instance)):
        fit = min(fit, found.best, key=lambda each: _costs(instance, each, noise, robust).sum())
    excess = np.nan_to_num(_costs(instance, estimates, noise, robust) - _costs(instance, fit, noise, robust))
    own = _by_node(instance, excess)
    if instance.problem == "source":  # all the sensors estimate one point
        own[:] = excess.sum()
    shifts = _shifts(instance, estimates, fit)
    noise_allows = np.nan_to_num(instance.bounds, posinf=0.0) if instance.unit != "m" else np.median(noise)
    least = np.maximum(LEAST_SHIFT * instance.scale, OUTLYING * noise_allows)
    # Even the truth fits worse than the best fit does, by a variance for each unknown.
    unknowns = instance.free[instance.solvable].sum()
    all_worse = excess.sum() > unknowns + 4 * np.sqrt(2 * unknowns)
    suspects = (shifts > least) & ((own > NODE_EXCESS) | all_worse)
    if not suspects.any() or excess.sum() < NODE_EXCESS / 2:
        return None
    nodes = _worst_first(suspects, shifts)
    ours = instance.residuals(estimates)
    theirs = np.where(np.isnan(ours), np.nan, instance.residuals(fit))
    # Outliers swamp the misfit of both, and then the typical residual shows the difference.
    swamped = np.nanmean(ours**2) < 1.2 * np.nanmean(theirs**2)
    sizes = [np.nanmedian(np.abs(each)) if swamped else np.sqrt(np.nanmean(each**2)) for each in (ours, theirs)]
    figures = f"{'median residual' if swamped else 'misfit'} {sizes[0]:.3g} against {sizes[1]:.3g} {instance.unit}"
    return Doubt(
        nodes,
        f"The estimates fit the measurements clearly worse than a centralized fit does ({figures}), and are up to "
        f"{shifts[nodes[0]]:.3g} m from it. Do not trust {_names(instance, nodes)}.",
        beaten=True,
    )


def _worse_than_the_noise(instance: StaticInstance, estimates: np.ndarray) -> Doubt | None:
    """Where no fit does better. Simulated data always has one, so this is for measured data."""
    noise = instance.stated_noise
    assert noise is not None
    if instance.simulated:
        return None
    least = max(instance.least_noise, 0.0 if instance.unit != "m" else LEAST_SHIFT * instance.scale / 10)
    costs = _costs(instance, estimates, np.maximum(noise, least), robust=False)
    if np.nansum(costs) < NOISE_EXCEEDED**2 * np.isfinite(costs).sum() + NODE_EXCESS:
        return None
    means = _by_node(instance, np.nan_to_num(costs)) / np.maximum(_by_node(instance, np.isfinite(costs)), 1)
    nodes = _worst_first(instance.solvable & (means >= min(NOISE_EXCEEDED**2, means[instance.solvable].max())), means)
    return Doubt(
        nodes,
        f"The estimates fit the measurements clearly worse than the stated noise allows (misfit "
        f"{instance.misfit(estimates):.3g} {instance.unit}). Do not trust {_names(instance, nodes)}, or "
        "raise the noise that you state.",
    )


def _one_of_two_solutions(
    instance: StaticInstance, estimates: np.ndarray, fits: list[np.ndarray], noise: np.ndarray
) -> Doubt | None:
    """For nearly exact ranges only: with more noise, two answers differ without either being a solution of its own."""
    if instance.problem != "ranges" or FAR * np.median(noise) > LEAST_SHIFT * instance.scale:
        return None
    own = np.nansum(_costs(instance, estimates, noise, robust=False))
    rivals = [fit for fit in fits if _costs(instance, fit, noise, robust=False).sum() < own + NODE_EXCESS]
    shifts = np.max([np.zeros(len(estimates)), *(_shifts(instance, estimates, fit) for fit in rivals)], axis=0)
    suspects = (shifts > LEAST_SHIFT * instance.scale) & np.isnan(instance.starts[:, 0])
    if not suspects.any():
        return None
    nodes = _worst_first(suspects, shifts)
    return Doubt(
        nodes,
        f"A second solution fits the ranges as well, with {_names(instance, nodes)} up to {shifts[nodes[0]]:.3g} m "
        "from these estimates. Add a range, or give guesses.",
    )


def _shifts(instance: StaticInstance, estimates: np.ndarray, fit: np.ndarray) -> np.ndarray:
    if not instance.layout.is_anchor.any():
        fit = laid_onto(np.where(instance.solvable[:, None], fit, np.nan), estimates)
    return np.nan_to_num(np.linalg.norm(estimates - fit, axis=1)) * instance.solvable


def _by_node(instance: StaticInstance, values: np.ndarray) -> np.ndarray:
    return np.bincount(instance.ends.ravel(), np.repeat(values, 2), len(instance.layout.ids))


def _worst_first(chosen: np.ndarray, badness: np.ndarray) -> np.ndarray:
    return np.argsort(-np.where(chosen, badness, -np.inf), kind="stable")[: chosen.sum()]


def _names(instance: StaticInstance, nodes: np.ndarray) -> str:
    return some([instance.layout.ids[node] for node in nodes])
