"""`link.quantize`: unbiased values, exact integers, and bytes that follow the bits."""

import math

import numpy as np
import pytest

import netsim
from netsim.errors import InputError, RunError
from netsim.quantizer import Quantizer
from netsim.streams import stream
from tests.support import SMALL, warned

VALUES = np.array([-7.3, 0.0, 0.011, 2.5, 6.9])


def quantizer(bits, scale_bytes=8, seed=1):
    return Quantizer(bits, scale_bytes, stream(seed, "quantize"))


@pytest.mark.parametrize(("bits", "scale_bytes"), [(1, 8), (3, 4), (16, 2)])
def test_the_error_has_no_bias_and_is_within_one_step(bits, scale_bytes):
    rounding = quantizer(bits, scale_bytes)
    errors = np.array([rounding.quantized(VALUES, 3, number) for number in range(2000)]) - VALUES
    step = 2 * 7.31 / (2**bits - 1)
    assert np.abs(errors).max() <= step
    assert np.abs(errors.mean(axis=0)).max() < 4 * (step / 2) / math.sqrt(len(errors))


def test_there_are_as_many_levels_as_the_bits_can_name():
    levels = np.unique(quantizer(3).quantized(np.linspace(-7, 7, 500), 0, 0))
    assert levels == pytest.approx([-7, -5, -3, -1, 1, 3, 5, 7])


def test_only_a_repeat_has_the_same_draws():
    values = np.linspace(-1, 1, 100)
    first = quantizer(2).quantized(values, 1, 5)
    assert np.array_equal(first, quantizer(2).quantized(values, 1, 5))
    assert not np.array_equal(first, quantizer(2).quantized(values, 2, 5))
    assert not np.array_equal(first, quantizer(2).quantized(values, 1, 6))
    assert not np.array_equal(first, quantizer(2, seed=2).quantized(values, 1, 5))


def test_nan_and_infinity_arrive_and_cost_two_bits_per_number():
    values = np.array([np.nan, np.inf, -np.inf, -2.0])
    np.testing.assert_array_equal(quantizer(4).quantized(values, 0, 0), values)
    assert quantizer(4).size(values) == 8 + 3
    assert quantizer(4).size(np.ones(4)) == 8 + 2


def test_zeros_stay_and_a_scale_out_of_range_gives_infinities():
    assert quantizer(1).quantized(np.zeros(3), 0, 0).tolist() == [0, 0, 0]
    assert quantizer(8, scale_bytes=2).quantized(np.array([1e6, -1.0]), 0, 0).tolist() == [np.inf, -np.inf]


MESSAGE = np.array([12345, *VALUES])


@pytest.mark.parametrize(("phy", "headers"), [("ideal", 7), ("ieee802154", 14)])
@pytest.mark.parametrize("kind", ["broadcast", "unicast", "agent"])
def test_bytes_follow_the_bits_and_integers_stay_exact(kind, phy, headers):
    received = []

    class Scheduled(netsim.Protocol):
        sends_integers = True

        def message_size(self):
            return len(MESSAGE)

        def announce(self):
            if kind == "broadcast":
                return netsim.Message(MESSAGE, integers=1)
            return netsim.Message(MESSAGE[None], to=[0], integers=1)

        def update(self, heard):
            received.extend(heard.values[heard.fresh].copy())
            return self.announce()

    class Talker(netsim.Agent):
        def run(self):
            self.send(MESSAGE, integers=1)
            while True:
                message = yield self.receive()
                received.append(message.values)

    link = {"phy": phy, "quantize": 3, "float_bits": 32} | ({} if phy == "ideal" else {"mac": "tdma", "ack": False})
    settings = SMALL | {"stop.rounds": 2, "schedule.period": 1.0}
    result = netsim.run(
        {"network": {"layout": "random"}, "link": link},
        settings | {"protocol.name": Talker if kind == "agent" else Scheduled},
    )
    assert result.total.bytes == result.total.frames * (headers + 2 + 4 + math.ceil(5 * 3 / 8))
    received = np.array(received)
    assert set(received[:, 0]) == {12345}
    assert np.abs(received[:, 1:] - VALUES).max() <= 2 * 7.31 / 7
    assert len(np.unique(received[:, 1:])) <= 8


def run(protocol, overrides):
    return netsim.run({"network": {"layout": "random"}}, SMALL | {"protocol.name": protocol} | overrides)


class Long(netsim.Protocol):
    integers = 0

    def message_size(self):
        return 40

    def update(self, heard):
        return netsim.Message(np.arange(40.0), integers=self.integers)


class LongWithIntegers(Long):
    integers = 30


def test_slots_follow_the_bits_and_leave_room_for_integers():
    tdma = {"link.phy": "ieee802154", "link.mac": "tdma", "schedule.period": 1.0, "stop.rounds": 3}
    narrow, wide = (run(Long, tdma | {"link.quantize": bits}) for bits in (2, 16))
    assert narrow.delay.longest < 0.7 * wide.delay.longest
    with pytest.raises(RunError, match="Set sends_integers = True"):
        run(LongWithIntegers, tdma | {"link.quantize": 2})


def test_only_coarse_steps_get_a_warning():
    assert warned(run("ppb", {"link.quantize": 6}), "link.quantize = 6", "steps of up to")
    assert not warned(run("ppb", {"link.quantize": 16}), "link.quantize")


def test_a_protocol_that_fails_is_told_of_the_quantization():
    class Failing(netsim.Protocol):
        def update(self, heard):
            return math.sqrt(-1)

    with pytest.raises(RunError, match=r"(?s)math domain.*With link\.quantize"):
        run(Failing, {"link.quantize": 8})


def test_gbp_is_refused_before_it_runs():
    with pytest.raises(InputError, match=r"link\.quantize: does not work with gbp"):
        run("gbp", {"link.quantize": 16})
