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
    """What a channel model may know, which it finds in `self.scene`. Unlike a node, it may see the truth.

    Attributes:
        ids: The name of each node, in order of address.
        positions: Each node's position in metres. It is the true one or else a fitted one, and NaN if neither exists.
        links: The paths between neighbours.
        phy: The physical layer, or None on the ideal link.
        seed: The run's seed.
    """

    ids: list[str]
    positions: np.ndarray
    links: Paths
    phy: Phy | None
    seed: int
    _tables: Mapping[str, Any]  # what was read from the file of each key


@dataclass(frozen=True)
class LiveLinks:
    """The links of a running network, on which one channel model can change its loss. `Channel.start` receives it.

    Attributes:
        env: The SimPy environment, in which the model may start a process.
        paths: The links, with one path for each direction.

    Example:
        ```python
        class Jammer(netsim.Channel):
            def start(self, links):
                links.env.process(self.jam(links))

            def jam(self, links):
                yield links.env.timeout(5.0)
                links.set_loss(0.8)
        ```
    """

    env: simpy.Environment
    paths: Paths
    _links: Links
    _model: object

    def set_loss(self, loss: np.ndarray | float, paths: np.ndarray | slice = slice(None)) -> None:
        """Set the probability with which this model loses a frame from now on.

        Args:
            loss: A probability from 0 to 1, or an array with one for each chosen path.
            paths: The indices of the paths to change. The default is all of them.
        """
        if not np.all((np.asarray(loss) >= 0) & (np.asarray(loss) <= 1)):
            raise ValueError("a loss must be a probability from 0 to 1")
        self._links.set_loss(self._model, paths, loss)


class Channel(Model):
    """A channel model, which says what the path between two nodes does to a signal or to a frame.

    A subclass overrides any of `gain`, `fade`, `loss` and `start`. Several models can be used together. Their gains
    then add up, and each loses frames independently.

    Attributes:
        parameters: The validated values of the class's `Parameters`.
        scene: The nodes, their positions and the physical layer.
        warnings: Sentences that the model wants the user to read.
        replaces_path_loss: Whether `gain` is that of the whole path, instead of an addition to the path loss.
        headroom: The gain in dB that the model may well add to a signal, which then reaches further.

    Example:
        ```python
        class LongLinksFail(netsim.Channel):
            def loss(self, paths):
                return np.where(paths.lengths > 20.0, 0.5, 0.0)
        ```
    """

    replaces_path_loss: ClassVar[bool] = False
    _section: ClassVar[str] = "channel"  # a model whose keys stand elsewhere is in force once one of them is set
    _always: ClassVar[bool] = False
    _implied_by: ClassVar[str | None] = None  # a key that is not its own
    _excludes: ClassVar[tuple[str, ...]] = ()  # keys that mean nothing beside it
    _loss_follows_motion: ClassVar[bool] = True  # whether `loss` is asked again as the nodes move

    headroom: float = 0.0

    def __init__(self, parameters: Any, scene: Scene) -> None:
        self.parameters = parameters
        self.scene = scene
        self.warnings: list[str] = []
        self.setup()

    @classmethod
    def suits(cls, phy: type[Phy] | None) -> bool:
        """Return whether the model has any effect with this physical layer. None stands for the ideal link.

        The ideal link has no signal, so by default only a model that overrides `loss` or `start` suits it.
        """
        return phy is not None or cls.loss is not Channel.loss or cls.start is not Channel.start

    @cached_property
    def rng(self) -> np.random.Generator:
        """The model's own random number generator, which the run's seed fixes."""
        return stream(self.scene.seed, f"channel {type(self).__name__}")

    @cached_property
    def salt(self) -> int:
        """A random integer that is fixed for this model and seed. It is the key of draws such as `pair_normals`."""
        return int(stream(self.scene.seed, f"channel {type(self).__name__}", 1).integers(2**63))

    def pair_normals(self, paths: Paths) -> np.ndarray:
        """Return a standard normal draw for each path. It is the same in both directions, and at every call."""
        return ndtri(keyed_uniforms(self.salt, paths.pairs))

    def setup(self) -> None:
        """Work out whatever is fixed for the run."""

    def gain(self, paths: Paths) -> np.ndarray | float:
        """Return what the model adds to the signal on each path, in dB.

        The gain is negative for a loss, and −∞ for no signal at all. This method is called more than once, and must
        give a path the same answer each time.
        """
        return 0.0

    def moved(self) -> None:
        """Update whatever depends on the scene's positions, which have just changed."""

    def distance_at(self, gain: float) -> float:
        """For a model that replaces the path loss, return the metres beyond which it gives less than `gain` dB."""
        return math.inf

    def fade(self, sender: int, receivers: np.ndarray, time: float) -> np.ndarray:
        """Return the factor on a frame's power at each receiver. The factor is a ratio, not dB.

        Args:
            sender: The sender's address.
            receivers: The addresses of the nodes that the signal reaches.
            time: The time at which the frame is sent, in seconds.
        """
        return np.ones(len(receivers))

    def loss(self, paths: Paths) -> np.ndarray | float:
        """Return the probability that the model loses a frame on each path. This works on the ideal link too."""
        return 0.0

    def start(self, links: LiveLinks) -> None:
        """Apply `loss` to a network that is starting.

        For a loss that changes over time, override this to start a process on `links.env` that calls `links.set_loss`.
        """
        loss = self.loss(links.paths)
        if np.any(loss):
            links.set_loss(loss)
