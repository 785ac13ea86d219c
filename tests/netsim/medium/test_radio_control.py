"""What a node can ask of its own radio: delayed sends, idling and sleep. Also the bias from the signal level."""

from functools import partial

import numpy as np
import pytest

from netsim.ledger import STATES
from netsim.mac.arbiter import Arbiter
from netsim.mac.csma import Csma
from netsim.mac.lpl import Lpl
from netsim.mac.tdma import Tdma
from netsim.mac.token import Token
from netsim.network import Envelope
from netsim.phy.uwb import Uwb
from tests.netsim.medium.test_shared_medium import medium
from tests.support import assert_balanced


def at(network, time, action, *arguments):
    network.env.timeout(time).callbacks.append(lambda _: action(*arguments))


def sender_of(network, heard, node=0, **options):
    """A function that makes a delayed send of 10 bytes, and notes in `heard` when each received frame was sent."""
    links = network.everyone[node]
    return partial(network.send_now, node, links, 10, lambda _link, sent: heard.append(sent), "broadcast", **options)


@pytest.mark.parametrize("arbiter", [Arbiter, Csma, Tdma, Lpl, Token])
def test_a_delayed_send_leaves_at_once_under_every_scheme(arbiter):
    network = medium([(0, 1)], arbiter, phy=Uwb)
    send = sender_of(network, [], envelope=Envelope("blinks"))
    network.env.run(0.0123)
    assert send()
    assert network.ledger.labelled["blinks"].frames == 1
    assert not send()
    network.env.run(0.5)
    network.set_down(0, True)
    assert not send()
    assert network.unsent() == {"radio_busy": 1, "node_down": 1}
    assert network.ledger.labelled["blinks"].frames == 1
    assert_balanced(network.receptions())


def test_a_delayed_send_between_two_fragments_leaves_the_message_whole():
    network = medium([(0, 1)], width=20, phy=Uwb)
    heard = []
    network.broadcast(0, 0, 0, np.arange(20.0), label="long")
    between_fragments = network.phy.airtime(127) + 0.9 * network.phy.gap(127)
    at(network, between_fragments, sender_of(network, heard, envelope=Envelope("blinks")))
    network.env.run()
    network.inboxes.read(1, 0, network.env.now)
    assert heard == [between_fragments]
    assert {label: cost.frames for label, cost in network.ledger.labelled.items()} == {"long": 2, "blinks": 1}
    assert network.receptions().delivered == 3


def test_an_idle_node_hears_nothing_and_loses_the_frame_that_it_was_receiving():
    network = medium([(0, 1)], phy=Uwb)
    heard = []
    for time in (1.0, 2.0, 3.0):
        at(network, time, sender_of(network, heard))
    at(network, 1.0001, network.idle, 1, True)
    at(network, 2.5, network.idle, 1, False)
    network.env.run()
    assert heard == [3.0]
    assert network.receptions().dropped == {"asleep": 2}


def test_idling_dozing_and_sending_are_each_charged_once():
    network = medium([(0, 1)], phy=Uwb)
    send = sender_of(network, [])
    at(network, 0.5, send)
    at(network, 1.0, network.idle, 0, True)
    at(network, 1.5, send)
    at(network, 2.0, network.doze, 0, True)
    at(network, 3.0, network.idle, 0, False)
    at(network, 4.0, network.idle, 0, True)
    at(network, 5.0, network.doze, 0, False)
    at(network, 7.0, network.idle, 0, False)
    at(network, 8.0, send)
    at(network, 8.0, network.idle, 0, True)
    network.env.run(9.0)
    airtime = network.phy.airtime(24)
    draw = network.phy.draw
    joules = dict(zip(STATES, network.energy_by_state()[0], strict=True))
    assert joules["listening"] == pytest.approx((2 - airtime) * draw.listening)
    assert joules["idle"] == pytest.approx((4 - 2 * airtime) * draw.idle)
    assert joules["sleeping"] == pytest.approx((3 - draw.wake_time) * draw.sleeping)
    assert joules["waking"] == pytest.approx(draw.wake_time * draw.waking)


def test_with_delayed_receive_a_node_that_sleeps_idles_through_its_backoffs():
    network = medium([(0, 1)], Csma, phy=Uwb, delayed_receive=True)
    network.doze(0, True)
    network.doze(0, False)
    count = 400
    for step in range(count):
        for node in (0, 1):
            at(network, 0.02 * step + 0.01 * node, network.broadcast, node, 0, step, np.zeros(2))
    network.env.run()
    idled = network.energy_by_state()[:, STATES.index("idle")] / network.phy.draw.idle
    assert idled[0] / count == pytest.approx(3.5 * network.phy.backoff_unit, rel=0.1)
    assert idled[1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("level", "metres"), [(-50, -0.110), (-61, -0.110), (-77, 0.0), (-93, 0.081)])
def test_the_bias_follows_the_level_as_in_aps011(level, metres):
    radio = Uwb(Uwb.Parameters(level_bias=True))
    snr = radio.snr(np.array([level - radio.parameters.power]), None)
    network = medium([(0, 1)], snr=snr, phy=Uwb)
    assert network.range_bias(0, 1) == 0.0
    network.phy = radio
    assert network.range_bias(0, 1) == pytest.approx(metres, abs=1e-6)
