"""A decentralized filter that keeps approximate cross-covariances.

It follows Luft, Schubert, Roumeliotis and Burgard, "Recursive Decentralized Localization for Multi-Robot Systems with
Asynchronous Pairwise Communication". We changed it so that a lost answer does no harm.

The cross-covariance of two nodes is the product of two factors, one at each node. With each request, the observer
starts a new factor, the identity, under a new tag. The observed node stores the whole new cross-covariance under that
tag. This is right whether or not the observer then corrects itself, because the correction is uncorrelated with the
observed node's new error. Each later request lists the tags that are still held, and the pair uses the newest one that
both nodes have.

With two nodes this equals the joint filter. With more, an update changes the pair's cross-covariances with the other
nodes only approximately, so the filter can become overconfident when no anchor is in sight.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nodes.measurements.sighting import Sighting
from nodes.tracker import Belief
from protocols.tracking import kalman
from protocols.tracking.matrices import identity, inverse, is_positive_definite, propagated
from protocols.tracking.pairwise import Meeting
from protocols.tracking.pairwise_messages import REQUEST, TAG_QUERY, TAG_REPLY, Correction, Request, TagQuery, TagReply

MOST_TAGS = 5  # factors for one peer, after which a node asks which of them it may drop
COUNT_WRAP = 2**15  # so that a tag fits in 16 bits
NEGLIGIBLE = 1e-9  # factors this small are forgotten once their peer is no longer a neighbour


class PendingRequest(NamedTuple):
    """A request that awaits its answer."""

    tag: int
    time: float  # of the observation, in seconds


class Luft(Meeting, name="luft"):
    """Keeps a factor of its cross-covariance with each node that it has met, so that a pair updates nearly exactly.

    Attributes:
        factors: The factors by the peer's address and then by tag, the oldest first.
        asked: The request that awaits an answer, by the peer's address.
        count: The counter from which new tags are made.
    """

    def begin(self, belief: Belief, time: float) -> None:
        """Start anew, uncorrelated with all other nodes."""
        super().begin(belief, time)
        self.factors: defaultdict[int, dict[int, np.ndarray]] = defaultdict(dict)
        self.asked: dict[int, PendingRequest] = {}
        self.count = int(self.node.rng.integers(COUNT_WRAP))

    def carried(self, factor: np.ndarray) -> None:
        """Multiply every stored factor by the matrix that has multiplied the node's error."""
        for peer_factors in self.factors.values():
            for tag, stored in peer_factors.items():
                peer_factors[tag] = factor.dot(stored)

    def on_tick(self) -> None:
        """Forget each peer that is no longer a neighbour, once its factors are negligible."""
        super().on_tick()
        if not self.placed:
            return
        for peer in self.factors.keys() - set(self.neighbours):
            if all(max(map(abs, factor.ravel().tolist())) < NEGLIGIBLE for factor in self.factors[peer].values()):
                del self.factors[peer]

    def sight_peer(self, sighting: Sighting) -> None:
        """Ask the observed node for a joint update or, after too many unanswered requests, which tags it holds."""
        peer = sighting.other
        factors = self.factors[peer]
        if len(factors) >= MOST_TAGS:
            self.tell(peer, *TagQuery(list(factors)).pack())
            return
        self.count = (self.count + 1) % COUNT_WRAP
        new_tag = 2 * self.count
        if self.node.address > peer:  # one node of a pair makes the odd tags, and the other the even ones
            new_tag += 1
        account = self.account(sighting)
        if sighting.time == self.time:
            factors_then = dict(factors)
            new_factor = identity(len(self.state))
        else:
            _, transition, _ = self.at(sighting.time)
            factors_then = {tag: transition.dot(factor) for tag, factor in factors.items()}
            new_factor = np.linalg.inv(transition)  # the identity at the time of the observation
        self.tell(peer, *Request(new_tag, account, factors_then).pack())
        factors[new_tag] = new_factor
        self.asked[peer] = PendingRequest(new_tag, sighting.time)

    def hear(self, sender: int, integers: Iterator[float], reals: Iterator[float]) -> None:
        """Handle one of the four kinds of message."""
        kind = next(integers)
        factors = self.factors[sender]
        if kind == REQUEST:
            self._answer(sender, Request.unpack(sender, integers, reals))
        elif kind == TAG_QUERY:
            query = TagQuery.unpack(integers)
            shared = [tag for tag in query.tags if tag in factors]
            self.tell(sender, *TagReply(newest_queried=query.tags[-1], shared=shared[-1:]).pack())
        elif kind == TAG_REPLY:
            reply = TagReply.unpack(integers)
            newest_tag = next(reversed(factors), None)
            if reply.newest_queried == newest_tag:  # otherwise the reply is out of date
                self.factors[sender] = {tag: factors[tag] for tag in reply.shared if tag in factors}
        else:
            correction = Correction.unpack(integers, reals, len(self.state))
            if correction.tag in factors:
                self._apply_correction(sender, correction)

    def _answer(self, peer: int, request: Request) -> None:
        """Compute the joint update of the pair, apply this node's part, and send the observer its part."""
        time = request.account.sighting.time
        age = self.now - time
        if age > self.parameters.too_late:
            return
        # When two requests cross on their way, only the node with the higher address answers.
        crossed = peer in self.asked and abs(self.asked[peer].time - time) <= age
        if crossed and self.node.address < peer:
            return

        innovation, local_jacobian, peer_jacobian, noise = self.met(request.account, observer=False)
        jacobian = np.concatenate([peer_jacobian, local_jacobian], axis=1)
        prior = self._joint_covariance(peer, request)
        shift = np.zeros(len(prior))
        covariance = prior.copy()
        # If the gate rejects the observation, the exchange goes on, so that the pair still agrees on the new tag.
        kalman.update(shift, covariance, innovation, jacobian, noise)
        reduction = prior - covariance

        size = len(request.account.state)  # the peer's state comes first
        self._update(shift[size:], reduction[size:, size:], time)
        self.factors[peer] = {request.tag: covariance[size:, :size].copy()}
        self.asked.pop(peer, None)
        self.tell(peer, *Correction(request.tag, shift[:size], reduction[:size, :size]).pack())

    def _joint_covariance(self, peer: int, request: Request) -> np.ndarray:
        """Return the covariance of the peer's state followed by this node's."""
        size = len(request.account.state)
        factors = self.factors[peer]
        joint = np.zeros((size + len(self.state), size + len(self.state)))
        joint[:size, :size] = request.account.covariance
        joint[size:, size:] = self.covariance
        for tag, peer_factor in request.factors.items():  # the newest shared tag comes last, and so counts
            if tag in factors:
                cross = peer_factor.dot(factors[tag].T)
                joint[:size, size:] = cross
                joint[size:, :size] = cross.T
        # The factors are approximate, so the correlation may have to shrink for this to be a valid covariance.
        while not is_positive_definite(joint) and np.abs(joint[:size, size:]).max() > NEGLIGIBLE:
            joint[:size, size:] *= 0.8
            joint[size:, :size] *= 0.8
        return joint

    def _apply_correction(self, peer: int, correction: Correction) -> None:
        """Apply the answer to a request, and drop the factors that are older than that request.

        The request's factor holds all that has happened to the error since, so it brings a late correction up to date.
        """
        factors = self.factors[peer]
        tags = list(factors)
        kept = {tag: factors[tag] for tag in tags[tags.index(correction.tag) :]}
        pending = self.asked.get(peer)
        # After a newer request the correction is ignored, which is as safe as its loss.
        if pending is not None and pending.tag == correction.tag:
            del self.asked[peer]
            factor = kept[correction.tag]
            shift = factor.dot(correction.shift)
            reduction = propagated(factor, correction.reduction, np.zeros(factor.shape))
            if is_positive_definite(self.covariance - reduction):
                self._update(shift, reduction, pending.time)
        self.factors[peer] = kept

    def _update(self, shift: np.ndarray, reduction: np.ndarray, time: float) -> None:
        """Apply this node's part of a joint update."""
        if not np.count_nonzero(reduction):
            return
        prior = self.covariance
        self.state = self.state + shift
        self.covariance = prior - reduction
        self.fixed_at = max(self.fixed_at, time)
        # This is Luft's approximation. The exact factor would need the peer's cross-covariances with all other nodes.
        self.carried(self.covariance.dot(inverse(prior)))
