"""`ranging.offset = "fit"`."""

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

WILD = 4.0  # standard deviations


def fitted_offset(data: RangeData, notes: list[str]) -> float:
    """A second fit leaves out the ranges that the first shows to be wild."""
    spare = len(data.ranges) - data.free.sum() - 1 + 3 * data.free[np.unique(data.pairs), 0].all()
    if spare < 1 or not data.free.any():
        raise SettingError(
            "ranging.offset", "cannot be fitted, as no range is spare. Add ranges, or measure the offset and give it."
        )
    cost, fit, offset = fit_offset(data, central_fit(data))
    sizes = np.abs(excesses(fit, data.pairs, data.ranges - offset))
    kept = sizes <= WILD * np.median(sizes) / NORMAL_MEDIAN * np.sqrt(len(sizes) / spare)
    if not kept.all() and spare > 2 * (~kept).sum():
        data, spare = replace(data, pairs=data.pairs[kept], ranges=data.ranges[kept]), spare - (~kept).sum()
        cost, fit, offset = fit_common(data, np.ones(kept.sum()), fit, offset)
    error = np.sqrt(cost / spare / max(_unexplained(data, fit), 1e-12))
    notes.append(
        f"ranging.offset is fitted as {offset:.{2 if error > 0.004 else 3}f} m, with a standard error of {error:.1g} m."
    )
    return offset


def _unexplained(data: RangeData, fit: np.ndarray) -> float:
    """The squared size of that part of an offset of 1 which no move of the nodes can mimic."""
    slopes = pair_jacobian(data.pairs, directions(fit, data.pairs)[1], data.free)
    return float(lsqr(slopes, np.ones(len(data.ranges)))[3] ** 2)
