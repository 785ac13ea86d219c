"""How strongly each node hears each other: its neighbours, and all else whose signal matters."""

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
    phy: Phy
    channel: Sequence[Channel]
    links: Paths
    positions: np.ndarray
    louder: np.ndarray  # each node's dB over the radio's own power
    light: Light | None
    warnings: list[str]

    def gain(self, paths: Paths) -> np.ndarray:
        gain: Any = sum((model.gain(paths) for model in self.channel), self.louder[paths.senders])
        if np.shape(gain) != (len(paths),) or not np.all(gain < np.inf):
            raise SettingError("channel.name", "gain() must give a number of dB under ∞ for each path. Mend it.")
        return gain

    @cached_property
    def link_gain(self) -> np.ndarray:
        return self.gain(self.links)

    @cached_property
    def link_snr(self) -> np.ndarray:
        return self.phy.snr(self.link_gain, self.light)

    @cached_property
    def reach(self) -> Reach:
        nodes, links = len(self.positions), self.links
        if not isinstance(self.phy, Radio):  # light goes only where it is seen, which makes a link
            return Reach.of(nodes, [(links.senders, links.receivers, self.link_snr)])
        return Reach.of(nodes, self._pieces(self.phy))

    def _pieces(self, radio: Radio) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """A few senders at a time, as a channel model's arrays are many times the size of what is kept."""
        links, nodes, known = self.links, len(self.positions), np.flatnonzero(~np.isnan(self.positions).any(axis=1))
        tree = KDTree(self.positions[known])
        radius, each = self._radius(radio, tree)
        step = max(1, int(PATHS_AT_ONCE / max(each, 1)))
        for first in range(0, nodes, step):
            own = slice(*links.senders.searchsorted([first, first + step]))
            placed = known[slice(*known.searchsorted([first, first + step]))]
            near = KDTree(self.positions[placed]).sparse_distance_matrix(tree, radius, output_type="ndarray")
            linked = links.senders[own] * nodes + links.receivers[own]
            keys = placed[near["i"]] * nodes + known[near["j"]]
            order = np.flatnonzero((keys // nodes != keys % nodes) & ~np.isin(keys, linked))
            order = order[np.argsort(keys[order])]
            snr = radio.snr(self.gain(Paths(keys[order] // nodes, keys[order] % nodes, near["v"][order])), None)
            matters = snr >= 10 ** (NEGLIGIBLE / 10)
            keys, snr = keys[order][matters], snr[matters]
            places = keys.searchsorted(linked)
            yield *np.divmod(np.insert(keys, places, linked), nodes), np.insert(snr, places, self.link_snr[own])

    def horizon(self, radio: Radio) -> float:
        """The metres beyond which no signal matters."""
        given = radio.parameters.interference_radius
        return given or self._distance_at(radio, NEGLIGIBLE - sum(model.headroom for model in self.channel))

    def _radius(self, radio: Radio, tree: KDTree) -> tuple[float, float]:
        """Within which to look for paths, and about how many each node then has."""
        if not tree.n:
            return 0.0, 0.0
        radius = min(self.horizon(radio), 1.001 * math.dist(tree.mins, tree.maxes))
        sample = KDTree(tree.data[np.random.default_rng(0).permutation(tree.n)[:SAMPLED_NODES]])
        radii = radius * np.geomspace(1, 1e-6, 1000)
        counts = sample.count_neighbors(tree, radii) / sample.n
        fitting = int(np.argmax(counts * tree.n <= limits.PATHS))
        if fitting and radii[fitting] < min(radius, self._distance_at(radio, 10 * math.log10(WEAKEST))):
            self.warnings.append(
                f"Interference is cut off at {radii[fitting]:.3g} m to keep within {counted(limits.PATHS, 'path')}, "
                "though frames can be noticed further away, which moves delivery. Use fewer nodes, or less power."
            )
        return float(radii[fitting]), float(counts[fitting])

    def _distance_at(self, radio: Radio, snr: float) -> float:
        gain = snr - radio.budget - float(self.louder.max())
        return min((model.distance_at(gain) for model in self.channel if model.replaces_path_loss), default=math.inf)
