"""Cooperative localization with no anchors, in a frame of the network's own."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, islice

import numpy as np

from netsim.errors import InputError
from nodes import Briefing
from protocols.central import RangeData
from protocols.mds_map import laid_onto
from scenarios.world.datum import onto_datum
from scenarios.world.ranges import RangeInstance

HUBS, CANDIDATES = 20, 2_000  # how far the search for a frame goes


@dataclass(frozen=True)
class Simplex:
    nodes: np.ndarray
    corners: np.ndarray
    squared_volume: float


@dataclass(eq=False)
class RelativeInstance(RangeInstance):
    """Three nodes that range to each other (four in 3-D) take coordinates from those ranges, and act as anchors."""

    @cached_property
    def solvable(self) -> np.ndarray:
        parts = self.topology.parts()
        datum = self.layout.datum
        weights = None if datum is None else (~np.isnan(datum)).sum(axis=1)
        return (parts == np.bincount(parts, weights).argmax()) & (self.topology.degree > 0)

    @cached_property
    def fixed(self) -> np.ndarray:
        """The coordinates of the nodes that define the frame, and NaN for the rest."""
        topology, size = self.topology, self.layout.dimensions - self.known_heights
        hubs = np.argsort(-topology.degree * self.solvable, kind="stable")[:HUBS]
        best, largest = np.full(self.layout.positions.shape, np.nan), -1.0
        for hub in hubs[self.solvable[hubs]]:
            peers = topology.peer[topology.of(hub)]
            furthest = peers[np.argsort(-self.ranges[topology.pair[topology.of(hub)]], kind="stable")]
            groups = np.array([(hub, *others) for others in islice(combinations(furthest, size), CANDIDATES)], int)
            found = self._roomiest(groups.reshape(-1, size + 1))
            if found and found.squared_volume > largest:
                best[:], largest = np.nan, found.squared_volume
                best[found.nodes, :size] = found.corners
        if largest < 0 and self.solvable.any():
            raise InputError(
                f"network: has no anchors, and no {size + 1} nodes that all range to each other to make a frame of. "
                "Mark some nodes as anchors, or add ranges."
            )
        best[:, :size] = laid_onto(best[:, :size], self.starts[:, :size])  # so that guesses keep their meaning
        if self.heights is not None:
            best[:, 2] = np.where(np.isnan(best[:, 0]), np.nan, self.heights)
        return best

    def _roomiest(self, groups: np.ndarray) -> Simplex | None:
        """Of the groups that are fully ranged, if any is."""
        links = self.topology.find(groups[:, :, None], groups[:, None, :])
        apart = ~np.eye(groups.shape[1], dtype=bool)
        whole = (links[:, apart] >= 0).all(axis=1)
        if not whole.any():
            return None
        groups, squares = groups[whole], self.ranges[self.topology.pair[links[whole]]] ** 2 * apart
        if self.heights is not None:
            squares = np.maximum(
                squares - (self.heights[groups][:, :, None] - self.heights[groups][:, None, :]) ** 2, 0
            )
        values, vectors = np.linalg.eigh((squares[:, :1, 1:] + squares[:, 1:, :1] - squares[:, 1:, 1:]) / 2)
        values = np.maximum(values, 0)
        best = values.prod(axis=1).argmax()
        edges = np.linalg.qr((vectors[best] * np.sqrt(values[best])).T)[1].T  # the first edge along x, and so on
        edges *= np.where(edges.diagonal() < 0, -1, 1)
        return Simplex(groups[best], np.vstack([np.zeros(len(edges)), edges]), float(values[best].prod()))

    def in_users_frame(self, estimates: np.ndarray) -> np.ndarray:
        if self.layout.datum is None:
            return estimates
        size, found = self.layout.dimensions - self.known_heights, estimates.copy()
        last = np.where(self.solvable[:, None], estimates.reshape(-1, *self.goal.shape)[-1, :, :size], np.nan)
        found[..., :size] = onto_datum(last, self.layout.datum[:, :size], self.starts[:, :size])(found[..., :size])
        return found

    def frame_note(self) -> str:
        layout, size = self.layout, self.layout.dimensions - self.known_heights
        if layout.datum is None:
            return (
                "There are no anchors, so positions are in a relative frame, set by "
                f"{layout.names(~np.isnan(self.fixed[:, 0]))}. "
                "They may be shifted, turned or mirrored, and errors are taken after a rigid alignment."
            )
        known = ~np.isnan(layout.datum[:, :size])
        names = layout.names(known.any(axis=1))
        if known.sum() < size * (size + 1) / 2:
            return (
                f"The shape is found, but it can turn about {names}, or be mirrored. To fix the frame, give one "
                "coordinate of another node, or more anchors. Errors are taken after a rigid alignment."
            )
        return (
            "The nodes find their shape in a relative frame, which is then laid onto the known coordinates of "
            f"{names}. "
            "Of mirror images, the one nearest any guesses is taken, or else the one on the positive side."
        )

    def truth_beside(self, estimates: np.ndarray) -> np.ndarray:
        stack = estimates.reshape(-1, *self.goal.shape)
        return np.reshape(
            [laid_onto(self.goal, np.where(self.scored[:, None], one, np.nan)) for one in stack], estimates.shape
        )

    def briefing(self, node: int, seed: int) -> Briefing:
        told = super().briefing(node, seed)
        if np.isnan(self.fixed[node, 0]):
            return told
        return replace(told, is_anchor=True, position=self.fixed[node].copy(), start=None)

    def gathered(self) -> RangeData:
        data, framing = super().gathered(), ~np.isnan(self.fixed)
        return replace(data, positions=np.where(framing, self.fixed, data.positions), free=data.free & ~framing)

    def _bounds(self) -> np.ndarray:
        return np.full(len(self.layout.ids), np.nan)  # the whole may turn and shift, so no node has one of its own
