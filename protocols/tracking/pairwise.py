"""Filters in which two nodes that meet both update, without knowing how their errors are related."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pydantic import Field

import nodes
from nodes.measurements.sighting import Sighting
from nodes.measurements.state import POSITION_AND_HEADING, POSITION_AND_VELOCITY, StateLayout
from protocols.tracking.ekf import Ekf
from protocols.tracking.fusion import in_state, passes, pose_of

SEEN, ANSWER = 0, 1
# In a message, the size of a state stands for its layout.
LAYOUTS = {layout.size: layout for layout in (POSITION_AND_HEADING, POSITION_AND_VELOCITY)}
SHARES = np.concatenate([np.linspace(0.05, 0.9, 18), 1 - np.geomspace(0.07, 1e-3, 8)])


@dataclass(frozen=True)
class Account:
    """A sighting between two nodes, with one end's state as it was then."""

    sighting: Sighting
    height: float
    state: np.ndarray
    covariance: np.ndarray

    def packed(self) -> tuple[list[int], list[float]]:
        kinds, upper = self.sighting.kinds, self.covariance[np.triu_indices(len(self.state))]
        return [len(kinds), len(self.state), *kinds], [
            self.sighting.time,
            self.height,
            *self.sighting.values,
            *self.state,
            *upper,
        ]

    @classmethod
    def unpacked(cls, sender: int, whole: Iterator[float], reals: Iterator[float]) -> "Account":
        count, size = int(next(whole)), int(next(whole))
        kinds, time, height = tuple(take(whole, count).astype(int)), next(reals), next(reals)
        sighting, state = Sighting(time, sender, None, kinds, tuple(take(reals, count))), take(reals, size)
        return cls(sighting, height, state, from_upper(take(reals, size * (size + 1) // 2), size))

    @property
    def layout(self) -> StateLayout:
        return LAYOUTS[len(self.state)]

    @property
    def pose(self) -> np.ndarray:
        return self.layout.pose(self.state, self.height)


def take(numbers: Iterator[float], count: int) -> np.ndarray:
    return np.fromiter(numbers, float, count)


def from_upper(values: np.ndarray, size: int) -> np.ndarray:
    matrix, upper = np.empty((size, size)), np.triu_indices(size)
    matrix[upper] = matrix[upper[::-1]] = values
    return matrix


class Meeting(Ekf):
    class Parameters(nodes.Parameters):
        too_late: float = Field(default=2.0, gt=0)
        """Seconds after a sighting from which a message about it is dropped."""

    def tell(self, peer: int, whole: list[int], reals: list[float]) -> None:
        self.send([len(whole), *whole, *reals], peer, 1 + len(whole))

    def on_message(self, sender: int, values: np.ndarray) -> None:
        if self.placed:
            self.advance(self.now)
            split = 1 + int(values[0])
            self.hear(sender, iter(values[1:split].tolist()), iter(values[split:].tolist()))

    def hear(self, sender: int, whole: Iterator[float], reals: Iterator[float]) -> None:
        raise NotImplementedError

    def account(self, sighting: Sighting) -> Account:
        then, back, added = self.at(sighting.time)
        return Account(sighting, self.node.height or 0.0, then, back @ self.covariance @ back.T + added)

    def met(self, theirs: Account, observer: bool) -> tuple[np.ndarray, ...]:
        """The innovation, its slopes in this node's present state and in theirs, and the noise."""
        then, back, added = self.at(theirs.sighting.time)
        poses = (pose_of(self.node, then), theirs.pose)[:: 1 if observer else -1]
        innovation, slope, variance = theirs.sighting.linearized(self.node.models, *poses)
        own = in_state(slope, self.node.dynamics.layout, observer)
        return (
            innovation,
            own @ back,
            in_state(slope, theirs.layout, not observer),
            np.diag(variance) + own @ added @ own.T,
        )


class NaiveEkf(Meeting, name="naive-ekf"):
    """Two nodes that meet update as if their errors were independent, and so grow too sure of themselves."""

    def sight_peer(self, sighting: Sighting) -> None:
        whole, reals = self.account(sighting).packed()
        self.tell(sighting.other, [SEEN, *whole], reals)

    def hear(self, sender: int, whole: Iterator[float], reals: Iterator[float]) -> None:
        kind, theirs = next(whole), Account.unpacked(sender, whole, reals)
        if self.now - theirs.sighting.time > self.parameters.too_late:
            return
        if kind == SEEN:  # with its state from before the update
            own_whole, own_reals = self.account(theirs.sighting).packed()
            self.tell(sender, [ANSWER, *own_whole], own_reals)
        innovation, own, other, noise = self.met(theirs, observer=kind == ANSWER)
        self.fuse(innovation, own, noise, other @ theirs.covariance @ other.T, theirs.sighting.time)

    def fuse(
        self, innovation: np.ndarray, slope: np.ndarray, noise: np.ndarray, doubt: np.ndarray, time: float
    ) -> None:
        """`doubt` is what the other's covariance adds to the readings'."""
        self.correct(innovation, slope, noise + doubt, time)


class CovarianceIntersection(NaiveEkf, name="ci"):
    """Covariance intersection: two nodes that meet update so as to be right however their errors are related."""

    def fuse(
        self, innovation: np.ndarray, slope: np.ndarray, noise: np.ndarray, doubt: np.ndarray, time: float
    ) -> None:
        prior, shares = self.covariance, SHARES[:, None, None]
        if not passes(innovation, np.linalg.inv(slope @ prior @ slope.T + noise + doubt)):
            return
        information = shares * np.linalg.inv(prior) + slope.T @ np.linalg.inv(noise + doubt / (1 - shares)) @ slope
        volumes = np.linalg.slogdet(information)[1]
        if volumes.max() > -np.linalg.slogdet(prior)[1]:
            share = SHARES[volumes.argmax()]
            self.covariance = prior / share
            self.correct(innovation, slope, noise + doubt / (1 - share), time)
