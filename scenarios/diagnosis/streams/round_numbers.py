"""Simplifies the fitted sizes of a correction, so that the advice names a unit or has few digits."""

import numpy as np

from scenarios.diagnosis.streams.candidates import DEGREE, LENGTH_UNITS, ROUND_TRIP, SPEED_UNITS
from scenarios.schema.corrections import CorrectionSettings

UNIT_FACTORS = (1.0, ROUND_TRIP, DEGREE, *LENGTH_UNITS, *SPEED_UNITS)


def simpler_forms(correction: CorrectionSettings) -> list[CorrectionSettings]:
    """Return the correction with well-known factors and angles, then rounded to more and more digits, then whole."""
    forms = []
    for digits in (2, 3, 4, 6, 9):
        rounded: dict[str, object] = {}
        for key in ("multiply", "add", "shift", "drift"):
            rounded[key] = float(f"{getattr(correction, key):.{digits}g}")
        for key in ("since", "until"):
            if getattr(correction, key) is not None:
                rounded[key] = round(getattr(correction, key), digits)
        for key in ("move", "lever"):
            if getattr(correction, key):
                rounded[key] = [round(entry, digits) + 0.0 for entry in getattr(correction, key)]
        rounded["rotate"] = round((correction.rotate + 180) % 360 - 180, digits - 2)
        well_known = _well_known(correction)
        forms += [rounded | well_known, rounded] if well_known else [rounded]
    return [*(correction.model_copy(update=form) for form in forms), correction]


def _well_known(correction: CorrectionSettings) -> dict[str, object]:
    """Return a unit's factor and a number of quarter turns, where the correction is near them."""
    keys: dict[str, object] = {}
    for factor in UNIT_FACTORS:
        is_simpler = factor != 1 or correction.multiply < 0
        if is_simpler and abs(abs(correction.multiply) / factor - 1) < 0.04:
            keys["multiply"] = float(f"{np.sign(correction.multiply) * factor:.6g}")
    quarters = correction.add / (np.pi / 2)
    if correction.stream in ("heading", "bearing") and correction.add and abs(quarters - round(quarters)) < 0.03:
        keys["add"] = round(((round(quarters) + 1) % 4 - 1) * np.pi / 2, 4)
    if "multiply" in keys and correction.stream in ("range", "tdoa"):
        keys["add"] = 0.0
    return keys
