"""The hypotheses that are tried on each stream: an offset, a scale or sign, a time shift, a change of frame, a swap of
ids, and a value that freezes or stands for "missing". The search also tries each for a part of the time only.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, permutations, product
from typing import Any

import numpy as np

from scenarios.diagnosis.streams.comparison import StreamHypothesis, typical_size
from scenarios.diagnosis.streams.disagreement import WEAK_SIGNAL, worst_nodes
from scenarios.schema.corrections import CorrectionSettings
from scenarios.world.streams import HEADING, TIME, Streams, Values, X, Y, Z

# The factors that turn other units into ours, with the words for data that needs them.
LENGTH_UNITS = {
    0.01: "in cm",
    0.001: "in mm",
    0.1: "in dm",
    0.3048: "in ft",
    0.0254: "in inches",
    1000.0: "in km",
}
ROUND_TRIP = 0.5
SPEED_UNITS = {0.01: "in cm/s", 0.001: "in mm/s", 1 / 3.6: "in km/h", 0.3048: "in ft/s", 0.44704: "in mph"}
DEGREE = np.pi / 180
QUARTER_TURNS = (0.0, np.pi / 2, np.pi, -np.pi / 2)
DRIFTING: dict[str, Sequence[float]] = {"shift": [0.0], "drift": [0.0]}
MOST_SUSPECTS = 4  # anchors; each costs several fits
MOST_SWAPPED = 6
LEAST_REPEATS = 4  # of one value, before it counts as frozen or as standing for "missing"
RARE = 20  # an unusual fault counts as one of this many alternatives


def hypothesis(
    kind: str,
    stream: str,
    nodes: Sequence[str] = (),
    *,
    fit: dict[str, Sequence[float]] | None = None,
    alternatives: float = 1.0,
    **fixed: Any,
) -> StreamHypothesis:
    """Return a hypothesis. `fit` has the start values of each unknown, and `fixed` the correction's other keys."""
    correction = CorrectionSettings.model_construct(stream=stream, nodes=list(nodes), **fixed)
    unknowns = fit or {}
    return StreamHypothesis(kind, correction, tuple(unknowns), tuple(product(*unknowns.values())), alternatives)


class Suspects:
    """The nodes with the largest residuals, the worst first, and the size of their site in metres."""

    def __init__(self, streams: Streams, labels: Values, residuals: np.ndarray) -> None:
        nodes = worst_nodes(labels, residuals)
        self.streams = streams
        self.anchors = [node for node in nodes if streams.is_anchor[node]]
        self.movers = [node for node in nodes if not streams.is_anchor[node]]
        self.size = float(np.ptp(streams.places[self.anchors], axis=0).max()) if len(self.anchors) > 1 else 10.0

    def names(self, *nodes: int) -> list[str]:
        """Return the ids of these nodes."""
        return [self.streams.ids[node] for node in nodes]

    def mover_choices(self) -> list[list[int]]:
        """Return the sets of non-anchors that a fault may be of: all of them, and the two worst alone."""
        return [[], *([node] for node in self.movers[:2] if len(self.movers) > 1)]


def of_measurements(
    suspects: Suspects, sample: Values, lengths: set[str], is_timed: bool
) -> Iterator[StreamHypothesis]:
    """Yield faults in the measured values.

    Args:
        suspects: The nodes to try.
        sample: The values that are compared.
        lengths: The kinds of measurement that are in metres.
        is_timed: Whether the values have times.
    """
    streams = suspects.streams
    node_count = len(suspects.anchors) + len(suspects.movers)
    choices = suspects.mover_choices() + [[anchor] for anchor in suspects.anchors[:MOST_SUSPECTS]]
    kinds = np.unique(sample.kind).tolist()
    for kind, nodes in product(kinds, choices):
        rows = (sample.kind == kind) & (sample.involving(nodes[0]) if nodes else True)
        if not rows.any():
            continue
        stream = streams.kinds[kind]
        names = suspects.names(*nodes)
        alternatives = node_count if nodes else 1
        rarity = 3 if nodes and stream == "power" else 1  # an LED is more often dim or bright
        offsets = [0.0, WEAK_SIGNAL, 2 * WEAK_SIGNAL] if stream == "rss" else [0.0]
        yield hypothesis("offset", stream, names, fit={"add": offsets}, alternatives=rarity * alternatives)
        if stream in lengths:
            factors = _plausible_factors(suspects.size / (typical_size(sample.value[rows]) or 1.0))
            factors += [-factor for factor in factors if stream == "tdoa"]
            yield hypothesis("scale", stream, names, fit={"multiply": factors}, alternatives=2 * alternatives)
        elif stream in ("rss", "bearing"):
            yield hypothesis("sign", stream, names, multiply=-1.0, alternatives=alternatives)
        else:
            factors = [1.0, -1.0, 1e-3, 1e3]
            yield hypothesis("scale", stream, names, fit={"multiply": factors}, alternatives=2 * alternatives)
        if stream == "bearing":
            yield hypothesis(
                "sign", stream, names, fit={"add": QUARTER_TURNS}, multiply=-1.0, alternatives=alternatives
            )
        elif not nodes:
            rarity = RARE**2 if stream in lengths else 2  # for signal strength, the slope is the path loss exponent
            yield hypothesis("line", stream, fit={"multiply": [1.0], "add": [0.0]}, alternatives=rarity)
        if is_timed:
            yield from _of_repeated_values(streams, kind, nodes)
        if nodes and streams.is_anchor[nodes[0]]:
            yield hypothesis("unexplained", stream, names, drop=True, alternatives=RARE * alternatives)
        if is_timed and not nodes and len(kinds) > 1:
            yield hypothesis("time shift", stream, fit={"shift": [-1.0, 0.0, 1.0]}, alternatives=RARE)
    if is_timed:
        for anchor in suspects.anchors[:MOST_SUSPECTS]:
            names = suspects.names(anchor)
            yield hypothesis("time shift", "measurements", names, fit={"shift": [0.0]}, alternatives=node_count)


