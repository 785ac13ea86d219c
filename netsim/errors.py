"""The errors that users meet, and the phrases that messages share."""

import os
import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

from netsim.installation import is_users


class InputError(ValueError):
    """The user's input is wrong. The message says where, and how to fix it."""


class SettingError(InputError):
    """The value of one scenario key is wrong. The scenario adds the key's file and line to the message."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


class RunError(RuntimeError):
    """The input was sound, but the work could not be finished. The message says what to do."""


@contextmanager
def within_memory() -> Iterator[None]:
    """Turn a `MemoryError` into a `RunError` that says how to use less memory."""
    try:
        yield
    except MemoryError:
        raise RunError(
            "This machine ran out of memory. The memory of a run grows with its links, so set network.radius, lower "
            "it, or use fewer nodes. A study keeps its finished trials, and needs less memory with a smaller --jobs."
        ) from None


def own_line(error: BaseException, file: str | None = None) -> str:
    """Quote the last line of a user's code, or of `file`, that an error passed through. Return "" if there is none."""
    frames = traceback.extract_tb(error.__traceback__)
    users_frames = [frame for frame in frames if frame.filename == file or is_users(frame.filename)]
    if not users_frames:
        return ""
    last = users_frames[-1]
    return f"\n  {os.path.basename(last.filename)}, line {last.lineno}: {last.line}"


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.5) -> str:
    """Return " Did you mean …?" with the choice that is closest to `word`, or "" if none is close."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = get_close_matches(word.lower(), by_lower_case, n=1, cutoff=cutoff)
    return f" Did you mean {by_lower_case[matches[0]]!r}?" if matches else ""


def some(names: Sequence[str], most: int = 8) -> str:
    """Join the first `most` names with commas, and say how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(number: int, noun: str) -> str:
    """Return a number with its noun in the singular or the plural, such as "1 link" or "2,000 links"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
