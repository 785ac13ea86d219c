"""Our formulation of Gaussian belief propagation for nodes that stand still, after Murai et al., "A Robot Web"."""

import math

import numpy as np
from pydantic import Field

import nodes
from nodes import Heard, Message, Outgoing, compiled
from nodes.measurements.sighting import ReadingsBriefing, linearized
from protocols.geometry import borrowed_start
from protocols.shortening import Shortening, ShorteningParameters
from protocols.tracking.belief_propagation import Web

GATE = 13.8  # χ², past which a factor is scaled down
UNHEARD = 1e12  # the variance of a message that says nothing yet
TRIES, WAIT = 300, 5  # places tried for a start; rounds for which a node waits to have three neighbours placed
LEAST_NOISE = 1e-3  # of the median range


@compiled
def believe(
    x: np.ndarray,
    told: np.ndarray,
    innovations: np.ndarray,
    slopes: np.ndarray,
    variances: np.ndarray,
    prior: float,
    damping: float,
    cavities: np.ndarray,
) -> None:
    """Sums the factors' messages into a belief, and takes each out again to make what its neighbour is told.

    A row of `told` or `cavities` is how much a factor's prediction would rise without that factor, and its variance.
    One reading says nothing across its slope, so each message is a number and a precision along it.
    """
    free = slopes.shape[1]
    pulls, precisions = np.zeros(len(told)), np.zeros(len(told))
    information, pull = np.eye(free) / prior, np.zeros(free)
    for j in range(len(told)):
        if not math.isnan(innovations[j] + told[j, 0]):
            pulls[j], spread = innovations[j] - told[j, 0], variances[j] + told[j, 1]
            ratio = GATE * spread / max(pulls[j] ** 2, GATE * spread)
            precisions[j] = (2 * math.sqrt(ratio) - ratio) / spread  # Huber's
            information += precisions[j] * np.outer(slopes[j], slopes[j])
            pull += precisions[j] * pulls[j] * slopes[j]
    covariance = np.linalg.inv(information)
    step = covariance @ pull
    taken = (1 - damping) * min(1.0, math.sqrt(prior / max((step**2).sum(), 1e-300)))
    x[:free] += taken * step
    for j in range(len(told)):
        if precisions[j]:
            along, mean = slopes[j] @ covariance @ slopes[j], slopes[j] @ step
            left = max(1 - precisions[j] * along, 1e-9)
            cavities[j, 0], cavities[j, 1] = (
                (mean - along * precisions[j] * pulls[j]) / left - taken * mean,
                along / left,
            )


