"""Finds the logged ranges that are not measurements, and checks whether a pair's measurements agree.

Throughout, `ends` has a row of two node numbers for each entry of `readings`, which are the logged ranges in metres.
"""

import re

import numpy as np

from netsim.errors import counted, some
from scenarios.inputs.layout import Layout
from scenarios.inputs.tables import Table

DISAGREEMENT = 0.25  # of the range
# A pair's spread is wide if it is over ten times the noise.
# That threshold is kept between these shares of the median range.
LEAST_SPREAD = 0.05
MOST_SPREAD = 0.3
# The digits of a counter that has run over: "65535" or "9999".
FULL_SCALE = re.compile(r"255|32767|65535|2147483647|4294967295|9{3,}")
# What is removed to get those digits: zero decimals and all but digits. "65535.00" and "65.535" both leave "65535".
NOT_COUNTER_DIGITS = re.compile(r"[.,]0*$|\D")
MOST_ZEROS = 1000  # with more pairs at a range of 0, all of them are taken as "not heard"


def medians(pairs: np.ndarray, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the distinct pairs, in rising order, and the median of each pair's values."""
    order = np.lexsort((readings, pairs[:, 1], pairs[:, 0]))
    pairs = pairs[order]
    readings = readings[order]
    starts_a_pair = np.r_[True, (pairs[1:] != pairs[:-1]).any(axis=1)]
    first = np.flatnonzero(starts_a_pair)
    last = np.r_[first[1:], len(pairs)] - 1
    lower_middle = readings[(first + last) // 2]
    upper_middle = readings[(first + last + 1) // 2]
    return pairs[first], (lower_middle + upper_middle) / 2


def usable(table: Table, ends: np.ndarray, readings: np.ndarray, unheard: np.ndarray) -> np.ndarray:
    """Returns a mask of the rows that are measurements. The table gets a note of the others.

    `unheard` is the mask that `contradicted_zeros` gives for this table's rows.
    """
    finite = np.isfinite(readings)
    faults = {
        "negative": finite & (readings < 0),
        "empty or not a number": ~finite,
        "from a node to itself": finite & (readings >= 0) & (ends[:, 0] == ends[:, 1]),
        "of 0 where the other ranges show that the nodes are apart": unheard,
        "at full scale": full_scale(table.columns["range"], readings) & (ends[:, 0] != ends[:, 1]),
    }
    left_out = np.logical_or.reduce(list(faults.values()))
    if left_out.any():
        kinds = ", ".join(f"{mask.sum():,} {kind}" for kind, mask in faults.items() if mask.any())
        lines = some([str(table.lines[row]) for row in np.flatnonzero(left_out)], 3)
        table.notes.append(
            f"Left out {left_out.sum():,} of {counted(len(readings), 'measurement')} in {table.name}: "
            f"{kinds} (line {lines})."
        )
    return ~left_out


def full_scale(texts: list[str], readings: np.ndarray) -> np.ndarray:
    """Returns a mask of the values such as 65535 or 999.9 that are over twice as large as every other value."""
    suspect_texts = {text for text in set(texts) if FULL_SCALE.fullmatch(NOT_COUNTER_DIGITS.sub("", text))}
    suspect = np.fromiter((text in suspect_texts for text in texts), bool, len(texts))
    finite = np.isfinite(readings)
    others = readings[~suspect & finite]
    if not len(others):
        return np.zeros_like(suspect)
    return suspect & finite & (readings > 2 * max(others.max(), 0))


def contradicted_zeros(ends: np.ndarray, readings: np.ndarray, layout: Layout) -> np.ndarray:
    """Returns a mask of the zeros that the other ranges contradict, since radios write 0 for "not heard".

    Two nodes that are truly at one place measure no longer range to each other, and the same range to any third node.
    """
    two_nodes = ends[:, 0] != ends[:, 1]
    is_zero = two_nodes & (readings == 0)
    is_positive = two_nodes & (readings > 0) & np.isfinite(readings)
    contradicted = np.zeros_like(is_zero)
    if not (is_zero.any() and is_positive.any()):
        return contradicted
    pairs, ranges = medians(np.sort(ends[is_positive], axis=1), readings[is_positive])
    tolerance = DISAGREEMENT * np.median(ranges)
    is_anchor = layout.is_anchor

    def distances_from(node: int) -> np.ndarray:
        distances = np.full(len(is_anchor), np.nan)
        has_node = (pairs == node).any(axis=1)
        other_ends = pairs[has_node].sum(axis=1) - node
        distances[other_ends] = ranges[has_node]
        distances[node] = 0.0
        if is_anchor[node]:
            distances[is_anchor] = np.linalg.norm(layout.positions[is_anchor] - layout.positions[node], axis=1)
        return distances

    zero_pairs, pair_of_row = np.unique(np.sort(ends[is_zero], axis=1), axis=0, return_inverse=True)
    is_apart = np.ones(len(zero_pairs), bool)
    if len(zero_pairs) <= MOST_ZEROS:
        for index, (first, second) in enumerate(zero_pairs.tolist()):
            gaps = np.abs(distances_from(first) - distances_from(second))
            measured_apart = (gaps[[first, second]] > tolerance / 5).any()
            is_apart[index] = measured_apart or (gaps > tolerance).any()
    contradicted[is_zero] = is_apart[pair_of_row.ravel()]
    return contradicted


def disagreements(ends: np.ndarray, readings: np.ndarray, ids: tuple[str, ...]) -> list[str]:
    """Returns a warning if the two directions of some pairs give clearly different ranges, and otherwise none."""
    directed, ranges = medians(ends, readings)
    order = np.lexsort(np.sort(directed, axis=1).T)  # puts the two directions of a pair next to each other
    directed = directed[order]
    ranges = ranges[order]
    next_is_reverse = (directed[1:] == directed[:-1, ::-1]).all(axis=1)
    scale = np.maximum((ranges[1:] + ranges[:-1]) / 2, np.median(ranges) / 2)
    next_differs = np.abs(np.diff(ranges)) > DISAGREEMENT * scale
    examples = []
    for row in np.flatnonzero(next_is_reverse & next_differs):
        first, second = directed[row]
        examples.append(f"{ids[first]}–{ids[second]} ({ranges[row]:.3g} m one way, {ranges[row + 1]:.3g} m the other)")
    if not examples:
        return []
    return [f"The two directions disagree for {some(examples, 4)}. The median of all their measurements is used."]


def scattered(ends: np.ndarray, readings: np.ndarray, layout: Layout) -> list[str]:
    """Returns a warning if the ranges of some pairs spread far more than the noise explains, and otherwise none.

    That happens when a node was moved, or when two radios share an id. A pair's spread is its interquartile range.
    """
    node_count = len(layout.ids)
    pair_keys = np.sort(ends, axis=1) @ [node_count, 1]
    order = np.lexsort((readings, pair_keys))
    rising = readings[order]
    _, first, counts = np.unique(pair_keys[order], return_index=True, return_counts=True)
    quarter = (counts + 1) // 4
    spreads = rising[first + counts - 1 - quarter] - rising[first + quarter]
    median_range = np.median(readings)
    threshold = np.clip(10 * _noise(pair_keys, readings), LEAST_SPREAD * median_range, MOST_SPREAD * median_range)
    is_wide = spreads > threshold

    # A node is suspect if several of its pairs are wide, and they are at least half of those that were measured again.
    pairs = ends[order[first]]
    wide_pairs = np.bincount(pairs[is_wide].ravel(), minlength=node_count)
    repeated_pairs = np.bincount(pairs[counts > 1].ravel(), minlength=node_count)
    suspects = (wide_pairs > 1) & (2 * wide_pairs >= repeated_pairs) & (wide_pairs >= wide_pairs.max() / 2)
    if suspects.any():
        return [
            f"The repeated measurements of {layout.names(suspects)} spread by up to {spreads[is_wide].max():.3g} m, "
            "so their medians may not fit any one position. Check whether two radios share an id. "
            "If a node moved, keep only the rows from one of its positions, or load the log as a [recording]."
        ]
    very_wide = pairs[spreads > MOST_SPREAD * median_range]
    if not len(very_wide):
        return []
    names = ["–".join(layout.ids[node] for node in pair) for pair in very_wide]
    return [f"The measurements of {some(names, 4)} spread by up to {spreads.max():.3g} m. Their median is used."]


def _noise(pair_keys: np.ndarray, readings: np.ndarray) -> float:
    """Estimates the noise in metres from the steps between a pair's successive ranges. It is infinite with too few.

    Steps over two ranges count as well, because two radios that share an id may take turns.
    """
    order = np.argsort(pair_keys, kind="stable")
    keys = pair_keys[order]
    logged = readings[order]
    estimates = []
    for lag in (1, 2):
        same_pair = keys[lag:] == keys[:-lag]
        steps = np.abs(logged[lag:] - logged[:-lag])[same_pair]
        if len(steps) > 3:
            estimates.append(float(np.quantile(steps, 0.35)) * 1.5)
    return min(estimates, default=np.inf)
