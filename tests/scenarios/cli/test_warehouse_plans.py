"""The script of the warehouse tutorial, on a smaller site."""

import runpy
from types import SimpleNamespace

import pytest

from tests.support import command


@pytest.fixture
def plans(tmp_path):
    assert command("new", "warehouse-plans", "--out", tmp_path / "plans").status == 0
    return runpy.run_path(str(tmp_path / "plans" / "plans.py"))


@pytest.mark.slow
def test_every_plan_runs_and_only_blinks_last_a_year(plans, capsys):
    plans["SITE"].update({"network.unknowns": 3, "motion.duration": 5})
    plans["main"](trials=1, jobs=1)
    printed = capsys.readouterr().out
    assert all(f"\n{name} " in printed for name in plans["PLANS"])
    assert "Plans that last 365 days: uplink TDoA." in printed


def test_the_verdict_follows_the_figures(plans):
    def verdict(**figures):
        rows = {name: SimpleNamespace(p95_all_time=p95, lifetime_first=days) for name, (p95, days) in figures.items()}
        return plans["verdict"](rows)

    assert verdict(a=(0.2, 400), b=(0.1, 100)) == "These plans meet both requirements: a."
    assert verdict(a=(0.9, 400), b=(0.1, 100), c=(0.5, 400)).splitlines() == [
        "No plan meets both requirements.",
        "Plans that hold 0.3 m: b.",
        "Plans that last 365 days: a, c.",
        "Of those, c has the least median error, at 0.50 m.",
    ]
