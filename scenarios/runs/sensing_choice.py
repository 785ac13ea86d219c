"""Chooses where the nodes' measurements come from."""

from collections.abc import Sequence

from netsim.mac.turns import Turns
from nodes.node import Node
from nodes.schedules.schedule import Schedule
from scenarios.runs.air_sensing import PairwiseSensing
from scenarios.runs.scheme_sensing import SchemeSensing
from scenarios.runs.sensing import IdealSensing, RecordedSensing, Sensing, SourceSensing
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance
from scenarios.world.moving_source import MovingSourceInstance
from scenarios.world.tracks import TrackInstance


def sensing_of(
    setup: Setup, instance: Instance, nodes: Sequence[Node], schedule: Schedule, turns: Turns | None
) -> Sensing:
    """Return the source of the measurements that are made while the protocol runs."""
    match instance:
        case MovingSourceInstance():
            return SourceSensing(nodes, schedule, instance)
        case TrackInstance(simulated=False):
            return RecordedSensing(nodes, schedule, instance)
        case TrackInstance() if setup.scheme and turns:
            return SchemeSensing(nodes, schedule, instance, setup, turns)
        case TrackInstance() if setup.settings.ranging.method is not None:
            return PairwiseSensing(nodes, schedule, instance, setup, turns)
        case TrackInstance():
            return IdealSensing(nodes, schedule, instance)
    return Sensing(nodes, schedule)
