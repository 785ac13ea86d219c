"""Finds presets and models by name. A model is built in, installed as an entry point, or a user's own class."""

from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from importlib.resources import files
from inspect import isabstract
from typing import Any

from netsim.channel.model import Channel
from netsim.errors import InputError, nearest
from netsim.mac.arbiter import Arbiter
from netsim.model import Model, built_in, unrunnable_hooks
from netsim.motion.model import Motion
from netsim.phy.layer import Phy
from nodes import Protocol
from nodes.measurements.model import Measurement
from protocols.central import Solver
from scenarios.schema.own_classes import OwnClass, own_class


@dataclass(frozen=True)
class Role:
    """One kind of model."""

    key: str  # that names it
    section: str  # in which its parameters stand
    noun: str
    bases: tuple[type[Model], ...]
    package: str  # of the built-in ones
    entry_points: str

    @property
    def built_in(self) -> dict[str, Any]:
        return built_in(self.package)

    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.built_in, *_installed(self.entry_points)]))

    def section_of(self, kind: type[Model]) -> str:
        return getattr(kind, "_section", self.section) if self is CHANNEL else self.section

    def find(self, name: str, own: OwnClass | None = None) -> Any:
        """`own` is the user's class of that name, where it has been read already."""
        if name in self.built_in:
            return self.built_in[name]
        if ":" in name:
            return self.checked(name, (own or own_class(name)).kind)
        if name in _installed(self.entry_points):
            try:
                found = _installed(self.entry_points)[name].load()
            except Exception as error:
                raise InputError(f"the installed {name!r} does not load ({error!r}). Reinstall it.") from None
            return self.checked(name, found)
        if name.endswith(".py"):
            raise InputError(f"{name!r} needs the class as well, as in {name}:My{self.bases[0].__name__}.")
        known = [*self.names(), *([IDEAL] if self is PHY else [])]
        raise InputError(f"{name!r} is not {self.noun}.{nearest(name, known)} `netsim list` shows them all.")

    def checked(self, name: str, kind: Any) -> Any:
        if not (isinstance(kind, type) and issubclass(kind, self.bases)):
            raise InputError(f"{name} is not {self.noun}. Make it a subclass of netsim.{self.bases[0].__name__}.")
        if isabstract(kind):
            raise InputError(f"{name} lacks {', '.join(sorted(kind.__abstractmethods__))}. Define it.")
        if not hasattr(kind.Parameters, "model_fields"):
            raise InputError(f"{name}: its Parameters must be a subclass of netsim.Parameters.")
        for hook in unrunnable_hooks(kind):
            advice = " To wait, subclass netsim.Agent, and yield in its run()." if issubclass(kind, Protocol) else ""
            raise InputError(
                f"{name}: its {hook}() is a generator or a coroutine, so its code would never run. Remove the yield "
                f"or the async.{advice}"
            )
        return kind


PROTOCOL = Role("protocol.name", "protocol", "a protocol", (Protocol, Solver), "protocols", "netsim.protocols")
PHY = Role("link.phy", "radio", "a physical layer", (Phy,), "netsim.phy", "netsim.phys")
MAC = Role("link.mac", "link", "an arbitration scheme", (Arbiter,), "netsim.mac", "netsim.arbiters")
CHANNEL = Role("channel.name", "channel", "a channel model", (Channel,), "netsim.channel", "netsim.channels")
MOTION = Role("motion.model", "motion", "a motion model", (Motion,), "netsim.motion", "netsim.motions")
MEASUREMENT = Role(
    "measure.kinds", "measure", "a kind of measurement", (Measurement,), "nodes.measurements", "netsim.measurements"
)
ROLES = (PROTOCOL, PHY, MAC, CHANNEL, MOTION, MEASUREMENT)
SOLVER = Role("protocol.solver", "protocol", "a solver", (Solver,), "protocols", "netsim.protocols")  # of `collect`
IDEAL = "ideal"  # in place of a physical layer


def name_of(kind: type) -> str:
    """As a scenario stores it."""
    names = (name for role in ROLES for name, known in role.built_in.items() if known is kind)
    return next(names, f"{kind.__module__}:{kind.__qualname__}")


def presets() -> dict[str, str]:
    """Each preset's TOML text, whose first line says what it is."""
    found = sorted(files("scenarios.schema").joinpath("presets").iterdir(), key=lambda path: path.name)
    return {path.name.removesuffix(".toml"): path.read_text("utf-8") for path in found if path.name.endswith(".toml")}


def summary(kind: type) -> str:
    return " ".join((kind.__doc__ or "").split("\n\n")[0].split())


@cache
def _installed(group: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=group)}
