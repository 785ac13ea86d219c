"""The options that commands share, and the parsing of their values."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from netsim.errors import InputError

ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A TOML file, or a preset's name.")]
Sets = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change one setting. May be repeated.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="The folder to write to.")]
Force = Annotated[bool, Option("--force", help="Replace what is there, but never an input.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Trials = Annotated[int, Option(metavar="N", help="The number of random instances for each configuration.")]
Jobs = Annotated[
    int | None, Option(metavar="N", help="The number of worker processes. The default is one for each core.")
]


def overrides(sets: list[str] | None) -> dict[str, Any]:
    """Parse the values of --set, each KEY=VALUE, into scenario overrides."""
    from scenarios.schema.overrides import parse_value

    pairs = [_split("--set", text, "link.loss=0.2") for text in sets or []]
    return {key: parse_value(key, value) for key, value in pairs}


def renamed(texts: list[str] | None) -> dict[str, str]:
    """Parse the values of --label, each OLD=NEW, into a mapping from the old text to the new."""
    return dict(_split("--label", text, "frugal=Ours") for text in texts or [])


def varied(texts: list[str] | None) -> dict[str, list[Any]]:
    """Parse the values of --vary, each KEY=A,B,C, into the list of values for each key."""
    pairs = [_split("--vary", text, "link.loss=0,0.2,0.4") for text in texts or []]
    if len(dict(pairs)) < len(pairs):
        raise InputError("--vary: names one key twice. List all of its values in one --vary.")
    return {key: values(key, text) for key, text in pairs}


def values(key: str, text: str) -> list[Any]:
    """Parse a list of values for a key. Only commas outside brackets separate, so [50,50],[80,80] is two values."""
    from scenarios.schema.overrides import parse_value

    parts = [""]
    depth = 0
    for piece in re.split(r"([\[\]{},])", text):
        if piece in ("[", "{"):
            depth += 1
        elif piece in ("]", "}"):
            depth -= 1
        if piece == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += piece
    return [parse_value(key, part) for part in parts if part.strip()]


def numbers(flag: str, text: str | None) -> list[Any]:
    """Parse numbers that are separated by commas. `flag` names the option in an error message."""
    parsed = values("", text or "")
    if not all(type(value) in (int, float) for value in parsed):
        raise InputError(f"{flag} {text}: needs numbers, separated by commas.")
    return parsed


def _split(flag: str, text: str, example: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(f"{flag} {text}: needs a key and a value, as in {flag} {example}")
    return key.strip(), value
