"""Finds what would make an answer untrustworthy, whichever protocol gave it."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from scenarios.diagnosis import consistency, geometry
from scenarios.diagnosis.fits import central_fits
from scenarios.diagnosis.mirrors import near_mirrors
from scenarios.world.instance import Instance
from scenarios.world.ranges import RangeInstance
from scenarios.world.source import SourceInstance
from scenarios.world.static import StaticInstance


@dataclass(frozen=True)
class Diagnosis:
    warnings: list[str]
    loose: np.ndarray  # nodes that can move without changing any range
    mirrored: np.ndarray  # nodes that have a second place which fits as well
    bounds: np.ndarray  # at the truth or, without it, at a fit
    doubtful: list[int] = field(default_factory=list)  # those that measured data blames, or leaves in doubt


@lru_cache(maxsize=1)  # a study's cells share an instance
def diagnose(instance: Instance) -> Diagnosis:
    none = np.zeros(len(instance.layout.ids), bool)
    if not isinstance(instance, StaticInstance):
        return Diagnosis([], none, none, np.full(len(none), np.nan))
    if isinstance(instance, SourceInstance):
        sensors = instance.layout.positions[
            ~np.isnan(instance.ranges), : 2 if instance.source_height is not None else None
        ]
        flat = geometry.is_flat(sensors)
        warnings = [geometry.flat_anchors(sensors.shape[1], "the source")] if flat else []
        return Diagnosis(warnings, none, none | flat, instance.bounds)
    if not isinstance(instance, RangeInstance) or not instance.solvable.any():
        return Diagnosis([], none, none, instance.bounds)
    fit = None if instance.simulated else next(iter(central_fits(instance)), None)
    places = instance.goal if instance.has_truth and instance.layout.is_anchor.any() else fit
    loose, mirrored, warnings = geometry.ambiguities(instance, places)
    if fit is None:
        return Diagnosis(warnings, loose, mirrored, instance.bounds)
    faults, blamed = consistency.misfits(instance, fit)
    shifts = np.zeros(len(loose)) if faults else near_mirrors(instance, central_fits(instance))
    doubtful = [*blamed, *np.flatnonzero(loose | (shifts > 0)).tolist()]
    shifts[loose | mirrored] = 0.0  # they have their sentence
    if shifts.any():
        warnings.append(
            f"A mirror solution fits the ranges within their noise too, with {instance.layout.names(shifts > 0)} up to "
            f"{shifts.max():.3g} m away. Add a range or an anchor off their line or plane, or give guesses."
        )
    bounds = instance.bounds if instance.has_truth else consistency.bounds_at(instance, fit)
    return Diagnosis(faults + warnings, loose, mirrored | (shifts > 0), bounds, doubtful)
