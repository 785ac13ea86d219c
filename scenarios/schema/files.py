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
)
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@dataclass(frozen=True)
class InputFile:
    name: str
    content: bytes = field(repr=False)
    path: str = field(default="", compare=False)  # absolute; empty for a table that was made in memory
    columns: tuple[tuple[str, Any], ...] = ()  # the scenario's [columns]

    @classmethod
    def read(cls, path: str, most: int = limits.FILE_BYTES) -> "InputFile":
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
        except ValueError as error:
            raise error if isinstance(error, InputError) else InputError(f"{name!r}: is not a file name.") from None
        if len(content) > most:
            raise too_large(name, most)
        return cls(name, content, os.path.abspath(path))

    @classmethod
    def bundle(cls, path: str) -> "InputFile":
        """A folder's tables as one archive, so that it travels and is stored like any file.

        Tables that netsim wrote are left out, so results that are saved in the folder do not change the archive.
        """
        if not os.path.isdir(path):
            return cls.read(path)
        name, packed = path.removeprefix(os.getcwd() + os.sep), io.BytesIO()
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
        """Those of a folder or a zip archive, and otherwise the file itself. Tables that netsim wrote are left out."""
        if not self.content.startswith(b"PK"):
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
        """The files that it was read from: one, a folder's tables, or none for a table that was made in memory."""
        if os.path.isdir(self.path):
            return [os.path.join(self.path, os.path.basename(member.name)) for member in self.members()]
        return [self.path] if self.path else []

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    def text(self, notes: list[str]) -> str:
        """With plain line ends. Where the encoding had to be assumed, `notes` gets a sentence."""
        content = self._unpacked()
        if is_output_table(content):
            notes.append(f"{self.name} was written by netsim. Its positions are estimates, but are taken as the truth.")
        encoding = next((name for mark, name in MARKS if content.startswith(mark)), None) or _unmarked(content)
        try:
            text: str | None = content.decode(encoding)
        except UnicodeDecodeError as error:
            text = self._from_code_page(content, error, notes) if encoding == "utf-8" else None
        if text is None or "\0" in text.rstrip("\0"):
            raise InputError(f"{self.name}: is not text that can be read. Save it as UTF-8 text (CSV) or as .xlsx.")
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a").lstrip("\ufeff")

    def _from_code_page(self, content: bytes, error: UnicodeDecodeError, notes: list[str]) -> str:
        readable = content.decode(errors="ignore")
        if len(readable) - len(readable.encode("ascii", "ignore")) > len(content) - len(readable.encode()):
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(f"{self.name}, line {line}: has a stray byte in UTF-8 text. Retype that line.")
        notes.append(f"{self.name} is not UTF-8 and was read as Windows-1252. If ids look wrong, save it as UTF-8.")
        text = content.decode("cp1252", errors="surrogateescape")
        return text.translate({0xDC00 + byte: byte for byte in range(0x80, 0xA0)})  # cp1252's five gaps

    def _unpacked(self) -> bytes:
        if not self.content.startswith(b"\x1f\x8b"):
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
    if start.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):  # the table's reader reports a damaged file
            start = zlib.decompressobj(wbits=zlib.MAX_WBITS | 16).decompress(start, 4096)
    with_commas = re.sub(rb"[;\t]", b",", start.replace(b'"', b""))
    return any(re.match(header, with_commas) for header in OUTPUT_HEADERS)


def too_large(name: str, most: int) -> InputError:
    return InputError(f"{name}: holds more than the limit of {most >> 20} MiB. Give a part of it.")


def _unmarked(content: bytes) -> str:
    """UTF-16 without a mark shows itself by a zero in every other byte."""
    head = content[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else "utf-8"


TIME_HEADINGS = ("time", "t", "timestamp", "datetime", "date", "seconds", "stamp")


@lru_cache(maxsize=4)
def is_timed(recording: InputFile) -> bool:
    """Whether a recording is of nodes that move, which decides what a protocol's name stands for before it is read."""
    for member in recording.members():
        if member.content.startswith(b"PK") or member.name.endswith((".dat", ".dat.gz")):
            return True
        heading = rf"(^|[,;|\s])\W*({'|'.join(TIME_HEADINGS)})([ _(\[]+(m|u|n)?s\W*)?\W*?([,;|\s]|$)"
        lines = [line for line in member.text([])[:20_000].lower().split("\n")[:200] if not line.startswith("# ")]
        if any(re.search(heading, line[:500]) and not re.search(r"\d\.\d", line) for line in lines):
            return True
    return False


@lru_cache(maxsize=4)
def is_mrclam(recording: InputFile) -> bool:
    names = (os.path.basename(member.name).lower() for member in recording.members())
    return any(re.fullmatch(r"(barcodes|robot\d+_\w+)\.dat(\.gz)?", name) for name in names)
