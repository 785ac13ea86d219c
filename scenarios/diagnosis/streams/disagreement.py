"""The first test of fit: where, and when, are a comparison's residuals larger than noise and stray outliers explain?"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from scenarios.diagnosis.significance import FALSE_ALARM_RATE
from scenarios.diagnosis.streams.comparison import ALWAYS, Comparison, Fit, Period, StreamHypothesis, typical_size
from scenarios.schema.corrections import CorrectionSettings
from scenarios.world.streams import NOBODY, Values

# A squared residual counts for at most CAP variances, and only what exceeds ALLOWED is held against the data. So a
# stretch is suspect if over a quarter of it are outliers, or if it is off by over 1.5 standard deviations.
CAP = 9.0
ALLOWED = 3.0
LEAST_EXCESS = 45.0  # variances, summed over a stretch
LEAST_EXCESS_PER_ROW = 0.3  # of the group; bursts of outliers in under 5 % of it are usual
LEAST_BIAS = 1.25  # standard deviations, of a whole stream
LEAST_NODE_BIAS = 2.3  # real anchors all differ a little
LEAST_BIAS_GAIN = 16.0  # variances
WEAK_SIGNAL = 12.0  # dB; a start for fitting how much too weak the signals are
OUTLIER = 5.0  # standard deviations
LEAST_EQUAL = 10  # outliers
POOR_VARIANCE = 4.0  # times the assumed one, where there are too few residuals to look for stretches
MOST_NODES_TESTED = 60  # of each stream


@dataclass(frozen=True)
class Disagreement:
    """Residuals that are too large.

    Attributes:
        stream: The name of their stream.
        node: The address of the node that they all involve, or `NOBODY`.
        period: When they are too large. An infinite end is that of the data.
        rows: A mask of those residuals.
        excess: By how many variances they are too large, in sum.
    """

    stream: str
    node: int
    period: Period
    rows: np.ndarray
    excess: float


def disagreements(comparison: Comparison, fit: Fit) -> list[Disagreement]:
    """Return where the plain fit is poor, the worst first."""
    groups = list(_groups(comparison, fit.residuals))
    if not groups:
        return []
    if comparison.is_robust:
        squares = comparison.squares(fit.residuals)
        candidates = [_worst_stretch(comparison.labels, squares, group) for group in groups]
        poor = [stretch for stretch in candidates if stretch]
    else:
        poor = _poor_as_a_whole(comparison, fit, groups)
    poor = poor or _equal_outliers(comparison.labels, fit.residuals, groups) or _biased(comparison, fit, groups)
    return sorted(poor, key=lambda disagreement: -disagreement.excess)


def best_stretch(gains: np.ndarray) -> tuple[int, int, float]:
    """Return the first and the last index of the consecutive entries with the largest sum, and that sum."""
    totals = np.append(0.0, np.cumsum(gains))
    rises = totals - np.minimum.accumulate(totals)
    stop = max(int(rises.argmax()), 1)
    first = int(totals[:stop].argmin())
    return first, stop - 1, float(rises[stop])


def open_ended(times: np.ndarray, first: int, last: int) -> Period:
    """Return the period between two of these rising times. An end that is near that of the data becomes infinite."""
    margin = 0.04 * (times[-1] - times[0])
    since = times[first] if times[first] > times[0] + margin else -np.inf
    until = times[last] if times[last] < times[-1] - margin else np.inf
    return float(since), float(until)


def _groups(comparison: Comparison, residuals: np.ndarray) -> Iterator[Disagreement]:
    """Yield each stream's residuals as a whole, and then those of each node, as yet with no excess."""
    labels = comparison.labels
    for kind in np.unique(labels.kind).tolist():
        of_kind = (labels.kind == kind) & ~np.isnan(residuals)
        count = of_kind.sum()
        if not count:
            continue
        name = comparison.names[kind]
        yield Disagreement(name, NOBODY, ALWAYS, of_kind, 0.0)
        for node in worst_nodes(labels, np.where(of_kind, residuals, np.nan))[:MOST_NODES_TESTED]:
            rows = of_kind & labels.involving(node)
            if rows.sum() < count:
                yield Disagreement(name, node, ALWAYS, rows, 0.0)


def worst_nodes(labels: Values, residuals: np.ndarray) -> list[int]:
    """Return the nodes that take part in residuals that are not NaN, those with the largest ones first."""
    ends = np.concatenate([labels.node, labels.other, labels.base])
    sizes = np.tile(np.log1p(residuals**2), 3)
    counted = (ends != NOBODY) & ~np.isnan(sizes)
    counts = np.bincount(ends[counted])
    # The extra count keeps a node with a single outlier from leading.
    means = np.bincount(ends[counted], sizes[counted]) / (counts + 1)
    return [node for node in np.argsort(-means, kind="stable").tolist() if counts[node]]


