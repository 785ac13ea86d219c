"""An agent's time stamps, tried with two-way ranging that is written on public names."""

import math

import pytest

import netsim
from tests.support import assert_balanced

NETWORK = {"layout": "random", "unknowns": 1, "size": [20, 20], "anchors": [[0, 0]]}
UWB = {"link.phy": "uwb", "link.mac": "csma"}


class Ranger(netsim.Agent):
    """The tag polls the anchor ten times, which answers with its two stamps."""

    class Parameters(netsim.Parameters):
        reply: float = 1e-3

    ranges = []  # noqa: RUF012

    def run(self):
        reply = round(self.parameters.reply / netsim.TICK)
        while self.node.is_anchor:
            poll = yield self.receive()
            at = poll.rx_ticks + reply
            stamp = self.send([poll.rx_ticks, netsim.leaving_stamp(at)], to=poll.sender, stamps=2, at=at)
            assert stamp == netsim.leaving_stamp(at)
        for _ in range(10):
            sent = self.send([], at=self.ticks + 10**6)
            answer = yield self.receive()
            delay = netsim.ticks_between(*answer.values) / answer.rate_ratio
            self.ranges.append(netsim.TICK_METRES * (netsim.ticks_between(sent, answer.rx_ticks) - delay) / 2)
            yield self.wait(1.999)


def ranged(overrides):
    Ranger.ranges.clear()
    exact = {"ranging.sigma": 0, "ranging.carrier_error": 0, "clock.drift": 20, "schedule.period": 2}
    return netsim.run({"network": NETWORK}, exact | {"protocol.name": Ranger} | overrides)


@pytest.mark.parametrize("link", [{}, UWB | {"link.float_bits": 16}])
@pytest.mark.parametrize("motion", [{"stop.rounds": 10}, {"motion": {"duration": 20, "speeds": [1e-9, 1e-9]}}])
def test_ranges_are_right_while_the_counters_wrap(link, motion):
    result = ranged(link | motion)
    distance = math.dist(*result.truth.values())
    assert Ranger.ranges == pytest.approx([distance] * 10, abs=netsim.TICK_METRES)
    assert result.total.bytes == 20 * (14 if link else 7) + 10 * 2 * 5
    assert_balanced(result.receptions)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (UWB | {"protocol.reply": 1e-4}, "too late.*radio.rate"),
        ({"link.latency": 0.01}, "too late.*link.latency"),
        ({"link.phy": "ieee802154"}, 'link.phy = "uwb"'),
    ],
)
def test_what_the_hardware_cannot_do_is_named(overrides, words):
    with pytest.raises(netsim.RunError, match=words):
        ranged(overrides)


def test_only_stamps_travel_in_five_bytes():
    class Cheat(netsim.Agent):
        def run(self):
            self.send([0.5], stamps=1)
            yield self.wait(1)

    with pytest.raises(netsim.RunError, match="stamps = 1"):
        netsim.run({"network": NETWORK}, {"protocol.name": Cheat})
