"""What the nodes measure of each other, and with how much noise. It joins the keys of [ranging] and [measure]."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netsim.floor_plan import FloorPlan
from netsim.streams import stream
from nodes.measurements.model import Measurement
from nodes.measurements.range import Range
from scenarios.inputs.layout import Layout
from scenarios.schema.setup import Setup


@dataclass(frozen=True)
class Sensor:
    """Simulates measurements from true positions, whether they are made once or again and again."""

    models: list[Measurement]
    walls: FloorPlan | None
    owners: np.ndarray | None = None  # the observer and the other, where each model is one pair's own, as for light

    @classmethod
    def of(cls, setup: Setup, layout: Layout, walls: FloorPlan | None, sigma: float | None = None) -> "Sensor":
        """Return the scenario's sensor. `sigma` is a range's noise in metres, for use if the scenario states none."""
        models = models_of(setup, sigma)
        for model in models:
            if isinstance(model, Range) and "sigma" in layout.own:
                model.node_sigmas = layout.setting("sigma", model.errors.simulated_sigma)
        return cls(models, walls)

    @cached_property
    def range_kind(self) -> int | None:
        """The index of the range among the models, or None if no range is measured."""
        return next((kind for kind, model in enumerate(self.models) if isinstance(model, Range)), None)

    def models_for(self, observers: np.ndarray | int) -> list[Measurement]:
        """Return the models with the noise of these observers."""
        return [model._held_by(observers) for model in self.models]

    def ranges(self, pairs: np.ndarray, positions: np.ndarray, seed: int, notes: list[str]) -> np.ndarray:
        """One range for each pair. Each cause of error has its own random stream, so that trials stay paired."""
        starts, stops = positions[pairs.T]
        model = self.models_for(pairs[:, 0])[0]._toward(pairs[:, 1])
        assert isinstance(model, Range)
        ranges = model.simulate(stops - starts, 0.0, seed)
        if self.walls is None:
            return ranges
        excess = model.behind(self.walls, starts, stops, stream(seed, "walls"))
        if not excess.any():
            notes.append("No wall stands between two neighbours. Check that the walls have the nodes' frame and unit.")
        return ranges + excess

    def read(
        self,
        kind: int,
        observers: np.ndarray | int,
        others: np.ndarray,
        ends: np.ndarray,
        heading: float,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """One model's measurement of each of the `others`. `ends` stacks the observers' positions and theirs."""
        model = self.models[kind]._held_by(observers)._toward(others)
        return model.read(ends[0], ends[1], heading, self.walls, rng)


def models_of(setup: Setup, sigma: float | None = None) -> list[Measurement]:
    """Return the scenario's measurement models. `sigma` is a range's noise in metres, for use if it states none."""
    models = [choice() for choice in setup.measurements]
    errors = setup.settings.ranging
    for model in models:
        if isinstance(model, Range):
            model.errors = errors if errors.sigma is not None else errors.model_copy(update={"sigma": sigma})
    return models
