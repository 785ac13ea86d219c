"""An input file's bytes, and their decoding into text."""

import codecs
import gzip
import hashlib
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from netsim.errors import InputError, nearest
from scenarios.schema import limits
from scenarios.schema.time_headings import DELIMITER, HEAD_LINES, STARTS_WITH_NUMBER, has_time_header

TABLES = (".csv", ".tsv", ".dat", ".xlsx", ".gz", ".tum")
TEXTS = (".txt", ".log")  # these count as tables only if they look like one
SITE_TABLES = ("nodes", "walls")  # the names of a recording's tables that hold no measurements
BAGS = (".bag", ".db3", ".mcap", ".db3.zstd", ".mcap.zstd")
BAG_STARTS = (b"#ROSBAG V", b"SQLite format 3\0", b"\x89MCAP")
BAG_METADATA = "metadata.yaml"
SNIFFED_BYTES = 20_000
TUM_COLUMNS = 8
# The first lines of the tables that netsim writes, in this release and in every earlier one.
OUTPUT_HEADERS = (
    rb"time,id,x,y,(z,)?heading,truth_x,truth_y,",  # paths.csv
    rb"id,x,y,(z,)?anchor,truth_x,truth_y,",  # estimates.csv
    rb"time,node,event,peer,frame,",  # events.csv
    rb"time,rounds,messages,frames,bytes,",  # history.csv
    rb"(.*,)?trial,rmse,reference_rmse,converged,",  # trials.csv
    rb"(.*,)?trials,converged,diverged,failed,",  # summary.csv
    rb"(.*,)?round,time,frames,bytes,energy,",  # curves.csv and logged.csv
    rb"(.*,)?label,runs,messages,messages_low,",  # cost-by-label.csv
)
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
GZIP_START = b"\x1f\x8b"
ZIP_START = b"PK"

# The name of an MRCLAM file in lower case: "barcodes.dat" or "robot1_odometry.dat.gz".
MRCLAM_FILE = re.compile(r"(barcodes|robot\d+_\w+)\.dat(\.gz)?")


