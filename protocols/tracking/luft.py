"""After Luft, Schubert, Roumeliotis and Burgard, "Recursive Decentralized Localization for Multi-Robot Systems with
Asynchronous Pairwise Communication", changed so that a lost answer does no harm.

The covariance between two nodes is the product of a factor at each. An observer starts a new factor I with each
request,
under a tag, and the other stores the whole new covariance under that tag. That is right whether or not the observer
then
corrects itself, as the correction is uncorrelated with the other's new error. Each later request lists the tags still
held, and the newest that both have counts.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from nodes.measurements.sighting import Sighting
from nodes.tracker import Belief
from protocols.tracking.fusion import passes, symmetric
from protocols.tracking.pairwise import Account, Meeting, from_upper, take

REQUEST, CORRECTION, WHICH, THIS = range(4)
MOST_TAGS, TAGS = 5, 2**15
FADED = 1e-9  # a factor this small is forgotten, with its neighbour


class Luft(Meeting, name="luft"):
    """Keeps a factor of its covariance with each node that it has met, so that a pair can update nearly exactly."""

    def begin(self, belief: Belief, time: float) -> None:
        super().begin(belief, time)
        self.factors: defaultdict[int, dict[int, np.ndarray]] = defaultdict(dict)  # by peer and tag, the oldest first
        self.asked: dict[int, tuple[int, float]] = {}  # the tag and time of the request that awaits an answer
        self.count = int(self.node.rng.integers(TAGS))

    def carried(self, factor: np.ndarray) -> None:
        for tags in self.factors.values():
            for tag, held in tags.items():
                tags[tag] = factor @ held

    def on_tick(self) -> None:
        for peer in self.factors.keys() - set(self.neighbours) if self.placed else ():
            if all(np.abs(held).max() < FADED for held in self.factors[peer].values()):
                del self.factors[peer]

    def sight_peer(self, sighting: Sighting) -> None:
        peer, tags = sighting.other, self.factors[sighting.other]
        if len(tags) >= MOST_TAGS:
            self.tell(peer, [WHICH, *tags], [])
            return
        self.count = (self.count + 1) % TAGS
        tag = 2 * self.count + (self.node.address > peer)
        whole, reals = self.account(sighting).packed()
        back = self.at(sighting.time)[1]
        listed = [number for each, held in tags.items() for number in (each, held.shape[1])]
        self.tell(
            peer,
            [REQUEST, tag, *whole, *listed],
            reals + [value for held in tags.values() for value in (back @ held).flat],
        )
        tags[tag], self.asked[peer] = np.linalg.inv(back), (tag, sighting.time)

    def hear(self, sender: int, whole: Iterator[float], reals: Iterator[float]) -> None:
        kind, tags = next(whole), self.factors[sender]
        if kind == REQUEST:
            self._answer(sender, int(next(whole)), Account.unpacked(sender, whole, reals), whole, reals)
        elif kind == WHICH:
            offered = [int(tag) for tag in whole]
            self.tell(sender, [THIS, offered[-1], *[tag for tag in offered if tag in tags][-1:]], [])
        elif kind == THIS:
            if int(next(whole)) == next(reversed(tags), None):  # or it has been overtaken
                self.factors[sender] = {int(tag): tags[int(tag)] for tag in whole if tag in tags}
        elif (tag := int(next(whole))) in tags:
            self._corrected(sender, tag, reals)

    def _answer(self, peer: int, tag: int, theirs: Account, whole: Iterator[float], reals: Iterator[float]) -> None:
        too_late, size = self.parameters.too_late, len(theirs.state)
        crossed = (
            peer in self.asked and abs(self.asked[peer][1] - theirs.sighting.time) <= self.now - theirs.sighting.time
        )
        if self.now - theirs.sighting.time > too_late or (crossed and self.node.address < peer):
            return
        cross = np.zeros((size, len(self.state)))
        for offered, width in zip(whole, whole, strict=True):
            factor = take(reals, size * int(width)).reshape(size, -1)
            cross = factor @ self.factors[peer][int(offered)].T if offered in self.factors[peer] else cross
        innovation, own, other, noise = self.met(theirs, observer=False)
        joint, slope = np.block([[theirs.covariance, cross], [cross.T, self.covariance]]), np.hstack([other, own])
        while (
            np.linalg.eigvalsh(joint)[0] < 0 and np.abs(joint[:size, size:]).max() > FADED
        ):  # the factors are approximate
            joint[:size, size:] *= 0.8
            joint[size:, :size] *= 0.8
        inverse = np.linalg.inv(slope @ joint @ slope.T + noise)
        gain = joint @ slope.T @ inverse * passes(innovation, inverse)
        shift, shrink = gain @ innovation, symmetric(gain @ slope @ joint)
        self._update(shift[size:], shrink[size:, size:], theirs.sighting.time)
        self.factors[peer] = {tag: (joint - shrink)[size:, :size]}
        self.asked.pop(peer, None)
        self.tell(peer, [CORRECTION, tag], [*shift[:size], *shrink[np.triu_indices(size)]])

    def _corrected(self, peer: int, tag: int, reals: Iterator[float]) -> None:
        """The tag's factor holds all that has happened to the error since, and so carries a late correction forward."""
        tags, size = self.factors[peer], len(self.state)
        kept = {each: tags[each].copy() for each in list(tags)[list(tags).index(tag) :]}
        asked, time = self.asked.get(peer, (None, 0.0))
        if asked == tag:  # after a newer request it is let go, which is as safe as its loss
            del self.asked[peer]
            shift, shrink = kept[tag] @ take(reals, size), from_upper(take(reals, size * (size + 1) // 2), size)
            if np.linalg.eigvalsh(self.covariance - (shrink := kept[tag] @ shrink @ kept[tag].T))[0] > 0:
                self._update(shift, shrink, time)
        self.factors[peer] = kept

    def _update(self, shift: np.ndarray, shrink: np.ndarray, time: float) -> None:
        if shrink.any():
            before, self.covariance = self.covariance, self.covariance - shrink
            self.state, self.fixed_at = self.state + shift, max(self.fixed_at, time)
            self.carried(self.covariance @ np.linalg.inv(before))
