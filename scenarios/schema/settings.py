"""The scenario's schema. Each key is declared here once, for validation, `netsim new` and the manual."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from netsim.alternatives import Alternatives
from netsim.model import Parameters
from nodes.measurements.range import RangeErrors
from nodes.measurements.two_way import PAIRWISE_METHODS
from scenarios.schema import limits
from scenarios.schema.catalogue import SCHEME
from scenarios.schema.columns import ColumnSettings
from scenarios.schema.corrections import CorrectionSettings
from scenarios.schema.hardware import (
    ChannelSettings,
    ClockSettings,
    Coordinate,
    FaultSettings,
    GroupSettings,
    LinkSettings,
    Point,
    RadioSettings,
)
from scenarios.schema.light import LightSettings
from scenarios.schema.model_keys import naming, with_model_keys
from scenarios.schema.moving import MeasureSettings, MotionSettings, RecordingSettings

FORMAT = 1
Length = Annotated[float, Field(ge=0, le=limits.LENGTH)]
LAYOUT_KEYS = ("layout", "unknowns", "size", "spacing", "anchors", "placement", "degree", "holes")
RANGE_SECTIONS = ("network", "ranging")  # [light] takes their place


class NetworkSettings(Parameters):
    """The keys of [network]: where the nodes are, which of them are anchors, and who hears whom."""

    nodes: str | None = None
    """The path of a table of `id,x,y[,z],anchor[,x0,y0[,z0]]`. A non-anchor's x and y are its true position, and may
    be empty. The columns x0, y0 and z0 hold an initial guess."""
    ranges: str | Annotated[list[str], Field(min_length=1)] | None = None
    """The path of a table of `from,to,range`, a square matrix or a DWM1001 log, or a list of such paths. The median
    of each pair's measurements is used. Without this key, ranges are simulated."""
    layout: Literal["random", "grid", "ladder"] | None = None
    """Generates the nodes in this pattern, in place of reading them from `nodes`."""
    unknowns: int = Field(default=60, ge=1, le=limits.NODES)
    """How many nodes of a layout are not anchors."""
    size: list[Length] = Field(default=[100.0, 100.0], min_length=2, max_length=3)
    """The layout's extent in metres. Three numbers make the problem 3-D."""
    spacing: float | None = Field(default=None, gt=0, le=limits.LENGTH)
    """The distance between neighbours in a grid or ladder, in metres. It replaces the x and y of `size`."""
    anchors: Annotated[int, Field(ge=0, le=limits.NODES)] | list[Point] = 4
    """How many anchors a layout has, or a list of their positions in metres."""
    placement: Literal["perimeter", "random", "corner", "opposite", "middle"] = "perimeter"
    """Where the anchors go if `anchors` is a number. `perimeter` fills the corners first."""
    holes: list[Annotated[list[Coordinate], Field(min_length=4, max_length=4)]] | None = None
    """Rectangles `[x1, y1, x2, y2]`, in metres, in which a random layout puts no node."""
    degree: list[Annotated[int, Field(ge=0)]] | None = Field(default=None, min_length=2, max_length=2)
    """The smallest and largest number of neighbours of a node, as `[least, most]`. A random layout is drawn again
    until it is connected and meets these limits."""
    radius: float | None = Field(default=None, gt=0, le=limits.LENGTH)
    """The distance within which nodes hear each other, in metres. Without it, the measured pairs hear each other, or
    all nodes do if ranges are simulated."""
    source: str | None = None
    """The id of one non-anchor that all the anchors are to localize. It makes the scenario a source problem."""
    start_error: Length | None = None
    """Simulates initial guesses. Each is the true position plus a uniform error of up to this many metres, either
    way, in x and in y."""
    start_from: Annotated[Literal["dv-distance", "dv-hop"] | None, Alternatives("dv-distance")] = None
    """A protocol that runs first, and whose estimates become the start values. Its messages are counted in the
    communication cost."""
    start_rounds: int = Field(default=20, ge=1, le=limits.ROUNDS)
    """For how many periods the protocol in `start_from` runs."""
    height_error: Length = 0.0
    """The largest error of a simulated initial guess in z, in metres. It needs `start_error`."""
    known_heights: bool = False
    """Whether each node is told its own z (its `z0`, or else its `z`), and estimates only x and y."""
    walls: str | list[list[float | str]] | None = None
    """The path of a table of `x1,y1,x2,y2[,material][,thickness][,loss]`, or a list of such rows, with lengths in
    metres and the loss in dB. Walls weaken radio signals, block light and lengthen simulated ranges."""
    cooperate: bool = True
    """Whether non-anchors measure each other and exchange messages. Switch it off to see what cooperation gains."""

    @model_validator(mode="after")
    def _one_source_of_nodes(self) -> Self:
        if self.nodes is not None:
            for key in LAYOUT_KEYS:
                if key in self.model_fields_set:
                    raise ValueError(f"{key}: belongs to a generated layout, but network.nodes is given. Remove one.")
        elif self.ranges is not None and self.layout is not None:
            raise ValueError("ranges: needs network.nodes in place of a generated layout. Give it.")
        if isinstance(self.anchors, list) and any(len(point) != len(self.size) for point in self.anchors):
            raise ValueError(f"anchors: each needs {len(self.size)} coordinates, as network.size has.")
        if self.spacing is not None and self.layout in (None, "random"):
            raise ValueError('spacing: needs layout = "grid" or "ladder". Remove it, and set network.size.')
        if self.holes and self.layout != "random":
            raise ValueError('holes: needs layout = "random". Remove one of them.')
        if self.height_error and self.start_error is None:
            raise ValueError("height_error: needs network.start_error as well.")
        return self


