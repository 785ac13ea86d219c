"""Tells `check` which measurements the radio could make from any position, as a run would find."""

import numpy as np

from netsim.channel.model import Channel, Scene
from netsim.channel.path_loss import PathLoss
from netsim.channel.walls import Walls
from netsim.paths import Paths
from netsim.phy.layer import Radio
from protocols.central import Solver
from scenarios.diagnosis.probe import LinkBudget
from scenarios.runs.site import least_usable_snr
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance
from scenarios.world.ranges import RangeInstance

RELIABLE = 0.85  # the chance for a frame, at which half of the exchanges of four frames get through


def link_budget(setup: Setup, instance: Instance) -> LinkBudget | None:
    """Return the limits that the radio sets, or None if the run's measurements do not depend on it.

    Ranging on the air needs a good signal. Without it, a run leaves out only the static ranges that a wall makes
    hopeless. Only path loss and walls count, as other channel models need a real pair of nodes.
    """
    radio = setup.phy() if setup.phy else None
    on_the_air = setup.settings.ranging.method is not None
    walls = instance.walls
    if not isinstance(radio, Radio) or not instance.simulated or issubclass(setup.protocol.kind, Solver):
        return None
    if not on_the_air and not (walls and isinstance(instance, RangeInstance)):
        return None
    counted = [choice for choice in setup.channel if choice.kind in (PathLoss, Walls)]
    left_out = [
        choice.name for choice in setup.channel if choice not in counted and choice.kind.gain is not Channel.gain
    ]
    has_path_loss = any(choice.kind is PathLoss for choice in counted)
    least_snr = least_usable_snr(radio, RELIABLE) if on_the_air else least_usable_snr(radio)
    layout = instance.layout
    extra_power = layout.setting("power", radio.parameters.power) - radio.parameters.power
    own_extra_power = float(np.median(extra_power[~layout.is_anchor])) if not layout.is_anchor.all() else 0.0

    def carries(points: np.ndarray, others: np.ndarray) -> np.ndarray:
        if not has_path_loss:
            return np.ones(len(points), bool)
        places = layout.positions[others]
        paths = Paths(np.arange(len(points)), len(points) + others, np.linalg.norm(places - points, axis=1))
        ids = [""] * len(points) + layout.ids
        scene = Scene(ids, np.vstack([points, layout.positions]), paths, radio, 0, {"network.walls": walls})
        weaker_end = np.minimum(extra_power[others], own_extra_power)
        gain = sum((choice(scene).gain(paths) for choice in counted), weaker_end)
        is_strong = radio.snr(gain, None) >= least_snr
        if on_the_air or walls is None:
            return is_strong
        behind_walls, _ = walls.crossings(points, places)
        return is_strong | ~np.isin(paths.senders, behind_walls)

    caption = "It leaves out the links that are too weak for the radio."
    if left_out:
        caption += f" The signals of the channel model {' and '.join(left_out)} are not mapped."
    return LinkBudget(carries, caption)
