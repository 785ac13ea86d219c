"""Uplink TDoA with wireless clock synchronization, as in Decawave's `uwb-core`."""

from collections.abc import Generator
from typing import Any, Literal

from pydantic import Field

import nodes
from nodes import RangingScheme, leaving_stamp
from nodes.schemes.timing import LEAD, in_ticks
from nodes.schemes.uplink_server import UplinkServer


class UplinkTdoa(RangingScheme, name="tdoa-uplink"):
    """A tag sends one blink per period and never listens. A server locates it from the anchors' stamps.

    A blink is an empty frame. A sync frame holds its own sending stamp. Each anchor passes the stamp of every frame
    that it hears to the server by cable, and sends a sync frame when the server asks for one.
    """

    measures = "tdoa"
    Server = UplinkServer

    class Parameters(nodes.Parameters):
        sync_period: float = Field(default=1.075, ge=1e-3, le=1e3)
        """The seconds between the sync frames that keep the anchors' clocks together."""
        sync: Literal["interpolate", "extrapolate"] = "interpolate"
        """Whether a blink waits for the next sync frame, and is timed between the two around it. Otherwise it is timed
        at once from the last two, which is less accurate."""

    def turn_length(self) -> float:
        """The time of a blink."""
        return 0.0 if self.node.is_anchor else LEAD + self.node.airtime(0)

    def run(self) -> Generator[Any, Any, None]:
        """Blink or, on an anchor, serve the server."""
        if self.node.is_anchor:
            yield from self._stamp_frames()
        while True:
            self.sleep()
            yield self.wait(self.until_turn())
            self.idle()
            self.send([], at=self.ticks + in_ticks(LEAD))
            yield self.wait(self.turn_length())

    def _stamp_frames(self) -> Generator[Any, Any, None]:
        while True:
            message = yield self.receive()
            if message.sender == self.SERVER:
                stamp = leaving_stamp(self.ticks + in_ticks(LEAD))
                self.send([stamp], stamps=1, label="sync frames", at=stamp)
            else:
                self.wire([message.sender, message.rx_ticks, *message.values])
