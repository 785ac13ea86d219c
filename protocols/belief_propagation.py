"""Our formulation of Gaussian belief propagation for static nodes, after Murai et al., "A Robot Web".

Each measurement is a factor between two nodes. One measurement says nothing across the direction of its Jacobian, so a
node's message to a factor is just two numbers. We call them a cavity, because they describe the node's belief with
that factor taken out. `tracking/belief_propagation.py` has the version for moving nodes.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

import nodes
from nodes import Heard, Message, Outgoing, Search, compiled, kernel
from nodes.measurements.sighting import ReadingsBriefing, linearized
from protocols.geometry import borrowed_start
from protocols.shortening import Shortening, ShorteningParameters
from protocols.tracking.belief_propagation import Web
from protocols.tracking.matrices import applied, inverse

# The columns of a cavity.
SHIFT = 0  # how much the factor's prediction would rise if the node left that factor out of its belief
VARIANCE = 1  # of that prediction

GATE = 13.8  # the χ² above which a factor is scaled down
UNINFORMED = 1e12  # the variance of a cavity that says nothing yet
START_CANDIDATES = 300  # random positions that are tried for a start
START_WAIT = 5  # rounds for which a node waits to have three localized neighbours
LEAST_NOISE = 1e-3  # as a share of the median range


def pack(position: np.ndarray, peers: np.ndarray, cavities: np.ndarray) -> Message:
    """Return a broadcast: the number of peers, their addresses in rising order, the position, and their cavities."""
    values = np.concatenate([[len(peers)], peers, position, cavities.ravel()])
    return Message(values, integers=1 + len(peers))


def pack_anchor(position: np.ndarray) -> Message:
    """Return an anchor's broadcast. Its cavities are all zero, so it lists no peers."""
    return Message(np.append(0, position), integers=1)


def packed_size(dimensions: int, peers: np.ndarray, cavities: np.ndarray) -> int:
    """Return the number of values that `pack` writes."""
    return 1 + len(peers) + dimensions + cavities.size


@kernel
def unpack(messages: np.ndarray, fresh: np.ndarray, address: int, positions: np.ndarray, cavities: np.ndarray) -> None:
    """Copy the position in each fresh broadcast, and its cavities for `address`, to that neighbour's rows."""
    dimensions = positions.shape[1]
    values_per_peer = cavities.shape[1]
    for row in range(len(fresh)):
        if not fresh[row]:
            continue
        peer_count = int(messages[row, 0])
        position_start = 1 + peer_count
        for axis in range(dimensions):
            positions[row, axis] = messages[row, position_start + axis]
        index = 0
        while index < peer_count and messages[row, 1 + index] < address:
            index += 1
        start = position_start + dimensions + values_per_peer * index
        for column in range(values_per_peer):
            cavities[row, column] = messages[row, start + column] if peer_count else 0.0


