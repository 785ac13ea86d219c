"""The phase in which one protocol finds the start values for another."""

from dataclasses import replace

from netsim.errors import SettingError
from nodes import Briefing
from nodes.agent import Agent
from nodes.device import Device
from nodes.faults import Fault
from nodes.schedules.schedule import Schedule, connect
from scenarios.runs.site import LONGEST_FRAME, Site
from scenarios.schema.catalogue import PROTOCOL
from scenarios.world.instance import Instance


def started(
    site: Site, instance: Instance, briefings: list[Briefing], faults: list[Fault], compute: list[float]
) -> list[Briefing]:
    """It lasts a fixed time, which every node knows. One that finds no start keeps its guess, if it has one."""
    settings = site.settings
    assert settings.network.start_from is not None
    if instance.problem != "ranges":
        raise SettingError("network.start_from", "is for cooperative ranging. Remove it.")
    kind, period = PROTOCOL.find(settings.network.start_from), settings.schedule.period
    network = site.network("start", instance.topology, 1, 1, LONGEST_FRAME)
    agents = [
        Agent(name, kind, kind.Parameters(), told) for name, told in zip(instance.layout.ids, briefings, strict=True)
    ]
    devices = [Device(network, node, agent) for node, agent in enumerate(agents)]
    schedule = Schedule("async", period, settings.network.start_rounds, settings.seed, site.clocks(), compute)
    connect(devices, schedule)
    for late in (node for fault in faults if fault.time < 0 for node in fault.stops):
        devices[late].crash()
    network.env.run(network.env.all_of([network.env.process(schedule.run(device)) for device in devices]))
    site.move_on(network)
    found = [None if told.is_anchor else agent.protocol.estimate for told, agent in zip(briefings, agents, strict=True)]
    return [told if start is None else replace(told, start=start) for told, start in zip(briefings, found, strict=True)]
