"""The schema of the link, the radio, the clocks and the faults."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from netsim.alternatives import Alternatives
from netsim.model import Parameters
from netsim.phy.layer import Power
from scenarios.schema import limits
from scenarios.schema.catalogue import IDEAL, MAC, PHY
from scenarios.schema.model_keys import naming

Seconds = Annotated[float, Field(ge=0, le=1e6)]
Watts = Annotated[float, Field(ge=0, le=1e6)]
Battery = Annotated[float, Field(gt=0, le=1e9)]
Period = Annotated[float, Field(ge=1e-6, le=1e6)]
Sigma = Annotated[float, Field(ge=0, le=1e9)]
Coordinate = Annotated[float, Field(ge=-limits.LENGTH, le=limits.LENGTH)]
Point = Annotated[list[Coordinate], Field(min_length=2, max_length=3)]


class LinkSettings(Parameters):
    """The keys of [link]: how messages travel. The built-in models add their own, such as `loss`."""

    latency: Annotated[Seconds, Alternatives(0.5, times="schedule.period")] = 0.0
    """The delay of every reception, in seconds."""
    jitter: Seconds = 0.0
    """Each reception is delayed further by a uniform random time of up to this many seconds."""
    inbox: int = Field(default=4096, ge=1, le=10**9)
    """How many unread messages a node can hold. Later ones are dropped as `overflow`."""
    float_bits: Literal[16, 32, 64] = 64
    """The number of bits to which real numbers are rounded for sending."""
    quantize: int | None = Field(default=None, ge=1, le=16)
    """The bits per real number, if messages are to be quantized. The numbers are scaled by the message's largest
    magnitude and rounded stochastically. The scale is sent too, in `float_bits` bits."""
    phy: str = Field(
        default=IDEAL,
        description=naming(PHY, "The physical layer. On all but `ideal`, frames take time and interfere.", IDEAL),
    )
    mac: str = Field(default="none", description=naming(MAC, "How senders share the medium."))
    ack: bool = True
    """Whether unicasts on a shared medium are acknowledged."""
    ack_retries: int = Field(default=3, ge=0, le=100)
    """The most times that an unacknowledged frame is sent again."""
    queue: int = Field(default=256, ge=1, le=10**6)
    """How many messages can wait at a node for a shared medium."""
    replace: Annotated[bool, Alternatives(False)] = True
    """Whether a newer message takes the place of an unsent one of its kind."""

    @model_validator(mode="after")
    def _something_to_share(self) -> Self:
        if self.phy == IDEAL and self.mac != "none":
            raise ValueError('mac: frames on the ideal link never collide. Set link.phy too, as to "uwb".')
        return self


class ChannelSettings(Parameters):
    """The key of [channel] that chooses channel models. The models themselves declare the other keys."""

    name: str | list[str] | None = None
    """A channel model to add, or a list of them: one from `netsim list`, or your own as `my_file.py:MyChannel`. Its
    parameters go in the same section."""


class RadioSettings(Parameters):
    """The keys of [radio] that every physical layer has. Each layer adds its own."""

    capture: bool = True
    """Whether a frame can survive a weaker one that overlaps it. Without capture, every overlap is a collision."""
    stamp_noise: float = Field(default=0.0, ge=0, le=1e-6)
    """The standard deviation of a reception's time stamp, in seconds. A DW1000 has about 1e-10."""
    sending_watts: Watts | None = None
    """The power drawn while sending, in watts. The default is the physical layer's own."""
    listening_watts: Watts | None = None
    """The power drawn while listening or receiving, in watts. The default is the physical layer's own."""
    idle_watts: Watts | None = None
    """The power drawn while the receiver is off, in watts. The default is the physical layer's own."""
    sleeping_watts: Watts | None = None
    """The power drawn while asleep, in watts. The default is the physical layer's own."""
    waking_watts: Watts | None = None
    """The power drawn while waking, in watts. The default is the physical layer's own."""
    wake_time: Seconds | None = None
    """The time that the radio takes to wake, in seconds."""
    delayed_receive: bool = False
    """Whether a node turns its receiver off while no frame for it is due, and idles. That is during the reply delays
    of its ranging exchanges, and with `measure.sleep` also during its back-offs."""
    battery: Battery | None = None
    """The capacity of each node's battery, in watt-hours. Results then give the days that the nodes would last."""


