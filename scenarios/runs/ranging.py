"""The phase in which ranges are measured on the air, before the protocol starts."""

from dataclasses import replace

import numpy as np

from netsim.errors import counted, some
from netsim.ledger import Cost
from netsim.network import Network
from netsim.streams import stream
from nodes.measurements.two_way import STAMP_BYTES, Ranging, RangingPlan
from scenarios.runs.site import Site
from scenarios.schema.settings import Settings
from scenarios.world.ranges import RangeInstance


def range_on_the_air(site: Site, instance: RangeInstance) -> tuple[RangeInstance, Cost, RangeInstance]:
    """What was measured, its cost, and what would have been with no frame lost, so that loss moves no target."""
    network, ranges = _measured(site, instance)
    cost = network.cost(network.env.now, 0.0)
    site.move_on(network)
    ranged, ids = ~np.isnan(ranges), instance.layout.ids
    if not ranged.all():
        failed = some([f"{ids[first]}–{ids[second]}" for first, second in instance.pairs[~ranged]], 4)
        site.warnings.append(
            f"{(~ranged).sum():,} of {counted(len(ranged), 'pair')} failed to range, and have no measurement: {failed}."
        )
    whole = ranges
    if network.links.lose_frames:
        whole = _measured(site.without_loss(), instance)[1]
    return (
        replace(instance, pairs=instance.pairs[ranged], lengths=instance.lengths[ranged], ranges=ranges[ranged]),
        cost,
        replace(instance, ranges=np.where(np.isnan(whole), instance.ranges, whole)),  # collisions fail a few pairs too
    )


def plan_of(settings: Settings) -> RangingPlan:
    given = settings.ranging
    assert given.method is not None
    replies = (given.reply, given.second_reply or given.reply)
    return RangingPlan(
        given.method, replies, given.repeats, given.attempts, settings.schedule.period, given.carrier_error
    )


def _measured(site: Site, instance: RangeInstance) -> tuple[Network, np.ndarray]:
    settings, plan = site.settings, plan_of(site.settings)
    network = site.network("ranging", instance.topology, 1, 1, 3 * STAMP_BYTES)
    return network, Ranging(network, site.clocks(), plan, instance.ranges, stream(settings.seed, "ranging")).run()
