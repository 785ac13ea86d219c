"""What time stamps measure: the counters of the nodes, and the length of the path that each signal takes."""

from functools import partial
from itertools import compress
from typing import cast

import numpy as np

from netsim.clocks import Clocks
from netsim.counters import Counters, StampErrors
from netsim.medium.shared import SharedMedium
from netsim.network import Network
from netsim.streams import stream
from nodes.measurements.two_way import Method, RangingPlan
from nodes.stamping import PathLengths, Stamping
from scenarios.runs.schemes import has_turn_slots
from scenarios.schema.settings import Settings
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance
from scenarios.world.ranges import RangeInstance
from scenarios.world.tracks import TrackInstance

COHERENCE = 0.05  # seconds for which the range error between a moving node and another holds, at most


def stamp_errors(settings: Settings) -> StampErrors:
    """Return what disturbs the scenario's time stamps."""
    return StampErrors(
        wander=settings.clock.wander,
        noise=settings.radio.stamp_noise,
        carrier=settings.ranging.carrier_error,
        seed=settings.seed,
    )


def plan_of(setup: Setup) -> RangingPlan:
    """Return the plan of a scenario whose `ranging.method` is pairwise two-way ranging."""
    settings = setup.settings
    ranging = settings.ranging
    return RangingPlan(
        method=cast(Method, ranging.method),
        replies=(ranging.reply, ranging.second_reply or ranging.reply),
        repeats=ranging.repeats,
        attempts=ranging.attempts,
        window=settings.schedule.period,
        errors=stamp_errors(settings),
        delayed_receive=settings.radio.delayed_receive,
        in_slots=has_turn_slots(setup),
    )


def stamping_of(settings: Settings, instance: Instance, network: Network, clocks: Clocks) -> Stamping | None:
    """Return what gives the stamps on a network, or None if its hardware has no fine ones. The ideal link has them."""
    if isinstance(network, SharedMedium) and not network.phy.fine_timestamps:
        return None
    counters = Counters(clocks, stamp_errors(settings), stream(settings.seed, "ranging"))
    path_lengths: PathLengths
    if isinstance(instance, TrackInstance):
        coherence = min(COHERENCE, settings.schedule.period / 2)
        path_lengths = MovingPaths(instance, coherence, stream(settings.seed, "signal paths")).lengths
    else:
        path_lengths = partial(_static_lengths, instance)
    return Stamping(network, counters, path_lengths)


def _static_lengths(instance: Instance, sender: int, receivers: np.ndarray, _time: float) -> np.ndarray:
    """Between static nodes a path never changes, so its length is the pair's range, with that range's error."""
    topology = instance.topology
    pairs = topology.pair[topology.find(np.full(len(receivers), sender), receivers)]
    return instance.ranges[pairs] if isinstance(instance, RangeInstance) else instance.lengths[pairs]


class MovingPaths:
    """The paths of signals among moving nodes. Each is the true distance plus the errors of [ranging] and of walls.

    A pair keeps its error for `coherence` seconds, so that the frames of one quick exchange share it, as they do in
    one place. Paths between two anchors have no error, because installers calibrate them.
    """

    def __init__(self, instance: TrackInstance, coherence: float, rng: np.random.Generator) -> None:
        self.instance = instance
        self.coherence = coherence
        self.rng = rng
        self._errors: dict[tuple[int, int], tuple[float, float]] = {}  # by pair: when it was drawn, and its metres
        self._tidied_at = 0.0

    def lengths(self, sender: int, receivers: np.ndarray, time: float) -> np.ndarray:
        """Return the length of the path to each receiver at a true time, in metres."""
        instance = self.instance
        ends = instance.paths.ends(sender, receivers, time)
        lengths = np.linalg.norm(ends[1] - ends[0], axis=1)
        kind = instance.sensor.range_kind
        if kind is None or not instance.simulated:
            return lengths

        is_anchor = instance.layout.is_anchor
        rows = np.flatnonzero(~(is_anchor[receivers] & is_anchor[sender]))
        pairs = [(min(sender, other), max(sender, other)) for other in receivers[rows].tolist()]
        is_stale = [self._is_stale(pair, time) for pair in pairs]
        if any(is_stale):
            stale = rows[is_stale]
            measured = instance.sensor.read(kind, sender, receivers[stale], ends[:, stale], 0.0, self.rng)
            for pair, error in zip(compress(pairs, is_stale), (measured - lengths[stale]).tolist(), strict=True):
                self._errors[pair] = time, error
        lengths[rows] += [self._errors[pair][1] for pair in pairs]
        self._tidy(time)
        return lengths

    def _is_stale(self, pair: tuple[int, int], time: float) -> bool:
        return pair not in self._errors or abs(time - self._errors[pair][0]) > self.coherence

    def _tidy(self, time: float) -> None:
        """Forget old errors, so that the table does not grow to hold every pair."""
        if time > self._tidied_at + 10 * self.coherence:
            self._errors = {pair: entry for pair, entry in self._errors.items() if not self._is_stale(pair, time)}
            self._tidied_at = time
