"""How a measured range differs from the distance."""

import math
from copy import copy
from typing import Any, Literal

import numpy as np
from pydantic import Field

from netsim.floor_plan import FloorPlan
from netsim.model import Parameters
from netsim.streams import stream
from nodes.measurements.model import Measurement, lengths_of

LEAST_SIGMA = 1e-3  # metres, that a filter assumes, as exact ranges would break it
LAPLACE_VARIANCE = 2 * (0.9 + 0.1 * 10**2)  # of the mixture, in units of its narrow part's scale squared


class RangeErrors(Parameters):
    """The errors of a simulated range: noise, a bias where there is no line of sight (NLOS), and outliers."""

    noise: Literal["gaussian", "laplace", "cauchy"] = "gaussian"
    """The shape of the noise. `laplace` is a mixture in which a tenth of the errors are ten times wider."""
    sigma: float | None = Field(default=None, ge=0, le=1e9)
    """Standard deviation of the noise in metres; for `cauchy`, its scale. Simulated ranges default to 1."""
    proportional: float = Field(default=0.0, ge=0, le=10)
    """Further noise, as a share of the distance. Its variance adds to that of `sigma`."""
    nlos: float = Field(default=0.0, ge=0, le=1)
    """The share of ranges that have no line of sight, and so are too long."""
    nlos_bias: Literal["uniform", "exponential"] = "uniform"
    """The distribution of the excess of those ranges."""
    nlos_mean: float = Field(default=10.0, gt=0, le=1e9)
    """The mean excess in metres; a uniform bias runs from 0 to twice this."""
    outliers: float = Field(default=0.0, ge=0, le=1)
    """The share of ranges replaced by a draw from U(0, `outlier_max`)."""
    outlier_max: float = Field(default=100.0, gt=0, le=1e9)
    """The largest outlier, in metres."""

    @property
    def has_outliers(self) -> bool:
        """Whether the errors are anything other than Gaussian noise."""
        return bool(self.nlos or self.outliers or self.noise != "gaussian")

    @property
    def simulated_sigma(self) -> float:
        """The standard deviation of simulated noise, in metres."""
        return 1.0 if self.sigma is None else self.sigma

    def spread(self, distances: np.ndarray, sigmas: np.ndarray | None = None) -> np.ndarray:
        """Return the noise's standard deviation at each distance, in metres. Give `sigmas` where nodes differ."""
        return np.hypot(self.simulated_sigma if sigmas is None else sigmas, self.proportional * distances)

    def measure(
        self, distances: np.ndarray, seed: int | np.random.Generator, sigmas: np.ndarray | None = None
    ) -> np.ndarray:
        """Draw a measured range for each true distance, in metres.

        Args:
            distances: The true distances, in metres.
            seed: A seed or a generator. With a seed each kind of error has its own stream, so raising one kind leaves
                the draws of the others as they were.
            sigmas: The standard deviation of each range in metres, where nodes differ in their noise.
        """
        count = len(distances)

        def draws(name: str) -> np.random.Generator:
            return seed if isinstance(seed, np.random.Generator) else stream(seed, name)

        ranges = distances + self.spread(distances, sigmas) * self._unit_noise(draws("noise"), count)
        if isinstance(seed, np.random.Generator) and not (self.nlos or self.outliers) and self.nlos_bias == "uniform":
            seed.random(4 * count)  # the draws below, which would change nothing but the generator's state
            return np.maximum(ranges, 0.0)
        rng = draws("nlos")
        blocked = rng.random(count) < self.nlos
        excess = rng.uniform(0, 2, count) if self.nlos_bias == "uniform" else rng.exponential(1, count)
        ranges += blocked * excess * self.nlos_mean
        rng = draws("outliers")
        is_outlier = rng.random(count) < self.outliers
        outliers = rng.uniform(0, self.outlier_max, count)
        return np.maximum(np.where(is_outlier, outliers, ranges), 0.0)

    def _unit_noise(self, rng: np.random.Generator, count: int) -> np.ndarray:
        if self.noise == "gaussian":
            return rng.standard_normal(count)
        if self.noise == "cauchy":
            return rng.standard_cauchy(count)
        scales = np.where(rng.random(count) < 0.1, 10, 1)
        return rng.laplace(0, scales) / math.sqrt(LAPLACE_VARIANCE)


class Range(Measurement, name="range"):
    """The distance in metres, with the errors under [ranging]."""

    column = "range"
    errors = RangeErrors()
    node_sigmas: np.ndarray | None = None  # each node's own noise, where nodes differ
    _sigmas: np.ndarray | None = None  # that of the observers, or of the pairs

    def predict(self, offsets: np.ndarray, headings: Any) -> Any:
        return lengths_of(offsets)

    def jacobian(self, offsets: np.ndarray, headings: Any) -> tuple[np.ndarray, Any]:
        return offsets / lengths_of(offsets)[..., None], 0.0

    def noise(self, predicted: Any) -> Any:
        return np.maximum(self.errors.spread(predicted, self._sigmas), LEAST_SIGMA)

    def simulate(self, offsets: np.ndarray, headings: Any, rng: np.random.Generator | int) -> np.ndarray:
        return self.errors.measure(lengths_of(offsets), rng, self._sigmas)

    def behind(self, walls: FloorPlan, starts: np.ndarray, stops: np.ndarray, rng: np.random.Generator | None) -> Any:
        return walls.excess(starts, stops, rng)

    def _held_by(self, observers: np.ndarray | int) -> "Range":
        return self if self.node_sigmas is None else self._with(self.node_sigmas[observers])

    def _toward(self, others: np.ndarray | int) -> "Range":
        if self.node_sigmas is None or self._sigmas is None:
            return self
        return self._with(np.sqrt((self._sigmas**2 + self.node_sigmas[others] ** 2) / 2))

    def _widened(self, sigma: float) -> "Range":
        """Return the model with further noise, whose standard deviation is `sigma` metres."""
        model = copy(self)
        model.errors = self.errors.model_copy(update={"sigma": math.hypot(self.errors.simulated_sigma, sigma)})
        if self.node_sigmas is not None:
            model.node_sigmas = np.hypot(self.node_sigmas, sigma)
        return model

    def _with(self, sigmas: np.ndarray) -> "Range":
        model = copy(self)
        model._sigmas = sigmas
        return model
