"""The centralized fits that data and answers are held against."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from netsim.errors import InputError
from protocols.central_fit import Search
from protocols.mds_map import laid_onto
from scenarios.world.instance import Instance
from scenarios.world.ranges import RangeInstance
from scenarios.world.static import StaticInstance

MOST_NODES_TO_SOLVE = 12_000


@dataclass(frozen=True)
class Found:
    minima: list[np.ndarray]  # of plain least squares, the best first
    best: np.ndarray  # that of `central-fit`, which discounts NLOS


_remembered: dict[bytes, Found] = {}


@lru_cache(maxsize=2)  # a study's cells share an instance
def central_fits(instance: StaticInstance) -> list[np.ndarray]:
    """The best first. That is the reference or, without a truth, what a search finds; none where it cannot be made."""
    if instance.has_truth:
        return [instance.reference]
    return found.minima if (found := searched(instance)) else []


def searched(instance: StaticInstance) -> Found | None:
    """With no use of the truth."""
    if not isinstance(instance, RangeInstance) or len(instance.layout.ids) > MOST_NODES_TO_SOLVE:
        return None
    try:
        data = instance.gathered()
    except InputError:  # with no anchors, the nodes that a fault left may make no frame
        return None
    if not data.free.any():
        return Found([data.positions], data.positions)
    key = b"".join(np.asarray(part).tobytes() for part in vars(data).values())
    if key not in _remembered:  # every trial on measured ranges asks for the same
        search = Search(data)
        minima = search.minima()
        found = Found([search.outward(x) for x in minima], search.outward(search.robust(minima[0])))
        if (data.free != instance.free).any():  # the nodes that make a frame may move too
            found = Found([instance.fit_from(found.minima[0])], found.best)
        _remembered.clear()
        _remembered[key] = found
    return _remembered[key]


def places_of(instance: Instance) -> np.ndarray:
    """Where each node stands: as known or, failing that, as fitted. NaN where neither."""
    known = instance.layout.positions
    if instance.layout.has_position.all() or not (fits := central_fits(instance)):
        return known
    if not instance.layout.is_anchor.any():  # the fit has a frame of its own
        return np.where(instance.solvable[:, None], laid_onto(fits[0], known), np.nan)
    return np.where((instance.solvable & ~instance.layout.has_position)[:, None], fits[0], known)
