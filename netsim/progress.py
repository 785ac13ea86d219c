"""Words on standard error while a person waits. Only the command line turns them on."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

PATIENCE, GAP = 5.0, 10.0  # seconds: before a run says what it is doing, and between words on one stage
LARGE = 10_000  # nodes, from which it says so at once

_began: float | None = None
_last, _said = 0.0, set[str]()


@contextmanager
def aloud() -> Iterator[None]:
    global _began
    _began = time.monotonic()
    _said.clear()
    try:
        yield
    finally:
        _began = None


def once(text: str) -> None:
    global _last
    if _began is not None and text not in _said:
        _said.add(text)
        _last = time.monotonic()
        print(text, file=sys.stderr, flush=True)


def stage(text: str, nodes: int = 0) -> None:
    if _began is not None and (nodes >= LARGE or (sys.stderr.isatty() and time.monotonic() > _began + PATIENCE)):
        once(f"{text} …")


def advanced(share: float, nodes: int) -> None:
    if _began is not None and time.monotonic() > max(_last, _began) + GAP:
        stage(f"Simulating, {100 * share:.0f} %", nodes)
