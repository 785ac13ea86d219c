"""Replays measured delivery ratios on the network's links."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import simpy
from pydantic import Field, model_validator

from netsim import model
from netsim.channel.model import Channel, LiveLinks
from netsim.errors import SettingError, counted
from netsim.paths import Paths
from netsim.phy.layer import Phy, Radio

LINK_SNR = 40.0  # dB. A trace's ratios hold the link's errors already, so its signal adds none.


@dataclass(frozen=True)
class LinkTrace:
    """Rows in order of time, each for one direction of one link on one channel."""

    ids: list[str]
    seconds: np.ndarray  # from the first row
    ends: np.ndarray  # places in `ids` of the sender and the receiver
    channels: np.ndarray  # from 0, among those in use
    ratios: np.ndarray
    frames: np.ndarray  # over which each ratio was measured
    channel_count: int  # a channel for which a link has no row delivered nothing


class MeasuredLinks(Channel, name="measured"):
    """Each link delivers at the ratio that a k7 trace gives it, and one that is not in the trace delivers nothing."""

    revision = 2
    replaces_path_loss = True
    _section = "link"
    _loss_follows_motion = False
    _excludes = (
        "link.loss", "link.burst", "link.burst_time", "radio.power", "radio.noise_figure",
        "radio.shadowing", "radio.interference_radius", "radio.fading", "network.walls",
    )  # fmt: skip

    class Parameters(model.Parameters):
        trace: str | None = None
        """A k7 file, whose measured delivery ratios take the place of `loss` and of path loss."""
        trace_channel: int | None = Field(default=None, ge=0)
        """The trace's channel. The default is all of them, as if hopping."""
        trace_speed: float | None = Field(default=None, gt=0, le=1e9)
        """Seconds of the trace for each simulated second. Without it, each link keeps its mean over the whole trace."""

        @model_validator(mode="after")
        def _has_trace(self) -> Self:
            if self.trace is None:
                raise ValueError("trace: is missing, though measured links are asked for. Name a k7 file.")
            return self

    @classmethod
    def suits(cls, phy: type[Phy] | None) -> bool:
        return phy is None or issubclass(phy, Radio)

    def setup(self) -> None:
        """Nodes take the trace's links by id where it has all their ids, and otherwise in order."""
        ids, links = self.scene.ids, self.scene.links
        self.trace = trace = self.scene._tables["link.trace"]
        if len(ids) > len(trace.ids):
            raise SettingError(
                "link.trace", f"has {len(trace.ids)} nodes, but the network has {len(ids):,}. Use fewer."
            )
        address = {name: node for node, name in enumerate(ids if set(ids) <= set(trace.ids) else trace.ids[: len(ids)])}
        self.ends = np.array([address.get(name, -1) for name in trace.ids])[trace.ends]
        if absent := len(links) - len(set(self._rows(links)[1].tolist())):
            self.warnings.append(
                f"{absent:,} of {counted(len(links), 'link')} are not in the trace, and deliver nothing."
            )

    def gain(self, paths: Paths) -> np.ndarray:
        assert isinstance(self.scene.phy, Radio)
        return np.where(self.loss(paths) < 1, LINK_SNR - self.scene.phy.budget, -np.inf)

    def loss(self, paths: Paths) -> np.ndarray:
        rows, links = self._rows(paths)
        trace, frames = self.trace, self.trace.frames[rows]
        alike = np.unique(links * trace.channel_count + trace.channels[rows], return_inverse=True)[1]
        weights = frames / np.bincount(alike, frames)[alike] / trace.channel_count
        return np.clip(1 - np.bincount(links, weights * trace.ratios[rows], len(paths)), 0, 1)

    def start(self, links: LiveLinks) -> None:
        super().start(links)
        if self.parameters.trace_speed:
            links.env.process(self._play(links, self.parameters.trace_speed))

    def _rows(self, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
        """The trace's rows that are for one of these paths, and which."""
        links = np.where((self.ends >= 0).all(axis=1), paths.find(*np.maximum(self.ends, 0).T), -1)
        return np.flatnonzero(links >= 0), links[links >= 0]

    def _play(self, live: LiveLinks, speed: float) -> Generator[simpy.Event, Any, None]:
        """Each row holds until the next for its link and channel, and the first from the start."""
        rows, links = self._rows(live.paths)
        channels, ratios = self.trace.channels[rows], self.trace.ratios[rows]
        held = np.zeros((len(live.paths), self.trace.channel_count))
        held[links[::-1], channels[::-1]] = ratios[::-1]
        live.set_loss(1 - held.mean(axis=1))
        moments, firsts = np.unique(self.trace.seconds[rows], return_index=True)
        for moment, due in zip(moments, np.split(np.arange(len(links)), firsts[1:]), strict=False):
            if moment / speed > live.env.now:
                yield live.env.timeout(moment / speed - live.env.now)
            held[links[due], channels[due]] = ratios[due]
            live.set_loss(1 - held[links[due]].mean(axis=1), links[due])
