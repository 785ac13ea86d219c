"""Progress messages on standard error. Only the command line turns them on."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

PATIENCE = 5.0  # seconds before a run says what it is doing
GAP = 10.0  # seconds between two messages about one stage
LARGE = 10_000  # nodes, from which a run reports its stages at once

_began: float | None = None  # None while messages are off
_last = 0.0  # when the last message was printed
_said: set[str] = set()


@contextmanager
def aloud() -> Iterator[None]:
    """Turn progress messages on within a `with` block."""
    global _began
    _began = time.monotonic()
    _said.clear()
    try:
        yield
    finally:
        _began = None


def once(text: str) -> None:
    """Print a message, unless it has been printed before."""
    global _last
    if _began is not None and text not in _said:
        _said.add(text)
        _last = time.monotonic()
        print(text, file=sys.stderr, flush=True)


def stage(text: str, nodes: int = 0) -> None:
    """Say which stage a run has reached, if the network is large or a person at a terminal has waited long."""
    if _began is None:
        return
    if nodes >= LARGE or (sys.stderr.isatty() and time.monotonic() > _began + PATIENCE):
        once(f"{text} …")


def advanced(share: float, nodes: int) -> None:
    """Report the share of the simulation that is done, from 0 to 1, at most once every `GAP` seconds."""
    if _began is not None and time.monotonic() > max(_last, _began) + GAP:
        stage(f"Simulating, {100 * share:.0f} %", nodes)
