"""A source that moves. The sensors stand still, and each measures its range to the source once a period."""

from dataclasses import dataclass, fields, replace

import numpy as np

from netsim.errors import SettingError
from netsim.streams import stream
from nodes.faults import Downtime
from nodes.measurements.state import POSITION, POSITION_AND_HEIGHT, StateLayout
from nodes.schedules.schedule import Schedule
from nodes.tracker import Belief
from protocols.central import Solver
from scenarios.inputs.layout import Layout
from scenarios.schema.setup import Setup
from scenarios.world.sensor import Sensor
from scenarios.world.simulated_paths import floor_of, simulated_paths
from scenarios.world.source import SourceInstance, source_instance
from scenarios.world.tracks import Tracked
from scenarios.world.trajectories import Moving


@dataclass(eq=False, kw_only=True)
class MovingSourceInstance(SourceInstance, Tracked):
    """Static sensors that track one moving source.

    `paths`, `sensor` and `star` number the nodes as the scenario's whole layout does, with the source among them.
    """

    duration: float
    paths: Moving
    sensor: Sensor
    star: np.ndarray  # for each sensor, its own number and the source's

    def without_truth(self) -> "MovingSourceInstance":
        return replace(super().without_truth(), paths=replace(self.paths, known=np.zeros_like(self.paths.known)))

    def source_at(self, time: float) -> np.ndarray:
        return self.paths.at(time)[self.star[0, 1], : self.layout.dimensions]

    def true_poses(self, times: np.ndarray) -> np.ndarray:
        column = self.paths.movers.searchsorted(self.star[0, 1])
        poses = np.repeat(self.paths.true_poses(times)[:, [column]], len(self.star), axis=1)
        poses[..., -1] = np.nan  # it has no heading
        return poses

    @property
    def assumed_heights(self) -> np.ndarray:
        return np.full(len(self.star), self.paths.resting[self.star[0, 1], 2])

    def state_layout(self, node: int) -> StateLayout:
        return POSITION_AND_HEIGHT if self.layout.dimensions == 3 and self.source_height is None else POSITION

    def ranges_in_period(self, number: int, schedule: Schedule) -> np.ndarray:
        """Each sensor's range at the start of that period, with errors of its own."""
        positions = self.paths.at(number * schedule.period)
        rng = stream(schedule.seed, "source ranges", number)
        return self.sensor.read(0, self.star[:, 0], self.star[:, 1], positions[self.star.T], 0.0, rng)

    def central_beliefs(
        self, solver: Solver | None, schedule: Schedule, downtime: Downtime, times: np.ndarray, robust: bool
    ) -> list[dict[int, Belief]]:
        """Each period's ranges are fitted on their own. The reference starts that fit at the truth."""
        size = self.state_layout(0).size
        numbers = (times / schedule.period).astype(int).tolist()
        by_period: dict[int, dict[int, Belief]] = {}
        for number in dict.fromkeys(numbers):
            time = number * schedule.period
            ranges = np.where(downtime.at(time), np.nan, self.ranges_in_period(number, schedule))
            by_period[number] = {}
            if not np.isnan(ranges).all():
                snapshot = replace(self, source=self.source_at(time), ranges=ranges)
                if solver:
                    estimates = np.asarray(solver.solve(snapshot.gathered()))
                else:
                    estimates = snapshot.robust_reference if robust else snapshot.reference
                by_period[number] = {node: Belief(point[:size], None, time) for node, point in enumerate(estimates)}
        return [by_period[number] for number in numbers]


def moving_source_instance(setup: Setup, layout: Layout) -> MovingSourceInstance:
    """Build the problem in which the layout's anchors track a source that follows the motion model."""
    assert setup.settings.motion is not None
    static = source_instance(setup, layout)
    floor = floor_of(setup, layout, None, static.walls, static.notes)
    paths, heights = simulated_paths(setup, layout, floor, static.notes)
    source = layout.ids.index(static.source_id)
    if static.source_height is not None and heights.followed and heights.climbs:
        raise SettingError("network.known_heights", "gives the source one height, but its height changes. Remove it.")
    if static.source_height is not None and paths.dimensions == 3:
        static = replace(static, source_height=float(paths.resting[source, 2]))
    if setup.settings.motion.dimensions != 2 or not heights.climbs:  # sensors estimate a source's height regardless
        static.notes += heights.warnings(paths.resting[:, 2])
    sensors = np.flatnonzero(layout.is_anchor)
    return MovingSourceInstance(
        **{field.name: getattr(static, field.name) for field in fields(static)},
        duration=setup.settings.motion.duration,
        paths=paths,
        sensor=Sensor.of(setup, layout, static.walls),
        star=np.column_stack([sensors, np.full(len(sensors), source)]),
    )
