"""Keeps a copy of every input in a results folder, under a name that holds wherever the folder goes."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from netsim.errors import InputError
from scenarios.schema.files import InputFile
from scenarios.schema.setup import Attached

# The folder of one copied input: "inputs/3fa9c01b/". It is named by the content's digest, so that no name is ever
# taken for something else.
PACKED = r"inputs/[0-9a-f]{8}/"
# A path into an earlier results folder: "/home/ann/out/inputs/3fa9c01b/nodes.csv".
PACKED_PATH = re.compile(f"(?P<home>.*/)(?P<folder>{PACKED})(?P<file>.*)")
# The start of a path. It matches before "a.csv" in "read a.csv", but not in "data.csv" or "old/a.csv".
PATH_START = r"(?<![\w./])"


def packed_folder(digest: str) -> str:
    """Returns the folder, inside a results folder, that holds the input with this digest."""
    return f"inputs/{digest[:8]}/"


@dataclass
class Packing:
    """The inputs to copy into a results folder, and the names that they have there."""

    names: dict[str, str] = field(default_factory=dict)  # as on this machine → as in the folder
    contents: dict[str, bytes] = field(default_factory=dict, repr=False)  # by the name in the folder
    originals: list[str] = field(default_factory=list)  # the paths of the files that were read

    @classmethod
    def of(cls, attached: Attached) -> "Packing":
        """Returns the packing of a scenario's files and users' classes."""
        packing = cls()
        for value, attachment in attached.items():
            folder = packed_folder(attachment.digest)
            if isinstance(attachment, InputFile):
                # A table made in memory has a bare name, and keeps it.
                name = folder + os.path.basename(value) if os.path.isabs(value) else value
                packing._add(value, name, attachment)
            elif attachment.sources is not None:
                packing.names[value] = f"{folder}{attachment.module}:{attachment.name}"
                for module, file in attachment.sources.files.items():
                    named_by_file = module == attachment.sources.module and attachment.module.endswith(".py")
                    name = attachment.module if named_by_file else f"{module.replace('.', '/')}.py"
                    packing._add(file.path, folder + name, file)
        return packing

    @classmethod
    def found(cls, digests: dict[str, str], home: str) -> "Packing":
        """Returns the packing of a result that was read from the folder `home`, given its inputs' digests by path.

        Inputs that are gone, or have changed, are left out.
        """
        packing = cls()
        for path, digest in digests.items():
            name = packed_folder(digest) + os.path.basename(path) if os.path.isabs(path) else path
            packed = PACKED_PATH.fullmatch(path)
            if packed:
                packing.names[packed["home"] + packed["folder"]] = packed["folder"]
                name = packed["folder"] + packed["file"]
            if ".." in name.split("/"):
                continue
            packing.names[path] = name
            with suppress(InputError):
                file = InputFile.read(os.path.join(home, path))
                if file.digest == digest:
                    packing._add(path, name, file)
        return packing

    def applied(self, value: Any) -> Any:
        """Returns text, or lists and dictionaries of it, with each path replaced by its name in the folder."""
        if isinstance(value, dict):
            return {self.applied(key): self.applied(inner) for key, inner in value.items()}
        if isinstance(value, list):
            return [self.applied(inner) for inner in value]
        if not (isinstance(value, str) and self.names):
            return value
        longest_first = "|".join(map(re.escape, sorted(self.names, key=len, reverse=True)))
        return re.sub(f"{PATH_START}({longest_first})", lambda match: self.names[match[1]], value)

    def _add(self, path: str, name: str, file: InputFile) -> None:
        self.names[path] = name
        self.contents[name] = file.content
        self.originals += file.paths_on_disk()


def unpacking(home: str, text: str) -> Packing:
    """Returns a packing that turns the packed names in a stored `text` into paths under the folder `home`."""
    return Packing({folder: os.path.join(home, folder) for folder in re.findall(PACKED, text)})


def digests(attached: Attached) -> dict[str, str]:
    """Returns the digest of each input file and source file, by its path. A class without files goes by its name."""
    by_path: dict[str, str] = {}
    for value, attachment in attached.items():
        if isinstance(attachment, InputFile) or attachment.sources is None:
            by_path[value] = attachment.digest
        else:
            by_path |= {file.path: file.digest for file in attachment.sources.files.values()}
    return by_path


def without_folders(text: str, attached: Attached) -> str:
    """Returns a warning or an error with bare file names, so that it reads the same wherever the files were."""
    files = []
    for attachment in attached.values():
        if isinstance(attachment, InputFile):
            files.append(attachment)
        elif attachment.sources:
            files.extend(attachment.sources.files.values())
    for file in files:
        text = text.replace(file.path or file.name, file.name)
        text = text.replace(file.name, os.path.basename(file.name))
    return text
