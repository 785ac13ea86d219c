"""Turns topics of a ROS 1 or ROS 2 bag into tables, by the fields that the scenario names."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from netsim.errors import InputError, SettingError, counted, nearest, some
from scenarios.inputs.logs.bag_files import Bag, opened
from scenarios.inputs.logs.columns import is_time
from scenarios.inputs.tables import Sheet
from scenarios.schema import limits
from scenarios.schema.files import InputFile

KEY = "recording.topics"
# One step of a field's path: a name such as "position", or an index such as "[2]".
STEP = re.compile(r"\[(?P<index>\d+)\]|(?P<name>[^.\[\]]+)")
WRAPPERS = ("pose", "transform")  # the fields that a pose may be wrapped in
RECEIVED = "%time"  # stands for the time at which a message was recorded, as in the exports of ROS
NANOSECONDS_PER_SECOND = 10**9


class Topic(NamedTuple):
    """A topic, with the source of each heading of its table: the path of a field, or the values themselves."""

    name: str
    fields: tuple[tuple[str, str | tuple[str, ...]], ...]


class _FieldError(Exception):
    """A field cannot fill a column. The text completes a sentence that begins with the field."""


def topic_sheets(file: InputFile, topics: Sequence[Topic]) -> list[Sheet]:
    """Returns a sheet for each topic, whose line numbers count the topic's messages."""
    files = file.bag_members()
    if not files:
        raise SettingError(KEY, f"is for a ROS bag, and {file.name} holds none. Remove it, or change recording.path.")
    with opened(file.name, files) as bag:
        names = [_name_in(bag, topic, file.name) for topic in topics]
        tables = [_TopicTable(f"{file.name}, topic {name}", topic) for name, topic in zip(names, topics, strict=True)]
        cell_count = 0
        for name, received, message in bag.messages(names):
            for table_name, table in zip(names, tables, strict=True):
                if table_name == name:
                    cell_count += table.add(message, received, most_cells=limits.WORKBOOK_CELLS - cell_count)
    for table in tables:
        if not table.rows:
            raise InputError(f"{table.name}: has {counted(table.message_count, 'message')}, and no value in them.")
    return [table.sheet() for table in tables]


def topics_needed(file: InputFile) -> InputError:
    """Returns the error for a bag whose topics the scenario does not name. It lists them."""
    with opened(file.name, file.bag_members()) as bag:
        return InputError(f"{file.name}: is a ROS bag, so name its topics and fields in {KEY}. {_contents(bag)}")


def _name_in(bag: Bag, topic: Topic, bag_name: str) -> str:
    for name in bag.types:
        if name.lstrip("/") == topic.name.lstrip("/"):
            return name
    hint = nearest(topic.name, list(bag.types), 0.6)
    raise SettingError(KEY, f"{bag_name} has no topic {topic.name!r}.{hint} {_contents(bag)}")


def _contents(bag: Bag) -> str:
    topics = [f"{name} ({', '.join(bag.fields_of(name)) or kind})" for name, kind in sorted(bag.types.items())]
    return f"Its topics and their fields are: {some(topics, 20) or 'none'}."


