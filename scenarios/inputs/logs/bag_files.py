"""Opens the files of a ROS bag with the library `rosbags`, within the limit on the size of an input."""

import bz2
import os
import re
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

from netsim.errors import InputError
from scenarios.schema import limits
from scenarios.schema.files import BAG_METADATA, BAG_STARTS, InputFile, too_large

ROS1_START, SQLITE_START, MCAP_START = BAG_STARTS
SUFFIXES = {ROS1_START: ".bag", SQLITE_START: ".db3", MCAP_START: ".mcap"}
ZSTD_START = b"\x28\xb5\x2f\xfd"
# A file of messages, as a bag's metadata lists it: "- run_0.db3".
LISTED_FILE = re.compile(r"^\s*- ['\"]?([^\s'\":]+\.(?:db3|mcap)(?:\.zstd)?)['\"]?\s*$", re.MULTILINE)
REPAIR = "Copy it again, or repair it with `rosbag reindex`, `ros2 bag reindex` or `mcap recover`."


class _Allowance:
    """Unpacks compressed data, until all that was unpacked passes the limit on the size of an input."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.left = limits.FILE_BYTES
        self._counted: set[int] = set()

    def unpacker(self, make_decompressor: Callable[[], Any]) -> Callable[..., bytes]:
        """Returns a function that unpacks one block with a new decompressor."""

        def unpack(packed: bytes, *_: object) -> bytes:
            is_new = hash(packed) not in self._counted  # the library reads some blocks twice
            self._counted.add(hash(packed))
            decompressor = make_decompressor()
            content: bytes = decompressor.decompress(
                packed, max_length=(self.left if is_new else limits.FILE_BYTES) + 1
            )
            self.left -= len(content) if is_new else 0
            if self.left < 0:
                raise too_large(f"{self.name}, unpacked", limits.FILE_BYTES)
            if not decompressor.eof:
                raise EOFError("compressed data ends early")
            return content

        return unpack


class Bag:
    """The open files of one bag.

    Attributes:
        types: The message type of each topic.
    """

    def __init__(self, name: str, readers: dict[str, Any], definitions: list[InputFile], unzstd: Any) -> None:
        self._name = name
        self._readers = readers
        self._unzstd = unzstd
        self.types = {each.topic: each.msgtype for reader in readers.values() for each in reader.connections}
        for reader in readers.values():
            _add_definitions(reader, definitions)

    def fields_of(self, topic: str) -> list[str]:
        """Returns the names of the fields of a topic's messages, or none if their type is not defined."""
        for reader in self._readers.values():
            if self.types[topic] in reader.typestore.fielddefs:
                return [name for name, _ in reader.typestore.fielddefs[self.types[topic]][1]]
        return []

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Yields the topic, the time of recording in nanoseconds, and the content of each message of the topics."""
        for topic in topics:
            if not self.fields_of(topic):
                raise InputError(
                    f"{self._name}: does not define {self.types[topic]}, the type of {topic}. Copy "
                    f"{os.path.basename(self.types[topic])}.msg and the .msg files that it uses into the bag's folder."
                )
        for name, reader in sorted(self._readers.items(), key=lambda item: item[1].start_time):
            connections = [each for each in reader.connections if each.topic in topics]
            with _refusing_damage(name):
                for connection, received, raw in reader.messages(connections) if connections else ():
                    content = self._unzstd(bytes(raw)) if reader.is2 and raw[:4] == ZSTD_START else raw
                    yield connection.topic, received, reader.deserialize(content, connection.msgtype)


@contextmanager
def opened(name: str, files: list[InputFile]) -> Iterator[Bag]:
    """Opens a bag that messages call `name`, given its files of messages, its metadata and any .msg files."""
    try:
        from lz4.frame import LZ4FrameDecompressor
        from rosbags.highlevel import AnyReader
        from rosbags.rosbag1 import reader as ros1
        from rosbags.rosbag2 import storage_mcap as mcap
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise InputError(
            f'{name}: is a ROS bag, which needs the library rosbags. Install it with: pip install ".[ros]"'
        ) from None
    _require_listed_files(files)
    allowance = _Allowance(name)
    unzstd = allowance.unpacker(mcap.zstd.ZstdDecompressor)
    unlz4 = allowance.unpacker(LZ4FrameDecompressor)
    with ExitStack() as stack:
        # The library would unpack a block of any size.
        stack.enter_context(patch.dict(ros1.decompressors, bz2=allowance.unpacker(bz2.BZ2Decompressor), lz4=unlz4))
        stack.enter_context(patch.dict(mcap.DECOMPRESSORS, lz4=unlz4, zstd=unzstd))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # the library reads only from disk
        readers = {}
        for number, file in enumerate(file for file in files if file.is_bag):
            with _refusing_damage(file.name):
                content = unzstd(file.content) if file.content.startswith(ZSTD_START) else file.content
                path = folder / f"{number}{_suffix(file.name, content)}"
                path.write_bytes(content)
                standard_types = get_typestore(Stores.LATEST) if path.suffix == ".db3" else None
                readers[file.name] = stack.enter_context(AnyReader([path], default_typestore=standard_types))
        yield Bag(name, readers, [file for file in files if file.name.lower().endswith(".msg")], unzstd)


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file fails in SQLite, a decompressor or the library, each in its own way
        detail = re.sub(r"\S*[/\\]\d+\.(bag|db3|mcap)\S*", "it", str(error)).rstrip(".") or type(error).__name__
        raise InputError(f"{name}: is a truncated or damaged ROS bag ({detail:.120}). {REPAIR}") from None


def _suffix(name: str, content: bytes) -> str:
    """Returns the ending by which the library knows a file's format."""
    suffix = next((suffix for start, suffix in SUFFIXES.items() if content.startswith(start)), None)
    if suffix is None:
        raise InputError(f"{name}: does not begin as a ROS bag does, so it is truncated or is no bag. Copy it again.")
    if suffix == ".db3":  # SQLite notices missing pages only when a query reaches them
        page_size = int.from_bytes(content[16:18])
        page_count = int.from_bytes(content[28:32])
        if len(content) < max(page_size * page_count, 100):
            raise EOFError(f"it ends after {len(content):,} bytes")
    return suffix


def _require_listed_files(files: list[InputFile]) -> None:
    """Refuses a ROS 2 bag that lacks one of the files over which it was split."""
    present = {os.path.basename(file.name).removesuffix(".zstd") for file in files}
    for file in files:
        if os.path.basename(file.name) == BAG_METADATA:
            for listed in LISTED_FILE.findall(file.text([])):
                if os.path.basename(listed).removesuffix(".zstd") not in present:
                    raise InputError(f"{file.name}: lists {listed}, which is missing. Copy the whole bag.")


def _add_definitions(reader: Any, definitions: list[InputFile]) -> None:
    """Teaches a reader the types in .msg files. Before ROS 2 Iron, a bag did not hold its types' definitions."""
    from rosbags.typesys import TypesysError, get_types_from_msg

    texts = {os.path.basename(file.name)[: -len(".msg")]: file for file in definitions}
    wanted = [connection.msgtype for connection in reader.connections]
    while wanted:
        kind = wanted.pop()
        file = texts.get(os.path.basename(kind))
        if file and kind not in reader.typestore.fielddefs:
            try:
                types = get_types_from_msg(file.text([]), kind)
            except TypesysError:
                raise InputError(f"{file.name}: is not the definition of a ROS message. Correct it.") from None
            reader.typestore.register(types)
            wanted += re.findall(r"\w+/msg/\w+", str(types[kind]))
