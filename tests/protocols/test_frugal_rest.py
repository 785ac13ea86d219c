"""A `frugal` node at rest skips the work of its wake-ups, which must change nothing."""

import pytest

from netsim import run
from protocols.frugal.protocol import Frugal

MOVE = {"kind": "move", "node": "a0", "at": 25.0, "to": [-15, 10]}
CRASH = {"kind": "crash", "node": "n3", "at": 14.0, "until": 16.0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "settings"),
    [
        ("sensors-los", {"link.loss": 0.3, "faults": [CRASH]}),
        ("sensors-los", {"schedule.mode": "sync", "protocol.patch": 0}),
        ("sensors-nlos", {"seed": 2, "faults": [MOVE]}),
        ("c-shape", {"network.unknowns": 100}),
    ],
)
def test_resting_changes_no_figure(monkeypatch, preset, settings):
    settings = {"protocol.name": "frugal", "network.unknowns": 30, "stop.rounds": 300} | settings
    answers = []
    is_at_rest = Frugal._is_at_rest
    monkeypatch.setattr(Frugal, "_is_at_rest", lambda node: answers.append(is_at_rest(node)) or answers[-1])
    resting = run(preset, settings)
    assert any(answers)
    monkeypatch.setattr(Frugal, "_is_at_rest", lambda node: False)
    restless = run(preset, settings)
    assert (resting.history, resting.estimates) == (restless.history, restless.estimates)
