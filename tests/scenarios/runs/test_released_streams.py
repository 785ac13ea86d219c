"""The name of a random stream fixes its draws, so the recorded results must notice when any stream is renamed."""

import ast
import zlib
from contextlib import chdir
from fnmatch import fnmatchcase
from types import SimpleNamespace

import pytest

from netsim import streams, sweep
from tests.scenarios.runs.test_released_results import CASES, RELEASE, repeat
from tests.support import ROOT, rows

# For each stream, a recorded case whose result depends on it.
CASE_OF_STREAM = {
    "barrier": "static-barrier",
    "channel Fading": "static-rayleigh",
    "channel Shadowing": "static-shadowing",
    "clocks": "static-drift",
    "layout": "static-ppb",
    "light": "light-csgp",
    "motion": "moving-ekf",
    "nlos": "static-nlos-outliers",
    "noise": "static-ppb",
    "odometry": "moving-dead-reckoning",
    "outliers": "static-nlos-outliers",
    "protocol": "static-own-protocol",
    "protocol access": "static-uwb-csma",
    "protocol links": "static-sync",
    "ranging": "static-on-air-corrected",
    "ranging access": "static-on-air-uwb",
    "ranging links": "static-on-air-corrected",
    "reading bearing": "static-readings-gbp",
    "reading range": "static-readings-gbp",
    "reading rss": "static-readings-gbp",
    "readings": "moving-ekf",
    "slow": "static-compute-slow",
    "start": "static-start-error",
    "start access": "static-start-from-dv-hop-uwb",
    "start links": "static-start-from-dv-distance",
    "tracking access": "moving-uwb-csma",
    "tracking links": "moving-sync",
    "wake": "static-async-poisson",
    "walls": "static-walls-metal-ieee802154",
}

# Streams that no recorded run depends on, each with the reason. List here a stream that is newer than the release.
WITHOUT_A_CASE = {
    "trial": "It gives a study its seeds, and has its own test below.",
    "conformance": "Only check_measurement draws from it.",
    "coverage": "The map of `check` asks only whether a simulated measurement exists.",
    "datum": "It gives the starts of a search that ends at the same place from any of them.",
    "quantize": "That release had no link.quantize.",
    "rigidity": "Rigidity is the same at almost all random positions.",
    "tuning": "That release did not tune candidates.",
    "hall": "That release did not generate halls.",
    "source ranges": "A source could not move in that release.",
    **dict.fromkeys(["stamp noise", "wander 0", "signal paths"], "That release had no such errors of time stamps."),
    **dict.fromkeys(["ranging scheme", "ranging server", "readings beside ranges"], "That release had no schemes."),
}
KNOWN_STREAMS = {*CASE_OF_STREAM, *WITHOUT_A_CASE}

# The functions that take a stream's name, with the position of that argument.
NAME_POSITION = {"stream": 1, "draws": 0}


def rename_stream(monkeypatch, renamed):
    """Gives one stream another key. Returns the set that collects the names of all the streams that are made."""
    names = set()

    def key_of(encoded_name):
        names.add(encoded_name.decode())
        return zlib.crc32(encoded_name + b" renamed" if encoded_name.decode() == renamed else encoded_name)

    monkeypatch.setattr(streams, "zlib", SimpleNamespace(crc32=key_of))
    return names


def name_arguments(node):
    """Yields each expression under a syntax node that names a stream."""
    if isinstance(node, ast.FunctionDef) and node.name in NAME_POSITION:
        return  # it only passes on the name that its caller gave
    if isinstance(node, ast.Call):
        function = ast.unparse(node.func).rpartition(".")[2]
        if function in NAME_POSITION:
            by_keyword = [keyword.value for keyword in node.keywords if keyword.arg == "name"]
            yield by_keyword[0] if by_keyword else node.args[NAME_POSITION[function]]
    for child in ast.iter_child_nodes(node):
        yield from name_arguments(child)


def pattern_of(argument, path):
    """The name that an expression gives, with * for each field of an f-string."""
    if isinstance(argument, ast.Constant):
        return argument.value
    assert isinstance(argument, ast.JoinedStr), (
        f"{path}:{argument.lineno}: write the stream's name in the call, or add the function to NAME_POSITION."
    )
    return "".join(part.value if isinstance(part, ast.Constant) else "*" for part in argument.values)


def patterns_in_source():
    patterns = set()
    for package in ("netsim", "nodes", "protocols", "scenarios"):
        for path in (ROOT / package).rglob("*.py"):
            source = path.read_text(encoding="utf-8")
            if any(f"{function}(" in source for function in NAME_POSITION):
                patterns |= {pattern_of(argument, path) for argument in name_arguments(ast.parse(source))}
    return patterns


@pytest.mark.slow
@pytest.mark.parametrize("name", CASE_OF_STREAM)
def test_renaming_a_stream_changes_a_recorded_result(name, monkeypatch):
    case = CASES[CASE_OF_STREAM[name]]
    names_made = rename_stream(monkeypatch, None)
    unrenamed = repeat(case)  # empty, unless a correction has moved this case
    assert names_made <= KNOWN_STREAMS  # the source alone does not show what an f-string's fields hold
    rename_stream(monkeypatch, name)
    assert repeat(case) != unrenamed


def test_renaming_the_stream_of_trials_changes_a_stored_study(monkeypatch):
    def seeds():
        with chdir(RELEASE / "files"):
            return sweep("static.toml", trials=2, jobs=1).trials["seed"].tolist()

    stored_seeds = [int(row["seed"]) for row in rows(RELEASE / "files/sweep/trials.csv")[:2]]
    assert seeds() == stored_seeds
    rename_stream(monkeypatch, "trial")
    assert seeds() != stored_seeds


def test_every_stream_in_the_source_is_listed():
    patterns = patterns_in_source()
    unlisted = [pattern for pattern in patterns if not any(fnmatchcase(name, pattern) for name in KNOWN_STREAMS)]
    unused = [name for name in KNOWN_STREAMS if not any(fnmatchcase(name, pattern) for pattern in patterns)]
    assert unlisted == []
    assert unused == []