def _worst_stretch(labels: Values, squares: np.ndarray, group: Disagreement) -> Disagreement | None:
    rows = np.flatnonzero(group.rows)
    rows = rows[np.argsort(labels.time[rows], kind="stable")]
    first, last, excess = best_stretch(np.minimum(squares[rows], CAP) - ALLOWED)
    if excess < max(LEAST_EXCESS, LEAST_EXCESS_PER_ROW * len(rows)):
        return None
    in_stretch = np.zeros(len(squares), bool)
    in_stretch[rows[first : last + 1]] = True
    return Disagreement(group.stream, group.node, open_ended(labels.time[rows], first, last), in_stretch, excess)


def _poor_as_a_whole(comparison: Comparison, fit: Fit, groups: list[Disagreement]) -> list[Disagreement]:
    """A χ² test, for the few measurements of static nodes."""
    redundancy = int((~np.isnan(fit.residuals)).sum()) - comparison.unknown_count
    cost = np.nansum(fit.residuals**2)
    if redundancy < 1 or cost < POOR_VARIANCE * redundancy or chdtrc(redundancy, cost) > FALSE_ALARM_RATE:
        return []
    whole_streams = [group for group in groups if group.node == NOBODY]
    worst = max(whole_streams, key=lambda group: np.mean(fit.residuals[group.rows] ** 2))
    return [Disagreement(worst.stream, NOBODY, ALWAYS, worst.rows, float(cost - redundancy))]


def _equal_outliers(labels: Values, residuals: np.ndarray, groups: list[Disagreement]) -> list[Disagreement]:
    """Stray outliers are usual, but not if they have one and the same value."""
    poor = []
    for group in groups:
        is_outlier = group.rows & (np.abs(residuals) > OUTLIER) & ~np.isnan(labels.value)
        if group.node != NOBODY or is_outlier.sum() < LEAST_EQUAL:
            continue
        values, counts = np.unique(labels.value[is_outlier], return_counts=True)
        if counts.max() >= max(LEAST_EQUAL, is_outlier.sum() / 3):
            rows = is_outlier & (labels.value == values[counts.argmax()])
            poor.append(Disagreement(group.stream, NOBODY, ALWAYS, rows, (CAP - ALLOWED) * float(counts.max())))
    return poor


def _biased(comparison: Comparison, fit: Fit, groups: list[Disagreement]) -> list[Disagreement]:
    """A score test for an offset in each group. It finds one that the fitted positions have mostly absorbed."""
    labels = comparison.labels
    offsets = np.column_stack(
        [group.rows * np.where((labels.base == group.node) & (group.node != NOBODY), -1.0, 1.0) for group in groups]
    )
    weights = comparison.weights(fit.residuals)
    columns = np.column_stack([np.nan_to_num(fit.residuals), offsets])
    rest, _ = comparison.absorbed(comparison.sample, fit.positions, weights, columns)
    weighted = offsets * weights[:, None]
    information = np.maximum((weighted * rest[:, 1:]).sum(axis=0), 1e-9)
    biases = rest[:, 0] @ weighted / information
    gains = biases**2 * information
    if comparison.remoteness(comparison.sample, fit.positions) > LEAST_BIAS_GAIN / 2:
        biases[0], gains[0] = _weakness(comparison, fit)  # there is one stream then, and it is the first group
    return [
        Disagreement(group.stream, group.node, ALWAYS, group.rows, float(gain))
        for group, bias, gain in zip(groups, biases, gains, strict=True)
        if abs(bias) > (LEAST_BIAS if group.node == NOBODY else LEAST_NODE_BIAS) and gain > LEAST_BIAS_GAIN
    ]


def _weakness(comparison: Comparison, plain: Fit) -> tuple[float, float]:
    """Return the offset of all signal strengths in standard deviations, and the cost that it saves.

    Weak signals put the plain fit far outside the site, where the score test sees too little of their offset.
    """
    offset = StreamHypothesis("offset", CorrectionSettings.model_construct(stream="rss"), ("add",))
    fit = comparison.improved(comparison.started(offset, np.array([WEAK_SIGNAL]), plain.positions))
    return float(-fit.sizes[0] / typical_size(comparison.noise)), plain.cost - fit.cost
