"""Refuses a scenario that its ranging scheme cannot serve."""

from netsim.errors import SettingError
from nodes import RangingScheme
from scenarios.schema.settings import Settings


def refuse_unsuitable_scheme(settings: Settings, name: str, kind: type[RangingScheme]) -> None:
    """Raise a `SettingError` for the first key that does not go with the scheme of this name and class."""
    if kind.measures not in ("range", "tdoa"):
        raise SettingError("ranging.method", f'{name} has measures = {kind.measures!r}. Make it "range" or "tdoa".')
    if settings.motion is None and (kind.measures == "tdoa" or kind.Server):
        raise SettingError(
            "ranging.method",
            f"{name} follows tags over time, so it needs [motion]. Add that section or, for static tags, remove this "
            'key and set measure.kinds = ["tdoa"].',
        )
    if kind.measures == "tdoa" and not set(settings.measure.kinds) <= {"range", "tdoa"}:
        raise SettingError("measure.kinds", f'{name} measures only time differences. Set it to ["tdoa"].')
    if kind.Server and settings.motion and settings.motion.odometry:
        raise SettingError(
            "motion.odometry", f"with {name} a server locates the tags, and their odometry never reaches it. Remove it."
        )
