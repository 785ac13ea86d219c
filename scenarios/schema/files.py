"""An input file's bytes, and their decoding into text."""

import codecs
import gzip
import hashlib
import io
import os
import re
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from netsim.errors import InputError, nearest
from scenarios.schema import limits

TABLES = (".csv", ".tsv", ".dat", ".xlsx", ".gz")
# The first lines of the tables that netsim writes, in this release and in every earlier one.
OUTPUT_HEADERS = (
    rb"time,id,x,y,(z,)?heading,truth_x,truth_y,",  # paths.csv
    rb"id,x,y,(z,)?anchor,truth_x,truth_y,",  # estimates.csv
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

TIME_HEADINGS = ("time", "t", "timestamp", "datetime", "date", "seconds", "stamp")
# A whole cell that heads a column of times, with any unit: `time,` or `;"t (ms)";` or `,timestamp_ns`.
TIME_HEADING = re.compile(rf"(^|[,;|\s])\W*({'|'.join(TIME_HEADINGS)})([ _(\[]+(m|u|n)?s\W*)?\W*?([,;|\s]|$)")
# Part of a number such as "3.5", which shows that a line is data and no header.
DECIMAL = re.compile(r"\d\.\d")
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
    def bundle(cls, path: str) -> "InputFile":
        """Reads a folder's tables into one archive, so that it travels and is stored like any file.

        Tables that netsim wrote are left out, so results that are saved in the folder do not change the archive.
        """
        if not os.path.isdir(path):
            return cls.read(path)
        name = path.removeprefix(os.getcwd() + os.sep)
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for member in sorted(os.listdir(path)):
                if member.lower().endswith(TABLES) and not member.startswith((".", "~")):
                    table = cls.read(os.path.join(path, member))
                    if not is_output_table(table.content):
                        archive.writestr(zipfile.ZipInfo(member), table.content)
                if packed.tell() > limits.FILE_BYTES:
                    raise too_large(name, limits.FILE_BYTES)
        return cls(name, packed.getvalue(), os.path.abspath(path))

    def members(self, with_outputs: bool = False) -> list["InputFile"]:
        """Returns the tables in a folder or a zip archive. Any other file is its own only member.

        Tables that netsim wrote are left out, unless `with_outputs` is set.
        """
        if not self.content.startswith(ZIP_START):
            return [self]
        try:
            with zipfile.ZipFile(io.BytesIO(self.content)) as archive:
                parts = [part for part in archive.infolist() if part.filename.lower().endswith(TABLES)]
                if sum(part.file_size for part in parts) > limits.FILE_BYTES:
                    raise too_large(self.name, limits.FILE_BYTES)
                if "[Content_Types].xml" in archive.namelist():  # a workbook
                    return [self]
                members = [
                    InputFile(f"{self.name}/{os.path.basename(part.filename)}", archive.read(part), "", self.columns)
                    for part in parts
                ]
                return [member for member in members if with_outputs or not is_output_table(member.content)]
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
            raise InputError(f"{self.name}: is a damaged zip archive ({error}). Copy it again.") from None

    def paths_on_disk(self) -> list[str]:
        """Returns the paths that it was read from: one, a folder's tables, or none if it was made in memory."""
        if os.path.isdir(self.path):
            return [os.path.join(self.path, os.path.basename(member.name)) for member in self.members()]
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
        head = member.text([])[:20_000].lower()
        for line in head.split("\n")[:200]:
            if not line.startswith("# ") and TIME_HEADING.search(line[:500]) and not DECIMAL.search(line):
                return True
    return False


@lru_cache(maxsize=4)
def is_mrclam(recording: InputFile) -> bool:
    """Whether a recording is a folder of the UTIAS MRCLAM data set, which the names of its files show."""
    names = (os.path.basename(member.name).lower() for member in recording.members())
    return any(MRCLAM_FILE.fullmatch(name) for name in names)
