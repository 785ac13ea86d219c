"""The errors that users meet, and the phrases that messages share."""

import os
import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

from netsim.installation import is_users


class InputError(ValueError):
    """Something that the user gave is wrong. The message says where, and how to mend it."""


class SettingError(InputError):
    """Raised by a part that knows the key at fault. The scenario adds its file and line."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key, self.problem = key, problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


class RunError(RuntimeError):
    """The input was sound, but the work could not be finished. The message says what to do."""


@contextmanager
def within_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise RunError(
            "This machine ran out of memory. What a run takes grows with its links: set network.radius, or a smaller "
            "one, or use fewer nodes. A study keeps its finished trials, and takes less with a smaller --jobs."
        ) from None


def own_line(error: BaseException, file: str | None = None) -> str:
    """The last line of a user's code, or of `file`, that an error passed through; or nothing."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.filename == file or is_users(frame.filename)]
    return f"\n  {os.path.basename(own[-1].filename)}, line {own[-1].lineno}: {own[-1].line}" if own else ""


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.5) -> str:
    """' Did you mean …?', or nothing where no choice is close."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = get_close_matches(word.lower(), by_lower_case, n=1, cutoff=cutoff)
    return f" Did you mean {by_lower_case[matches[0]]!r}?" if matches else ""


def some(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
