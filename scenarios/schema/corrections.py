"""The schema of corrections to measured data."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from netsim.model import Parameters
from scenarios.schema.hardware import Coordinate, Point

Number = Annotated[float, Field(ge=-1e12, le=1e12)]

# The changes that each stream allows. Any other stream is one kind of measurement, such as "range".
CHANGES = {
    "measurements": ("shift", "drift", "swap", "drop"),
    "odometry": ("lever", "shift", "drift", "swap", "drop"),
    "speed": ("multiply", "add"),
    "turn": ("multiply", "add"),
    "path": ("multiply", "axes", "rotate", "move", "lever", "shift", "drift", "swap", "drop", "missing", "frozen"),
    "heading": ("multiply", "add"),
    "anchors": ("multiply", "axes", "rotate", "move"),
    "height": ("add",),
}
CHANGES_OF_A_KIND = ("multiply", "add", "shift", "drift", "swap", "drop", "missing", "frozen")
SELECTION = ("stream", "nodes", "since", "until")


class CorrectionSettings(Parameters):
    """The keys of one [[corrections]] table, which changes measured data before it is used."""

    stream: str
    """What is corrected: one kind of measurement (`range`, `rss`, `bearing`, `tdoa`, `power` or a column of your
    own), all `measurements`, the `odometry` or its `speed` or `turn`, the true `path` or its `heading`, the positions
    of the `anchors`, or the known `height` of moving nodes."""
    nodes: list[str | int] = Field(default=[])
    """The ids of the nodes whose data is corrected; by default, all. For measurements, one id selects all those that
    involve the node, and two ids select those of the pair."""
    since: Number | None = None
    """When the correction begins, in seconds after the recording's first measurement."""
    until: Number | None = None
    """When the correction ends, in seconds after the recording's first measurement."""
    multiply: Number = 1.0
    """A factor on the values or coordinates. It is applied first."""
    add: Number = 0.0
    """An amount to add to the values, in their own unit. Angles are in radians. A TDoA of one node's id gets it as
    a change in that anchor's distance."""
    axes: list[Literal["x", "y", "z", "-x", "-y", "-z"]] | None = Field(default=None, min_length=2, max_length=3)
    """Which columns hold the real x, y and perhaps z, as in `["y", "x"]` or `["x", "-z", "y"]`. It is applied before
    `rotate` and `move`."""
    rotate: float = Field(default=0.0, ge=-360, le=360)
    """An anticlockwise rotation about the origin in degrees, before `move`."""
    move: Point | None = None
    """Metres to add to x, y and perhaps z. An anchor that is moved for only a part of the time counts as a second
    anchor then."""
    lever: list[Coordinate] | None = Field(default=None, min_length=2, max_length=2)
    """How far the antenna is ahead of, and to the left of, the point that the stream describes, in metres. The
    stream is converted to the antenna. With a `path`, so is the odometry."""
    shift: Number = 0.0
    """Seconds to add to the time stamps."""
    drift: float = Field(default=0.0, gt=-1, le=1000)
    """Further seconds to add to the time stamps for each second after the first measurement. It corrects a clock
    that runs at the wrong rate."""
    swap: bool = False
    """Whether the two `nodes` exchange their ids."""
    drop: bool = False
    """Whether to leave the selected data out."""
    missing: Number | None = None
    """A value that stands for "not measured", and is left out. In a path, x and y must both have it."""
    frozen: bool = False
    """Whether to leave out each value that only repeats the one before it."""

    @property
    def is_timed(self) -> bool:
        """Whether the correction holds for only a part of the recording."""
        return self.since is not None or self.until is not None

    @property
    def changes_times(self) -> bool:
        """Whether the correction changes time stamps."""
        return bool(self.shift or self.drift)

    @property
    def is_of_measurements(self) -> bool:
        """Whether it changes what nodes measured of each other."""
        return self.stream == "measurements" or self.stream not in CHANGES

    @model_validator(mode="after")
    def _possible(self) -> Self:
        allowed = CHANGES.get(self.stream, CHANGES_OF_A_KIND)
        changes = list(self.model_dump(exclude_defaults=True, exclude=set(SELECTION)))
        if not changes:
            raise ValueError(f"stream: nothing is changed in it. Give one of {', '.join(allowed)}.")
        for change in changes:
            if change not in allowed:
                raise ValueError(f"{change}: does not apply to {self.stream!r}, which takes {', '.join(allowed)}.")
        if self.multiply == 0:
            raise ValueError("multiply: 0 would erase the values. To leave them out, use drop = true.")
        if self.axes and {axis[-1] for axis in self.axes} != set("xyz"[: len(self.axes)]):
            raise ValueError('axes: must name x and y, or x, y and z, once each, as in ["y", "-x"].')
        if self.swap and len(set(map(str, self.nodes))) != 2:
            raise ValueError('nodes: a swap needs two ids, as nodes = ["A", "B"].')
        if (self.swap or self.drop) and len(changes) > 1:
            raise ValueError(f"{changes[0]}: swap and drop each need a [[corrections]] table of their own.")
        if self.is_of_measurements and len(self.nodes) > 2:
            raise ValueError("nodes: takes one id, or the two of a pair. Write a table for each.")
        if self.since is not None and self.until is not None and self.until <= self.since:
            raise ValueError("until: must be later than since.")
        holds_throughout = self.stream == "height" or (self.stream == "odometry" and self.drop)
        if self.is_timed and holds_throughout:
            key = "until" if self.since is None else "since"
            raise ValueError(f"{key}: this change of the {self.stream} holds for the whole recording. Remove it.")
        return self
