"""The revision of each model that bears on a run's figures. A correction raises it, so that no study mixes the two."""

import numpy as np

from netsim.phy.layer import Radio
from nodes import Tracker
from protocols import BUILT_IN
from scenarios.inputs.nodes_file import read_nodes
from scenarios.schema.catalogue import name_of
from scenarios.schema.setup import Setup


def revisions(setup: Setup) -> dict[str, int]:
    """By a name that users can be told. What is left out is at revision 1, as all is in a store that has none."""
    settings, choices = setup.settings, [setup.protocol, setup.phy, setup.mac, *setup.channel, setup.motion]
    choices += setup.measurements
    found = {name_of(choice.kind).rpartition(":")[2]: choice.kind.revision for choice in choices if choice}
    end = settings.stop.rounds * settings.schedule.period
    if any(fault.kind == "crash" and (fault.until or end) >= end for fault in settings.faults):
        found["the reference with nodes down"] = 2
    if settings.ranging.method is not None:
        found["the reference with ranging on the air"] = 2
    if setup.phy and issubclass(setup.phy.kind, Radio):
        found["interference between radios"] = 2
    layout = read_nodes(setup.files[settings.network.nodes]) if settings.network.nodes else None
    if layout and layout.own:
        found["the nodes file's own settings"] = 2
    if layout and settings.network.ranges and layout.is_anchor.sum() == 1 and np.isnan(layout.starts[:, 0]).all():
        found["the frame of one anchor"] = 2
    own_sigma = any(group.sigma is not None for group in settings.groups) or (layout and "sigma" in layout.own)
    if own_sigma and setup.posed not in ("ranges", "source"):
        found["a node's own sigma"] = 2
    if issubclass(setup.protocol.kind, Tracker) and setup.protocol.kind not in BUILT_IN.values():
        found["anchors that hear broadcasts"] = 2  # of the built-in filters, only the variant of `gbp` broadcasts
    if settings.motion and (settings.measure.nearest or settings.ranging.method):
        found["whom moving nodes measure"] = 2
    return {name: revision for name, revision in found.items() if revision != 1}
