"""Whether measured ranges agree with each other and with the anchors and, if not, what explains that."""

import math

import numpy as np
from scipy.special import chdtrc

from protocols.bounds import range_bounds
from protocols.descent import excesses
from protocols.least_squares import directions
from scenarios.diagnosis.hypotheses import Rival, Trial
from scenarios.inputs.headings import METRES
from scenarios.world.ranges import RangeInstance, range_information

CHANCE = 1.5e-3  # for each kind of explanation, that sound data is given it; links fail oftenest, and get more
USUAL_FIT = 0.06  # scatter, as a share of the median range, past which a fault grows likelier than bad luck
MATTERS, AT_LEAST = 3.0, 0.002  # how far it must move a node or a range: in standard deviations, and median ranges
POOR_FIT = 0.12  # and one that few working ranging systems have
ALIKE = 4.0  # in twice the log-likelihood


def _residuals(instance: RangeInstance, fit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Every pair that has a place, anchors' too, with its range and residual; and the noise that they imply."""
    judged = (instance.solvable | instance.layout.is_anchor)[instance.pairs].all(axis=1)
    pairs, ranges = instance.pairs[judged], instance.ranges[judged]
    residuals = ranges - directions(fit, pairs)[0]
    spare = len(pairs) - int(instance.free.sum())
    return pairs, ranges, residuals, float(np.sqrt(residuals @ residuals / max(1, spare)))


def misfits(instance: RangeInstance, fit: np.ndarray) -> tuple[list[str], list[int]]:
    """Sentences, and the nodes that they blame."""
    data = instance.everything()
    gauge = math.comb(int(data.free.any(axis=0).sum()) + 1, 2) * data.free[np.unique(data.pairs), 0].all()
    if (spare := len(data.ranges) - int(data.free.sum()) + gauge) < 1 or np.isnan(fit[data.pairs]).any():
        return [], []
    trial, stated = Trial(data, fit, instance.errors_model.unit or "m", spare), instance.stated_noise
    sigma = None if stated is None else float(np.sqrt(np.mean(stated**2)))
    rivals, scatter = trial.rivals(), math.sqrt(trial.cost / spare)
    if sigma is None:
        poor = scatter > POOR_FIT * instance.scale and (spare < 30 or scatter > 1.3 * POOR_FIT * instance.scale)
    else:
        poor = scatter > max(2 * sigma, AT_LEAST * instance.scale) and chdtrc(spare, trial.cost / sigma**2) < CHANCE
    # Where something is wrong in any case, it takes less to be its likeliest cause.
    level = 0.03 if poor else CHANCE * (1 + (scatter / (USUAL_FIT * instance.scale)) ** 2)
    supported = [each for each in rivals if trial.chance(each, sigma) < level * (5 if each.kind == "link" else 1)]
    supported.sort(key=lambda each: -trial.evidence(each, sigma))
    opening = f"The best fit leaves a large residual of {scatter:.2g} m"
    if not (supported and (poor or _matters(trial, supported[0]))):
        mend = "Look for a blocked path, a mistyped range or anchor, and a wrong unit, or raise ranging.sigma."
        worst = np.argsort(-np.abs(trial.residuals))[:3].tolist()
        return [
            f"{opening}, so the answer may be wrong. No one cause explains it. "
            f"{_read(instance, trial, worst, trial.fit)}. {mend}"
        ] * bool(poor), []
    best = supported[0]
    sentence = (
        f"{opening}, and {math.sqrt(best.cost / (spare - best.unknowns)):.2g} m if {_cause(instance, trial, best)}"
    )
    others = [
        _cause(instance, trial, each).partition(". ")[0]
        for each in supported[1:3]
        if trial.evidence(each, sigma) > trial.evidence(best, sigma) - ALIKE
        and not ({best.kind, each.kind} <= {"unit", "scale"} or {*best.about} < {*each.about})
    ]
    blamed = data.pairs[[*best.about]].ravel().tolist() if best.kind == "link" else []
    blamed = [node for node in blamed if data.free[node, 0]] if blamed else [*best.about]
    return [sentence + f" It fits nearly as well if {', or if '.join(others)}." * bool(others)], blamed


def _matters(trial: Trial, rival: Rival) -> bool:
    """With enough ranges, a flaw far smaller than the noise is certain, and of no interest."""
    noise, pairs = math.sqrt(rival.cost / (trial.spare - rival.unknowns)), trial.data.pairs
    changes = np.abs(excesses(rival.fit, pairs, trial.data.ranges) - trial.residuals).max()
    if rival.kind in ("offset", "scale"):  # real radios all have some
        changes = 0.75 * np.sqrt(np.mean((rival.data.ranges - trial.data.ranges) ** 2))
    moves = np.linalg.norm(rival.fit - trial.fit, axis=1)[np.unique(pairs)].max()
    return bool(max(changes, moves) > max(MATTERS * noise, AT_LEAST * np.median(rival.data.ranges)))


def _cause(instance: RangeInstance, trial: Trial, rival: Rival) -> str:
    """A clause, and then the mend."""
    names, amount = [instance.layout.ids[node] for node in rival.about if rival.kind != "link"], rival.amount
    if rival.kind == "link":
        which = "one range is" if len(rival.about) == 1 else f"{len(rival.about)} ranges are"
        return (
            f"{which} left out{f' ({_link(instance, trial, rival.about[0])})' * (len(rival.about) == 1)}. "
            f"{_read(instance, trial, [*rival.about], rival.fit)}. Look for a blocked path or a typing slip, and "
            "remove or measure it again."
        )
    if rival.kind == "anchor":
        typed, found = trial.fit[rival.about[0]], rival.fit[rival.about[0]]
        return (
            f"the anchor {names[0]} stands {math.dist(typed, found):.2g} m from where it is given. Its ranges put it "
            f"at ({', '.join(f'{value:.2f}' for value in found)}): check its coordinates."
        )
    if rival.kind == "swap":
        return f"the anchors {names[0]} and {names[1]} are swapped. Check their ids."
    if rival.kind == "offset":
        given = instance.errors_model.offset
        value = "" if given == "fit" else f' Set ranging.offset = {round(given + amount, 3):g}, or "fit".'
        return (
            f"every range has an offset, and is {abs(amount):.4g} m too {'long' if amount > 0 else 'short'}. An "
            f"antenna's delay does that.{value}"
        )
    mends = [
        f'If they are in {unit}, set ranging.unit = "{unit}".'
        for unit, size in METRES.items()
        if math.isclose(size, amount * METRES[trial.unit])
    ]
    mends += [
        f"If the coordinates are in {unit}, head them as in 'x ({unit})'."
        for unit, size in METRES.items()
        if math.isclose(size * amount, 1)
    ]
    return f"the ranges are multiplied by {amount:.4g}, to fit the anchors' spacing. " + (
        " ".join(mends) or "Check the units of both files, the signal's speed, and whether these are round trips."
    )


def _link(instance: RangeInstance, trial: Trial, link: int) -> str:
    return "–".join(instance.layout.ids[node] for node in trial.data.pairs[link])


def _read(instance: RangeInstance, trial: Trial, links: list[int], fit: np.ndarray) -> str:
    ranges, lengths = trial.data.ranges, directions(fit, trial.data.pairs)[0]
    return "Suspect: " + "; ".join(
        f"{_link(instance, trial, k)} reads {ranges[k]:.3g} m where the fit has {lengths[k]:.3g} m" for k in links[:4]
    )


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
