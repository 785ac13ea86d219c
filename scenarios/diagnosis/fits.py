"""The centralized fits with which the data and a run's estimates are compared."""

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
class SearchResult:
    """The positions, in metres, that a centralized search finds without the truth."""

    minima: list[np.ndarray]  # the local minima of plain least squares, the best first
    best: np.ndarray  # the answer of `central-fit`, which discounts NLOS ranges


_last_search: dict[bytes, SearchResult] = {}


@lru_cache(maxsize=2)  # a study's configurations share an instance
def central_fits(instance: StaticInstance) -> list[np.ndarray]:
    """Return centralized least-squares fits, the best first.

    With true positions, the only fit is the centralized reference. Without them, the fits are the minima that a
    search finds. The list is empty if no search can be made.
    """
    if instance.has_truth:
        return [instance.reference]
    search = search_centrally(instance)
    return search.minima if search else []


def search_centrally(instance: StaticInstance) -> SearchResult | None:
    """Search for the best fit without using the truth. Return None for a problem that is too large or not of ranges."""
    if not isinstance(instance, RangeInstance) or len(instance.layout.ids) > MOST_NODES_TO_SOLVE:
        return None
    try:
        data = instance.gathered()
    except InputError:  # with no anchors, the nodes that a fault left may define no coordinate frame
        return None
    if not data.free.any():
        return SearchResult([data.positions], data.positions)
    key = b"".join(np.asarray(part).tobytes() for part in vars(data).values())
    if key not in _last_search:  # every trial on measured ranges asks for the same search
        search = Search(data)
        raw_minima = search.minima()
        minima = [search.outward(minimum) for minimum in raw_minima]
        best = search.outward(search.robust(raw_minima[0]))
        if (data.free != instance.free).any():  # the nodes that define the coordinate frame may move too
            minima = [instance.fit_from(minima[0])]
        _last_search.clear()
        _last_search[key] = SearchResult(minima, best)
    return _last_search[key]


def places_of(instance: Instance) -> np.ndarray:
    """Return each node's position in metres: the known one, or else the fitted one, or else NaN."""
    layout = instance.layout
    if layout.has_position.all():
        return layout.positions
    fits = central_fits(instance)
    if not fits:
        return layout.positions
    if not layout.is_anchor.any():  # the fit has a coordinate frame of its own
        return np.where(instance.solvable[:, None], laid_onto(fits[0], layout.positions), np.nan)
    use_fit = instance.solvable & ~layout.has_position
    return np.where(use_fit[:, None], fits[0], layout.positions)
