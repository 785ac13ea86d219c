"""Finds what would make an answer untrustworthy, whichever protocol gave it."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from protocols.tracking.first_fix import MANY_REFUSED
from scenarios.diagnosis import consistency, geometry
from scenarios.diagnosis.fits import central_fits
from scenarios.diagnosis.mirrors import near_mirrors
from scenarios.diagnosis.streams.among_static import check_static
from scenarios.diagnosis.streams.checks import check_recording
from scenarios.world.instance import Instance
from scenarios.world.ranges import RangeInstance
from scenarios.world.source import SourceInstance
from scenarios.world.static import StaticInstance


@dataclass(frozen=True)
class Diagnosis:
    """What is wrong with a problem's geometry or data.

    Attributes:
        warnings: The sentences that the user reads.
        loose: For each node, whether it can move without changing any range.
        mirrored: For each node, whether it has a second position that fits as well.
        bounds: Each node's Cramér-Rao bound in metres, at the true positions or, without them, at a fit.
        doubtful: The addresses of the nodes that measured data blames for a fault, or leaves ambiguous.
    """

    warnings: list[str]
    loose: np.ndarray
    mirrored: np.ndarray
    bounds: np.ndarray
    doubtful: list[int] = field(default_factory=list)


@lru_cache(maxsize=1)  # a study's configurations share an instance
def diagnose(instance: Instance) -> Diagnosis:
    """Check a problem's measured data and, if its nodes are static, its geometry."""
    no_nodes = np.zeros(len(instance.layout.ids), bool)
    if not isinstance(instance, StaticInstance):
        warnings, blamed = check_recording(instance.measured) if instance.measured else ([], [])
        return Diagnosis(warnings, no_nodes, no_nodes, np.full(len(no_nodes), np.nan), blamed)
    if isinstance(instance, SourceInstance):
        return _diagnose_source(instance)
    if isinstance(instance, RangeInstance) and instance.solvable.any():
        return _diagnose_ranges(instance)
    warnings, blamed = check_static(instance)
    return Diagnosis(warnings, no_nodes, no_nodes, instance.bounds, blamed)


def without_guesses_at_causes(run_warnings: list[str], data_warnings: list[str]) -> list[str]:
    """Return a run's warnings. A filter's guess at why the data fit badly is left out if the diagnosis says why."""
    return [warning for warning in run_warnings if not (data_warnings and warning == MANY_REFUSED)]


def _diagnose_source(instance: SourceInstance) -> Diagnosis:
    sensors = instance.layout.positions[~np.isnan(instance.ranges)]
    if instance.source_height is not None:
        sensors = sensors[:, :2]
    is_flat = geometry.is_flat(sensors)
    warnings = [geometry.flat_anchors_warning(sensors.shape[1], "the source")] if is_flat else []
    count = len(instance.layout.ids)
    return Diagnosis(warnings, loose=np.zeros(count, bool), mirrored=np.full(count, is_flat), bounds=instance.bounds)


def _diagnose_ranges(instance: RangeInstance) -> Diagnosis:
    fits = [] if instance.simulated else central_fits(instance)
    fit = fits[0] if fits else None
    positions = instance.goal if instance.has_truth and instance.layout.is_anchor.any() else fit
    loose, mirrored, warnings = geometry.ambiguities(instance, positions)
    if fit is None:
        return Diagnosis(warnings, loose, mirrored, instance.bounds)

    inconsistency = consistency.find_inconsistency(instance, fit)
    if inconsistency:
        warnings.insert(0, inconsistency.warning)
        blamed = inconsistency.blamed
        mirror_shifts = np.zeros(len(loose))
    else:
        blamed = []
        mirror_shifts = near_mirrors(instance, fits)
    doubtful = blamed + np.flatnonzero(loose | (mirror_shifts > 0)).tolist()
    mirror_shifts[loose | mirrored] = 0.0  # these nodes already have a warning
    nearly_mirrored = mirror_shifts > 0
    if mirror_shifts.any():
        warnings.append(
            f"A mirror solution fits the ranges within their noise too, with {instance.layout.names(nearly_mirrored)} "
            f"up to {mirror_shifts.max():.3g} m away. Add a range or an anchor off the line or plane of their "
            "neighbours, or give initial guesses."
        )
    bounds = instance.bounds if instance.has_truth else consistency.bounds_at(instance, fit)
    return Diagnosis(warnings, loose, mirrored | nearly_mirrored, bounds, doubtful)
