import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netsim import InputError, run
from tests.support import CASES, MODES, assert_balanced, distance_from_expected, from_files, warned

DENSE = {"network": {"unknowns": 6, "radius": 200}, "protocol.name": "ppb"}
SETTLING = DENSE | {"schedule.mode": "sync", "stop": {"rounds": 300, "target_ratio": 1.2}}
IDS = [f"n{k}" for k in range(6)] + [f"a{k}" for k in range(4)]
ROUNDS, RETRIES = 20, 3


@st.composite
def faults(draw):
    kind = draw(st.sampled_from(["crash", "restart", "join", "outage", "partition", "move"]))
    fault = {"kind": kind, "at": draw(st.floats(0, 2))}
    if kind == "move":
        return fault | {"node": draw(st.sampled_from(IDS[6:])), "to": [50, 20], "surveyed": draw(st.booleans())}
    sizes = {"min_size": 2, "max_size": 2} if kind == "outage" else {"min_size": 1, "max_size": 9}
    fault["nodes"] = draw(st.lists(st.sampled_from(IDS), unique=True, **sizes))
    if kind in ("crash", "outage", "partition") and draw(st.booleans()):
        fault["until"] = fault["at"] + draw(st.floats(1e-4, 1))
    return fault


@pytest.mark.slow
@settings(max_examples=int(os.environ.get("NETSIM_TIMETABLES", "120")))
@given(
    timetable=st.lists(faults(), min_size=1, max_size=6),
    mode=st.sampled_from([*MODES, "sync", "barrier"]),
    on_loss=st.sampled_from(["stale", "retry"]),
    mac=st.sampled_from([None, "none", "aloha", "csma", "tdma", "token", "lpl"]),
    name=st.sampled_from(["ppb", "admm", "ncsg-tbls", "collect", "dv-hop"]),
    loss=st.sampled_from([0.0, 0.3]),
    clock=st.sampled_from([{}, {"offset": 0.05, "drift": 100.0, "compute": 0.003, "slow": 0.3}]),
    seed=st.integers(0, 99),
)
def test_no_timetable_hangs_a_run_or_unbalances_its_ledger(timetable, mode, on_loss, mac, name, loss, clock, seed):
    link = {"loss": loss} | ({"phy": "uwb", "mac": mac} if mac else {})
    link |= {"check_rate": 100} if mac == "lpl" else {}
    schedule = {"mode": mode, "on_loss": on_loss, "retries": RETRIES, "patience": RETRIES}
    given = {
        "faults": timetable,
        "link": link,
        "schedule": schedule,
        "clock": clock,
        "protocol.name": name,
        "seed": seed,
    }
    result = run("sensors-los", DENSE | given | {"stop.rounds": ROUNDS})
    assert_balanced(result.receptions)
    if mac:
        assert min(joules for node in result.node_energy.values() for joules in node.values()) >= 0
        assert sum(result.energy.values()) == pytest.approx(result.total.energy)
    assert result.total.rounds == ROUNDS or result.diverged
    assert mode == "barrier" or result.total.time < 2 * (ROUNDS + 1) * (2 + RETRIES) * 0.1


def test_a_dead_neighbour_delays_a_retrying_network_once():
    result = run(
        "sensors-los", SETTLING | {"schedule.on_loss": "retry", "faults": [{"kind": "crash", "node": "n1", "at": 1}]}
    )
    assert result.total.time == pytest.approx(30.1, abs=0.2)
    assert result.unplaced == ["n1"]
    assert warned(result, "are down at the end", "n1")
    assert result.receptions.dropped["node_down"] > 0


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "restart", "node": "n2", "at": 15},
        {"kind": "crash", "node": "n2", "at": 12, "until": 15},
        {"kind": "join", "node": "n2", "at": 15},
    ],
)
def test_recovery_is_timed_from_the_fault(fault):
    result = run("sensors-los", SETTLING | {"faults": [fault]})
    last = result.recovery[-1]
    assert last.at == 15
    assert 0 < last.to_recover.time == pytest.approx(result.to_converge.time - 15)
    assert last.to_recover.messages == pytest.approx(10 * last.to_recover.time / 0.1, abs=11)
    assert result.rmse == pytest.approx(result.reference_rmse, rel=1e-3)


def test_a_late_joiner_sends_nothing_before_it_joins():
    result = run("sensors-los", SETTLING | {"faults": [{"kind": "join", "nodes": ["n0", "n1"], "at": 1.05}]})
    assert result.history["messages"][0] == 8


def test_a_partition_from_the_anchors_holds_everything_up_until_it_heals():
    result = run(
        "sensors-los", SETTLING | {"faults": [{"kind": "partition", "nodes": IDS[6:], "at": 0, "until": 9.95}]}
    )
    assert result.receptions.dropped == {"outage": 4 * 6 * (100 + 1)}  # 100 beacons one way, an announcement back
    assert [recovery.to_recover is None for recovery in result.recovery] == [True, False]


@pytest.mark.parametrize("surveyed", [True, False])
def test_a_moved_anchor_misleads_unless_it_is_told(surveyed):
    move = {"kind": "move", "node": "a0", "at": 15, "to": [-15, 10], "surveyed": surveyed}
    result = run("sensors-los", DENSE | {"ranging.sigma": 0, "stop.target_rmse": 0.01, "faults": [move]})
    assert result.converged == surveyed == (result.recovery[0].to_recover is not None)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "crash", "node": "n77", "at": 1}, r"faults\[1\].node: 'n77' is not a node.*Did you mean"),
        ({"kind": "crash", "node": "n1", "at": 1000}, "after the run"),
        ({"kind": "crash", "node": "n1", "at": 2, "until": 1}, "later than"),
        ({"kind": "crsh", "node": "n1", "at": 2}, "'crash'"),
        ({"kind": "outage", "nodes": ["a0", "a2"], "at": 1}, "cuts no link"),
        ({"kind": "move", "node": "n1", "at": 1, "to": [0, 0]}, "only an anchor"),
    ],
)
def test_an_impossible_fault_is_refused(fault, message):
    with pytest.raises(InputError, match=message):
        run("sensors-los", {"faults": [fault]})


def test_small_offsets_and_short_computing_leave_sync_exact_and_slow_nodes_do_not():
    case = from_files(CASES / "ppm", protocol={"name": "ppm"}, schedule={"mode": "sync"}, stop={"rounds": 50})
    expected, clock = CASES / "ppm" / "expected-sync-50.csv", {"offset": 0.03, "drift": 50, "compute": 0.02}
    assert distance_from_expected(run(case, {"clock": clock}), expected) < 1e-6
    slow = run(case, {"clock": clock | {"slow": ["n3"]}})
    assert distance_from_expected(slow, expected) > 1e-3
    assert warned(slow, "too short for computing")
    assert slow.total.time > 50 * 0.2
    waiting = run(case, {"clock": clock | {"slow": ["n3"]}, "schedule": {"on_loss": "retry", "retries": 100}})
    assert distance_from_expected(waiting, expected) < 1e-6
    assert np.isclose(waiting.total.time, 50 * 0.2, rtol=0.1)