class RangingSettings(RangeErrors):
    """The keys of [ranging]: the errors of ranges, and how ranges are measured."""

    unit: Literal["m", "cm", "mm", "km", "ft", "in"] | None = None
    """The unit of the ranges file, where its header names none. The default is metres."""
    method: str | None = Field(
        default=None,
        description=naming(
            SCHEME,
            "Measures on the air, from time stamps. The first four are pairwise two-way ranging, of which `corrected` "
            "is single-sided with the clock drift removed, and the next two are double-sided.",
            *PAIRWISE_METHODS,
        ),
    )
    carrier_error: float = Field(default=0.1, ge=0, le=1e3)
    """The standard deviation of the measured carrier frequency offset, in parts per million. It shows the clock
    drift to `corrected`, and to a single-sided `group`."""
    offset: Annotated[float, Field(ge=-limits.LENGTH, le=limits.LENGTH)] | Literal["fit"] = 0.0
    """Metres to subtract from every measured range, for example for an antenna's delay. With `fit`, the offset is
    estimated from the ranges themselves."""
    reply: float = Field(default=1e-3, gt=0, le=1)
    """The time from receiving a poll to answering it, in seconds."""
    second_reply: float | None = Field(default=None, gt=0, le=1)
    """In double-sided ranging, the time that the initiator takes to answer the reply, in seconds. The default is
    `reply`."""
    repeats: int = Field(default=1, ge=1, le=1000)
    """How many ranging exchanges each pair averages."""
    attempts: int = Field(default=5, ge=1, le=1000)
    """How many times a pair may try each ranging exchange."""


RANGING_KEYS = tuple(RangingSettings.model_fields)  # without those of the schemes


class ScheduleSettings(Parameters):
    """The keys of [schedule]: when nodes update, and what they do about missing messages."""

    mode: Literal["sync", "barrier", "sequential", "async"] = "async"
    """When nodes update. With `sync` they update together at deadlines, with `barrier` as soon as each holds the
    round's messages, with `sequential` in turn, and with `async` each by its own clock."""
    period: Annotated[float, Alternatives(0.5, 2, times="schedule.period")] = Field(default=0.1, ge=1e-6, le=1e6)
    """The length of a round, in seconds."""
    wake: Annotated[Literal["poisson", "periodic"], Alternatives("poisson", "periodic")] = "poisson"
    """Whether an `async` node wakes at random times or at regular ones."""
    wake_jitter: float = Field(default=0.1, ge=0, le=1)
    """The gaps between `periodic` updates vary by up to this share of the period, either way."""
    on_loss: Literal["stale", "retry"] = "stale"
    """What a `sync` node does about a message that is missing at the deadline. A `barrier` always asks again."""
    retries: int = Field(default=16, ge=1, le=1000)
    """With `on_loss = "retry"`, the most times that a node asks for one message."""
    retry_timeout: float | None = Field(default=None, gt=0, le=1e6)
    """The time between requests for a missing message, in seconds. The default is the longest round trip, but at
    least a twentieth of a period, or a whole period on a shared medium. A `barrier` adds the slowest node's
    computing time."""
    patience: int = Field(default=500, ge=1, le=10**6)
    """After how many unanswered requests a node at a `barrier` takes a neighbour to be dead."""


class ProtocolSettings(Parameters):
    """The key of [protocol] that chooses the protocol. The protocol itself declares the other keys."""

    name: str = "frugal"
    """The protocol: one from `netsim list`, or your own as `my_file.py:MyProtocol`. Its parameters go in the same
    section."""


class StopSettings(Parameters):
    """The keys of [stop]: how long a run lasts, and what counts as converged."""

    rounds: Annotated[int, Alternatives(3, times="stop.rounds")] = Field(default=300, ge=1, le=limits.ROUNDS)
    """How many rounds of updates each node makes after its announcement."""
    target_ratio: float | None = Field(default=None, gt=0, le=1e9)
    """A run has converged once its RMSE stays at or under this multiple of the centralized reference's RMSE."""
    target_rmse: float | None = Field(default=None, gt=0, le=limits.LENGTH)
    """A run has converged once its RMSE stays at or under this many metres."""
    target_p95: float | None = Field(default=None, gt=0, le=limits.LENGTH)
    """Moving nodes hold their target if they are within this many metres for 95 % of the time. A moment without an
    estimate counts as a miss."""
    tolerance: float | None = Field(default=None, gt=0, le=limits.LENGTH)
    """With no target, a run has settled once every estimate stays within this many metres of its final value. That
    says nothing about its error. The default is 0.5 % of the median range."""
    reference: Literal["plain", "robust"] = "plain"
    """The centralized reference whose RMSE `target_ratio` multiplies. `plain` is least squares, and `robust` is a
    fit that discounts NLOS ranges and outliers."""
    quiet: float | None = Field(default=None, gt=0, le=limits.LENGTH)
    """A node stops sending while its estimate is within this many metres of where it was at its last message."""
    least_sends: int = Field(default=8, ge=1, le=limits.ROUNDS)
    """How many messages a node sends before `quiet` applies, so that under loss every neighbour hears it."""

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if len(self.targets) > 1:
            raise ValueError(f"{self.targets[1]}: stop.{self.targets[0]} is set too. Keep one of them.")
        return self

    @property
    def targets(self) -> list[str]:
        """The names of the targets that are set. A valid scenario has at most one."""
        return [name for name in ("target_ratio", "target_rmse", "target_p95") if getattr(self, name) is not None]


