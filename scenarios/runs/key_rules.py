"""What a rule about keys without effect is given, and what it yields."""

from collections.abc import Sequence
from typing import NamedTuple

from protocols.central import Solver
from scenarios.runs.outcome import Outcome
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance
from scenarios.world.tracks import Tracked, TrackInstance


def keys_in(section: str, *names: str) -> list[str]:
    """Return the dotted keys of these names in a section."""
    return [f"{section}.{name}" for name in names]


class Unused(NamedTuple):
    """Keys that do nothing. `link` stands for every key under it, and `groups.power` for that key of every group."""

    keys: Sequence[str]
    reason: str  # completes the sentence "... has no effect, as"


class Run:
    """The facts about a run that decide which keys act."""

    def __init__(self, setup: Setup, instance: Instance, outcome: Outcome | None) -> None:
        self.setup = setup
        self.settings = setup.settings
        self.instance = instance
        self.outcome = outcome
        self.protocol = setup.protocol.name
        self.centralized = issubclass(setup.protocol.kind, Solver)
        self.moving = isinstance(instance, Tracked)
        # None where only a source moves: its sensors are static, and keep to the schedule.
        self.tracks = instance if isinstance(instance, TrackInstance) else None

    def faults_of(self, *kinds: str) -> list[str]:
        """The keys of the faults of these kinds, such as `faults[2]`."""
        return [f"faults[{number}]" for number, fault in enumerate(self.settings.faults, 1) if fault.kind in kinds]
