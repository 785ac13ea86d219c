"""Checks whether measured ranges agree with each other and with the anchors and, if not, says what explains that."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from protocols.bounds import range_bounds
from protocols.central import RangeData
from protocols.descent import excesses
from protocols.least_squares import directions
from scenarios.diagnosis.hypotheses import Hypothesis, HypothesisSearch
from scenarios.diagnosis.significance import FALSE_ALARM_RATE, POOR_FIT_LEVEL
from scenarios.inputs.headings import METRES
from scenarios.world.ranges import RangeInstance, range_information

LINK_ALLOWANCE = 5  # links fail most often, so their false alarm rate may be this many times higher
USUAL_SCATTER = 0.06  # of the median range; above it, a fault becomes more likely than bad luck
POOR_SCATTER = 0.12  # of the median range; few working ranging systems have this much
# A fault matters if it moves a node or a range by more than both of these.
LEAST_EFFECT_SIGMAS = 3.0  # standard deviations
LEAST_EFFECT_SHARE = 0.002  # of the median range


class Inconsistency(NamedTuple):
    """A warning that the ranges disagree, and the addresses of the nodes that it blames."""

    warning: str
    blamed: list[int]


class _Explanation(NamedTuple):
    condition: str  # a clause that completes "The ranges fit well if ..."
    advice: str  # full sentences


def find_inconsistency(instance: RangeInstance, fit: np.ndarray) -> Inconsistency | None:
    """Look for a fault in measured ranges, such as a wrong unit or a misplaced anchor.

    Args:
        instance: The problem, with its measured ranges.
        fit: The positions of a centralized least-squares fit, in metres.

    Returns:
        What is wrong, or None if the ranges agree or are too few to be checked.
    """
    data = instance.everything()
    redundancy = _redundancy(data)
    if redundancy < 1 or np.isnan(fit[data.pairs]).any():
        return None
    search = HypothesisSearch(data, fit, instance.errors_model.unit or "m", redundancy)
    stated_noise = instance.stated_noise
    sigma = None if stated_noise is None else float(np.sqrt(np.mean(stated_noise**2)))
    hypotheses = search.hypotheses()
    scatter = math.sqrt(search.cost / redundancy)
    is_poor = _is_poor_fit(search, sigma, instance.scale)

    significance = FALSE_ALARM_RATE * (1 + (scatter / (USUAL_SCATTER * instance.scale)) ** 2)
    if is_poor:
        significance = POOR_FIT_LEVEL
    supported = []
    for hypothesis in hypotheses:
        allowance = LINK_ALLOWANCE if hypothesis.kind == "link" else 1
        if search.p_value(hypothesis, sigma) < significance * allowance:
            supported.append(hypothesis)
    supported = search.best_first(supported, sigma)

    opening = f"The best fit leaves a large residual of {scatter:.2g} m"
    if supported and (is_poor or _matters(search, supported[0])):
        causes = _likely_causes(instance, search, supported, sigma)
        return Inconsistency(f"{opening}. {causes}", _blamed_nodes(data, supported[0]))
    if not is_poor:
        return None
    worst_links = np.argsort(-np.abs(search.residuals))[:3].tolist()
    warning = (
        f"{opening}, so the answer may be wrong. No one cause explains it. "
        f"{_describe_ranges(instance, data, worst_links, search.fit)} "
        "Look for a blocked path, a mistyped range or anchor, and a wrong unit, or raise ranging.sigma."
    )
    return Inconsistency(warning, blamed=[])


def _redundancy(data: RangeData) -> int:
    """Return the number of ranges minus the number of unknowns that ranges can determine."""
    redundancy = len(data.ranges) - int(data.free.sum())
    no_node_is_fixed = data.free[np.unique(data.pairs), 0].all()
    if no_node_is_fixed:  # ranges say nothing about a shift or a rotation of the whole network
        dimensions = int(data.free.any(axis=0).sum())
        redundancy += math.comb(dimensions + 1, 2)
    return redundancy


def _is_poor_fit(search: HypothesisSearch, sigma: float | None, median_range: float) -> bool:
    """Tell whether the residuals exceed the stated noise or, without one, what working systems have."""
    scatter = math.sqrt(search.cost / search.redundancy)
    if sigma is None:
        margin = 1.0 if search.redundancy < 30 else 1.3
        return scatter > margin * POOR_SCATTER * median_range
    is_large = scatter > max(2 * sigma, LEAST_EFFECT_SHARE * median_range)
    return is_large and chdtrc(search.redundancy, search.cost / sigma**2) < FALSE_ALARM_RATE


def _scatter_under(search: HypothesisSearch, hypothesis: Hypothesis) -> float:
    """Return the standard deviation of a range, in metres, that remains when the fault is corrected."""
    return math.sqrt(hypothesis.cost / (search.redundancy - hypothesis.extra_unknowns))


def _matters(search: HypothesisSearch, hypothesis: Hypothesis) -> bool:
    """Tell whether a fault is worth a warning. With enough ranges, even one far below the noise is detected."""
    data = search.data
    if hypothesis.kind in ("offset", "scale"):  # these are discounted, because all real radios have some
        range_change = 0.75 * np.sqrt(np.mean((hypothesis.data.ranges - data.ranges) ** 2))
    else:
        range_change = np.abs(excesses(hypothesis.fit, data.pairs, data.ranges) - search.residuals).max()
    moves = np.linalg.norm(hypothesis.fit - search.fit, axis=1)
    largest_move = moves[np.unique(data.pairs)].max()
    threshold = max(
        LEAST_EFFECT_SIGMAS * _scatter_under(search, hypothesis),
        LEAST_EFFECT_SHARE * np.median(hypothesis.data.ranges),
    )
    return bool(max(range_change, largest_move) > threshold)


def _blamed_nodes(data: RangeData, hypothesis: Hypothesis) -> list[int]:
    """Return the suspect anchors, or the non-anchors at the ends of the suspect links."""
    if hypothesis.kind != "link":
        return list(hypothesis.suspects)
    ends = data.pairs[list(hypothesis.suspects)].ravel().tolist()
    return [node for node in ends if data.free[node, 0]]


def _likely_causes(
    instance: RangeInstance, search: HypothesisSearch, best_first: list[Hypothesis], sigma: float | None
) -> str:
    """Describe the best hypothesis, and up to two others that are nearly as good."""
    best = best_first[0]
    explanation = _explain(instance, search, best)
    text = f"It falls to {_scatter_under(search, best):.2g} m if {explanation.condition}. {explanation.advice}"
    other_conditions = []
    for other in best_first[1:3]:
        nearly_as_good = search.is_nearly_as_good(other, best, sigma)
        both_rescale = {best.kind, other.kind} <= {"unit", "scale"}
        includes_best = set(best.suspects) < set(other.suspects)
        if nearly_as_good and not both_rescale and not includes_best:
            other_conditions.append(_explain(instance, search, other).condition)
    if other_conditions:
        text += f" The ranges fit nearly as well if {', or if '.join(other_conditions)}."
    return text


def _explain(instance: RangeInstance, search: HypothesisSearch, hypothesis: Hypothesis) -> _Explanation:
    if hypothesis.kind == "link":
        return _explain_links(instance, search.data, hypothesis)
    if hypothesis.kind == "offset":
        return _explain_offset(instance, hypothesis.amount)
    if hypothesis.kind in ("unit", "scale"):
        return _explain_scale(search.unit, hypothesis.amount)
    names = [instance.layout.ids[node] for node in hypothesis.suspects]
    if hypothesis.kind == "swap":
        return _Explanation(f"the anchors {names[0]} and {names[1]} are swapped", "Check their ids.")
    anchor = hypothesis.suspects[0]
    distance = math.dist(search.fit[anchor], hypothesis.fit[anchor])
    coordinates = ", ".join(f"{value:.2f}" for value in hypothesis.fit[anchor])
    return _Explanation(
        f"the anchor {names[0]} stands {distance:.2g} m from its stated position",
        f"Its ranges put it at ({coordinates}), so check its coordinates.",
    )


def _explain_links(instance: RangeInstance, data: RangeData, hypothesis: Hypothesis) -> _Explanation:
    links = list(hypothesis.suspects)
    if len(links) == 1:
        condition = f"one range is left out ({_link_name(instance, data, links[0])})"
    else:
        condition = f"{len(links)} ranges are left out"
    return _Explanation(
        condition,
        f"{_describe_ranges(instance, data, links, hypothesis.fit)} "
        "Look for a blocked path or a typing error. Remove each wrong range, or measure it again.",
    )


def _explain_offset(instance: RangeInstance, offset: float) -> _Explanation:
    direction = "long" if offset > 0 else "short"
    advice = "An antenna delay has that effect."
    stated_offset = instance.errors_model.offset
    if stated_offset != "fit":
        advice += f' Set ranging.offset = {round(stated_offset + offset, 3):g}, or "fit".'
    return _Explanation(f"every range has an offset, and is {abs(offset):.4g} m too {direction}", advice)


def _explain_scale(stated_unit: str, factor: float) -> _Explanation:
    fixes = []
    for unit, metres in METRES.items():
        if math.isclose(metres, factor * METRES[stated_unit]):
            fixes.append(f'If they are in {unit}, set ranging.unit = "{unit}".')
    for unit, metres in METRES.items():
        if math.isclose(metres * factor, 1):
            fixes.append(f"If the coordinates are in {unit}, say so in their column headings, as in 'x ({unit})'.")
    if not fixes:
        fixes.append("Check the units of both files, the signal's speed, and whether the ranges are round trips.")
    return _Explanation(f"the ranges are multiplied by {factor:.4g}, to fit the anchors' spacing", " ".join(fixes))


def _link_name(instance: RangeInstance, data: RangeData, link: int) -> str:
    return "–".join(instance.layout.ids[node] for node in data.pairs[link])


def _describe_ranges(instance: RangeInstance, data: RangeData, links: list[int], fit: np.ndarray) -> str:
    """Return a sentence that compares the first few of these ranges with the distances in the fit."""
    distances = directions(fit, data.pairs)[0]
    clauses = []
    for link in links[:4]:
        name = _link_name(instance, data, link)
        clauses.append(f"{name} measures {data.ranges[link]:.3g} m where the fit has {distances[link]:.3g} m")
    return f"The suspect range {'; '.join(clauses)}."


def bounds_at(instance: RangeInstance, fit: np.ndarray) -> np.ndarray:
    """Return each node's Cramér-Rao bound in metres, taken at the fitted positions instead of the true ones.

    The noise is the stated one, or else it is estimated from the residuals. The bounds are NaN if there are no
    anchors, or if no noise is stated and no range is redundant, because the residuals then say nothing.
    """
    no_bounds = np.full(len(fit), np.nan)
    if not instance.layout.is_anchor.any():
        return no_bounds
    has_position = instance.solvable | instance.layout.is_anchor
    usable = has_position[instance.pairs].all(axis=1)  # this includes the ranges between anchors
    pairs = instance.pairs[usable]
    distances = directions(fit, pairs)[0]

    model = instance.errors_model
    sigma = model.sigma or 0.0
    if model.sigma is None and not model.proportional and instance.sigmas is None:
        redundancy = len(pairs) - int(instance.free.sum())
        if redundancy < 1:
            return no_bounds
        residuals = instance.ranges[usable] - distances
        sigma = float(np.sqrt(residuals @ residuals / redundancy))
    model = model.model_copy(update={"sigma": sigma})
    information = range_information(model, distances, None, instance.useful_sigmas)
    return np.where(instance.solvable, range_bounds(fit, instance.free, pairs, information), np.nan)
