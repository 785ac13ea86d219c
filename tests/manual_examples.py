"""Runs the examples in the manual, so that the output that it shows is real.

Each page runs in an empty folder of its own, from top to bottom. The word that opens a fenced block says what is done:

    sh      Each line is a `netsim` command, and must succeed. A backslash continues a line.
    python  The code is run.
    toml    The scenario is run. If its first line is a comment that names a file, it is only saved under that name.
    py      If its first line is a comment that names a file, it is saved under that name. Otherwise it is not used.
    output  What the last `sh` or `python` block printed, warnings last. A line `...` stands for omitted lines.

After a change to what netsim prints, write the `output` blocks again, and then read the text around them:

    python -m tests.manual_examples [PAGE.md ...]
"""

import re
import shlex
import shutil
import sys
import textwrap
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass
from difflib import SequenceMatcher
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support import ROOT, command

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
BLOCK = re.compile(r"^```(?P<language>sh|python|toml|py|output)\n(?P<text>.*?)^```", re.DOTALL | re.MULTILINE)
FILE_NAME = re.compile(r"# (\w+\.(?:toml|py))\n")
GAP = "..."
WIDTH = 100


@dataclass
class Output:
    """An `output` block, and what its example really printed."""

    block: re.Match
    printed: list[str]

    @property
    def shown(self):
        return self.block["text"].splitlines()

    def is_current(self):
        pattern = "".join(r"(?:.*\n)*" if line == GAP else re.escape(line) + "\n" for line in self.shown)
        return re.fullmatch(pattern, "".join(line + "\n" for line in self.printed)) is not None

    def refreshed(self):
        """The lines to show. In an excerpt, each passage gives way to the printed lines that are most like it."""
        if self.is_current():
            return self.shown
        if GAP not in self.shown:
            return self.printed
        lines = []
        position = 0
        for passage in passages(self.shown):
            start = most_similar(passage, self.printed, position)
            if start > position:
                lines.append(GAP)
            position = start + len(passage)
            while position < len(self.printed) and is_continuation(self.printed[position]):
                position += 1
            lines += self.printed[start:position]
        if position < len(self.printed):
            lines.append(GAP)
        return lines


def is_continuation(line):
    return re.match(r" {4}\S", line) is not None


def passages(excerpt):
    """The runs of lines between an excerpt's gaps."""
    runs = [[]]
    for line in excerpt:
        if line == GAP:
            runs.append([])
        else:
            runs[-1].append(line)
    return [run for run in runs if run]


def most_similar(passage, printed, earliest):
    """The index, from `earliest` on, at which the printed lines share the most words with the passage."""
    words = " ".join(passage).split()

    def similarity(start):
        candidate = " ".join(printed[start : start + len(passage)]).split()
        return SequenceMatcher(None, words, candidate, autojunk=False).ratio()

    starts = [start for start in range(earliest, len(printed)) if not is_continuation(printed[start])]
    return max(starts, key=similarity, default=earliest)


def as_shown(printed):
    """Printed text as the manual shows it: paths are relative, and long sentences are wrapped, but tables are not."""
    lines = []
    for line in printed.replace(f"{Path.cwd()}/", "").strip("\n").splitlines():
        is_table_row = re.search(r"\S {2,}\S.* {2,}\S|───", line)
        if len(line) <= WIDTH or is_table_row:
            lines.append(line.rstrip())
        else:
            lines += textwrap.wrap(line, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return lines


def run_commands(text):
    printed = ""
    for line in text.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "netsim", f"Only netsim is run. Put this line in a console block: {line}"
        outcome = command(*arguments)
        assert outcome.status == 0, f"{line}\n{outcome.err}"
        printed += outcome.out + outcome.err
    return printed


def run_python(text):
    with redirect_stdout(StringIO()) as printed:
        exec(text, {})
    return printed.getvalue()


def run_page(page, folder):
    """Runs the examples in a page's text, in an empty folder, and returns an `Output` for each `output` block."""
    blocks = list(BLOCK.finditer(page))
    if any("examples/" in block["text"] for block in blocks):
        shutil.copytree(ROOT / "examples", folder / "examples")
    outputs = []
    printed = ""
    with chdir(folder):
        for block in blocks:
            language, text = block.groups()
            if language == "output":
                outputs.append(Output(block, as_shown(printed)))
            elif language == "sh":
                printed = run_commands(text)
            elif language == "python":
                printed = run_python(text)
            elif named := FILE_NAME.match(text):
                Path(named[1]).write_text(text, "utf-8")
            elif language == "toml":
                Path("block.toml").write_text(text, "utf-8")
                run_commands("netsim run block.toml")
    return outputs


def refresh(path):
    """Writes a page's `output` blocks again from what its examples print now."""
    page = path.read_text("utf-8")
    if "```output" not in page:
        return
    with TemporaryDirectory() as folder:
        outputs = run_page(page, Path(folder))
    for output in reversed(outputs):
        start, end = output.block.span("text")
        page = page[:start] + "".join(f"{line}\n" for line in output.refreshed()) + page[end:]
    path.write_text(page, "utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:] or PAGES:
        print(name, flush=True)
        refresh(PAGES[Path(name).name])
