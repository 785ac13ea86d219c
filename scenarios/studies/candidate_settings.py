"""Candidates with their own parameters, as in `admm(penalty=5)`.

A configuration keeps the candidate as it was typed, because that is its label. `settings_of` gives the scenario keys
that it stands for.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from netsim.errors import InputError
from scenarios.schema.catalogue import PROTOCOL, SOLVER
from scenarios.schema.overrides import by_name, parse_value
from scenarios.schema.scenario import Scenario, setup_of
from scenarios.studies.search_points import axes_of

# The bracket follows a built-in name or a class. One in a path, as in "code (2)/own.py:Own", opens no parameters.
WITH_PARAMETERS = re.compile(r"(?P<name>[\w-]+|.+?:[\w.<>]+)\s*\((?![^=]*\.py:)(?P<rest>.*)", re.DOTALL)
# Quoted text, or any one character.
TOKEN = re.compile(r""""[^"]*"|(?<!\w)'[^']*'|.""", re.DOTALL)
PYTHON_WORDS = {"True": True, "False": False, "None": "none"}


def split_at_commas(text: str) -> list[str]:
    """Splits at the commas outside brackets and quotation marks, so that `a(x=1,y=2),b` has two parts."""
    parts = [""]
    depth = 0
    for token in TOKEN.findall(text):
        if token in ("(", "[", "{"):
            depth += 1
        elif token in (")", "]", "}"):
            depth -= 1
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts if part.strip()]


def parse_candidate(candidate: Any) -> tuple[Any, dict[str, Any]]:
    """The name in a candidate such as `admm(penalty=5)`, and its parameters by scenario key."""
    match = WITH_PARAMETERS.fullmatch(candidate.strip()) if isinstance(candidate, str) else None
    if match is None:
        return candidate, {}
    advice = "Write a candidate as in admm(penalty=5, shorten=0)."
    if not match["rest"].endswith(")"):
        raise InputError(f"{candidate}: does not end with a closing bracket. {advice}")
    parameters = {}
    for assignment in split_at_commas(match["rest"].removesuffix(")")):
        name, _, text = (part.strip() for part in assignment.partition("="))
        key = f"{PROTOCOL.section}.{name}"
        if not (name.isidentifier() and text) or key == PROTOCOL.key:
            raise InputError(f"{candidate}: {assignment!r} is not a parameter with a value. {advice}")
        if key in parameters:
            raise InputError(f"{candidate}: sets {name} twice. Keep one value.")
        parameters[key] = PYTHON_WORDS.get(text, parse_value(key, text))
    return match["name"], parameters


def without_parameters(cell: Mapping[str, Any]) -> dict[str, Any]:
    """A configuration with only the name of its protocol, for the scenario that all candidates share."""
    return {key: parse_candidate(value)[0] if key == PROTOCOL.key else value for key, value in cell.items()}


def settings_of(cell: Mapping[str, Any], tuned: Sequence[Mapping[str, Any]] = ()) -> dict[str, Any]:
    """The scenario keys that a configuration sets, with its candidate's parameters spelled out.

    Args:
        cell: The configuration.
        tuned: The choices of tuning, as a study's question stores them.
    """
    _, parameters = parse_candidate(cell.get(PROTOCOL.key))
    for key in parameters:
        if key in cell:
            raise InputError(f"{cell[PROTOCOL.key]}: sets {key}, which the study also varies. Remove one of them.")
    settings = without_parameters(cell) | parameters
    for choice in tuned:
        if is_of_candidate(cell, choice["candidate"]):
            settings |= {f"{PROTOCOL.section}.{name}": value for name, value in choice["values"].items()}
    return settings


def is_of_candidate(cell: Mapping[str, Any], candidate: Mapping[str, Any]) -> bool:
    """Whether a configuration has all the settings that make up a candidate."""
    return all(by_name(cell.get(key)) == value for key, value in candidate.items())


def variant_of(base: Scenario, cell: Mapping[str, Any], tuned: Sequence[Mapping[str, Any]] = ()) -> Scenario:
    """The whole scenario of a configuration. The error for a bad parameter names the candidate."""
    settings = settings_of(cell, tuned)
    try:
        variant = base.replace(settings)
    except InputError as error:
        if settings.get(PROTOCOL.key) == cell.get(PROTOCOL.key):
            raise
        raise InputError(f"{cell[PROTOCOL.key]}: {error}") from None
    axes_of(setup_of(variant).protocol)  # refuses a bad search range, even before the pilot runs
    return variant


def with_stored_paths(key: str, value: Any, stored: Callable[[str, Any], Any]) -> Any:
    """A varied value as `stored(key, value)` gives it. In a candidate, that applies to its class and its solver."""
    name, parameters = parse_candidate(value) if key == PROTOCOL.key else (value, {})
    if not parameters:
        return stored(key, name)
    brackets = value.strip().removeprefix(name)
    solver = parameters.get(SOLVER.key)
    if isinstance(solver, str):
        brackets = brackets.replace(solver, stored(SOLVER.key, solver))
    return stored(key, name) + brackets
