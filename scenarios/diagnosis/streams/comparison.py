"""A comparison of streams that should agree, and the fit of a hypothesis to it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from scenarios.schema.corrections import CorrectionSettings
from scenarios.world.corrections import corrected
from scenarios.world.streams import Streams, Values

TAIL = 6.0  # in variances; the cost of a larger squared residual grows only as its logarithm
LEFT_OUT_COST = 2.5  # in variances, for a residual that a correction removes. Sound data costs less.
REMOTE_COST = 4.0  # in variances, for a point that lies about one radius outside the anchors' circle
NUDGE = 1e-6  # the step of finite differences
SETTLED = 0.003  # the share of the cost below which a step's gain ends a fit
MOST_STEPS = 15
# The unknowns of a hypothesis that are entries of a list in its correction.
LIST_ENTRIES = {"move": ("x", "y", "z"), "lever": ("forward", "left")}

Period = tuple[float, float]
ALWAYS: Period = (-np.inf, np.inf)


@dataclass(frozen=True)
class StreamHypothesis:
    """One possible fault, as the correction that would undo it.

    Attributes:
        kind: The sort of fault, such as "offset" or "swap".
        correction: The correction, without the sizes that are to be fitted.
        unknowns: The names of those sizes: keys of the correction, or names in `LIST_ENTRIES`.
        starts: Values of the unknowns, from the best of which the fit starts.
        alternatives: How many hypotheses of this kind there are.
        pivot: For a change of frame, a point x + iy of the data. The unknowns "x" and "y" then say where it belongs.
            A rotation about a distant origin would be hard to fit.
    """

    kind: str
    correction: CorrectionSettings
    unknowns: tuple[str, ...] = ()
    starts: tuple[tuple[float, ...], ...] = ((),)
    alternatives: float = 1.0
    pivot: complex | None = None

    def with_sizes(self, sizes: np.ndarray) -> CorrectionSettings:
        """Return the correction with these values of the unknowns."""
        keys: dict[str, Any] = dict(zip(self.unknowns, sizes.tolist(), strict=True))
        if self.pivot is not None:
            turned = self.pivot * keys.get("multiply", 1.0) * np.exp(1j * np.radians(keys["rotate"]))
            keys["x"] -= float(turned.real)
            keys["y"] -= float(turned.imag)
        for key, names in LIST_ENTRIES.items():
            if not keys.keys().isdisjoint(names):
                length = 3 if names[-1] == "z" and "z" in keys else 2
                keys[key] = [keys.pop(name, 0.0) for name in names[:length]]
        return self.correction.model_copy(update=keys)

    def during(self, period: Period) -> "StreamHypothesis":
        """Return the hypothesis that the fault lasts for this period only."""
        since, until = (float(time) if np.isfinite(time) else None for time in period)
        return replace(self, correction=self.correction.model_copy(update={"since": since, "until": until}))

    @property
    def period(self) -> Period:
        """When the fault begins and ends, in seconds."""
        since = self.correction.since
        until = self.correction.until
        return (-np.inf if since is None else since, np.inf if until is None else until)


@dataclass(frozen=True)
class Fit:
    """How well the streams agree under a hypothesis, or as they are if that is None.

    Attributes:
        sizes: The fitted values of the hypothesis's unknowns.
        positions: What else the comparison had to fit, in its own form.
        residuals: In standard deviations, with NaN where there is nothing to compare.
        cost: The sum of their costs.
    """

    hypothesis: StreamHypothesis | None
    sizes: np.ndarray
    positions: np.ndarray
    residuals: np.ndarray
    cost: float


class Comparison(ABC):
    """Compares streams on a sample of bounded size.

    Attributes:
        sample: The part of the streams that is compared.
        labels: For each residual, its time and its nodes. Its kind is an index in `names`.
        names: The names of the streams that the residuals belong to.
        noise: The standard deviation of each residual, in the unit of its stream.
        unknown_count: How many coordinates are fitted, apart from the unknowns of a hypothesis.
        largest_shift: The longest time shift that it can judge, in seconds.
        is_noise_known: Whether `noise` is stated or measured, and not only assumed.
        is_robust: Whether large residuals are discounted. That needs many of them.
    """

    sample: Streams
    labels: Values
    names: tuple[str, ...]
    noise: np.ndarray
    unknown_count = 0
    largest_shift = np.inf
    is_noise_known = True
    is_robust = True

    @abstractmethod
    def residuals(self, streams: Streams, positions: np.ndarray) -> np.ndarray:
        """Return the residuals of the sample, or of a corrected sample, in standard deviations."""

    def start(self, streams: Streams, earlier: np.ndarray | None) -> np.ndarray:
        """Return positions from which to fit these streams. `earlier` is a fit of similar streams, if there is one."""
        return np.zeros(0)

    def absorbed(
        self, streams: Streams, positions: np.ndarray, weights: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Split columns of changes in the residuals into what a change of the positions can imitate, and the rest.

        The first column must be the residuals themselves.

        Returns:
            The rest of each column, and the change of the positions for each column along the last axis.
        """
        return columns, np.zeros((0, columns.shape[1]))

    def prior_cost(self, positions: np.ndarray) -> float:
        """Return the cost of unlikely motion, in variances."""
        return 0.0

    def fitted_points(self, streams: Streams, positions: np.ndarray) -> np.ndarray:
        """Return the x and y of each point that was fitted."""
        return np.zeros((0, 2))

    def remoteness(self, streams: Streams, positions: np.ndarray) -> float:
        """Return a cost, in variances, for points that signal strength alone puts far outside the anchors.

        Beacons that are weaker than stated fit almost as well from far away, where nobody would try to use them.
        """
        if not self.unknown_count or not self._has_only_strengths:
            return 0.0
        # A hypothesis must not gain by moving an anchor out to those points, so it can only shrink the site.
        sites = [each.places[each.is_anchor, :2] for each in (streams, self.sample)]
        anchors = min(sites, key=lambda site: site.var(axis=0).sum())
        centre = anchors.mean(axis=0)
        radius = np.linalg.norm(anchors - centre, axis=1).max()
        if len(anchors) < 3 or not radius:
            return 0.0
        distances = np.linalg.norm(self.fitted_points(streams, positions) - centre, axis=1)
        return float(REMOTE_COST * (np.clip(distances / radius - 1.2, 0, 2) ** 2).sum())

    @cached_property
    def _has_only_strengths(self) -> bool:
        return all(self.names[kind] == "rss" for kind in np.unique(self.labels.kind))

    def squares(self, residuals: np.ndarray) -> np.ndarray:
        """Return the square of each residual. Residuals that are the coordinates of one miss share their mean."""
        return residuals**2

    def costs(self, residuals: np.ndarray, spread: float = 1.0) -> np.ndarray:
        """Return the cost of each residual, if the noise is `spread` times what was assumed."""
        squares = residuals**2
        if self.is_robust:
            squares = TAIL * spread**2 * np.log1p(squares / (TAIL * spread**2))
        return np.where(np.isnan(squares), LEFT_OUT_COST * spread**2, squares)

    def weights(self, residuals: np.ndarray, spread: float = 1.0) -> np.ndarray:
        """Return the weights with which least squares minimizes `costs`."""
        if not self.is_robust:
            return 1.0 * ~np.isnan(residuals)
        return np.where(np.isnan(residuals), 0.0, 1 / (1 + residuals**2 / (TAIL * spread**2)))

    def streams_under(self, hypothesis: StreamHypothesis | None, sizes: np.ndarray) -> Streams:
        """Return the sample with the hypothesis's fault corrected."""
        return self.sample if hypothesis is None else corrected(self.sample, hypothesis.with_sizes(sizes))

    def evaluated(self, hypothesis: StreamHypothesis | None, sizes: np.ndarray, positions: np.ndarray) -> Fit:
        """Return the fit at these sizes and positions, without improving either."""
        streams = self.streams_under(hypothesis, sizes)
        residuals = self.residuals(streams, positions)
        cost = float(self.costs(residuals).sum()) + self.prior_cost(positions) + self.remoteness(streams, positions)
        return Fit(hypothesis, sizes, positions, residuals, cost)

    def started(self, hypothesis: StreamHypothesis | None, sizes: np.ndarray, earlier: np.ndarray | None) -> Fit:
        """Return the fit at these sizes, with the positions from `start`."""
        if not self.unknown_count:
            return self.evaluated(hypothesis, sizes, np.zeros(0))
        return self.evaluated(hypothesis, sizes, self.start(self.streams_under(hypothesis, sizes), earlier))

    def plain_fit(self) -> Fit:
        """Fit the streams as they are."""
        return self.improved(self.started(None, np.zeros(0), None))

    def improved(self, fit: Fit, most_steps: int = MOST_STEPS) -> Fit:
        """Lower the cost by Gauss-Newton steps in the sizes and the positions together."""
        if not (len(fit.sizes) or self.unknown_count):
            return fit
        is_affected = self._affected_by(fit.hypothesis)
        for _ in range(most_steps):
            # While most of those residuals are large, discounting them all would slow the fit.
            spread = max(typical_size(fit.residuals[is_affected]), 1.0)
            cost = self.costs(fit.residuals, spread).sum() + self.prior_cost(fit.positions)
            size_step, position_step = self._step(fit, spread)
            for share in (1.0, 0.4, 0.1):
                trial = self.evaluated(
                    fit.hypothesis, fit.sizes + share * size_step, fit.positions + share * position_step
                )
                gain = cost - self.costs(trial.residuals, spread).sum() - self.prior_cost(trial.positions)
                if gain > 0:
                    fit = trial
                    break
            if not gain > SETTLED * cost:
                break
        return fit

    def _affected_by(self, hypothesis: StreamHypothesis | None) -> np.ndarray:
        """Return a mask of the residuals that a hypothesis is meant to explain."""
        labels = self.labels
        affected = in_period(labels.time, hypothesis.period if hypothesis else ALWAYS)
        if hypothesis is None:
            return affected
        correction = hypothesis.correction
        if correction.nodes and not correction.swap:
            affected &= labels.involving(self.sample.ids.index(str(correction.nodes[0])))
        if correction.stream in self.sample.kinds:
            affected &= np.array([name == correction.stream for name in self.names])[labels.kind]
        return affected

    def _step(self, fit: Fit, spread: float) -> tuple[np.ndarray, np.ndarray]:
        columns = [fit.residuals]
        for nudge in NUDGE * np.eye(len(fit.sizes)):
            nudged = self.residuals(self.streams_under(fit.hypothesis, fit.sizes + nudge), fit.positions)
            columns.append((nudged - fit.residuals) / NUDGE)
        table = np.column_stack(columns)
        table[~np.isfinite(table)] = 0.0
        weights = self.weights(fit.residuals, spread)
        streams = self.streams_under(fit.hypothesis, fit.sizes) if self.unknown_count else self.sample
        rest, changes = self.absorbed(streams, fit.positions, weights, table)
        size_step = np.zeros(0)
        if len(fit.sizes):
            products = (table[:, 1:].T * weights) @ rest
            normal = products[:, 1:]
            ridge = np.diag(1e-12 * np.abs(normal.diagonal()) + 1e-9)
            size_step = -np.linalg.lstsq(normal + ridge, products[:, 0], rcond=1e-15)[0]
        return size_step, -changes @ np.append(1.0, size_step)


def typical_size(numbers: np.ndarray) -> float:
    """Return the median magnitude of the numbers that are not NaN, or 0 if there are none."""
    sizes = np.abs(numbers[~np.isnan(numbers)])
    if not len(sizes):
        return 0.0
    middle = len(sizes) // 2
    return float(np.partition(sizes, middle)[middle])


def in_period(times: np.ndarray, period: Period) -> np.ndarray:
    """Return a mask of the times that lie in the period."""
    return (times >= period[0]) & (times <= period[1])