def of_late_anchors(suspects: Suspects) -> Iterator[StreamHypothesis]:
    """Yield large time shifts in the measurements of one anchor. Only a comparison with paths can judge those."""
    values = suspects.streams.values
    for anchor in suspects.anchors[:2]:
        shifts = _shifts(values.time[values.involving(anchor)], values.time[~values.involving(anchor)])
        names = suspects.names(anchor)
        yield hypothesis("time shift", "measurements", names, fit={"shift": shifts}, alternatives=len(suspects.anchors))


def of_worst_link(suspects: Suspects, sample: Values, residuals: np.ndarray) -> Iterator[StreamHypothesis]:
    """Yield faults in the values between one pair of nodes. With a single non-anchor, those are faults of an anchor."""
    _, first_rows, link = np.unique(sample.links(), return_index=True, return_inverse=True)
    badness = np.bincount(link, np.log1p(np.nan_to_num(residuals) ** 2)) / np.bincount(link)
    for row in first_rows[np.argsort(-badness)[:2]]:
        is_tdoa = sample.base[row] >= 0
        if is_tdoa or len(suspects.movers) > 1:
            names = suspects.names(sample.base[row] if is_tdoa else sample.node[row], sample.other[row])
            stream = suspects.streams.kinds[sample.kind[row]]
            yield hypothesis("offset", stream, names, fit={"add": [0.0]}, alternatives=len(first_rows))


def of_anchors(suspects: Suspects, heights_are_known: bool) -> Iterator[StreamHypothesis]:
    """Yield faults in the anchors' positions and ids, and in the height that moving nodes keep."""
    count = len(suspects.anchors)
    has_heights = suspects.streams.places[suspects.anchors, 2].any()
    rises = [-0.15 * suspects.size, 0.15 * suspects.size]
    for anchor in suspects.anchors[:MOST_SUSPECTS]:
        names = suspects.names(anchor)
        yield hypothesis("anchor", "anchors", names, fit={"x": [0.0], "y": [0.0]}, alternatives=count)
        yield hypothesis("anchor", "anchors", names, fit={"z": rises}, alternatives=2 * count)
        if has_heights:
            yield hypothesis("anchor", "anchors", names, fit={"x": [0.0], "y": [0.0], "z": [0.0]}, alternatives=count)
    for pair in combinations(sorted(suspects.anchors[:MOST_SWAPPED]), 2):
        yield hypothesis("swap", "measurements", suspects.names(*pair), swap=True, alternatives=count * (count - 1) / 2)
    for factor in LENGTH_UNITS:
        if factor < 1 and suspects.size * factor > 1:
            yield hypothesis("scale", "anchors", multiply=factor, alternatives=RARE * len(LENGTH_UNITS))
    if heights_are_known:
        for nodes in suspects.mover_choices():
            alternatives = len(suspects.movers) if nodes else 1
            yield hypothesis("height", "height", suspects.names(*nodes), fit={"add": rises}, alternatives=alternatives)


def of_swapped_movers(suspects: Suspects, stream: str = "measurements") -> Iterator[StreamHypothesis]:
    """Yield swaps of the ids of two non-anchors."""
    count = len(suspects.movers)
    for pair in combinations(sorted(suspects.movers[:3]), 2):
        yield hypothesis("swap", stream, suspects.names(*pair), swap=True, alternatives=count * (count - 1) / 2)


