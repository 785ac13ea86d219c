"""A protocol on its network, as it is handed to whatever watches it."""

from collections.abc import Sequence
from dataclasses import dataclass

import simpy

from netsim.network import Network
from nodes.faults import Downtime
from nodes.node import Node
from nodes.recorder import Recorder
from nodes.schedules.schedule import Schedule
from scenarios.runs.sensing import Sensing
from scenarios.schema.settings import Settings
from scenarios.world.instance import Instance


@dataclass(frozen=True)
class Conditions:
    """What a protocol and a centralized solver have in common."""

    settings: Settings
    instance: Instance
    schedule: Schedule
    downtime: Downtime


@dataclass(frozen=True)
class Running(Conditions):
    """A run that is ready to start. Every process has been created, and no time has passed yet."""

    network: Network
    nodes: Sequence[Node]
    processes: Sequence[simpy.Process]  # one for each node
    sensing: Sensing
    recorder: Recorder
