"""Whether measured ranges agree with each other and with the anchors."""

from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import dijkstra

from protocols.bounds import range_bounds
from protocols.least_squares import directions, fit_ranges
from scenarios.inputs.tables import METRES
from scenarios.world.instance import NORMAL_MEDIAN
from scenarios.world.ranges import RangeInstance, range_information

MOST_SWAP_WORK = 50_000  # anchors² × ranges
DOUBTFUL_FIT = 0.03
POOR_FIT = 0.15  # scatter, as a share of the median range, that no working ranging system has
OUTLIER_SCATTERS, OUTLIER_SHARE = 8, 0.25  # a suspect link is this far out in both ways


def _residuals(instance: RangeInstance, fit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Every pair that has a place, anchors' too, with its range and residual; and the noise that they imply."""
    judged = (instance.solvable | instance.layout.is_anchor)[instance.pairs].all(axis=1)
    pairs, ranges = instance.pairs[judged], instance.ranges[judged]
    residuals = ranges - directions(fit, pairs)[0]
    spare = len(pairs) - int(instance.free.sum())
    return pairs, ranges, residuals, float(np.sqrt(residuals @ residuals / max(1, spare)))


def misfits(instance: RangeInstance, fit: np.ndarray) -> list[str]:
    pairs, ranges, residuals, scatter = _residuals(instance, fit)
    stated = float(np.hypot(instance.stated_sigma, instance.errors_model.proportional * instance.scale))
    poor = scatter > max(POOR_FIT * instance.scale, 1.3 * stated) or 0 < 3 * stated < scatter
    stretch = _path_over_spacing(instance)
    if not 0.6 < stretch < 2.5:
        return [_unit_warning(instance, stretch)]
    swap = _better_swap(instance, fit, scatter) if scatter > DOUBTFUL_FIT * instance.scale else None
    poor = poor or swap is not None
    sizes = np.abs(residuals)
    far_out = sizes > OUTLIER_SCATTERS * max(
        np.median(np.abs(residuals - np.median(residuals))) / NORMAL_MEDIAN, stated / 2
    )
    far_out &= sizes > OUTLIER_SHARE * np.maximum(ranges - residuals, instance.scale)
    if not (poor or far_out.any()):
        return []
    suspects = [k for k in np.argsort(-sizes) if (sizes[k] > 0.7 * sizes.max() if poor else far_out[k])]
    ids = instance.layout.ids
    named = "; ".join(
        f"{ids[pairs[k, 0]]}–{ids[pairs[k, 1]]} reads {ranges[k]:.3g} m "
        f"where the fit has {ranges[k] - residuals[k]:.3g} m"
        for k in suspects[:4]
    )
    mend = "Look for a blocked path, a mistyped range, and anchors whose ids or coordinates are swapped."
    if swap:
        mend = f"It fits far better with two anchors swapped, such as {ids[swap[0]]} and {ids[swap[1]]}: check the ids."
    return [f"The best fit leaves a large residual, so the answer may be wrong. Suspect: {named}. {mend}"]


def _better_swap(instance: RangeInstance, fit: np.ndarray, scatter: float) -> tuple[int, int] | None:
    """Swapped ids can leave no more residual than noise would, but swapping them back removes it."""
    anchors = np.flatnonzero(instance.layout.is_anchor).tolist()
    count = int(instance.useful.sum())
    if len(anchors) ** 2 * max(count, 200) > MOST_SWAP_WORK or count < instance.free.sum() + 2:
        return None
    scatters = {}
    for first, second in combinations(anchors, 2):
        start = fit.copy()
        start[[first, second]] = fit[[second, first]]
        swapped = fit_ranges(start, instance.free, instance.ends, instance.ranges[instance.useful], quick=True)
        scatters[first, second] = _residuals(instance, swapped)[3]
    best = min(scatters, key=scatters.__getitem__, default=None)
    return best if best and scatters[best] < scatter / 4 else None


def bounds_at(instance: RangeInstance, fit: np.ndarray) -> np.ndarray:
    """With the stated noise, or else that of the residuals. Where no range is spare, those say nothing."""
    pairs, _, _, scatter = _residuals(instance, fit)
    model = instance.errors_model
    unstated = model.sigma is None and not model.proportional and instance.sigmas is None
    if unstated and len(pairs) > instance.free.sum():
        model, unstated = model.model_copy(update={"sigma": scatter}), False
    if unstated or not instance.layout.is_anchor.any():
        return np.full(len(fit), np.nan)
    distances = directions(fit, pairs)[0]
    model = model.model_copy(update={"sigma": model.sigma or 0.0})
    information = range_information(model, distances, None, instance.useful_sigmas)
    return np.where(instance.solvable, range_bounds(fit, instance.free, pairs, information), np.nan)


def _path_over_spacing(instance: RangeInstance) -> float:
    """The shortest chain of ranges between two anchors, over their distance: a little above 1 if all is well."""
    anchors, topology = np.flatnonzero(instance.layout.is_anchor)[:30], instance.topology
    if len(anchors) < 2:
        return 1.0
    paths = dijkstra(topology.matrix(instance.ranges[topology.pair] + 1e-300), indices=anchors)[:, anchors]
    places = instance.layout.positions[anchors]
    spacings = np.linalg.norm(places[:, None] - places, axis=-1)
    usable = np.isfinite(paths) & (spacings > 0)
    return float(np.median(paths[usable] / spacings[usable])) if usable.any() else 1.0


def _unit_warning(instance: RangeInstance, stretch: float) -> str:
    metres = METRES[instance.errors_model.unit or "m"] * 1.2 / max(stretch, 1e-12)
    likely = min(METRES, key=lambda unit: abs(np.log(METRES[unit] / metres)))
    return (
        f"The ranges do not fit the anchors' spacing: between anchors they add up to {stretch:.4g} times the distance. "
        f'If they are in {likely}, set ranging.unit = "{likely}". '
        "Otherwise the coordinates are not in metres, or the nodes lie far outside the anchors."
    )
