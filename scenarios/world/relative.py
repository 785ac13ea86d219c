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

# The search for the nodes that define the frame tries this many well-connected nodes, and this many groups for each.
HUBS = 20
CANDIDATES = 2_000


@dataclass(frozen=True)
class Simplex:
    """A triangle (in 3-D, a tetrahedron) of nodes that all have ranges to each other."""

    nodes: np.ndarray  # their addresses
    corners: np.ndarray  # their coordinates in metres, computed from those ranges
    squared_volume: float  # up to a constant factor


@dataclass(eq=False)
class RelativeInstance(RangeInstance):
    """A network without anchors.

    Three nodes that range to each other (four in 3-D) take coordinates from those ranges, and act as anchors.
    """

    @cached_property
    def solvable(self) -> np.ndarray:
        """The connected component with the most known coordinates or, without a datum, the most nodes."""
        components = self.topology.parts()
        datum = self.layout.datum
        weights = None if datum is None else (~np.isnan(datum)).sum(axis=1)
        return (components == np.bincount(components, weights).argmax()) & (self.topology.degree > 0)

    @property
    def _free_dimensions(self) -> int:
        return self.layout.dimensions - self.known_heights

    @cached_property
    def fixed(self) -> np.ndarray:
        """The coordinates of the nodes that define the frame, and NaN for the others."""
        dimensions = self._free_dimensions
        fixed = np.full(self.layout.positions.shape, np.nan)
        simplex = self._frame_simplex()
        if simplex is not None:
            fixed[simplex.nodes, :dimensions] = simplex.corners
        elif self.solvable.any():
            raise InputError(
                f"network: has no anchors, and no {dimensions + 1} nodes that all range to each other to make a frame "
                "of. Mark some nodes as anchors, or add ranges."
            )
        # The frame is aligned with any initial guesses, so that they keep their meaning.
        fixed[:, :dimensions] = laid_onto(fixed[:, :dimensions], self.starts[:, :dimensions])
        if self.heights is not None:
            fixed[:, 2] = np.where(np.isnan(fixed[:, 0]), np.nan, self.heights)
        return fixed

    def _frame_simplex(self) -> Simplex | None:
        """Search around the best-connected nodes for the largest simplex."""
        topology = self.topology
        dimensions = self._free_dimensions
        hubs = np.argsort(-topology.degree * self.solvable, kind="stable")[:HUBS]
        best = None
        largest_volume = -1.0
        for hub in hubs[self.solvable[hubs]]:
            links = topology.of(hub)
            furthest_first = topology.peer[links][np.argsort(-self.ranges[topology.pair[links]], kind="stable")]
            partners = islice(combinations(furthest_first, dimensions), CANDIDATES)
            groups = np.array([(hub, *others) for others in partners], int)
            simplex = self._largest_simplex(groups.reshape(-1, dimensions + 1))
            if simplex and simplex.squared_volume > largest_volume:
                best = simplex
                largest_volume = simplex.squared_volume
        return best

    def _largest_simplex(self, groups: np.ndarray) -> Simplex | None:
        """Return the largest of the groups whose nodes all have ranges to each other, or None if there is none."""
        links = self.topology.find(groups[:, :, None], groups[:, None, :])
        off_diagonal = ~np.eye(groups.shape[1], dtype=bool)
        fully_ranged = (links[:, off_diagonal] >= 0).all(axis=1)
        if not fully_ranged.any():
            return None
        groups = groups[fully_ranged]
        squared_ranges = self.ranges[self.topology.pair[links[fully_ranged]]] ** 2 * off_diagonal
        if self.heights is not None:
            heights = self.heights[groups]
            squared_ranges = np.maximum(squared_ranges - (heights[:, :, None] - heights[:, None, :]) ** 2, 0)
        # The law of cosines gives the Gram matrix of the edges that leave each group's first node.
        gram = (squared_ranges[:, :1, 1:] + squared_ranges[:, 1:, :1] - squared_ranges[:, 1:, 1:]) / 2
        eigenvalues, eigenvectors = np.linalg.eigh(gram)
        eigenvalues = np.maximum(eigenvalues, 0)
        best = eigenvalues.prod(axis=1).argmax()
        edges = eigenvectors[best] * np.sqrt(eigenvalues[best])
        edges = np.linalg.qr(edges.T).R.T  # turns the first edge onto x, the second into the x-y plane, and so on
        edges *= np.where(edges.diagonal() < 0, -1, 1)
        corners = np.vstack([np.zeros(len(edges)), edges])
        return Simplex(groups[best], corners, float(eigenvalues[best].prod()))

    def in_users_frame(self, estimates: np.ndarray) -> np.ndarray:
        if self.layout.datum is None:
            return estimates
        axes = slice(self._free_dimensions)
        last_sample = estimates.reshape(-1, *self.goal.shape)[-1]
        points = np.where(self.solvable[:, None], last_sample[:, axes], np.nan)
        align = onto_datum(points, self.layout.datum[:, axes], self.starts[:, axes])
        aligned = estimates.copy()
        aligned[..., axes] = align(aligned[..., axes])
        return aligned

    def frame_note(self) -> str:
        """Return the sentences that tell the user in which coordinate frame the positions are."""
        layout = self.layout
        dimensions = self._free_dimensions
        if layout.datum is None:
            return (
                "There are no anchors, so positions are in a relative frame, set by "
                f"{layout.names(~np.isnan(self.fixed[:, 0]))}. "
                "They may be shifted, turned or mirrored, and errors are taken after a rigid alignment."
            )
        known = ~np.isnan(layout.datum[:, :dimensions])
        names = layout.names(known.any(axis=1))
        if known.sum() < dimensions * (dimensions + 1) / 2:
            return (
                f"The shape is found, but it can turn about {names}, or be mirrored. To fix the frame, give one "
                "coordinate of another node, or more anchors. Errors are taken after a rigid alignment."
            )
        return (
            "The nodes find their shape in a relative frame, which is then laid onto the known coordinates of "
            f"{names}. "
            "If two mirror images fit, the one nearer to any guesses is chosen, or else the one on the positive side."
        )

    def truth_beside(self, estimates: np.ndarray) -> np.ndarray:
        samples = estimates.reshape(-1, *self.goal.shape)
        aligned = [laid_onto(self.goal, np.where(self.scored[:, None], sample, np.nan)) for sample in samples]
        return np.reshape(aligned, estimates.shape)

    def briefing(self, node: int, seed: int) -> Briefing:
        briefing = super().briefing(node, seed)
        if np.isnan(self.fixed[node, 0]):
            return briefing
        return replace(briefing, is_anchor=True, position=self.fixed[node].copy(), start=None)

    def gathered(self) -> RangeData:
        data = super().gathered()
        in_frame = ~np.isnan(self.fixed)
        return replace(data, positions=np.where(in_frame, self.fixed, data.positions), free=data.free & ~in_frame)

    def _bounds(self) -> np.ndarray:
        return np.full(len(self.layout.ids), np.nan)  # the whole may turn and shift, so no node has one of its own