class ClockSettings(Parameters):
    """The keys of [clock]: the errors of the nodes' clocks, and the time that computing takes."""

    offset: Annotated[Seconds, Alternatives(0.5, times="schedule.period")] = 0.0
    """Each node's clock starts late by a uniform random time of up to this many seconds."""
    drift: float = Field(default=0.0, ge=0, le=1e5)
    """Each clock runs fast or slow by up to this many parts per million."""
    wander: float = Field(default=0.0, ge=0, le=1e4)
    """The random walk of each clock's rate, in parts per billion after one second. It grows with the square root of
    time, and acts on time stamps. Real crystals have from 0.1 to 2."""
    compute: Seconds = 0.0
    """The time that a node takes to compute one update, in seconds."""
    slow: Annotated[float, Field(ge=0, le=1)] | list[str] = 0.0
    """The share of nodes that compute slowly, or a list of their ids."""
    slowdown: float = Field(default=10.0, ge=1, le=1e6)
    """How many times longer the `slow` nodes take to compute."""

    @model_validator(mode="after")
    def _slow_at_something(self) -> Self:
        if self.slow and not self.compute:
            raise ValueError("slow: slow nodes take longer to compute, but clock.compute is 0. Set it.")
        return self


class GroupSettings(Parameters):
    """The keys of one [[groups]] table, which gives some nodes settings of their own."""

    nodes: list[str] | Literal["anchors", "non-anchors"]
    """The ids of the nodes that differ from the rest, or a kind of node."""
    sigma: Sigma | None = None
    """These nodes' `ranging.sigma`, in metres. A pair's variance is the mean of its two nodes' variances."""
    power: Power | None = None
    """These nodes' `radio.power`, in dBm."""
    period: Period | None = None
    """These nodes' `schedule.period` under `async`, in seconds."""
    battery: Battery | Literal["mains"] | None = None
    """These nodes' `radio.battery`, in watt-hours. With `mains`, they never run out."""

    @model_validator(mode="after")
    def _differs(self) -> Self:
        if all(value is None for value in (self.sigma, self.power, self.period, self.battery)):
            raise ValueError("nodes: the group sets nothing. Add sigma, power, period or battery, or remove it.")
        return self


class FaultSettings(Parameters):
    """The keys of one [[faults]] table, which makes something happen to nodes or links during the run."""

    kind: Literal["crash", "restart", "join", "outage", "partition", "move"]
    """The kind of fault."""
    at: Seconds
    """When the fault happens, in seconds after the protocol starts."""
    until: Seconds | None = None
    """When a `crash` ends in a restart, or an `outage` or `partition` ends, in seconds after the protocol starts.
    Without it, the fault lasts to the end."""
    node: str | None = None
    """The id of the node that the fault affects."""
    nodes: list[str] = Field(default=[])
    """The ids of several affected nodes. For `outage` they are the two ends of the link, and for `partition` they
    are one side."""
    to: Point | None = None
    """For `move`: the anchor's new position, in metres."""
    surveyed: bool = True
    """For `move`: whether the anchor is told its new position."""

    @property
    def ids(self) -> list[str]:
        """The ids in `node` and `nodes` together, each once."""
        return list(dict.fromkeys(self.nodes if self.node is None else [self.node, *self.nodes]))

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.ids:
            raise ValueError("node: is missing. Name the node, or several as nodes = [...].")
        if self.kind == "outage" and len(self.ids) != 2:
            raise ValueError('nodes: an outage needs the two ends of a link, as nodes = ["A", "B"].')
        if self.kind == "move" and (self.to is None or len(self.ids) != 1):
            raise ValueError("to: a move needs one anchor as node, and its new position as to = [x, y].")
        if self.kind != "move" and self.to is not None:
            raise ValueError(f"to: belongs to a move, not a {self.kind}. Remove it.")
        if self.until is not None and self.kind in ("restart", "join", "move"):
            raise ValueError(f"until: a {self.kind} happens at one moment. Remove it.")
        if self.until is not None and self.until <= self.at:
            raise ValueError(f"until: must be later than at = {self.at:g}.")
        return self
