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
    """Measured delivery ratios. The rows are in order of time, each for one direction of one link on one channel.

    Attributes:
        ids: The names of the trace's nodes.
        seconds: The time of each row, from the first row.
        ends: The sender and the receiver of each row, as indices into `ids`.
        channels: The channel of each row, numbered from 0 among those in use.
        ratios: The share of frames that was delivered.
        frames: The number of frames over which each ratio was measured.
        channel_count: The number of channels in use. A link delivered nothing on a channel for which it has no row.
    """

    ids: list[str]
    seconds: np.ndarray
    ends: np.ndarray
    channels: np.ndarray
    ratios: np.ndarray
    frames: np.ndarray
    channel_count: int


class MeasuredLinks(Channel, name="measured"):
    """Each link delivers at the ratio that a k7 trace gives it. A link that is not in the trace delivers nothing."""

    revision = 2
    replaces_path_loss = True
    _section = "link"
    _loss_follows_motion = False
    _excludes = (
        "link.loss", "link.burst", "link.burst_time", "radio.power", "radio.noise_figure",
        "radio.shadowing", "radio.interference_radius", "radio.fading", "network.walls",
        "link.wake_level", "radio.channel", "radio.level_bias",
    )  # fmt: skip

    class Parameters(model.Parameters):
        trace: str | None = None
        """A k7 file, whose measured delivery ratios take the place of `loss` and of path loss."""
        trace_channel: int | None = Field(default=None, ge=0)
        """The channel of the trace to use. The default is all of them, as if the radios were hopping."""
        trace_speed: float | None = Field(default=None, gt=0, le=1e9)
        """Seconds of the trace per simulated second. Without it, each link keeps its mean over the whole trace."""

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
        ids = self.scene.ids
        links = self.scene.links
        self.trace = trace = self.scene._tables["link.trace"]
        if len(ids) > len(trace.ids):
            raise SettingError(
                "link.trace", f"has {len(trace.ids)} nodes, but the network has {len(ids):,}. Use fewer."
            )
        names = ids if set(ids) <= set(trace.ids) else trace.ids[: len(ids)]
        address = {name: node for node, name in enumerate(names)}
        self.ends = np.array([address.get(name, -1) for name in trace.ids])[trace.ends]
        _, traced_links = self._rows(links)
        absent = len(links) - len(set(traced_links.tolist()))
        if absent:
            self.warnings.append(
                f"{absent:,} of {counted(len(links), 'link')} are not in the trace, and deliver nothing."
            )

    def gain(self, paths: Paths) -> np.ndarray:
        """Give a strong signal to each path that ever delivers, and none to the others."""
        assert isinstance(self.scene.phy, Radio)
        return np.where(self.loss(paths) < 1, LINK_SNR - self.scene.phy.budget, -np.inf)

    def loss(self, paths: Paths) -> np.ndarray:
        """Return each path's mean loss over the whole trace."""
        rows, links = self._rows(paths)
        trace = self.trace
        frames = self.trace.frames[rows]
        # Average over the rows of each link and channel by their frames, and then equally over the channels.
        _, group = np.unique(links * trace.channel_count + trace.channels[rows], return_inverse=True)
        weights = frames / np.bincount(group, frames)[group] / trace.channel_count
        delivery = np.bincount(links, weights * trace.ratios[rows], len(paths))
        return np.clip(1 - delivery, 0, 1)

    def start(self, links: LiveLinks) -> None:
        super().start(links)
        if self.parameters.trace_speed:
            links.env.process(self._play(links, self.parameters.trace_speed))

    def _rows(self, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
        """Return the trace's rows that belong to one of these paths, and the index of the path for each."""
        in_network = (self.ends >= 0).all(axis=1)
        senders, receivers = np.maximum(self.ends, 0).T
        links = np.where(in_network, paths.find(senders, receivers), -1)
        return np.flatnonzero(links >= 0), links[links >= 0]

    def _play(self, live: LiveLinks, speed: float) -> Generator[simpy.Event, Any, None]:
        """Replay the trace. A row holds until the next for its link and channel, and the first holds from the start."""
        rows, links = self._rows(live.paths)
        channels = self.trace.channels[rows]
        ratios = self.trace.ratios[rows]
        held = np.zeros((len(live.paths), self.trace.channel_count))
        held[links[::-1], channels[::-1]] = ratios[::-1]  # in reverse, so that the earliest row is written last
        live.set_loss(1 - held.mean(axis=1))
        moments, firsts = np.unique(self.trace.seconds[rows], return_index=True)
        rows_by_moment = np.split(np.arange(len(links)), firsts[1:])
        for moment, due in zip(moments, rows_by_moment, strict=False):
            if moment / speed > live.env.now:
                yield live.env.timeout(moment / speed - live.env.now)
            held[links[due], channels[due]] = ratios[due]
            live.set_loss(1 - held[links[due]].mean(axis=1), links[due])