def of_paths(suspects: Suspects, has_bearings: bool) -> Iterator[StreamHypothesis]:
    """Yield faults in the true paths, and faults that only a true path can show."""
    streams = suspects.streams
    yield from of_late_anchors(suspects)
    yield from of_swapped_movers(suspects)
    yield from of_swapped_movers(suspects, "path")
    for axes in _other_axes(2):
        yield hypothesis("axes", "anchors", axes=axes, alternatives=RARE)
    for nodes in suspects.mover_choices():
        names = suspects.names(*nodes)
        alternatives = len(suspects.movers) if nodes else 1
        path = np.vstack([streams.paths[node] for node in nodes or streams.paths])
        has_z = not np.isnan(path[:, Z]).all()
        shifts = _shifts(path[:, TIME], streams.values.time)
        yield hypothesis("time shift", "path", names, fit={"shift": shifts}, alternatives=alternatives)
        yield hypothesis("drift", "path", names, fit=DRIFTING, alternatives=alternatives)
        opposite = [-shift for shift in shifts]
        yield hypothesis("time shift", "measurements", names, fit={"shift": opposite}, alternatives=10 * alternatives)
        yield hypothesis("lever", "path", names, fit={"forward": [0.0], "left": [0.0]}, alternatives=alternatives)
        yield from _of_frames(suspects, names, path, has_z)
        for axes in _other_axes(3 if has_z and not nodes else 2):
            yield hypothesis("axes", "path", names, axes=axes, alternatives=7 * alternatives)
        yield from _of_repeated_poses(streams, nodes or list(streams.paths), names)
        if has_bearings:
            yield from _of_headings(names, alternatives)


def of_odometry(suspects: Suspects, is_path_true: bool) -> Iterator[StreamHypothesis]:
    """Yield faults in the odometry, and in the heading that it is compared with."""
    streams = suspects.streams
    yield from of_swapped_movers(suspects, "odometry")
    for nodes in suspects.mover_choices():
        names = suspects.names(*nodes)
        alternatives = len(suspects.movers) if nodes else 1
        turn_factors = [1.0, -1.0, DEGREE, -DEGREE, 1 / DEGREE, 2 * np.pi]
        for stream, factors in (("speed", [1.0, -1.0, *SPEED_UNITS]), ("turn", turn_factors)):
            yield hypothesis("sign", stream, names, multiply=-1.0, alternatives=alternatives)
            yield hypothesis("scale", stream, names, fit={"multiply": factors}, alternatives=alternatives)
            yield hypothesis("offset", stream, names, fit={"add": [0.0]}, alternatives=alternatives)
        node = (nodes or suspects.movers)[0]
        shifts = _shifts(streams.odometry[node][:, TIME], streams.values.time)
        yield hypothesis("time shift", "odometry", names, fit={"shift": shifts}, alternatives=alternatives)
        yield hypothesis("drift", "odometry", names, fit=DRIFTING, alternatives=alternatives)
        yield hypothesis("lever", "odometry", names, fit={"forward": [0.0], "left": [0.0]}, alternatives=alternatives)
        if is_path_true:
            yield from _of_headings(names, alternatives)
        else:
            yield hypothesis("offset", "heading", names, fit={"add": QUARTER_TURNS}, alternatives=alternatives)


def _of_headings(names: list[str], alternatives: int) -> Iterator[StreamHypothesis]:
    for factor in (1.0, -1.0, DEGREE, -DEGREE):
        if factor != 1:
            yield hypothesis("convention", "heading", names, multiply=factor, alternatives=alternatives)
        offsets: dict[str, Sequence[float]] = {"add": QUARTER_TURNS}
        yield hypothesis("convention", "heading", names, fit=offsets, multiply=factor, alternatives=alternatives)


def _of_frames(suspects: Suspects, names: list[str], path: np.ndarray, has_z: bool) -> Iterator[StreamHypothesis]:
    """Yield a path that is in another unit, or that is moved, rotated or mirrored against the anchors."""
    alternatives = len(suspects.movers) if names else 1
    centre = np.nanmedian(path[:, [X, Y]], axis=0)
    extent = float(np.nanmax(np.abs(path[:, [X, Y]] - centre))) or 1.0
    site = suspects.streams.places[suspects.anchors, :2].mean(axis=0) if suspects.anchors else centre
    factors = _plausible_factors(suspects.size / extent / 3)
    yield hypothesis("scale", "path", names, fit={"multiply": factors}, alternatives=alternatives)
    moves: dict[str, Sequence[float]] = {"x": [0.0, site[0] - centre[0]], "y": [0.0, site[1] - centre[1]]}
    yield hypothesis("frame", "path", names, fit=moves, alternatives=alternatives)
    if has_z:
        yield hypothesis("frame", "path", names, fit={"z": [0.0]}, alternatives=alternatives)
        yield hypothesis("frame", "path", names, fit=moves | {"z": [0.0]}, alternatives=alternatives)
    angles = np.arange(-150.0, 181.0, 30.0).tolist()
    yield hypothesis("frame", "path", names, fit={"rotate": angles}, alternatives=alternatives)
    rigid: dict[str, Sequence[float]] = {"rotate": angles, "x": [site[0]], "y": [site[1]]}
    for axes, unknowns in product((None, ["x", "-y"]), (rigid, rigid | {"multiply": factors})):
        pivot = complex(centre[0], -centre[1] if axes else centre[1])
        frame = hypothesis("frame", "path", names, fit=unknowns, axes=axes, alternatives=alternatives)
        yield StreamHypothesis("frame", frame.correction, frame.unknowns, frame.starts, alternatives, pivot)