class _TopicTable:
    """Collects the rows of one topic. A message with lists gives a row for each of their elements."""

    def __init__(self, name: str, topic: Topic) -> None:
        self.name = name
        self.topic = topic
        self.header: list[str] = []
        self.rows: list[tuple[int, list[str]]] = []
        self.message_count = 0
        self._names_time = any(is_time(heading) for heading, _ in topic.fields)
        self._all_stamped = True

    def add(self, message: Any, received: int, most_cells: int) -> int:
        """Adds a message that was recorded at a time in nanoseconds, and returns the number of new cells."""
        self.message_count += 1
        columns = dict(self._columns(message, received))
        if not self._names_time:
            own_stamp = _nanoseconds(message.header.stamp) if hasattr(getattr(message, "header", None), "stamp") else 0
            self._all_stamped &= own_stamp > 0
            columns |= {"stamped": own_stamp, "received": received}
        lengths = {len(value) for value in columns.values() if _is_list(value)}
        if 0 in lengths:  # nothing was heard
            return 0
        if len(lengths) > 1:
            counts = [f"{len(value)} of {heading}" for heading, value in columns.items() if _is_list(value)]
            raise InputError(f"{self.name}, message {self.message_count}: has {some(counts)}. Correct {KEY}.")
        row_count = max(lengths, default=1)
        if row_count * len(columns) > most_cells:
            raise InputError(f"{self.name}: has over the limit of {limits.WORKBOOK_CELLS:,} values. Give a part of it.")
        self.header = list(columns)
        for row in range(row_count):
            cells = [_text(value[row] if _is_list(value) else value) for value in columns.values()]
            self.rows.append((self.message_count, cells))
        return row_count * len(columns)

    def sheet(self) -> Sheet:
        """Returns the rows as a sheet, whose title is the topic."""
        # A node that does not stamp its messages leaves 0 there, and then the time of recording must do.
        time = "stamped" if self._all_stamped else "received"
        header = ["time_ns" if heading == time else heading for heading in self.header]
        return Sheet.of_rows(self.name, self.topic.name, [(0, header), *self.rows])

    def _columns(self, message: Any, received: int) -> Iterator[tuple[str, Any]]:
        for heading, source in self.topic.fields:
            try:
                if not isinstance(source, str):
                    yield heading, source[0] if len(source) == 1 else source
                elif source == RECEIVED:
                    yield "time_ns", received
                elif heading == "pose":
                    yield from _pose_columns(_field(message, source))
                else:
                    value = _field(message, source)
                    first = value[0] if _is_list(value) and len(value) else value
                    is_stamp = hasattr(first, "nanosec")
                    if not is_stamp and (dataclasses.is_dataclass(first) or (_is_list(first) and len(first))):
                        raise _FieldError(f"is not a number or an id. {_choices(first)}")
                    yield ("time_ns", _each(value, _nanoseconds)) if is_stamp else (heading, value)
            except _FieldError as error:
                raise SettingError(KEY, f"{self.name}: {heading} = {source!r} {error}") from None


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def _each(value: Any, function: Any) -> Any:
    return [function(element) for element in value] if _is_list(value) else function(value)


def _field(message: Any, path: str) -> Any:
    """Returns the field at a path such as "nodes[0].distance". A name after a list is taken of each element."""
    value = message
    for step in STEP.finditer(path):
        if step["name"]:
            value = _each(value, lambda holder, name=step["name"]: _attribute(holder, name))
        elif not _is_list(value):
            raise _FieldError("has an index after a field that is not a list.")
        elif int(step["index"]) < len(value):
            value = value[int(step["index"])]
        else:
            return []
    return value


def _names(holder: Any) -> list[str]:
    fields = dataclasses.fields(holder) if dataclasses.is_dataclass(holder) else ()
    return [field.name for field in fields if not field.name.startswith("_")]


def _attribute(holder: Any, name: str) -> Any:
    if name.startswith("_") or name not in getattr(holder, "__dataclass_fields__", ()):
        raise _FieldError(f"is not a field, as there is no {name!r}. {_choices(holder)}")
    return getattr(holder, name)


def _choices(holder: Any) -> str:
    names = _names(holder)
    return f"The fields there are: {some(names, 30)}." if names else "Name a field that holds a number."


def _pose_columns(value: Any) -> Iterator[tuple[str, Any]]:
    """Yields the columns of a Pose, a Transform or a Point, or of a list of them."""
    if _is_list(value) and not len(value):
        yield "x", []
        return
    names = _names(value[0] if _is_list(value) else value)
    wrapper = next((name for name in WRAPPERS if name in names), None)
    if wrapper:
        yield from _pose_columns(_field(value, wrapper))
        return
    position = next((f"{name}." for name in ("position", "translation", "point") if name in names), "")
    orientation = next((name for name in ("orientation", "rotation") if name in names), None)
    for axis in "xyz":
        yield axis, _field(value, position + axis)
    for axis in "xyzw" if orientation else "":
        yield f"q{axis}", _field(value, f"{orientation}.{axis}")


def _nanoseconds(stamp: Any) -> int:
    return stamp.sec * NANOSECONDS_PER_SECOND + stamp.nanosec


def _text(value: Any) -> str:
    return str(value).strip()
