"""Estimates an offset that all ranges share, for `ranging.offset = "fit"`."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import lsqr

from netsim.errors import SettingError
from protocols.central import RangeData
from protocols.central_fit import central_fit
from protocols.common_error import fit_common, fit_offset
from protocols.descent import excesses
from protocols.least_squares import directions, pair_jacobian
from scenarios.world.static import NORMAL_MEDIAN

OUTLIER_THRESHOLD = 4.0  # standard deviations


def fitted_offset(data: RangeData, notes: list[str]) -> float:
    """Return the offset in metres, fitted together with the positions, and add a sentence about it to `notes`.

    If the first fit shows a few outliers, a second fit leaves them out.
    """
    redundancy = len(data.ranges) - data.free.sum() - 1
    no_node_is_fixed = data.free[np.unique(data.pairs), 0].all()
    if no_node_is_fixed:  # ranges say nothing about a shift or a rotation of the whole network
        redundancy += 3
    if redundancy < 1 or not data.free.any():
        raise SettingError(
            "ranging.offset", "cannot be fitted, as no range is spare. Add ranges, or measure the offset and give it."
        )
    cost, fit, offset = fit_offset(data, central_fit(data))
    magnitudes = np.abs(excesses(fit, data.pairs, data.ranges - offset))
    threshold = OUTLIER_THRESHOLD * np.median(magnitudes) / NORMAL_MEDIAN * np.sqrt(len(magnitudes) / redundancy)
    kept = magnitudes <= threshold
    outliers = (~kept).sum()
    if outliers and redundancy > 2 * outliers:
        data = replace(data, pairs=data.pairs[kept], ranges=data.ranges[kept])
        redundancy -= outliers
        cost, fit, offset = fit_common(data, np.ones(kept.sum()), fit, offset)
    standard_error = np.sqrt(cost / redundancy / max(_unexplained(data, fit), 1e-12))
    decimals = 2 if standard_error > 0.004 else 3
    notes.append(
        f"ranging.offset is fitted as {offset:.{decimals}f} m, with a standard error of {standard_error:.1g} m."
    )
    return offset


def _unexplained(data: RangeData, fit: np.ndarray) -> float:
    """Return the squared norm of the part of a unit offset that no movement of the nodes can imitate."""
    jacobian = pair_jacobian(data.pairs, directions(fit, data.pairs)[1], data.free)
    residual_norm = lsqr(jacobian, np.ones(len(data.ranges)))[3]
    return float(residual_norm**2)
