import runpy
import subprocess
import sys
from types import ModuleType

import numba
import pytest

import netsim

CALLER = """
import netsim
import callee
from callee import SHIFT

@netsim.compiled
def outer(x):
    return callee.inner(x) + SHIFT
"""
CALLEE = "import netsim\n\nSHIFT = {shift}\n\n@netsim.compiled\ndef inner(x):\n    return {factor} * x\n"
PROBE = "from caller import outer; print(outer(1), sum(outer.stats.cache_hits.values()))"


@pytest.mark.slow
def test_an_edit_to_a_callee_or_a_constant_in_another_file_is_seen_and_no_edit_keeps_the_cache(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    found = []
    for factor, shift in [(2, 0), (2, 0), (30, 0), (30, 100)]:
        (tmp_path / "callee.py").write_text(CALLEE.format(factor=factor, shift=shift))
        found.append(subprocess.check_output([sys.executable, "-c", PROBE], cwd=tmp_path, text=True).split())
    assert found == [["2", "0"], ["2", "1"], ["30", "0"], ["130", "0"]]


def truncated(content):
    return content[: len(content) // 2]


def with_a_changed_byte(content):
    """In the machine code, where unpickling notices nothing."""
    damaged = bytearray(content)
    damaged[len(content) // 8] ^= 0xFF
    return bytes(damaged)


@pytest.mark.parametrize("package", ["mine", "protocols"])  # netsim's own functions are loaded in another way
@pytest.mark.parametrize(
    ("pattern", "damage"),
    [("*.nbi", truncated), ("*.nbi", lambda _: b""), ("*.nbc", truncated), ("*.nbc", with_a_changed_byte)],
)
def test_a_damaged_cache_file_is_compiled_again_and_replaced(package, pattern, damage, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    source = tmp_path / "doubling.py"
    source.write_text("def double(x):\n    return 2 * x\n")

    def answer_and_cache_hits():
        function = netsim.compiled(runpy.run_path(str(source), run_name=package)["double"])
        return function(21), sum(function.stats.cache_hits.values())

    monkeypatch.setitem(sys.modules, package, sys.modules.get(package, ModuleType(package)))
    assert answer_and_cache_hits() == (42, 0)
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert answer_and_cache_hits() == (42, 0)
    assert answer_and_cache_hits() == (42, 1)
