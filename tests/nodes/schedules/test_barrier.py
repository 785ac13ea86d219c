import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netsim import run
from tests.support import CASES, assert_balanced, distance_from_expected, from_files, warned

CASE = from_files(CASES / "ppm", protocol={"name": "ppm"}, schedule={"mode": "barrier"}, stop={"rounds": 50})
TINY = {"network": {"unknowns": 5, "radius": 75}, "stop.rounds": 12}


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {},
        {"link": {"loss": 0.3, "latency": 0.01, "jitter": 0.02}},
        {"clock": {"compute": 0.02, "slow": 0.1, "offset": 0.5}, "link.loss": 0.1},
        {"link": {"phy": "uwb", "mac": "csma"}},
        {"link.latency": 0.01, "faults": [{"kind": "partition", "nodes": ["n0", "n1"], "at": 0.1, "until": 3.0}]},
    ],
)
def test_it_equals_the_jacobi_matrix_form(change):
    result = run(CASE, change)
    assert distance_from_expected(result, CASES / "ppm" / "expected-sync-50.csv") < 1e-6
    assert result.total.messages == 34 * 51
    assert (result.total.frames > result.total.messages) == bool(change)


@pytest.mark.parametrize(("latency", "compute"), [(0.01, 0), (0.09, 0), (0.5, 0.03)])
def test_a_round_takes_the_latency_and_the_computing_whatever_the_period(latency, compute):
    result = run("sensors-los", TINY | {"schedule.mode": "barrier", "link.latency": latency, "clock.compute": compute})
    assert result.total.time == pytest.approx(13 * latency + 12 * compute)
    assert result.total.frames == result.total.messages
    assert (result.history["rounds"], result.suggested_period) == (list(range(13)), None)


@pytest.mark.slow
@settings(max_examples=25)
@given(
    name=st.sampled_from(["ppb", "admm", "frugal", "ncsg-tbls"]),
    loss=st.sampled_from([0.0, 0.2, 0.5]),
    burst=st.sampled_from([{}, {"burst": 4}, {"burst_time": 0.05}]),
    jitter=st.sampled_from([0.0, 0.03]),
    seed=st.integers(0, 99),
)
def test_any_protocol_gives_the_answer_of_lossless_sync(name, loss, burst, jitter, seed):
    shared = TINY | {"protocol.name": name, "seed": seed}
    result = run(
        "sensors-los", shared | {"schedule.mode": "barrier", "link": {"loss": loss, "jitter": jitter, **burst}}
    )
    assert result.estimates == run("sensors-los", shared | {"schedule.mode": "sync"}).estimates
    assert_balanced(result.receptions)


def test_a_silent_node_pays_for_the_barrier_all_the_same():
    total = run("sensors-los", TINY | {"schedule.mode": "barrier", "protocol.name": "frugal"}).total
    assert total.messages < total.frames == 9 * 13


def test_a_dead_neighbour_is_given_up_once_and_a_slow_one_never():
    waiting = TINY | {"schedule": {"mode": "barrier", "patience": 16, "retry_timeout": 0.01}, "link.latency": 0.001}
    dead = run("sensors-los", waiting | {"faults": [{"kind": "crash", "node": "n1", "at": 0.0045}]})
    assert warned(dead, "gave up on a neighbour") and dead.total.time < 0.5
    slow = run("sensors-los", waiting | {"clock": {"compute": 0.1, "slow": ["n1"]}})
    assert not warned(slow, "gave up") and slow.total.time > 12


def test_a_fault_after_the_end_is_reported():
    late = {"schedule.mode": "barrier", "faults": [{"kind": "crash", "node": "n1", "at": 1}]}
    assert warned(run("sensors-los", TINY | late), "ended after 0 s, before 1 event")
