"""The centralized fits that data and answers are held against."""

from functools import lru_cache

import numpy as np

from netsim.errors import InputError
from protocols.global_fit import global_fits, laid_onto
from scenarios.world.instance import Instance
from scenarios.world.ranges import RangeInstance

MOST_NODES_TO_SOLVE = 3_000
# The most nodes → tries at unfolding, and random starts, which find what those miss in a small network alone.
TRIES = {20: (2, 50), 300: (3, 0), MOST_NODES_TO_SOLVE: (1, 0)}
_remembered: dict[bytes, list[np.ndarray]] = {}


@lru_cache(maxsize=2)  # a study's cells share an instance
def central_fits(instance: Instance) -> list[np.ndarray]:
    """The best first. That is the reference or, without a truth, what a search finds; none where it cannot be made."""
    if instance.has_truth:
        return [instance.reference]
    if not isinstance(instance, RangeInstance) or len(instance.layout.ids) > MOST_NODES_TO_SOLVE:
        return []
    try:
        data = instance.gathered()
    except InputError:  # with no anchors, the nodes that a fault left may make no frame
        return []
    key = b"".join(part.tobytes() for part in (data.positions, data.free, data.pairs, data.ranges))
    if key not in _remembered:  # every trial on measured ranges asks for the same
        tries = next(counts for most, counts in TRIES.items() if len(data.positions) <= most)
        fits = global_fits(data, *tries) if data.free.any() else [data.positions]
        _remembered.clear()
        _remembered[key] = [instance.fit_from(fits[0])] if (data.free != instance.free).any() else fits
    return _remembered[key]


def places_of(instance: Instance) -> np.ndarray:
    """Where each node stands: as known or, failing that, as fitted. NaN where neither."""
    known = instance.layout.positions
    if instance.layout.has_position.all() or not (fits := central_fits(instance)):
        return known
    if not instance.layout.is_anchor.any():  # the fit has a frame of its own
        return np.where(instance.solvable[:, None], laid_onto(fits[0], known), np.nan)
    return np.where((instance.solvable & ~instance.layout.has_position)[:, None], fits[0], known)
