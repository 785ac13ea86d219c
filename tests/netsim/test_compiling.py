import subprocess
import sys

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


def test_an_edit_to_a_callee_or_a_constant_in_another_file_is_seen_and_no_edit_keeps_the_cache(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    found = []
    for factor, shift in [(2, 0), (2, 0), (30, 0), (30, 100)]:
        (tmp_path / "callee.py").write_text(CALLEE.format(factor=factor, shift=shift))
        found.append(subprocess.check_output([sys.executable, "-c", PROBE], cwd=tmp_path, text=True).split())
    assert found == [["2", "0"], ["2", "1"], ["30", "0"], ["130", "0"]]
