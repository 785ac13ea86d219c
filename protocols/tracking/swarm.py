"""How the nodes of a swarm without anchors agree on a relative frame, and keep its shape right.

In each turn a node broadcasts a beacon, with what it has measured and any position that it has.

- Among neighbours without positions, the one with the lowest address fits their shape and broadcasts it. That founds a
  frame, whose number is that address.
- A node joins a frame by a fix, with the neighbours in it as anchors. Where two frames meet, the lower number wins.
- The members take turns to fit the shape of their neighbourhood again, which unfolds a flipped region.
"""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from nodes.measurements.sighting import Sighting
from nodes.tracker import Belief, TrackBriefing
from protocols.tracking.fusion import belief_at_pose, pose_of
from protocols.tracking.pairwise_messages import BEACON, Numbers, Packed
from protocols.tracking.pose_fit import competing_fits
from protocols.tracking.shape import Shape, ShapeFit, rigid_members
from protocols.tracking.swarm_messages import NO_FRAME, Beacon, pack_shape, unpack_shape

FRESH = 8  # periods for which a beacon or an observation is used
PATIENCE = 6  # turns that a founder waits for all its neighbours, and that a node stays in a frame too small to join
CHECK_EVERY = 1.0  # seconds between two fits of a neighbourhood's shape, by one member or another


