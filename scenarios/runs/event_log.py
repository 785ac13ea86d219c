"""The event log: a subscriber that keeps the chosen events of a run, and makes a table of them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from netsim.errors import InputError, nearest
from netsim.events import Frame, Subscriber

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("time", "node", "event", "peer", "frame", "kind", "bytes", "cause", "values")
EVENT_TYPES = ("send", "receive", "drop", "unsent", "update", "measure", "fault", "log")
FILTER_KEYS = ("nodes", "times", "types")
MOST_EVENTS = 2_000_000
MOST_NUMBERS = 40_000_000  # in the column `values`


class LogTooLarge(BaseException):
    """Ends a run whose log has passed its limit. It is no `Exception`, so no protocol catches it or is blamed."""


@dataclass(frozen=True)
class EventFilter:
    """Which events are kept.

    Attributes:
        nodes: The addresses of the nodes at which they happen.
        start: The earliest time, in seconds.
        end: The latest time, in seconds.
        types: The values of the column `event`.
    """

    nodes: frozenset[int]
    start: float
    end: float
    types: frozenset[str]

    @classmethod
    def of(cls, choice: Any, ids: Sequence[str]) -> "EventFilter":
        """Check the argument `events` of `netsim.run`, for a network whose nodes have these ids."""
        limits = {} if choice is True else choice
        if not isinstance(limits, Mapping):
            raise InputError('events: must be True, or a dictionary such as {"nodes": ["n3"], "times": (0, 2)}.')
        for key in limits:
            if key not in FILTER_KEYS:
                raise InputError(f"events: has no key {key!r}. Use nodes, times or types.")
        nodes = _chosen(limits.get("nodes"), ids, "a node of the network")
        types = _chosen(limits.get("types"), EVENT_TYPES, f"one of the types {', '.join(EVENT_TYPES)}")
        start, end = _interval(limits.get("times"))
        return cls(frozenset(address for address, name in enumerate(ids) if name in nodes), start, end, types)


def _chosen(names: Any, known: Sequence[str], description: str) -> frozenset[str]:
    """Return the names that the user chose among the `known` ones. None chooses all."""
    everything = frozenset(known)
    if names is None:
        return everything
    is_several = isinstance(names, Iterable) and not isinstance(names, str)
    chosen = [str(name) for name in names] if is_several else [str(names)]
    if not chosen:
        raise InputError(f"events: an empty list would keep nothing. Name {description}, or leave the list out.")
    for name in chosen:
        if name not in everything:
            raise InputError(f"events: {name!r} is not {description}.{nearest(name, list(known), 0.0)}")
    return frozenset(chosen)


def _interval(times: Any) -> tuple[float, float]:
    """Return the first and the last time in seconds. None leaves an end open."""
    problem = "events: the times must be a start and a later end in seconds, such as (0, 2) or --event-times 0:2."
    if isinstance(times, str):
        raise InputError(problem)
    try:
        first, last = (None, None) if times is None else times
        start = -math.inf if first is None else float(first)
        end = math.inf if last is None else float(last)
    except (TypeError, ValueError):
        raise InputError(problem) from None
    if not start <= end:
        raise InputError(problem)
    return start, end


class EventLog(Subscriber):
    """Keeps the events that pass a filter, for a network whose nodes have these ids."""

    def __init__(self, ids: Sequence[str], wanted: EventFilter) -> None:
        self.ids = ids
        self.wanted = wanted
        self._cells: list[Any] = []  # row after row; one flat list needs half the memory of a tuple for each row
        self._numbers = 0

    def sent(self, frame: Frame) -> None:
        self._add_frame(frame.time, frame.sender, "send", frame.addressee, frame, frame.again)

    def received(self, time: float, frame: Frame, receiver: int, outdated: bool = False) -> None:
        self._add_frame(time, receiver, "receive", frame.sender, frame, "outdated" if outdated else None)

    def dropped(self, time: float, frame: Frame, receiver: int, cause: str) -> None:
        self._add_frame(time, receiver, "drop", frame.sender, frame, cause)

    def noted(self, time: float, node: int | None, event: str, kind: str | None, values: Any, peer: int | None) -> None:
        if self._keeps(time, node, event):
            self._add((time, node, event, peer, None, kind, None, None, values))

    def gave_up(self, time: float, sender: int, addressee: int | None, kind: str, cause: str) -> None:
        if self._keeps(time, sender, "unsent"):
            self._add((time, sender, "unsent", addressee, None, kind, None, cause, None))

    def table(self) -> "pd.DataFrame":
        """Return the events in order of time. Those of one moment stay in the order in which they happened."""
        import pandas as pd

        columns = {name: self._cells[place :: len(COLUMNS)] for place, name in enumerate(COLUMNS)}
        id_of = dict(enumerate(self.ids))
        for name in ("node", "peer"):
            columns[name] = [id_of.get(address) for address in columns[name]]
        table = pd.DataFrame({name: pd.Series(cells, dtype=object) for name, cells in columns.items()})
        return typed(table).sort_values("time", kind="stable", ignore_index=True)

    def _keeps(self, time: float, node: int | None, event: str) -> bool:
        wanted = self.wanted
        return event in wanted.types and wanted.start <= time <= wanted.end and (node is None or node in wanted.nodes)

    def _add_frame(self, time: float, node: int, event: str, peer: int | None, frame: Frame, cause: str | None) -> None:
        if self._keeps(time, node, event):
            kind = frame.label or frame.kind
            self._add((time, node, event, peer, frame.number, kind, frame.size, cause, frame.values))

    def _add(self, row: tuple[Any, ...]) -> None:
        self._cells += row
        values = row[-1]
        if type(values) is list:
            self._numbers += len(values)
        if len(self._cells) > MOST_EVENTS * len(COLUMNS) or self._numbers > MOST_NUMBERS:
            raise LogTooLarge(
                f"events: the log passed its limit of {MOST_EVENTS:,} events or {MOST_NUMBERS:,} numbers after "
                f"{row[0]:.3g} s of simulated time. Keep fewer with --event-nodes, --event-times or --event-types. "
                'In Python, write events={"nodes": [...], "times": (start, end), "types": [...]}.'
            )


def typed(table: "pd.DataFrame") -> "pd.DataFrame":
    """Give the columns of numbers in a table of events their types. Whole numbers may be missing."""
    return table.astype({"time": float, "frame": "Int64", "bytes": "Int64"})
