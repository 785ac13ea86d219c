"""The phase in which ranges are measured on the air, before the protocol starts."""

from dataclasses import replace

import numpy as np

from netsim.counters import STAMP_BYTES
from netsim.errors import counted, some
from netsim.ledger import Cost
from netsim.network import Network
from netsim.streams import stream
from nodes.measurements.two_way import Ranging
from scenarios.runs.scheme_ranging import SchemeRanging
from scenarios.runs.site import Site
from scenarios.runs.time_stamps import plan_of
from scenarios.schema.setup import Setup
from scenarios.world.ranges import RangeInstance


def range_on_the_air(setup: Setup, site: Site, instance: RangeInstance) -> tuple[RangeInstance, Cost, RangeInstance]:
    """Measure every range by exchanging frames.

    Returns:
        The problem as it was measured, the cost of measuring it, and the problem as it would have been measured if
        no frame had been lost. The last one sets the target, so that loss does not change the target.
    """
    network, ranges = _run_ranging(setup, site, instance)
    cost = network.cost(network.env.now, 0.0)
    site.move_on(network)
    ranged = ~np.isnan(ranges)
    if not ranged.all():
        ids = instance.layout.ids
        failed = some([f"{ids[first]}–{ids[second]}" for first, second in instance.pairs[~ranged]], 4)
        site.warnings.append(
            f"{(~ranged).sum():,} of {counted(len(ranged), 'pair')} failed to range, and have no measurement: {failed}."
        )
    measured = replace(instance, pairs=instance.pairs[ranged], lengths=instance.lengths[ranged], ranges=ranges[ranged])

    lossless_ranges = ranges
    if network.links.lose_frames:
        _, lossless_ranges = _run_ranging(setup, site.without_loss(), instance)
    # Even without loss, collisions make a few pairs fail. Those keep the instance's own range.
    lossless_ranges = np.where(np.isnan(lossless_ranges), instance.ranges, lossless_ranges)
    return measured, cost, replace(instance, ranges=lossless_ranges)


def _run_ranging(setup: Setup, site: Site, instance: RangeInstance) -> tuple[Network, np.ndarray]:
    """Return the network that carried the exchanges, and each pair's range in metres, or NaN where it failed."""
    network = site.network("ranging", instance.topology, topics=1, width=1, payload=3 * STAMP_BYTES)
    if setup.scheme:
        return network, SchemeRanging(setup, site, network, instance).run()
    ranging = Ranging(network, site.clocks(), plan_of(setup), instance.ranges, stream(site.settings.seed, "ranging"))
    return network, ranging.run()
