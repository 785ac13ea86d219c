"""Filters in which two nodes that meet both update, without knowing how their errors are correlated."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

import nodes
from nodes import Heard, Search
from nodes.measurements.sighting import Sighting
from protocols.tracking.ekf import Ekf
from protocols.tracking.fusion import passes_gate, pose_of
from protocols.tracking.kalman import through_motion
from protocols.tracking.matrices import inverse, propagated
from protocols.tracking.observations import linearize, linearize_after
from protocols.tracking.pairwise_messages import ANSWER, BEACON, OBSERVATION, Account, pack_message, unpack_message
from protocols.tracking.shape import TOO_FEW_LINKS, why_no_frame
from protocols.tracking.swarm import SwarmMember
from protocols.tracking.swarm_messages import Beacon

# The weights that covariance intersection tries for the node's own prior. They lie closer together near 1.
PRIOR_WEIGHTS = np.concatenate([np.linspace(0.05, 0.9, 18), 1 - np.geomspace(0.07, 1e-3, 8)])


class Meeting(Ekf):
    """The base of the filters in which an observer exchanges messages with the node that it observed.

    Attributes:
        swarm: The node's part in agreeing on a frame, where there are no anchors.
    """

    _holds_shape = True
    swarm: SwarmMember | None = None

    class Parameters(nodes.Parameters):
        too_late: Annotated[float, Search(values=[0.25, 0.5, 1.0, 2.0, 4.0, 8.0])] = Field(default=2.0, gt=0)
        """A message about an observation is dropped if it arrives more than this many seconds after it."""

    def on_start(self) -> None:
        """Start from the initial belief or, in a swarm without anchors, prepare to agree on a frame."""
        super().on_start()
        if self.node.relative_frame and self._holds_shape:
            if obstacle := why_no_frame(self.node):
                self.warnings.append(obstacle)
            else:
                self.swarm = SwarmMember(self.node, self.period, self._belief_at, self._start_from)

    def on_sighting(self, sighting: Sighting) -> None:
        """Handle an observation. One of a peer is of use only if both nodes have the same frame."""
        if self.swarm:
            self.swarm.sightings[sighting.other] = sighting
            if not self.swarm.shares_frame(sighting.other):
                return
        super().on_sighting(sighting)

    def on_tick(self) -> None:
        """In a swarm without anchors, take the node's turn in the agreement on a frame."""
        if self.swarm:
            for broadcast in self.swarm.take_turn(self.now):
                self.tell(None, *broadcast)
            self.placed = self.swarm.has_frame

    def conclude(self, heard: Heard) -> None:
        """Also warn if the node never found a place in its swarm."""
        super().conclude(heard)
        if self.swarm and not hasattr(self, "state"):
            self.warnings.append(TOO_FEW_LINKS)

    def tell(self, peer: int | None, integers: list[int], reals: list[float]) -> None:
        """Send integers and real numbers to the node with address `peer`, whose `hear` gets them, or to all."""
        values, integer_count = pack_message(integers, reals)
        self.send(values, peer, integer_count)

    def on_message(self, sender: int, values: np.ndarray) -> None:
        """Propagate the state to the present, and pass the message to `hear`. A node with no position ignores it."""
        integers, reals = unpack_message(values)
        if self.swarm and values[1] >= BEACON:
            self.swarm.hear(sender, integers, reals, self.now)
        elif self.placed and (not self.swarm or self.swarm.shares_frame(sender)):
            self.advance(self.now)
            self.hear(sender, integers, reals)

    def hear(self, sender: int, integers: Iterator[float], reals: Iterator[float]) -> None:
        """Handle what the node with address `sender` has sent with `tell`."""
        raise NotImplementedError

    def account(self, sighting: Sighting) -> Account:
        """Return an observation together with this node's state at the time of it."""
        if sighting.time == self.time:
            return Account(sighting, self.node.height or 0.0, self.state, self.covariance)
        state_then, transition, process_noise = self.at(sighting.time)
        covariance_then = propagated(transition, self.covariance, process_noise)
        return Account(sighting, self.node.height or 0.0, state_then, covariance_then)

    def met(self, peer: Account, observer: bool) -> tuple[np.ndarray, ...]:
        """Linearize the observation in a peer's account.

        Args:
            peer: The account that the other node sent.
            observer: Whether this node made the observation.

        Returns:
            The innovation, the Jacobian with respect to this node's present state, the Jacobian with respect to the
            peer's state, and the covariance of the noise.
        """
        sighting = peer.sighting
        step = None if sighting.time == self.time else self.at(sighting.time)
        pose = pose_of(self.node, self.state if step is None else step[0])
        layout = self.node.dynamics.layout
        if observer:
            innovation, pose_jacobian, noise = linearize(self.node, sighting, pose, peer.pose)
            to_pose = layout.pose_jacobian
            peer_jacobian = pose_jacobian.dot(peer.layout.observed_jacobian)
        else:
            innovation, pose_jacobian, noise = linearize(self.node, sighting, peer.pose, pose)
            to_pose = layout.observed_jacobian
            peer_jacobian = pose_jacobian.dot(peer.layout.pose_jacobian)
        if step is None:
            return innovation, pose_jacobian.dot(to_pose), peer_jacobian, noise
        _, transition, process_noise = step
        jacobian, noise = through_motion(pose_jacobian, noise, to_pose, transition, process_noise)
        return innovation, jacobian, peer_jacobian, noise