@kernel
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@compiled
def update_belief(
    position: np.ndarray,
    incoming: np.ndarray,
    innovations: np.ndarray,
    jacobians: np.ndarray,
    variances: np.ndarray,
    prior_variance: float,
    damping: float,
    outgoing: np.ndarray,
) -> None:
    """Sum the factors' messages into a belief, step toward its mean, and compute a new cavity for each factor.

    Args:
        position: The node's estimate in metres, which is changed in place.
        incoming: For each factor, the cavity from the neighbour at its other end.
        innovations: For each factor, the measurement minus its prediction. A factor with NaN is left out.
        jacobians: For each factor, the Jacobian with respect to the node's free coordinates.
        variances: For each factor, the variance of the measurement.
        prior_variance: In square metres. The prior is centred on `position`, so it does not move the final answer.
            Its standard deviation is also the longest step.
        damping: The share of the step that is held back.
        outgoing: This node's cavity for each factor, which is changed in place.
    """
    factor_count = len(incoming)
    free_dimensions = jacobians.shape[1]
    residuals = np.zeros(factor_count)
    precisions = np.zeros(factor_count)
    information_matrix = np.zeros((free_dimensions, free_dimensions))
    for i in range(free_dimensions):
        information_matrix[i, i] = 1 / prior_variance
    information_vector = np.zeros(free_dimensions)
    for factor in range(factor_count):
        if not math.isnan(innovations[factor] + incoming[factor, SHIFT]):
            residuals[factor] = innovations[factor] - incoming[factor, SHIFT]
            variance = variances[factor] + incoming[factor, VARIANCE]
            gate_ratio = GATE * variance / max(residuals[factor] ** 2, GATE * variance)
            precisions[factor] = (2 * math.sqrt(gate_ratio) - gate_ratio) / variance  # Huber's weight
            for i in range(free_dimensions):
                information_vector[i] += precisions[factor] * residuals[factor] * jacobians[factor, i]
                for j in range(free_dimensions):
                    information_matrix[i, j] += precisions[factor] * (jacobians[factor, i] * jacobians[factor, j])

    covariance = inverse(information_matrix)
    step = applied(covariance, information_vector)
    squared_length = max(_dot(step, step), 1e-300)
    share_taken = (1 - damping) * min(1.0, math.sqrt(prior_variance / squared_length))
    for i in range(free_dimensions):
        position[i] += share_taken * step[i]

    for factor in range(factor_count):
        if precisions[factor]:
            # The belief, projected onto this factor's prediction.
            belief_variance = _dot(jacobians[factor], applied(covariance, jacobians[factor]))
            belief_shift = _dot(jacobians[factor], step)
            # The share of its precision that does not come from this factor.
            share_left = max(1 - precisions[factor] * belief_variance, 1e-9)
            cavity_shift = (belief_shift - belief_variance * precisions[factor] * residuals[factor]) / share_left
            outgoing[factor, SHIFT] = cavity_shift - share_taken * belief_shift
            outgoing[factor, VARIANCE] = belief_variance / share_left