class SwarmMember:
    """One node's part in the agreement.

    Attributes:
        frame: The number of the node's frame, or NO_FRAME while it has no position.
        sightings: The node's newest observation of each neighbour, by address.
        beacons: The newest beacon of each neighbour.
    """

    def __init__(
        self,
        node: TrackBriefing,
        period: float,
        belief_at: Callable[[float], Belief],
        start_from: Callable[[Belief | None], None],
    ) -> None:
        """`belief_at` returns the filter's belief at a time, and `start_from` starts the filter anew."""
        self.node = node
        self.period = period
        self.belief_at = belief_at
        self.start_from = start_from
        self.dimensions = node.dynamics.layout.dimensions
        self.frame = NO_FRAME
        self.sightings: dict[int, Sighting] = {}
        self.beacons: dict[int, Beacon] = {}
        self.turns = 0
        self.turns_in_small_frame = 0
        self.turns_among_unplaced = 0

    @property
    def has_frame(self) -> bool:
        """Whether the node has a position."""
        return self.frame != NO_FRAME

    def shares_frame(self, address: int) -> bool:
        """Say whether a neighbour's estimates are known to be in this node's frame."""
        return self.has_frame and address in self.beacons and self.beacons[address].frame == self.frame

    def hear(self, sender: int, integers: Numbers, reals: Numbers, now: float) -> None:
        """Take in a neighbour's broadcast."""
        if next(integers) == BEACON:
            self.beacons[sender] = Beacon.unpack(integers, reals, now)
        else:
            self._adopt(*unpack_shape(integers, reals, now))

    def take_turn(self, now: float) -> list[Packed]:
        """End a turn, and return what is to be broadcast."""
        self.turns += 1
        oldest = now - FRESH * self.period
        self.sightings = {address: seen for address, seen in self.sightings.items() if seen.time > oldest}
        self.beacons = {address: beacon for address, beacon in self.beacons.items() if beacon.sent > oldest}
        self._leave_small_frame()
        self._join_lowest_frame()
        broadcasts = []
        fellows = [address for address, beacon in self.beacons.items() if beacon.frame == self.frame]
        is_due = self._is_to_check(fellows) if self.has_frame else self._is_to_found(fellows)
        if is_due and (shape := self._fitted_shape(fellows, now)):
            frame = self.frame if self.has_frame else self.node.address
            self._adopt(frame, shape)
            broadcasts.append(pack_shape(frame, shape, now))
        return [*broadcasts, self._beacon(now).pack()]

    def _beacon(self, now: float) -> Beacon:
        sightings = list(self.sightings.values())
        velocity = np.zeros(3)
        if not self.has_frame:
            only_height = np.array([0.0, 0.0, self.node.height or 0.0])
            return Beacon(now, now, NO_FRAME, only_height, velocity, sigma=0, velocity_sigma=0, sightings=sightings)
        # The estimate is best at the time of its newest measurement, and the neighbours' may be as old.
        time = self.belief_at(now).fixed_at or now
        state, covariance, _ = self.belief_at(time)
        assert covariance is not None
        velocity[: self.dimensions] = state[self.dimensions :]
        sigma, velocity_sigma = np.sqrt(np.abs(covariance.diagonal().reshape(2, -1).mean(axis=1))).tolist()
        return Beacon(time, now, self.frame, pose_of(self.node, state)[:3], velocity, sigma, velocity_sigma, sightings)

    def _adopt(self, frame: int, shape: Shape) -> None:
        """Start from the node's place in a shape, if it has no position or is far from that place."""
        if self.frame not in (NO_FRAME, frame):
            return
        estimate = self.belief_at(shape.time).state[: self.dimensions] if self.has_frame else None
        start = shape.start_for(self.node, estimate)
        if start is not None:
            self.frame = frame
            self.start_from(start)

    def _leave_small_frame(self) -> None:
        """Give up the position after some turns in a frame that the other neighbours cannot join."""
        fellows = sum(map(self.shares_frame, self.beacons))
        is_small = self.has_frame and fellows < min(self.dimensions, len(self.beacons))
        self.turns_in_small_frame = self.turns_in_small_frame + 1 if is_small else 0
        if self.turns_in_small_frame > PATIENCE:
            self.frame = NO_FRAME

    def _joinable_frame(self) -> int | None:
        """Return the lowest frame in which the node has measured enough neighbours for a fix."""
        counts = Counter(beacon.frame for address, beacon in self.beacons.items() if address in self.sightings)
        del counts[NO_FRAME]
        return min((frame for frame, count in counts.items() if count > self.dimensions), default=None)

    def _join_lowest_frame(self) -> None:
        frame = self._joinable_frame()
        if frame is None or (self.has_frame and frame >= self.frame):
            return
        as_anchors = []
        sigmas = []
        for address, beacon in self.beacons.items():
            if beacon.frame == frame and address in self.sightings:
                sighting = self.sightings[address]
                as_anchors.append(sighting._replace(anchor=beacon.position_at(sighting.time)))
                sigmas.append(beacon.sigma_at(sighting.time))
        time = max(sighting.time for sighting in as_anchors)
        # If the best fit is a mirror image, a later check of the shape corrects it.
        fit, *_ = competing_fits(self.node, as_anchors, time, anchor_sigma=float(np.median(sigmas)))
        covariance = fit.covariance * max(1.0, fit.cost / fit.measurements)
        self.frame = frame
        self.start_from(belief_at_pose(self.node.dynamics.layout, fit.pose, covariance, time))

    def _is_to_found(self, unplaced: list[int]) -> bool:
        """Say whether this node is to found a frame. It first waits for all its neighbours to have measured."""
        self.turns_among_unplaced = self.turns_among_unplaced + 1 if unplaced else 0
        if not unplaced or min(unplaced) < self.node.address:
            return False
        if self.turns_among_unplaced > PATIENCE:
            return True
        reports = [beacon.sightings for beacon in self.beacons.values()]
        mentioned = {sighting.other for report in reports for sighting in report} - {self.node.address}
        has_heard_all = self.sightings.keys() <= self.beacons.keys() and all(reports)
        return has_heard_all and bool(self.sightings) and min(mentioned, default=math.inf) > self.node.address

    def _is_to_check(self, fellows: list[int]) -> bool:
        """Say whether it is this node's turn to check the shape. The members go in the order of their addresses."""
        self.turns_among_unplaced = 0
        turns_per_check = math.ceil(CHECK_EVERY / self.period)
        rank = sum(address < self.node.address for address in fellows)
        return bool(fellows) and self.turns % (turns_per_check * (len(fellows) + 1)) == turns_per_check * rank

    def _fitted_shape(self, fellows: list[int], now: float) -> Shape | None:
        """Fit the shape of this node and these neighbours, or return None if too few of them are linked."""
        beacons = {address: self.beacons[address] for address in fellows} | {self.node.address: self._beacon(now)}
        sightings = {
            (observer, sighting.other): sighting
            for observer, beacon in beacons.items()
            for sighting in beacon.sightings
            if sighting.other in beacons
        }
        members = rigid_members(sightings, self.dimensions) if sightings else []
        if not members:
            return None
        fit = ShapeFit(self.node, sightings, {address: beacons[address].position[2] for address in members})
        estimates = {address: beacon.position_at(fit.time)[: self.dimensions] for address, beacon in beacons.items()}
        return fit.solve(self.node.rng, estimates if self.has_frame else {})