class Gbp(Shortening, name="gbp"):
    """Gaussian belief propagation, with a variable for each node and a factor for each reading. It tracks too."""

    divergence_hint = "Raise protocol.damping, or give better start values."

    class Parameters(ShorteningParameters):
        damping: float = Field(default=0.0, ge=0, lt=1)
        """The share of each step that a node holds back."""

    def setup(self) -> None:
        node = self.node
        self.length = max(float(np.median(node.ranges)) if len(node.ranges) else 1.0, 1e-9)
        self.prepare(1)

    def prepare(self, kinds: int) -> None:
        count = len(self.node.neighbours)
        self.cavities = np.tile([0.0, UNHEARD], (count * kinds, 1))
        self.places, self.told = np.full((count, self.node.dimensions), np.nan), np.full((count, 2 * kinds), np.nan)

    def linearized(self, offsets: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each factor's innovation, its slope in this node's position, and its variance. `offsets` run to the
        others."""
        lengths = np.maximum(np.linalg.norm(offsets, axis=1), 1e-300)
        variance = max(self.node.sigma, LEAST_NOISE * self.length) ** 2
        return self.ranges() - lengths, -offsets / lengths[:, None], np.full(len(lengths), variance)

    def message_size(self) -> int:
        return 1 + len(self.node.neighbours) + self.node.dimensions + self.cavities.size

    def announce(self) -> Outgoing:
        """One broadcast holds the messages to all neighbours. An anchor's are all alike, and so left out."""
        if self.estimate is None:
            return None
        if self.node.is_anchor:
            return Message(np.append(0, self.estimate), integers=1)
        peers = self.node.neighbours
        return Message(
            np.concatenate([[len(peers)], peers, self.estimate, self.cavities.ravel()]), integers=1 + len(peers)
        )

    def update(self, heard: Heard) -> Outgoing:
        node = self.node
        if not node.is_anchor:
            _pick_out(heard.values, heard.fresh, node.address, self.places, self.told)
            if self.estimate is None and (start := self.first_place(heard)) is not None:
                start[: node.free_dimensions] += 0.1 * self.length * node.rng.normal(size=node.free_dimensions)
                self.estimate = start
            if self.estimate is not None:
                innovations, slopes, variances = self.linearized(self.places - self.estimate)
                believe(  # the prior is about where the node is now, so it does not move the answer
                    self.estimate, self.told.reshape(-1, 2), innovations, slopes[:, : node.free_dimensions].copy(),
                    variances, self.length**2, self.parameters.damping, self.cavities,
                )  # fmt: skip
        return self.announce()

    def first_place(self, heard: Heard) -> np.ndarray | None:
        return borrowed_start(self.node, heard, self.places)


class ReadingsGbp(Gbp):
    """The same on bearings, signal strengths or any other kind of measurement."""

    problem = "readings"
    node: ReadingsBriefing

    class Parameters(nodes.Parameters):
        damping: float = Field(default=0.5, ge=0, lt=1)
        """The share of each step that a node holds back."""

    def setup(self) -> None:
        self.length = 1.0
        self.toward_higher = np.where(self.node.neighbours > self.node.address, 1.0, -1.0)[:, None]
        self.prepare(len(self.node.models))

    def linearized(self, offsets: np.ndarray) -> tuple[np.ndarray, ...]:
        if len(apart := np.linalg.norm(offsets[~np.isnan(offsets[:, 0])], axis=1)):
            self.length = max(float(np.median(apart)) / 2, 1e-9)
        innovations, slopes, noise = linearized(
            self.node.models, self.node.neighbours, offsets * self.toward_higher, self.node.readings
        )
        return (
            innovations.ravel(),
            (-slopes * self.toward_higher[..., None]).reshape(-1, slopes.shape[-1]),
            noise.ravel() ** 2,
        )

    def first_place(self, heard: Heard) -> np.ndarray | None:
        """The best of many random places about the neighbours that have one."""
        node, placed = self.node, ~np.isnan(self.places[:, 0]) & (heard.first_rounds < heard.round)
        if not placed.any() or (placed.sum() < min(3, len(placed)) and heard.round < WAIT):
            return None
        places = self.places[placed]
        reach = float(np.ptp(places, axis=0).max()) or 1.0
        tries = node.rng.uniform(
            places.min(axis=0) - reach / 2, places.max(axis=0) + reach / 2, (TRIES, node.dimensions)
        )
        tries[:, node.free_dimensions :] = node.height or 0.0
        offsets = ((places - tries[:, None]) * self.toward_higher[placed]).reshape(-1, node.dimensions)
        others = np.tile(node.neighbours[placed], TRIES)
        innovations, _, noise = linearized(node.models, others, offsets, np.tile(node.readings[placed], (TRIES, 1)))
        self.length = reach / 10
        return tries[np.nansum((innovations / noise).reshape(TRIES, -1) ** 2, axis=1).argmin()]


@compiled
def _pick_out(messages: np.ndarray, fresh: np.ndarray, address: int, places: np.ndarray, told: np.ndarray) -> None:
    width, each = places.shape[1], told.shape[1]
    for j in np.flatnonzero(fresh):
        count = int(messages[j, 0])
        places[j], told[j] = messages[j, 1 + count : 1 + count + width], 0.0
        if count:
            place = 1 + count + width + each * np.searchsorted(messages[j, 1 : 1 + count], address)
            told[j] = messages[j, place : place + each]


Gbp._variants = {"readings": ReadingsGbp, "tracks": Web}
