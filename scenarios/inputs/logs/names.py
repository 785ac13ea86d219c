"""Finds the nodes that a file's name, a sheet's title or a heading stands for."""

import re
from collections import Counter
from collections.abc import Sequence
from unicodedata import normalize

from scenarios.inputs.headings import WORD
from scenarios.schema.time_headings import letters

# A word before an id, as in "anchor3" or "tagB". A letter counts only before a number, as in "A3".
ROLE_WORD = re.compile(r"^(to)?(anchor|beacon|tag|node|robot|an(?=\d)|[at](?=\d))|^to")


class Names:
    """Matches text with the ids of nodes, whatever its case, punctuation and form of accents."""

    def __init__(self, ids: Sequence[str]) -> None:
        self._exact = set(ids)
        uses = Counter(map(letters, ids))
        self._by_letters = {letters(name): name for name in ids if uses[letters(name)] == 1 and letters(name)}

    def node(self, text: str) -> str | None:
        """Returns the id that the whole text stands for. "Anchor 3" stands for "3", unless it is an id itself."""
        if text in self._exact:
            return text
        key = letters(text)
        return self._by_letters.get(key) or self._by_letters.get(ROLE_WORD.sub("", key))

    def within(self, title: str) -> list[str]:
        """Returns the ids among the words of a title, in their order. "ranges_T1_A3" names T1 and A3."""
        title = normalize("NFC", title[:200])
        words = list(WORD.finditer(title))
        ids = []
        first = 0
        while first < len(words):
            # An id may be several words, and the longest wins.
            for last in reversed(range(first, len(words))):
                name = self.node(title[words[first].start() : words[last].end()])
                if name:
                    ids.append(name)
                    first = last
                    break
            first += 1
        return list(dict.fromkeys(ids))