class Gbp(Shortening, name="gbp"):
    """Gaussian belief propagation, with a variable for each node and a factor for each measurement. It tracks too.

    Attributes:
        length: The node's scale of length in metres, which is the standard deviation of its prior.
        places: Each neighbour's latest position, in metres.
        told: Each neighbour's latest cavities for this node.
        cavities: This node's cavity for each factor.
    """

    _why_not_quantized = "its first messages hold variances of 10¹² m², beside which the position is lost"
    divergence_hint = "Raise protocol.damping, or give better start values."

    class Parameters(ShorteningParameters):
        damping: Annotated[float, Search(0, 0.8)] = Field(default=0.0, ge=0, lt=1)
        """The share of each step that a node holds back."""

    def setup(self) -> None:
        """Take the median range as the scale of length, with one factor for each neighbour."""
        ranges = self.node.ranges
        median_range = float(np.median(ranges)) if len(ranges) else 1.0
        self.length = max(median_range, 1e-9)
        self.prepare(1)

    def prepare(self, kinds: int) -> None:
        """Make the tables for this many kinds of measurement on each link."""
        neighbour_count = len(self.node.neighbours)
        self.cavities = np.tile([0.0, UNINFORMED], (neighbour_count * kinds, 1))
        self.places = np.full((neighbour_count, self.node.dimensions), np.nan)
        self.told = np.full((neighbour_count, 2 * kinds), np.nan)

    def linearized(self, offsets: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return each factor's innovation, its Jacobian with respect to this node's position, and its variance.

        `offsets` holds the vector from this node to each neighbour, in metres.
        """
        distances = np.maximum(np.linalg.norm(offsets, axis=1), 1e-300)
        variance = max(self.node.sigma, LEAST_NOISE * self.length) ** 2
        return self.ranges() - distances, -offsets / distances[:, None], np.full(len(distances), variance)

    def message_size(self) -> int:
        """Return the number of values in a broadcast."""
        return packed_size(self.node.dimensions, self.node.neighbours, self.cavities)

    def announce(self) -> Outgoing:
        """Return one broadcast with the cavities for all neighbours, or None until the node has a position."""
        if self.estimate is None:
            return None
        if self.node.is_anchor:
            return pack_anchor(self.estimate)
        return pack(self.estimate, self.node.neighbours, self.cavities)

    def update(self, heard: Heard) -> Outgoing:
        """Run one round of belief propagation, and broadcast the result."""
        node = self.node
        if node.is_anchor:
            return self.announce()
        unpack(heard.values, heard.fresh, node.address, self.places, self.told)
        if self.estimate is None:
            start = self.first_place(heard)
            if start is None:
                return self.announce()
            start[: node.free_dimensions] += 0.1 * self.length * node.rng.normal(size=node.free_dimensions)
            self.estimate = start
        innovations, jacobians, variances = self.linearized(self.places - self.estimate)
        update_belief(
            self.estimate,
            self.told.reshape(-1, 2),
            innovations,
            jacobians[:, : node.free_dimensions].copy(),
            variances,
            self.length**2,
            self.parameters.damping,
            self.cavities,
        )
        return self.announce()

    def first_place(self, heard: Heard) -> np.ndarray | None:
        """Return a start for a node that was given none: the position of its nearest localized neighbour, if any."""
        return borrowed_start(self.node, heard, self.places)


class ReadingsGbp(Gbp):
    """Gaussian belief propagation on bearings, signal strengths or any other kind of measurement."""

    problem = "readings"
    node: ReadingsBriefing

    class Parameters(nodes.Parameters):
        damping: Annotated[float, Search(0, 0.9)] = Field(default=0.5, ge=0, lt=1)
        """The share of each step that a node holds back."""

    def setup(self) -> None:
        """Make a factor for each neighbour and kind of measurement."""
        self.length = 1.0
        # A link is measured from its lower address toward its higher. This sign turns an offset that way.
        self.toward_higher = np.where(self.node.neighbours > self.node.address, 1.0, -1.0)[:, None]
        self.prepare(len(self.node.models))

    def linearized(self, offsets: np.ndarray) -> tuple[np.ndarray, ...]:
        """Linearize as `Gbp.linearized` does, and take the scale of length from the present distances."""
        node = self.node
        distances = np.linalg.norm(offsets[~np.isnan(offsets[:, 0])], axis=1)
        if len(distances):
            self.length = max(float(np.median(distances)) / 2, 1e-9)
        link_offsets = offsets * self.toward_higher
        innovations, offset_jacobians, sigmas = linearized(node.models, node.neighbours, link_offsets, node.readings)
        jacobians = -offset_jacobians * self.toward_higher[..., None]
        return innovations.ravel(), jacobians.reshape(-1, jacobians.shape[-1]), sigmas.ravel() ** 2

    def first_place(self, heard: Heard) -> np.ndarray | None:
        """Return the best of many random positions around the localized neighbours, or None to wait for more."""
        node = self.node
        localized = ~np.isnan(self.places[:, 0]) & (heard.first_rounds < heard.round)
        if not localized.any():
            return None
        if localized.sum() < min(3, len(localized)) and heard.round < START_WAIT:
            return None

        neighbours = self.places[localized]
        extent = float(np.ptp(neighbours, axis=0).max()) or 1.0
        self.length = extent / 10
        lowest = neighbours.min(axis=0) - extent / 2
        highest = neighbours.max(axis=0) + extent / 2
        candidates = node.rng.uniform(lowest, highest, (START_CANDIDATES, node.dimensions))
        candidates[:, node.free_dimensions :] = node.height or 0.0

        # All candidates are evaluated at once, with a row for each candidate and neighbour.
        offsets = (neighbours - candidates[:, None]) * self.toward_higher[localized]
        addresses = np.tile(node.neighbours[localized], START_CANDIDATES)
        measurements = np.tile(node.readings[localized], (START_CANDIDATES, 1))
        innovations, _, sigmas = linearized(node.models, addresses, offsets.reshape(-1, node.dimensions), measurements)
        costs = np.nansum((innovations / sigmas).reshape(START_CANDIDATES, -1) ** 2, axis=1)
        return candidates[costs.argmin()]


Gbp._variants = {"readings": ReadingsGbp, "tracks": Web}
