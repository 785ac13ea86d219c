from itertools import product
from typing import ClassVar

import numpy as np
import pytest

import netsim
from netsim import RunError, check_protocol, from_arrays, run
from tests.support import ROOT, assert_balanced, warned

GOSSIP = f"{ROOT}/examples/gossip.py:Gossip"
LINE = from_arrays([[0, 0], [5, 0], [10, 0]], [0], overrides={"network.radius": 6, "stop.rounds": 50})


class Logging(netsim.Reactive):
    log: ClassVar[list] = []

    def on_message(self, sender, values):
        self.log.append((self.node.address, int(self.node.neighbours[sender]), self.now, values.tolist()))


class Burst(Logging):
    def on_start(self):
        for number in range(20 if self.node.is_anchor else 0):
            self.send([number])


def logged(kind, **settings):
    kind.log.clear()
    result = run(LINE, settings | {"protocol.name": kind})
    assert_balanced(result.receptions)
    return result, kind.log


def test_every_message_is_handled_in_order_of_arrival_with_its_sender():
    result, log = logged(Burst, link={"latency": 0.5, "jitter": 0.3})
    times, numbers = [entry[2] for entry in log], [entry[3][0] for entry in log]
    assert {entry[:2] for entry in log} == {(1, 0)}
    assert times == sorted(times)
    assert 0.5 < times[0] < times[-1] < 0.8
    assert numbers != sorted(numbers) == list(range(20))
    assert (result.total.messages, result.total.bytes) == (20, 20 * (7 + 8))


def test_a_busy_node_queues_up_to_its_inbox_and_a_crash_loses_the_rest():
    slow = {"link": {"inbox": 5, "latency": 0.2}, "clock.compute": 0.1}
    result, log = logged(Burst, **slow)
    assert [entry[2] for entry in log] == pytest.approx(0.4 + 0.1 * np.arange(6))  # one at once, and five waiting
    assert result.receptions.dropped == {"overflow": 14}
    result, log = logged(Burst, **slow, faults=[{"kind": "crash", "node": "1", "at": 0.55}])
    assert (len(log), result.receptions.dropped) == (2, {"overflow": 14, "node_down": 3})


@pytest.mark.parametrize("link", [{}, {"phy": "ieee802154", "mac": "csma"}, {"phy": "uwb", "mac": "tdma"}])
def test_a_message_may_have_any_length_and_go_to_one_neighbour(link):
    class Long(Logging):
        def on_start(self):
            if self.node.address == 1:
                self.after(1.0, self.send, [7, *np.arange(500) / 3], 1, 1)

    result, log = logged(Long, link=link | {"float_bits": 32})
    assert [entry[:2] for entry in log] == [(2, 1)]
    assert log[0][3] == [7, *(np.arange(500) / 3).astype(np.float32)]
    assert result.total.bytes == (19 * (18 + 5) + 2002 if link else 7 + 2002)  # fragments and their acknowledgements


def test_timers_follow_the_nodes_own_clock_and_die_with_it():
    class Ticking(Logging):
        def on_start(self):
            self.after(1.0, self.send, [0]).cancel()
            self.after(2.0, lambda: self.send([self.now]))

    _, log = logged(Ticking, clock={"drift": 1e5, "offset": 0.5})
    assert [entry[3][0] for entry in log] == pytest.approx([2.0] * 4)
    assert all(abs(entry[2] - 2.0) > 1e-3 for entry in log)
    _, log = logged(Ticking, faults=[{"kind": "crash", "node": "0", "at": 1.5, "until": 1.8}])
    assert [entry[3][0] for entry in log if entry[1] == 0] == pytest.approx([3.8])


def test_sleep_costs_the_simulator_nothing():
    result, _ = logged(Burst, stop={"rounds": 10**6})
    assert result.total.rounds == 10**6
    assert len(result.history["time"]) < 5


def test_no_schedule_changes_a_protocol_that_only_reacts():
    results = [
        run("source-outliers", {"protocol.name": GOSSIP, "schedule.mode": mode, "stop.rounds": 20})
        for mode in ("async", "barrier")
    ]
    assert results[0].estimates == results[1].estimates
    assert [warned(result, "only reacts") for result in results] == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"setup": lambda self: self.send([1])}, "Move that to on_start"),
        ({"on_start": lambda self: self.send([[1]])}, "Send a flat array"),
        ({"on_start": lambda self: self.send([0.5], integers=1)}, "not so many that fit 16 bits"),
        ({"on_start": lambda self: self.send([1], to=9)}, "Give a row of node.neighbours"),
        ({"on_start": lambda self: self.after(-1, print)}, "Give a finite time"),
        ({"on_start": lambda self: self.after(1, lambda: 1 / 0)}, "at 1 s of simulated time: ZeroDivisionError"),
        ({"on_start": lambda self: self.after(0, self.on_start)}, "go round with no time passing"),
    ],
)
def test_a_mistake_gets_one_message(members, message):
    with pytest.raises(RunError, match=message):
        run(LINE, {"protocol.name": type("Wrong", (netsim.Reactive,), members)})


@pytest.mark.slow
def test_gossip_passes_the_checks_and_finds_the_source():
    assert check_protocol(GOSSIP) is None
    assert len((ROOT / "examples/gossip.py").read_text().splitlines()) <= 40
    for seed, loss in product((1, 2), (0, 0.3)):
        settings = {"protocol.name": GOSSIP, "ranging.outliers": 0, "seed": seed, "link.loss": loss, "stop.rounds": 300}
        result = run("source-outliers", settings)
        assert result.rmse < result.history["rmse"][0] / 10
