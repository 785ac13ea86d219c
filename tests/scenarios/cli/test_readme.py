"""The README's protocol, run as it is printed."""

import re
import shlex

import pytest

from tests.support import ROOT, command

README = (ROOT / "README.md").read_text("utf-8")
PROTOCOL = re.search(r"^```py\n(.*?)^```", README, re.DOTALL | re.MULTILINE)[1]
ARGUMENTS = shlex.split(re.search(r"^netsim (run .*circles\.py.*)", README, re.MULTILINE)[1])


def test_the_printed_protocol_is_the_example_file():
    assert (ROOT / "examples/circles.py").read_text("utf-8") == PROTOCOL


@pytest.mark.parametrize("extra", [[], ["--set", "seed=2"], ["--set", "seed=3"]])
def test_the_printed_command_makes_the_printed_protocol_converge(extra, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").mkdir()
    (tmp_path / "examples/circles.py").write_text(PROTOCOL, "utf-8")
    outcome = command(*ARGUMENTS, *extra)
    assert outcome.status == 0, outcome.err
    assert "Yes, the RMSE reached the target" in outcome.out
    assert "warning" not in outcome.out
