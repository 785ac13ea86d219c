"""The schema of motion, of what is measured, and of recordings."""

from typing import Annotated

from pydantic import Field

from netsim.model import Parameters
from scenarios.schema import limits
from scenarios.schema.catalogue import MEASUREMENT, MOTION
from scenarios.schema.model_keys import naming

Duration = Annotated[float, Field(ge=1e-3, le=limits.DURATION)]


class MotionSettings(Parameters):
    model: str = Field(default="waypoint", description=naming(MOTION, "How the non-anchors move."))
    duration: Duration = 60.0
    """Seconds that the run lasts, in place of `stop.rounds`."""
    step: float = Field(default=0.1, ge=1e-3, le=1e3)
    """Paths are straight for this many seconds, and who is in range is worked out as often."""
    odometry: bool = False
    """Whether the nodes measure their own motion. They are then told their starting pose."""


class MeasureSettings(Parameters):
    kinds: list[str] = Field(
        default=["range"], min_length=1, description=naming(MEASUREMENT, "What a node measures of those in range.")
    )
    nearest: int | None = Field(default=None, ge=1)
    """Each period a moving node measures at most this many anchors, and as many other nodes: those that it takes
    to be the nearest."""
    timeout: float = Field(default=0.02, gt=0, le=1e3)
    """Seconds, beyond the replies and the link's delay, after which a moving node gives up a ranging exchange."""
    sleep: bool = False
    """Whether a moving node's radio sleeps except while it measures."""
    odometry_noise: list[Annotated[float, Field(gt=0, le=1e3)]] = Field(
        default=[0.03, 0.01, 0.05], min_length=3, max_length=3
    )
    """Forward and sideways in metres, and the heading's in radians, for each √s."""
    acceleration: float = Field(default=1.0, gt=0, le=1e4)
    """Without odometry, filters take the velocity to wander by this many m/s for each √s."""


class RecordingSettings(Parameters):
    path: str
    """An MRCLAM folder, a folder of tables, or one table of readings."""
    anchors_seen_by: list[str | int] | None = None
    """The ids of the nodes that may use their sightings of anchors. By default all may."""
    duration: Duration | None = None
    """Seconds to replay, from its start. By default all of it."""


# The sightings' noise is inflated, as their errors are correlated.
MRCLAM = {"ranging.sigma": 0.5, "schedule.period": 0.5, "schedule.wake": "periodic"}
