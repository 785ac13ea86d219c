"""Keeps a copy of every input in a results folder, under a name that holds wherever the folder goes."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from netsim.errors import InputError
from scenarios.schema.files import InputFile
from scenarios.schema.setup import Attached

PACKED = r"inputs/[0-9a-f]{8}/"  # by the content's digest, so that no name is ever taken for something else


def packed_folder(digest: str) -> str:
    return f"inputs/{digest[:8]}/"


@dataclass
class Packing:
    names: dict[str, str] = field(default_factory=dict)  # as on this machine → as in the folder
    contents: dict[str, bytes] = field(default_factory=dict, repr=False)  # by the name in the folder
    originals: list[str] = field(default_factory=list)  # the paths of the files that were read

    @classmethod
    def of(cls, attached: Attached) -> "Packing":
        packing = cls()
        for value, thing in attached.items():
            folder = packed_folder(thing.digest)
            if isinstance(thing, InputFile):  # a table made in memory has a bare name, and keeps it
                packing._add(value, folder + os.path.basename(value) if os.path.isabs(value) else value, thing)
            elif thing.sources is not None:
                packing.names[value] = f"{folder}{thing.module}:{thing.name}"
                for module, file in thing.sources.files.items():
                    lone = module == thing.sources.module and thing.module.endswith(".py")
                    packing._add(file.path, folder + (thing.module if lone else f"{module.replace('.', '/')}.py"), file)
        return packing

    @classmethod
    def found(cls, digests: dict[str, str], home: str) -> "Packing":
        """For a result that was read from the folder `home`. Inputs that are gone, or have changed, are left out."""
        packing = cls()
        for path, digest in digests.items():
            name = packed_folder(digest) + os.path.basename(path) if os.path.isabs(path) else path
            if parts := re.fullmatch(f"(.*/)({PACKED})(.*)", path):
                packing.names[parts[1] + parts[2]], name = parts[2], parts[2] + parts[3]
            if ".." not in name.split("/"):
                packing.names[path] = name
                with suppress(InputError):
                    if (file := InputFile.read(os.path.join(home, path))).digest == digest:
                        packing._add(path, name, file)
        return packing

    def applied(self, value: Any) -> Any:
        """Text, or lists and dictionaries of it, with each name replaced."""
        if isinstance(value, dict):
            return {self.applied(key): self.applied(inner) for key, inner in value.items()}
        if isinstance(value, list):
            return [self.applied(inner) for inner in value]
        if not (isinstance(value, str) and self.names):
            return value
        longest_first = "|".join(map(re.escape, sorted(self.names, key=len, reverse=True)))
        return re.sub(rf"(?<![\w./])({longest_first})", lambda found: self.names[found[1]], value)

    def _add(self, path: str, name: str, file: InputFile) -> None:
        self.names[path] = name
        self.contents[name] = file.content
        self.originals += file.paths_on_disk()


def unpacking(home: str, text: str) -> Packing:
    """Turns the packed names in a stored `text` into paths under the folder that it was read from."""
    return Packing({folder: os.path.join(home, folder) for folder in re.findall(PACKED, text)})


def digests(attached: Attached) -> dict[str, str]:
    found: dict[str, str] = {}
    for value, thing in attached.items():
        sources = None if isinstance(thing, InputFile) else thing.sources
        found |= {file.path: file.digest for file in sources.files.values()} if sources else {value: thing.digest}
    return found


def without_folders(text: str, attached: Attached) -> str:
    """A warning or an error, which reads the same wherever the files were."""
    for thing in attached.values():
        files = [thing] if isinstance(thing, InputFile) else thing.sources.files.values() if thing.sources else []
        for file in files:
            text = text.replace(file.path or file.name, file.name).replace(file.name, os.path.basename(file.name))
    return text