if not TYPE_CHECKING:  # the code reads those keys from each model's own parameters
    RangingSettings = with_model_keys("ranging", RangingSettings)
    LinkSettings = with_model_keys("link", LinkSettings)
    RadioSettings = with_model_keys("radio", RadioSettings)
    ChannelSettings = with_model_keys("channel", ChannelSettings)
    MotionSettings = with_model_keys("motion", MotionSettings)
    MeasureSettings = with_model_keys("measure", MeasureSettings)


class Settings(Parameters):
    """All the sections of a scenario, with the checks that span several of them."""

    format: int = FORMAT
    """The version of the scenario format."""
    seed: int = Field(default=1, ge=0, lt=2**63)
    """The seed that fixes every random draw."""
    network: NetworkSettings = NetworkSettings()
    columns: ColumnSettings = ColumnSettings()
    ranging: RangingSettings = RangingSettings()
    light: LightSettings | None = None
    motion: MotionSettings | None = None
    measure: MeasureSettings = MeasureSettings()
    recording: RecordingSettings | None = None
    link: LinkSettings = LinkSettings()
    radio: RadioSettings = RadioSettings()
    channel: ChannelSettings = ChannelSettings()
    clock: ClockSettings = ClockSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    protocol: ProtocolSettings = ProtocolSettings()
    stop: StopSettings = StopSettings()
    groups: list[GroupSettings] = Field(default=[])
    faults: list[FaultSettings] = Field(default=[])
    corrections: list[CorrectionSettings] = Field(default=[], max_length=1000)

    @field_validator("format", mode="before")
    @classmethod
    def _known_format(cls, value: Any) -> Any:
        if value != FORMAT:
            raise ValueError(f"this netsim reads scenario format {FORMAT}, not {value!r}. Upgrade netsim.")
        return value

    @model_validator(mode="after")
    def _has_nodes(self) -> Self:
        if not (self.light or self.recording or self.network.nodes or self.network.ranges or self.network.layout):
            raise ValueError('network: has no nodes. Give nodes = "nodes.csv", or layout = "random".')
        return self

    @model_validator(mode="after")
    def _light_or_ranges(self) -> Self:
        if self.light and self.stop.reference == "robust":
            raise ValueError("stop.reference: readings of light have no outliers to discount. Remove it.")
        if not self.light:
            return self
        for section in RANGE_SECTIONS:
            for key in getattr(self, section).model_dump(exclude_defaults=True, exclude={"walls"}):
                advice = f"Set light.{key} instead." if key in LightSettings.model_fields else "Remove one of them."
                raise ValueError(f"{section}.{key}: is for ranges, but this scenario has [light]. {advice}")
        return self

    @model_validator(mode="after")
    def _one_world(self) -> Self:
        values = {
            "motion": self.motion,
            "recording": self.recording,
            "light": self.light,
            "network.ranges": self.network.ranges,
            "network.source": self.network.source,
            "network.layout": self.network.layout,
            "stop.quiet": self.stop.quiet,
            "ranging.method": self.ranging.method,
            "network.start_from": self.network.start_from,
        }
        static_only = ["network.ranges", "network.start_from"]
        excluded = {
            "motion": [*static_only, "stop.quiet"],
            "recording": [*static_only, "network.source", "motion", "light", "network.layout", "ranging.method"],
        }
        for section, keys in excluded.items():
            for key in keys:
                if values[section] and values[key]:
                    raise ValueError(f"{key}: cannot stand beside [{section}]. Remove one of them.")
        if self.ranging.offset and not (self.recording or self.network.ranges):
            raise ValueError("ranging.offset: is for ranges that were measured. Remove it.")
        if self.corrections and not (self.recording or (self.light and self.light.readings)):
            raise ValueError(
                "corrections: are for a [recording], or for light.readings. Remove them. For network.ranges, there "
                "are ranging.offset and ranging.unit."
            )
        return self

    @model_validator(mode="after")
    def _ranges_from_one_source(self) -> Self:
        if self.ranging.method is not None and self.network.ranges is not None:
            raise ValueError("ranging.method: measures ranges that network.ranges gives already. Remove one.")
        return self
