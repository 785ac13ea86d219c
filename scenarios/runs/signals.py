"""How strongly each node hears its neighbours, and every other node whose signal is strong enough to interfere."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from netsim.channel.model import Channel
from netsim.errors import SettingError, counted
from netsim.medium.reach import WEAKEST, Reach
from netsim.paths import Paths
from netsim.phy.layer import Light, Phy, Radio
from scenarios.schema import limits

NEGLIGIBLE = -20.0  # dB over the noise
PATHS_AT_ONCE = 250_000
SAMPLED_NODES = 200


@dataclass(frozen=True)
class Signals:
    """The strengths of the signals between static nodes.

    Attributes:
        phy: The physical layer.
        channel: The channel models, whose gains add up.
        links: The paths between neighbours.
        positions: The nodes' positions in metres, or NaN where they are unknown.
        extra_power: Each node's transmit power above that of the radio's settings, in dB.
        light: What each link receives, if the physical layer uses light.
        warnings: The list to which warnings are added.
    """

    phy: Phy
    channel: Sequence[Channel]
    links: Paths
    positions: np.ndarray
    extra_power: np.ndarray
    light: Light | None
    warnings: list[str]

    def gain(self, paths: Paths) -> np.ndarray:
        """Return the gain of each path in dB, summed over the channel models."""
        gain: Any = sum((model.gain(paths) for model in self.channel), self.extra_power[paths.senders])
        if np.shape(gain) != (len(paths),) or not (gain < np.inf).all():
            raise SettingError("channel.name", "gain() must give a number of dB under ∞ for each path. Correct it.")
        return gain

    @cached_property
    def link_gain(self) -> np.ndarray:
        """The gain of each link, in dB."""
        return self.gain(self.links)

    @cached_property
    def link_snr(self) -> np.ndarray:
        """The signal-to-noise ratio of each link, as a plain ratio."""
        return self.phy.snr(self.link_gain, self.light)

    @cached_property
    def reach(self) -> Reach:
        """For each sender, the nodes that its signal reaches, and the signal-to-noise ratio at each."""
        nodes = len(self.positions)
        links = self.links
        if not isinstance(self.phy, Radio):  # light goes only where it is seen, which makes a link
            return Reach.of(nodes, [(links.senders, links.receivers, self.link_snr)])
        return Reach.of(nodes, self._batches(self.phy))

    def _batches(self, radio: Radio) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield the senders, receivers and signal-to-noise ratios of all paths that matter, in order.

        A batch has only a few senders, because a channel model's arrays are many times the size of what is kept.
        """
        nodes = len(self.positions)
        located = np.flatnonzero(~np.isnan(self.positions).any(axis=1))
        tree = KDTree(self.positions[located])
        radius, paths_per_node = self._radius(radio, tree)
        batch_size = max(1, int(PATHS_AT_ONCE / max(paths_per_node, 1)))
        for first in range(0, nodes, batch_size):
            limits_of_batch = [first, first + batch_size]
            link_rows = slice(*self.links.senders.searchsorted(limits_of_batch))
            senders = located[slice(*located.searchsorted(limits_of_batch))]
            nearby = KDTree(self.positions[senders]).sparse_distance_matrix(tree, radius, output_type="ndarray")

            # A path's key is sender × nodes + receiver, so that keys sort by sender and then by receiver.
            link_keys = self.links.senders[link_rows] * nodes + self.links.receivers[link_rows]
            keys = senders[nearby["i"]] * nodes + located[nearby["j"]]
            is_to_itself = keys // nodes == keys % nodes
            others = np.flatnonzero(~is_to_itself & ~np.isin(keys, link_keys))
            others = others[np.argsort(keys[others])]
            keys = keys[others]
            snr = radio.snr(self.gain(Paths(keys // nodes, keys % nodes, nearby["v"][others])), None)
            matters = snr >= 10 ** (NEGLIGIBLE / 10)
            keys = keys[matters]
            snr = snr[matters]

            # Links are always kept, however weak they are.
            insert_at = keys.searchsorted(link_keys)
            keys = np.insert(keys, insert_at, link_keys)
            snr = np.insert(snr, insert_at, self.link_snr[link_rows])
            yield keys // nodes, keys % nodes, snr

    def horizon(self, radio: Radio) -> float:
        """Return the distance in metres beyond which no signal matters."""
        if radio.parameters.interference_radius:
            return radio.parameters.interference_radius
        headroom = sum(model.headroom for model in self.channel)
        return self._distance_at(radio, NEGLIGIBLE - headroom)

    def horizon_within_limit(self, radio: Radio) -> float:
        """Return the `horizon`, or a shorter distance in metres if that would make too many paths now."""
        horizon = self.horizon(radio)
        if len(self.positions) ** 2 <= limits.PATHS:
            return horizon
        tree = KDTree(self.positions)
        radius, _ = self._radius(radio, tree)
        return radius if radius < math.dist(tree.mins, tree.maxes) else horizon

    def _radius(self, radio: Radio, tree: KDTree) -> tuple[float, float]:
        """Return the radius in metres within which to look for paths, and about how many paths each node then has."""
        if not tree.n:
            return 0.0, 0.0
        radius = min(self.horizon(radio), 1.001 * math.dist(tree.mins, tree.maxes))
        sample = KDTree(tree.data[np.random.default_rng(0).permutation(tree.n)[:SAMPLED_NODES]])
        radii = radius * np.geomspace(1, 1e-6, 1000)
        counts = sample.count_neighbors(tree, radii) / sample.n
        largest_allowed = int(np.argmax(counts * tree.n <= limits.PATHS))
        if largest_allowed and radii[largest_allowed] < min(radius, self._distance_at(radio, 10 * math.log10(WEAKEST))):
            self.warnings.append(
                f"Interference is cut off at {radii[largest_allowed]:.3g} m to keep within "
                f"{counted(limits.PATHS, 'path')}, although frames can be noticed further away. "
                "This affects which frames are delivered. Use fewer nodes, or less power."
            )
        return float(radii[largest_allowed]), float(counts[largest_allowed])

    def _distance_at(self, radio: Radio, snr: float) -> float:
        """Return the distance in metres at which the strongest sender's signal-to-noise ratio falls to `snr` dB."""
        gain = snr - radio.budget - float(self.extra_power.max())
        return min((model.distance_at(gain) for model in self.channel if model.replaces_path_loss), default=math.inf)
