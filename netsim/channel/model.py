"""The interface of a channel model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import simpy
from scipy.special import ndtri

from netsim.links import Links
from netsim.model import Model
from netsim.paths import Paths
from netsim.phy.layer import Phy
from netsim.streams import keyed_uniforms, stream


@dataclass(frozen=True)
class Scene:
    """What a channel model may know. It is part of the world and no agent, so it sees the truth."""

    ids: list[str]
    positions: np.ndarray  # true or, failing that, fitted; NaN where neither
    links: Paths  # between neighbours
    phy: Phy | None  # None on the ideal link
    seed: int
    _tables: Mapping[str, Any]  # what was read from the file of each key


@dataclass(frozen=True)
class LiveLinks:
    """One model's hold on the links of a running network."""

    env: simpy.Environment
    paths: Paths
    _links: Links
    _model: object

    def set_loss(self, loss: np.ndarray | float, paths: np.ndarray | slice = slice(None)) -> None:
        """From now on, the probability that this model loses a frame on those paths, or on all."""
        if not np.all((np.asarray(loss) >= 0) & (np.asarray(loss) <= 1)):
            raise ValueError("a loss must be a probability from 0 to 1")
        self._links.set_loss(self._model, paths, loss)


class Channel(Model):
    """Models stack: their gains add up, and each loses frames independently. Override any of the hooks."""

    replaces_path_loss: ClassVar[bool] = False  # whether `gain` is the whole path's, and no addition to it
    _section: ClassVar[str] = "channel"  # a model whose keys stand elsewhere is in force once one of them is set
    _always: ClassVar[bool] = False
    _implied_by: ClassVar[str | None] = None  # a key that is not its own
    _excludes: ClassVar[tuple[str, ...]] = ()  # keys that mean nothing beside it
    _loss_follows_motion: ClassVar[bool] = True  # whether `loss` is asked again as the nodes move

    headroom: float = 0.0  # the dB that it may well add to a signal, which then reaches further

    def __init__(self, parameters: Any, scene: Scene) -> None:
        self.parameters = parameters
        self.scene = scene
        self.warnings: list[str] = []
        self.setup()

    @classmethod
    def suits(cls, phy: type[Phy] | None) -> bool:
        """The ideal link has no signal, so a model that only changes that would do nothing there."""
        return phy is not None or cls.loss is not Channel.loss or cls.start is not Channel.start

    @cached_property
    def rng(self) -> np.random.Generator:
        return stream(self.scene.seed, f"channel {type(self).__name__}")

    @cached_property
    def salt(self) -> int:
        return int(stream(self.scene.seed, f"channel {type(self).__name__}", 1).integers(2**63))

    def pair_normals(self, paths: Paths) -> np.ndarray:
        """A standard normal draw for each pair: the same in both directions, and whenever it is asked for."""
        return ndtri(keyed_uniforms(self.salt, paths.pairs))

    def setup(self) -> None:
        """Work out whatever is fixed for the run."""

    def gain(self, paths: Paths) -> np.ndarray | float:
        """What it adds to the signal on each path, in dB: negative for a loss, and −∞ for no signal at all.

        It is asked more than once, and must give a path the same answer each time.
        """
        return 0.0

    def moved(self) -> None:
        """The scene's positions have changed."""

    def distance_at(self, gain: float) -> float:
        """For a whole path loss: the metres beyond which it gives less than `gain` dB."""
        return math.inf

    def fade(self, sender: int, receivers: np.ndarray, time: float) -> np.ndarray:
        """The factor on the power of a frame that is sent now, at each receiver."""
        return np.ones(len(receivers))

    def loss(self, paths: Paths) -> np.ndarray | float:
        """The probability that it loses a frame on each path. This works on the ideal link too."""
        return 0.0

    def start(self, links: LiveLinks) -> None:
        """As a network starts. For loss that changes, begin a process on `links.env` that calls `links.set_loss`."""
        if np.any(loss := self.loss(links.paths)):
            links.set_loss(loss)
