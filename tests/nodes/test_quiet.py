import numpy as np
import pytest

import netsim
from netsim import run
from tests.support import MODES, assert_balanced

FEW = {"network": {"unknowns": 6, "radius": 90}, "protocol.name": "ppb", "stop": {"quiet": 0.01, "rounds": 200}}


class Walker(netsim.Protocol):
    """Stands still, but for a metre in round 30 and a centimetre a round from 50 to 60."""

    def update(self, heard):
        if not self.node.is_anchor:
            self.estimate = np.array([(heard.round >= 30) + 0.01 * np.clip(heard.round - 50, 0, 10), 0.0])
        return self.estimate


def test_a_node_stops_and_starts_again_when_it_has_moved():
    stop = {"quiet": 0.035, "least_sends": 3, "rounds": 100}
    alone = {"network": {"unknowns": 1, "start_error": 1, "radius": 200}, "schedule.mode": "sync"}
    result = run("sensors-los", alone | {"protocol.name": Walker, "stop": stop})
    assert np.flatnonzero(np.diff(result.history["messages"], prepend=0)).tolist() == [0, 1, 2, 30, 54, 58]
    assert (result.to_silence.rounds, result.to_silence.messages) == (58, 5 * 3 + 3)


@pytest.mark.parametrize("change", [*({"schedule.mode": mode} for mode in MODES), {"link.loss": 0.3}])
def test_the_cost_to_silence_is_all_that_is_sent_and_buys_the_reference(change):
    result = run("sensors-los", FEW | change)
    assert result.to_silence.frames == result.total.frames < 10 * 200 / 3
    assert result.to_silence.rmse == pytest.approx(result.reference_rmse, rel=0.1)
    assert run("sensors-los", FEW | change | {"stop.quiet": None}).to_silence is None


def test_anchors_go_on_relaying_what_admm_needs():
    talkative, quiet = (run("sensors-los", FEW | {"protocol.name": "admm", "stop.quiet": at}) for at in (None, 0.001))
    assert quiet.rmse == pytest.approx(talkative.rmse, rel=0.05)
    assert quiet.to_silence.frames < talkative.total.frames / 2


def test_a_node_that_restarts_in_the_silence_is_answered():
    result = run(
        "sensors-los", FEW | {"faults": [{"kind": "restart", "node": "n1", "at": 12}], "stop.target_ratio": 1.2}
    )
    assert result.converged
    assert result.total.frames == result.total.messages + 8
    assert_balanced(result.receptions)


def test_frugals_rare_repeats_break_no_silence():
    short, long = (
        run("sensors-los", {"protocol.name": "frugal", "stop": {"target_ratio": 1.1, "rounds": n}}) for n in (300, 600)
    )
    assert short.to_converge.frames < 0.8 * short.to_silence.frames
    assert short.to_silence.frames == long.to_silence.frames == pytest.approx(short.total.frames, rel=0.1)