class NaiveEkf(Meeting, name="naive-ekf"):
    """Two nodes that meet update as if their errors were independent, and so become overconfident."""

    def sight_peer(self, sighting: Sighting) -> None:
        """Send the observation and this node's state to the node that was observed.

        In a swarm without anchors, the peer's beacon holds its state, so nothing more is sent.
        """
        if self.swarm:
            self._fuse_with_beacon(sighting, self.swarm.beacons[sighting.other])
        else:
            self.tell(sighting.other, *self.account(sighting).pack(OBSERVATION))

    def _fuse_with_beacon(self, sighting: Sighting, beacon: Beacon) -> None:
        peer_position = beacon.position_at(sighting.time)
        innovation, jacobian, noise = linearize_after(self.node, sighting, self.at(sighting.time), peer_position)
        _, _, process_noise = self.node.dynamics.step(self.state, beacon.time, sighting.time)
        by_position = jacobian[:, : self.node.dynamics.layout.dimensions]
        peer_variance = beacon.sigma_at(sighting.time) ** 2 + process_noise[0, 0]
        self.fuse(innovation, jacobian, noise, peer_variance * by_position @ by_position.T, sighting.time)

    def hear(self, sender: int, integers: Iterator[float], reals: Iterator[float]) -> None:
        """Update with the peer's account. The observed node first answers with its state from before the update."""
        kind = next(integers)
        peer = Account.unpack(sender, integers, reals)
        if self.now - peer.sighting.time > self.parameters.too_late:
            return
        if kind == OBSERVATION:
            self.tell(sender, *self.account(peer.sighting).pack(ANSWER))
        innovation, jacobian, peer_jacobian, noise = self.met(peer, observer=kind == ANSWER)
        peer_noise = peer_jacobian @ peer.covariance @ peer_jacobian.T
        self.fuse(innovation, jacobian, noise, peer_noise, peer.sighting.time)

    def fuse(
        self, innovation: np.ndarray, jacobian: np.ndarray, noise: np.ndarray, peer_noise: np.ndarray, time: float
    ) -> None:
        """Update with an observation between this node and a peer.

        `peer_noise` is the covariance that the peer's uncertainty adds to the measurements. The other arguments are
        those of `Ekf.correct`.
        """
        self.correct(innovation, jacobian, noise + peer_noise, time)


class CovarianceIntersection(NaiveEkf, name="ci"):
    """Split covariance intersection: two nodes that meet stay consistent, however their errors are correlated.

    The node's covariance is divided by a weight w, and the peer's by 1 − w. The measurement's own noise is independent
    of both, so it is not inflated. Plain covariance intersection divides it by 1 − w too, and is more cautious.
    """

    _holds_shape = False  # with no anchor, its covariance grows until it takes no measurement

    def fuse(
        self, innovation: np.ndarray, jacobian: np.ndarray, noise: np.ndarray, peer_noise: np.ndarray, time: float
    ) -> None:
        """Update with the weight that gives the covariance the least determinant, if that is less than the prior's."""
        prior = self.covariance
        if not passes_gate(innovation, inverse(propagated(jacobian, prior, noise + peer_noise))):
            return
        weights = PRIOR_WEIGHTS[:, None, None]
        measured_information = jacobian.T @ np.linalg.inv(noise + peer_noise / (1 - weights)) @ jacobian
        information = weights * np.linalg.inv(prior) + measured_information
        log_determinants = np.linalg.slogdet(information).logabsdet
        if log_determinants.max() > -np.linalg.slogdet(prior).logabsdet:
            weight = PRIOR_WEIGHTS[log_determinants.argmax()]
            self.covariance = prior / weight
            self.correct(innovation, jacobian, noise + peer_noise / (1 - weight), time)
