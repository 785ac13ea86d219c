"""A released seed keeps its figures. These runs were recorded with commit bcaafb5, and are never regenerated."""

import json

import pytest

from netsim import load, run
from scenarios.runs.revisions import revisions
from scenarios.schema.overrides import flattened
from scenarios.schema.scenario import setup_of
from tests.support import ROOT

RECORDED = [json.loads(line) for line in (ROOT / "tests/stored/seeded-runs.jsonl").read_text().splitlines()]


@pytest.mark.slow
@pytest.mark.parametrize("case", RECORDED)
def test_a_recorded_run_is_repeated(case):
    found, recorded = (
        dict(flattened(run(case["scenario"], case["overrides"]).model_dump())),
        dict(flattened(case["figures"])),
    )
    corrected = revisions(setup_of(load(case["scenario"], case["overrides"])))
    if "interference between radios" in corrected:  # which leaves the instance as it was
        recorded = {key: recorded[key] for key in ("reference_rmse", "total.rounds")}
    if any(name.startswith("the reference") for name in corrected):
        del recorded["reference_rmse"]
    solved_loosely = case["overrides"].get("protocol.name", "").startswith(("sdp", "edm"))
    for key, value in recorded.items():
        assert found[key] == (value and pytest.approx(value, rel=1e-2 if solved_loosely else 1e-6, abs=1e-6)), key