@dataclass(frozen=True)
class InputFile:
    """The bytes of one input file, read once. `name` is what messages call it."""

    name: str
    content: bytes = field(repr=False)
    path: str = field(default="", compare=False)  # absolute; empty for a table that was made in memory
    columns: tuple[tuple[str, Any], ...] = ()  # the scenario's [columns]

    @classmethod
    def read(cls, path: str, most: int = limits.FILE_BYTES) -> "InputFile":
        """Reads a file of up to `most` bytes, or raises an `InputError` that says why it cannot."""
        name = path.removeprefix(os.getcwd() + os.sep)
        try:
            if os.path.getsize(path) > most:
                raise too_large(name, most)
            with open(path, "rb") as file:
                # A pipe or a device reports no size, so the read itself is bounded as well.
                content = file.read() if os.path.isfile(path) else file.read(most + 1)
        except FileNotFoundError:
            folder = os.path.dirname(path) or "."
            hint = nearest(os.path.basename(path), os.listdir(folder) if os.path.isdir(folder) else [], 0.7)
            raise InputError(f"{name}: no such file.{hint} A path in a scenario is relative to that file.") from None
        except OSError as error:
            raise InputError(f"{name}: cannot be read ({error.strerror}). Name a readable file.") from None
        except InputError:
            raise
        except ValueError:
            raise InputError(f"{name!r}: is not a file name.") from None
        if len(content) > most:
            raise too_large(name, most)
        return cls(name, content, os.path.abspath(path))

    @classmethod
    def bundle(cls, path: str, with_bags: bool = False) -> "InputFile":
        """Reads a folder's tables into one archive, so that it travels and is stored like any file.

        Tables that netsim wrote are left out, so results that are saved in the folder do not change the archive.
        ROS bags are large, and often lie beside the tables that were exported from them. They are taken only if
        `with_bags` is set, or if no table could hold the measurements.
        """
        if not os.path.isdir(path):
            return cls.read(path)
        name = path.removeprefix(os.getcwd() + os.sep)
        packed = io.BytesIO()

        def add(member: str, content: bytes) -> None:
            archive.writestr(zipfile.ZipInfo(member), content)
            if packed.tell() > limits.FILE_BYTES:
                raise too_large(name, limits.FILE_BYTES)

        with zipfile.ZipFile(packed, "w") as archive:
            for member in sorted(os.listdir(path)):
                if _is_table_on_disk(os.path.join(path, member)):
                    table = cls.read(os.path.join(path, member))
                    if not is_output_table(table.content):
                        add(member, table.content)
            if with_bags or all(stem(member) in (*SITE_TABLES, "anchors") for member in archive.namelist()):
                for member in _bag_files(path):
                    add(member, cls.read(os.path.join(path, member)).content)
        return cls(name, packed.getvalue(), os.path.abspath(path))

    def members(self, with_outputs: bool = False) -> list["InputFile"]:
        """Returns the tables in a folder or a zip archive. A bag has none, and any other file is its own only member.

        Tables that netsim wrote are left out, unless `with_outputs` is set.
        """
        if not self.content.startswith(ZIP_START):
            return [] if self.is_bag else [self]
        with self._archive() as archive:
            if "[Content_Types].xml" in archive.namelist():  # a workbook
                return [self]
            parts = [part for part in archive.infolist() if _is_table_in(archive, part)]
            members = self._extracted(archive, parts)
        return [member for member in members if with_outputs or not is_output_table(member.content)]

    def bag_members(self) -> list["InputFile"]:
        """Returns the files of the ROS bags that this file is or holds, with their metadata and message types."""
        if not self.content.startswith(ZIP_START):
            return [self] if self.is_bag else []
        with self._archive() as archive:
            parts = [part for part in archive.infolist() if _is_bag_file(part.filename)]
            has_bag = any(part.filename.lower().endswith(BAGS) for part in parts)
            return self._extracted(archive, parts) if has_bag else []

    @property
    def is_bag(self) -> bool:
        """Whether this file holds the messages of a ROS bag."""
        return self.content.startswith(BAG_STARTS) or self.name.lower().endswith(BAGS)

    @contextmanager
    def _archive(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(io.BytesIO(self.content)) as archive:
                yield archive
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
            raise InputError(f"{self.name}: is a damaged zip archive ({error}). Copy it again.") from None

    def _extracted(self, archive: zipfile.ZipFile, parts: list[zipfile.ZipInfo]) -> list["InputFile"]:
        if sum(part.file_size for part in parts) > limits.FILE_BYTES:
            raise too_large(self.name, limits.FILE_BYTES)
        return [
            InputFile(f"{self.name}/{os.path.basename(part.filename)}", archive.read(part), "", self.columns)
            for part in parts
        ]

    def paths_on_disk(self) -> list[str]:
        """Returns the paths that it was read from: one, a folder's files, or none if it was made in memory."""
        if os.path.isdir(self.path):
            with self._archive() as archive:
                return [os.path.join(self.path, member) for member in archive.namelist()]
        return [self.path] if self.path else []

    @cached_property
    def digest(self) -> str:
        """The SHA-256 digest of the content, in hexadecimal."""
        return hashlib.sha256(self.content).hexdigest()

    def text(self, notes: list[str]) -> str:
        """Returns the content unpacked and decoded, with plain line ends. `notes` gets any warnings about it."""
        content = self._unpacked()
        if is_output_table(content):
            notes.append(f"{self.name} was written by netsim. Its positions are estimates, but are taken as the truth.")
        encoding = _encoding(content)
        try:
            text: str | None = content.decode(encoding)
        except UnicodeDecodeError as error:
            text = self._from_code_page(content, error, notes) if encoding == "utf-8" else None
        if text is None or "\0" in text.rstrip("\0"):
            raise InputError(f"{self.name}: is not text that can be read. Save it as UTF-8 text (CSV) or as .xlsx.")
        for line_end in ("\r\r\n", "\r\n", "\r"):
            text = text.replace(line_end, "\n")
        text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
        return text.lstrip("\ufeff")  # a repeated byte order mark

    def _from_code_page(self, content: bytes, error: UnicodeDecodeError, notes: list[str]) -> str:
        """Decodes text that is not valid UTF-8 as Windows-1252, unless it looks like damaged UTF-8."""
        readable = content.decode(errors="ignore")
        valid_non_ascii = len(readable) - len(readable.encode("ascii", "ignore"))
        invalid_bytes = len(content) - len(readable.encode())
        if valid_non_ascii > invalid_bytes:
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(f"{self.name}, line {line}: has a stray byte in UTF-8 text. Retype that line.")
        notes.append(f"{self.name} is not UTF-8 and was read as Windows-1252. If ids look wrong, save it as UTF-8.")
        text = content.decode("cp1252", errors="surrogateescape")
        return text.translate({0xDC00 + byte: byte for byte in range(0x80, 0xA0)})  # cp1252's five gaps

    def _unpacked(self) -> bytes:
        if not self.content.startswith(GZIP_START):
            return self.content
        try:
            with gzip.open(io.BytesIO(self.content)) as packed:
                if packed.seek(limits.FILE_BYTES + 1) > limits.FILE_BYTES:  # measures it without keeping it
                    raise too_large(self.name, limits.FILE_BYTES)
                packed.seek(0)
                return packed.read()
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{self.name}: is a damaged gzip file ({error}). Copy it again.") from None


def stem(name: str) -> str:
    """Returns a file's name in lower case, without its folder and its endings."""
    return os.path.basename(name).lower().partition(".")[0]


def _is_table_on_disk(path: str) -> bool:
    name = os.path.basename(path).lower()
    if name.startswith((".", "~")):
        return False
    if name.endswith(TEXTS):
        with suppress(OSError), open(path, "rb") as file:
            return _looks_like_log(file.read(SNIFFED_BYTES))
    if name.endswith(".tum") and os.path.basename(os.path.dirname(path)) == "paths":
        return not os.path.exists(f"{os.path.dirname(path)}.csv")  # netsim writes both
    return name.endswith(TABLES)


def _is_table_in(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> bool:
    name = part.filename.lower()
    folder, _, base = name.rpartition("/")
    if name.endswith(TEXTS):
        with archive.open(part) as file:
            return _looks_like_log(file.read(SNIFFED_BYTES))
    if base.endswith(".tum") and os.path.basename(folder) == "paths":
        return f"{part.filename[: len(folder)]}.csv" not in archive.namelist()  # netsim writes both
    return name.endswith(TABLES) and not base.startswith("._")  # macOS adds one such file for each real one


def _looks_like_log(start: bytes) -> bool:
    """Whether a text that begins so is a table with times, or a path in the TUM format, and not prose."""
    text = start.decode(_encoding(start), errors="ignore").replace("\r", "\n")
    lines = [line.strip() for line in text.split("\n") if line.strip() and not line.startswith("#")][:HEAD_LINES]
    rows = [line for line in lines if STARTS_WITH_NUMBER.match(line)]
    if 2 * len(rows) <= len(lines):
        return False
    return has_time_header(text) or len(DELIMITER.split(rows[len(rows) // 2])) >= TUM_COLUMNS


def _is_bag_file(name: str) -> bool:
    base = os.path.basename(name).lower()
    return not base.startswith(".") and (base.endswith((*BAGS, ".msg")) or base == BAG_METADATA)


def _bag_files(folder: str) -> list[str]:
    """Returns the relative paths of the files of a folder's bags. A ROS 2 bag may be a folder inside it."""
    names = []
    for name in sorted(os.listdir(folder)):
        inner = os.path.join(folder, name)
        if os.path.isfile(os.path.join(inner, BAG_METADATA)):
            names += [f"{name}/{member}" for member in sorted(os.listdir(inner))]
        elif os.path.isfile(inner):
            names.append(name)
    has_bag = any(name.lower().endswith(BAGS) for name in names)
    return [name for name in names if has_bag and _is_bag_file(name)]


def is_output_table(content: bytes) -> bool:
    """Whether netsim wrote this table. Its header tells, even after it was renamed or saved by a spreadsheet."""
    start = content[:4096].removeprefix(codecs.BOM_UTF8)
    if start.startswith(GZIP_START):
        with suppress(zlib.error):  # the table's reader reports a damaged file
            start = zlib.decompressobj(wbits=zlib.MAX_WBITS | 16).decompress(start, 4096)
    with_commas = re.sub(rb"[;\t]", b",", start.replace(b'"', b""))
    return any(re.match(header, with_commas) for header in OUTPUT_HEADERS)


def too_large(name: str, most: int) -> InputError:
    """Returns the error for a file that holds more than `most` bytes."""
    return InputError(f"{name}: holds more than the limit of {most >> 20} MiB. Give a part of it.")


def _encoding(content: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows itself by a zero in every other byte.
    head = content[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8"


@lru_cache(maxsize=4)
def is_timed(recording: InputFile) -> bool:
    """Whether a recording is of nodes that move, which decides what a protocol's name stands for before it is read."""
    for member in recording.members():
        if member.content.startswith(ZIP_START) or member.name.endswith((".dat", ".dat.gz")):
            return True
        if stem(member.name) not in SITE_TABLES and has_time_header(member.text([])):
            return True
    return bool(recording.bag_members())


@lru_cache(maxsize=4)
def is_mrclam(recording: InputFile) -> bool:
    """Whether a recording is a folder of the UTIAS MRCLAM data set, which the names of its files show."""
    names = (os.path.basename(member.name).lower() for member in recording.members())
    return any(MRCLAM_FILE.fullmatch(name) for name in names)
