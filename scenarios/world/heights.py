"""Decides whether moving nodes estimate their height, and what becomes of the z of their true paths."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netsim.errors import SettingError, some
from scenarios.inputs.layout import Layout
from scenarios.schema.settings import Settings

# A smaller change of height, in metres, counts as none. A recorded path has the bumps of the ground and its own noise.
SIMULATED_TOLERANCE = 0.01
RECORDED_TOLERANCE = 0.5
STRAY_SHARE = 0.01  # of a recorded path's heights, at each end, which may be glitches


@dataclass(frozen=True)
class Heights:
    """The heights of the true paths, and what the scenario makes of them.

    Attributes:
        settings: The scenario's settings.
        layout: The nodes.
        by_node: The z along each true path that has one, in metres, by address.
    """

    settings: Settings
    layout: Layout
    by_node: dict[int, np.ndarray]

    @classmethod
    def recorded(cls, settings: Settings, layout: Layout, paths: dict[int, np.ndarray]) -> "Heights":
        """Take the heights from a recording's `paths`, which hold rows of time, x, y, heading and z."""
        moving = {node: rows[:, 4] for node, rows in paths.items() if not layout.is_anchor[node]}
        return cls(settings, layout, {node: z[np.isfinite(z)] for node, z in moving.items() if np.isfinite(z).any()})

    @property
    def key(self) -> str:
        """The key that says whether heights are estimated."""
        return "recording.dimensions" if self.settings.recording else "motion.dimensions"

    @property
    def asked(self) -> int | None:
        """The value of that key, if it is set. A stated `recording.height` asks for 2."""
        recording = self.settings.recording
        if recording and recording.height is not None:
            return recording.dimensions or 2
        section = recording or self.settings.motion
        return section.dimensions if section else None

    @property
    def tolerance(self) -> float:
        """The largest difference in height that counts as none, in metres."""
        return RECORDED_TOLERANCE if self.settings.recording else SIMULATED_TOLERANCE

    @cached_property
    def change(self) -> float:
        """The most that one node's height changes, in metres."""
        share = STRAY_SHARE if self.settings.recording else 0.0
        return max((float(np.ptp(np.quantile(z, [share, 1 - share]))) for z in self.by_node.values()), default=0.0)

    @property
    def climbs(self) -> bool:
        """Whether the height of some node really changes."""
        return self.change > self.tolerance

    @property
    def has_z_axis(self) -> bool:
        """Whether a height has a meaning. A recorded swarm has no anchor whose z could be missing."""
        is_recorded_swarm = self.settings.recording is not None and not self.layout.is_anchor.any()
        return self.layout.dimensions == 3 or is_recorded_swarm

    @property
    def estimated(self) -> bool:
        """Whether the nodes estimate their heights."""
        if self.asked is None:
            return self.climbs and self.has_z_axis
        return self.asked == 3

    @property
    def followed(self) -> bool:
        """Whether the true paths keep their z. Otherwise each node stays at the height that the network gives it."""
        is_chosen = self.asked is not None and not self.settings.recording
        return self.has_z_axis and (self.estimated or self.climbs or is_chosen)

    def require_z_axis(self) -> None:
        """Raise a `SettingError` if heights are to be estimated in a network that has none."""
        if self.asked == 3 and not self.has_z_axis:
            fix = "Give network.size a third number" if self.settings.network.layout else "Give the nodes file a z"
            raise SettingError(self.key, f"is 3, but the network is 2-D. {fix}, or remove this key.")

    def warnings(self, assumed: np.ndarray) -> list[str]:
        """Return a warning if a z is not used, or changes without being estimated.

        `assumed` is the height that each node takes for its own, in metres.
        """
        if not self.has_z_axis:
            return self._without_z_axis()
        if self.climbs and not self.estimated:
            return [
                f"The true height of a node changes by {self.change:.3g} m, but {self.key} = 2 takes it as constant. "
                "The errors include the error in height. Set that key to 3 to estimate the height."
            ]
        if self.followed or self.asked is not None:
            return []
        gaps = {node: abs(float(np.median(z)) - assumed[node]) for node, z in self.by_node.items()}
        elsewhere = [self.layout.ids[node] for node, gap in gaps.items() if gap > self.tolerance]
        if not elsewhere:
            return []
        fix = (
            "Give the heights as z0 or recording.height" if self.settings.recording else f"Set {self.key} = 2 to use it"
        )
        return [
            f"The z of the paths of {some(elsewhere)} is not used. It is up to {max(gaps.values()):.3g} m from "
            f"the height that these nodes keep, and the errors are horizontal. {fix}, or set {self.key} = 3 to "
            "estimate the heights."
        ]

    def _without_z_axis(self) -> list[str]:
        usual_heights = [float(np.median(z)) for z in self.by_node.values()]
        spread = max(self.change, float(np.ptp(usual_heights or [0.0])))
        if spread <= self.tolerance:
            return []
        return [
            f"The z of the true paths varies by {spread:.3g} m, but it is not used, as the network is 2-D. The errors "
            "are horizontal. Give the anchors a z to work in 3-D."
        ]
