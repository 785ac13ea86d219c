"""Which readings of ranges are no measurements, and whether a pair's readings agree."""

import re

import numpy as np

from netsim.errors import counted, some
from scenarios.inputs.layout import Layout
from scenarios.inputs.tables import Table

DISAGREEMENT = 0.25  # of the range
LEAST_SPREAD, MOST_SPREAD = 0.05, 0.3  # of the median range: between them, it takes ten times the noise
FULL_SCALE = re.compile(r"255|32767|65535|2147483647|4294967295|9{3,}")  # a counter's digits, when it has run over
MOST_ZEROS = 1000  # pairs


def medians(pairs: np.ndarray, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct pairs, in rising order, with the median reading of each."""
    order = np.lexsort((readings, pairs[:, 1], pairs[:, 0]))
    pairs, readings = pairs[order], readings[order]
    first = np.flatnonzero(np.r_[True, (pairs[1:] != pairs[:-1]).any(axis=1)])
    last = np.r_[first[1:], len(pairs)] - 1
    return pairs[first], (readings[(first + last) // 2] + readings[(first + last + 1) // 2]) / 2


def usable(table: Table, ends: np.ndarray, readings: np.ndarray, unheard: np.ndarray) -> np.ndarray:
    """The table gets a note of the rest."""
    finite = np.isfinite(readings)
    faults = {
        "negative": finite & (readings < 0),
        "empty or not a number": ~finite,
        "from a node to itself": finite & (readings >= 0) & (ends[:, 0] == ends[:, 1]),
        "of 0 where the other ranges show that the nodes are apart": unheard,
        "at full scale": _full_scale(table, readings) & (ends[:, 0] != ends[:, 1]),
    }
    left_out = np.logical_or.reduce(list(faults.values()))
    if left_out.any():
        kinds = ", ".join(f"{mask.sum():,} {kind}" for kind, mask in faults.items() if mask.any())
        lines = some([str(table.lines[row]) for row in np.flatnonzero(left_out)], 3)
        table.notes.append(
            f"Left out {left_out.sum():,} of {counted(len(readings), 'reading')} in {table.name}: "
            f"{kinds} (line {lines})."
        )
    return ~left_out


def _full_scale(table: Table, readings: np.ndarray) -> np.ndarray:
    """Such as 65535 or 999.9, far above all that was measured."""
    texts = table.columns["range"]
    odd = {text for text in set(texts) if FULL_SCALE.fullmatch(re.sub(r"[.,]0*$|\D", "", text))}
    suspect = np.fromiter((text in odd for text in texts), bool, len(texts))
    rest = readings[~suspect & np.isfinite(readings)]
    return suspect & np.isfinite(readings) & (readings > 2 * max(rest.max(), 0) if len(rest) else False)


def contradicted_zeros(ends: np.ndarray, readings: np.ndarray, layout: Layout) -> np.ndarray:
    """Radios write 0 for "not heard". Two nodes that truly meet read no more of each other, and the same of a third."""
    apart = ends[:, 0] != ends[:, 1]
    zero, positive = apart & (readings == 0), apart & (readings > 0) & np.isfinite(readings)
    if not (zero.any() and positive.any()):
        return zero & False
    pairs, ranges = medians(np.sort(ends[positive], axis=1), readings[positive])
    slack, anchors = DISAGREEMENT * np.median(ranges), layout.is_anchor

    def distances(node: int) -> np.ndarray:
        own, found = (pairs == node).any(axis=1), np.full(len(anchors), np.nan)
        found[pairs[own].sum(axis=1) - node], found[node] = ranges[own], 0.0
        if anchors[node]:
            found[anchors] = np.linalg.norm(layout.positions[anchors] - layout.positions[node], axis=1)
        return found

    met, which = np.unique(np.sort(ends[zero], axis=1), axis=0, return_inverse=True)
    false = np.ones(len(met), bool)
    for k, (first, second) in enumerate(met.tolist() if len(met) <= MOST_ZEROS else ()):
        gaps = np.abs(distances(first) - distances(second))
        false[k] = (gaps[[first, second]] > slack / 5).any() or (gaps > slack).any()
    zero[zero] = false[which.ravel()]
    return zero


def disagreements(ends: np.ndarray, readings: np.ndarray, ids: tuple[str, ...]) -> list[str]:
    directed, ranges = medians(ends, readings)
    order = np.lexsort(np.sort(directed, axis=1).T)
    directed, ranges = directed[order], ranges[order]
    both_ways = (directed[1:] == directed[:-1, ::-1]).all(axis=1)
    apart = np.abs(np.diff(ranges)) > DISAGREEMENT * np.maximum((ranges[1:] + ranges[:-1]) / 2, np.median(ranges) / 2)
    found = [
        f"{ids[directed[k, 0]]}–{ids[directed[k, 1]]} ({ranges[k]:.3g} m one way, {ranges[k + 1]:.3g} m the other)"
        for k in np.flatnonzero(both_ways & apart)
    ]
    return [f"The two directions disagree for {some(found, 4)}. The median of all their readings is used."] * bool(
        found
    )


def scattered(ends: np.ndarray, readings: np.ndarray, layout: Layout) -> list[str]:
    """A node that moved, or two that share an id, spread their readings far more than like readings differ."""
    keys = np.sort(ends, axis=1) @ [len(layout.ids), 1]
    order = np.lexsort((readings, keys))
    keys, rising = keys[order], readings[order]
    first, counts = np.unique(keys, return_index=True, return_counts=True)[1:]
    quarter, typical = (counts + 1) // 4, np.median(readings)
    spreads = rising[first + counts - 1 - quarter] - rising[first + quarter]
    logged = readings[np.argsort(np.sort(ends, axis=1) @ [len(layout.ids), 1], kind="stable")]
    steps = [np.abs(logged[lag:] - logged[:-lag])[keys[lag:] == keys[:-lag]] for lag in (1, 2)]
    noise = min((np.quantile(each, 0.35) * 1.5 for each in steps if len(each) > 3), default=np.inf)
    wide = spreads > np.clip(10 * noise, LEAST_SPREAD * typical, MOST_SPREAD * typical)
    pairs = ends[order[first]]
    bad, repeated = (np.bincount(pairs[each].ravel(), minlength=len(layout.ids)) for each in (wide, counts > 1))
    suspects = (bad > 1) & (2 * bad >= repeated) & (bad >= bad.max() / 2)
    if suspects.any():
        return [
            f"The readings of {layout.names(suspects)} spread by up to {spreads[wide].max():.3g} m, so their medians "
            "may be no place at all. Two radios may share an id, or one was moved: give one stay, or a [recording]."
        ]
    named = ["–".join(layout.ids[node] for node in pair) for pair in pairs[spreads > MOST_SPREAD * typical]]
    return [f"The readings of {some(named, 4)} spread by up to {spreads.max():.3g} m. Their median is used."] * bool(
        named
    )
