import numpy as np
import pytest
import simpy

from netsim import run
from netsim.clocks import Clocks
from netsim.counters import LIGHT_SPEED, TICK, WRAP
from netsim.ideal import IdealNetwork
from netsim.inboxes import Inboxes
from netsim.ledger import Ledger
from netsim.links import Links
from netsim.network import Parts
from netsim.topology import Topology
from nodes.measurements.two_way import Ranging, RangingPlan
from tests.support import SMALL, assert_balanced, warned

DISTANCE, DRIFT_A, DRIFT_B, DELAY_B, DELAY_A = 300.0, 20e-6, -7e-6, 1e-3, 3e-3
FLIGHT = DISTANCE / LIGHT_SPEED
ERRORS = {
    "single-sided": DRIFT_A * FLIGHT + (DRIFT_A - DRIFT_B) * DELAY_B / 2,
    "corrected": DRIFT_A * FLIGHT,
    "symmetric": (DRIFT_A + DRIFT_B) * FLIGHT / 2 + (DRIFT_A - DRIFT_B) * (DELAY_B - DELAY_A) / 4,
    "alternative": (DRIFT_A + DRIFT_B) * FLIGHT / 2,
}


@pytest.mark.parametrize("method", ERRORS)
@pytest.mark.parametrize(("start", "wraps_after"), [(0.0, 9.0), (0.0, 0.5e-3), (0.0, 2e-3), (1e6, 0.0)])
def test_errors_follow_the_drift_formulas_across_a_wrap_and_late_in_a_run(method, start, wraps_after):
    topology, ledger, rng = Topology(2, np.array([[0, 1]])), Ledger(2), np.random.default_rng(0)
    parts = Parts(simpy.Environment(start), topology, Links(topology, rng), ledger, Inboxes(topology, ledger, 1, 1, 9))
    clocks = Clocks([0.0, 0.0], [1 + DRIFT_A, 1 + DRIFT_B])
    ranging = Ranging(
        IdealNetwork(parts), clocks, RangingPlan(method, (DELAY_B, DELAY_A), 1, 1, 1e-5), np.array([DISTANCE]), rng
    )
    ranging.counters.starts = [WRAP - round(wraps_after / TICK)] * 2
    one_tick = TICK * LIGHT_SPEED
    assert ranging.run()[0] - DISTANCE == pytest.approx(ERRORS[method] * LIGHT_SPEED, abs=one_tick)


@pytest.mark.slow
@pytest.mark.parametrize("mac", ["aloha", "csma", "tdma", "token", "lpl"])
def test_ranging_is_on_the_ledger_and_the_alternative_method_shrugs_off_drift(mac):
    settings = SMALL | {"link": {"phy": "uwb", "mac": mac}, "radio.rate": 850e3, "ranging.sigma": 0, "clock.drift": 20}
    good, poor = (
        run("sensors-los", settings | {"ranging.method": method}) for method in ("alternative", "single-sided")
    )
    assert good.reference_rmse < 0.01 < 0.3 < poor.reference_rmse
    assert good.history["frames"][0] > good.ranging.frames > 4 * 40
    assert good.total.energy > good.ranging.energy > 0
    assert_balanced(good.receptions)


def test_a_pair_that_fails_to_range_has_no_measurement():
    settings = SMALL | {"ranging": {"method": "symmetric", "attempts": 1}}
    assert warned(run("sensors-los", settings | {"link.loss": 0.1}), "failed to range")
    deaf = run("sensors-los", settings | {"link.loss": 1})
    assert warned(deaf, "cannot be localized")
    assert len(deaf.unplaced) == 12


def test_the_carriers_offset_leaves_only_its_own_error():
    settings = SMALL | {"ranging": {"method": "corrected", "sigma": 0}, "clock.drift": 20}
    exact, usual, poor = (run("sensors-los", settings | {"ranging.carrier_error": ppm}) for ppm in (0, 0.1, 1))
    assert exact.reference_rmse < 0.005
    assert poor.reference_rmse == pytest.approx(10 * usual.reference_rmse, rel=0.15)
    assert poor.reference_rmse == pytest.approx(1e-6 * 1e-3 / 2 * LIGHT_SPEED, rel=0.6)
