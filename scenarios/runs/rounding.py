"""Whether the numbers in messages can hold the site's coordinates."""

import numpy as np

from netsim.errors import SettingError
from scenarios.world.instance import Instance

NOTICED = 5e-4  # of a typical range


def rounding_warnings(bits: int, instance: Instance) -> list[str]:
    """A site far from the origin, as in UTM, is rounded as it would be on a real network."""
    given = np.concatenate([instance.fixed, instance.layout.starts])
    furthest, kind = np.nanmax(np.abs(given), initial=0.0), np.finfo(f"float{bits}")
    mend = "Move the origin to the site, by subtracting one point from all coordinates, or raise link.float_bits."
    if furthest > float(kind.max):
        raise SettingError("link.float_bits", f"{bits} bits cannot hold a coordinate of {furthest:,.0f} m. {mend}")
    step = float(np.spacing(kind.dtype.type(furthest)))
    extent = instance.scale + (np.nanmax(np.fmax.reduce(given) - np.fmin.reduce(given)) if furthest else 0.0)
    if step < NOTICED * instance.scale or furthest < 4 * extent:
        return []
    return [
        f"With link.float_bits = {bits}, coordinates as large as {furthest:,.0f} m are rounded to steps of "
        f"{step:.2g} m in every message, which adds to the error. {mend}"
    ]