def _of_repeated_values(streams: Streams, kind: int, nodes: list[int]) -> Iterator[StreamHypothesis]:
    """Yield a value that freezes, and one that stands for "missing". Both show in the whole table, not in a sample."""
    values = streams.values
    values = values[(values.kind == kind) & ~np.isnan(values.value) & (values.involving(nodes[0]) if nodes else True)]
    stream = streams.kinds[kind]
    names = [streams.ids[node] for node in nodes]
    if not nodes:
        distinct, counts = np.unique(values.value, return_counts=True)
        for value in {distinct[0], distinct[-1], distinct[counts.argmax()]}:
            if counts[distinct == value] >= LEAST_REPEATS:
                yield hypothesis("missing", stream, missing=float(value), alternatives=RARE)
    if values.repeats.sum() >= LEAST_REPEATS:
        order, _ = values.along_links()
        since, until = frozen_period(values.time[order], values.repeats[order])
        yield hypothesis(
            "frozen", stream, names, frozen=True, since=since, until=until, alternatives=1 + 4 * (not nodes)
        )


def _of_repeated_poses(streams: Streams, nodes: list[int], names: list[str]) -> Iterator[StreamHypothesis]:
    path = np.vstack([streams.paths[node] for node in nodes])
    on_diagonal, counts = np.unique(path[path[:, X] == path[:, Y], X], return_counts=True)
    if counts.max(initial=0) >= LEAST_REPEATS:
        yield hypothesis("missing", "path", names, missing=float(on_diagonal[counts.argmax()]))
    repeats = np.append(False, (np.diff(path[:, [X, Y]], axis=0) == 0).all(axis=1))
    if repeats.sum() >= LEAST_REPEATS:
        since, until = frozen_period(path[:, TIME], repeats)
        yield hypothesis("frozen", "path", names, frozen=True, since=since, until=until, alternatives=2)


def frozen_period(times: np.ndarray, repeats: np.ndarray) -> tuple[float, float | None]:
    """Return when the long runs of repeats in a series begin and end. The end is None if it is that of the series."""
    edges = np.flatnonzero(np.diff(repeats, prepend=False, append=False))
    firsts = edges[::2]
    stops = edges[1::2]
    is_long = stops - firsts >= (stops - firsts).max() / 3
    until = float(times[stops[is_long] - 1].max())
    return float(times[firsts[is_long]].min()) - 0.05, None if until > times.max() - 0.5 else until + 0.05


def _plausible_factors(rough_factor: float) -> list[float]:
    """Return 1, and the conversions between units that are near a rough estimate of the factor."""
    factors = [*LENGTH_UNITS, ROUND_TRIP]
    return [1.0, *(factor for factor in factors if rough_factor / 6 < factor < rough_factor * 3)]


def _shifts(times: np.ndarray, other_times: np.ndarray) -> list[float]:
    """Return start values for the seconds to add to `times`. The first makes both series begin together."""
    if not len(other_times):
        return [0.0]
    duration = float(np.ptp(other_times))
    steps = np.geomspace(0.5, max(duration / 3, 1.0), 12)
    return [float(other_times.min() - times.min()), 0.0, *steps, *-steps]


def _other_axes(dimensions: int) -> list[list[str]]:
    """Return every way to exchange and reverse the axes, except for leaving them as they are."""
    ways = [
        [sign + axis for sign, axis in zip(signs, order, strict=True)]
        for order in permutations("xyz"[:dimensions])
        for signs in product(("", "-"), repeat=dimensions)
    ]
    return [axes[:2] if axes[-1] == "z" else axes for axes in ways[1:]]


def has_headings(streams: Streams) -> bool:
    """Tell whether some node has both odometry and a true heading, so that its bearings depend on the latter."""
    return any(not np.isnan(streams.paths[node][:, HEADING]).all() for node in streams.paths.keys() & streams.odometry)
