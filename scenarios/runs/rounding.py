"""Checks whether the numbers in messages are precise enough for the site's coordinates."""

import numpy as np

from netsim.errors import SettingError
from scenarios.world.instance import Instance

NOTICEABLE = 5e-4  # of a typical range; finer rounding needs no warning
ADVICE = "Move the origin to the site, by subtracting one point from all coordinates, or raise link.float_bits."


def rounding_warnings(bits: int, instance: Instance) -> list[str]:
    """Warn if floats of this many bits round the coordinates noticeably, as for a site in UTM coordinates.

    Raises:
        SettingError: If such floats cannot hold the coordinates at all.
    """
    coordinates = np.concatenate([instance.fixed, instance.layout.starts])
    largest = np.nanmax(np.abs(coordinates), initial=0.0)
    float_type = np.finfo(f"float{bits}")
    if largest > float(float_type.max):
        raise SettingError("link.float_bits", f"{bits} bits cannot hold a coordinate of {largest:,.0f} m. {ADVICE}")
    step = float(np.spacing(float_type.dtype.type(largest)))
    extent = instance.scale
    if largest:
        extent += np.nanmax(np.fmax.reduce(coordinates) - np.fmin.reduce(coordinates))
    is_near_origin = largest < 4 * extent
    if step < NOTICEABLE * instance.scale or is_near_origin:
        return []
    return [
        f"With link.float_bits = {bits}, coordinates as large as {largest:,.0f} m are rounded to steps of "
        f"{step:.2g} m in every message, which adds to the error. {ADVICE}"
    ]
