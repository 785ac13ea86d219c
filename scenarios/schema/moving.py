"""The schema of motion, of what is measured, and of recordings."""

from typing import Annotated, Literal

from pydantic import Field

from netsim.model import Parameters
from scenarios.schema import limits
from scenarios.schema.catalogue import MEASUREMENT, MOTION
from scenarios.schema.model_keys import naming

Duration = Annotated[float, Field(ge=1e-3, le=limits.DURATION)]


class MotionSettings(Parameters):
    """The keys of [motion], which makes the non-anchors move. Each motion model adds its own."""

    model: str = Field(default="waypoint", description=naming(MOTION, "How the non-anchors move."))
    duration: Duration = 60.0
    """How long the run lasts, in seconds. It takes the place of `stop.rounds`."""
    step: float = Field(default=0.1, ge=1e-3, le=1e3)
    """The time step of the motion, in seconds. Paths are straight within a step, and who is in range is worked out
    once per step."""
    dimensions: Literal[2, 3] | None = None
    """With 2, the nodes keep a known height. With 3, they climb and sink, and estimate their height. The default is 3
    if the z of the paths in `path` changes, and otherwise 2."""
    odometry: bool = False
    """Whether the nodes measure their own motion. They are then told their starting pose."""


class MeasureSettings(Parameters):
    """The keys of [measure]: what nodes measure, and how. Each kind of measurement adds its own."""

    kinds: list[str] = Field(
        default=["range"], min_length=1, description=naming(MEASUREMENT, "What a node measures of those in range.")
    )
    nearest: int | None = Field(default=None, ge=1)
    """Each period a moving node measures at most this many anchors, and as many other nodes: those that it takes
    to be the nearest."""
    choice: Literal["geometry", "distance"] = "geometry"
    """How the `nearest` anchors are chosen. With `geometry`, a farther anchor takes the place of a near one if the
    near ones stand almost in a row or, in 3-D, in a plane. With `distance`, it never does."""
    timeout: float = Field(default=0.02, gt=0, le=1e3)
    """How long a moving node waits before it gives up a ranging exchange, in seconds beyond the reply times and the
    link's delay."""
    sleep: bool = False
    """Whether a moving node's radio sleeps except while it measures."""
    odometry_noise: list[Annotated[float, Field(gt=0, le=1e3)]] = Field(
        default=[0.03, 0.01, 0.05], min_length=3, max_length=3
    )
    """The standard deviations of the odometry's error after one second: forward and sideways in metres, and of the
    heading in radians. They grow with the square root of time."""
    acceleration: float = Field(default=1.0, gt=0, le=1e4)
    """Without odometry, filters assume that the velocity changes at random, with this standard deviation in m/s
    after one second. It grows with the square root of time."""


class Topic(Parameters):
    """One entry of [[recording.topics]], which turns the messages of one topic of a ROS bag into a table."""

    name: str
    """The topic, such as "/uwb/ranges"."""
    fields: Annotated[dict[str, str | list[str | int]], Field(min_length=1)]
    """For each heading of the table, the field of the message that fills it, as in `{to = "id", range = "distance"}`.
    A list gives the ids themselves. The heading `pose` takes a position with its orientation."""


class RecordingSettings(Parameters):
    """The keys of [recording], which replays measurements of real nodes."""

    path: str
    """The path of a folder of tables, one table of measurements, a workbook, a ROS bag or an MRCLAM folder."""
    truth: str | None = None
    """The path of a file of true paths. It takes the place of any that `path` holds."""
    topics: list[Topic] = Field(default=[])
    """The topics to read from a ROS bag."""
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    """The unit of the times whose heading names none. By default it is seconds, unless the times rule that out."""
    height: Annotated[float, Field(ge=-limits.LENGTH, le=limits.LENGTH)] | None = None
    """The z of each non-anchor for which the nodes file gives none, in metres. Anchors without a z are at 0."""
    anchors_seen_by: list[str | int] | None = None
    """The ids of the nodes that may use their observations of anchors. By default, all may."""
    duration: Duration | None = None
    """How many seconds of the recording to replay, from its start. By default, all of it is replayed."""
    dimensions: Literal[2, 3] | None = None
    """With 2, the nodes keep a known height. With 3, they estimate their height. The default is 3 if the z of a true
    path changes by more than 0.5 m and `height` is not set, and otherwise 2."""


# The defaults for an MRCLAM recording. The observations' noise is inflated, as their errors are correlated.
MRCLAM = {"ranging.sigma": 0.5, "schedule.period": 0.5, "schedule.wake": "periodic"}
