from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netsim.clocks import Clocks
from netsim.counters import TICK, TICKS_PER_SECOND, WRAP, Counters, StampErrors, leaving_stamp, ticks_between
from netsim.wander import Wander

QUICK = settings(max_examples=60, derandomize=True, deadline=None)
TIMES = st.floats(0, 1e6)
RATES = st.floats(0.9, 1.1)


def counters(rate, wander=0.0):
    return Counters(Clocks([0.0], [rate]), StampErrors(wander=wander), np.random.default_rng(3))


@QUICK
@given(TIMES, RATES)
def test_a_stamp_is_that_of_exact_arithmetic(time, rate):
    counter = counters(rate)
    exact = counter.starts[0] + Fraction(time) * Fraction(rate) * TICKS_PER_SECOND
    error = (counter.stamp(0, time) - exact + WRAP // 2) % WRAP - WRAP // 2
    assert abs(error) <= 0.5 + 1e-6


@QUICK
@given(TIMES, RATES, st.floats(0, 7))
def test_a_delayed_send_leaves_with_its_stamp(now, rate, ahead):
    counter = counters(rate)
    stamp = leaving_stamp(counter.stamp(0, now) + ahead / TICK)
    moment = counter.moment_of(0, stamp, now)
    assert counter.stamp(0, *moment) == stamp
    assert stamp % 512 == 0
    assert moment.time - now == pytest.approx(ahead / rate, abs=2e-8)


@QUICK
@given(st.integers(0, WRAP - 1), st.floats(-100, 100))
def test_an_interval_is_right_across_wraps(start, seconds):
    ticks = round(seconds / TICK)
    assert ticks_between(start, (start + ticks) % WRAP, about=1.01 * seconds) == ticks


def test_wander_is_an_integrated_random_walk_however_it_is_read():
    times = [0.33, 14.0]
    gains = np.array(
        [[wander.gain(time) for time in times] for wander in (Wander(2.0, 1, node) for node in range(900))]
    )
    assert gains.var(axis=0) == pytest.approx(2.0**2 * np.array(times) ** 3 / 3, rel=0.15)
    backwards = Wander(2.0, 1, 0)
    for time in (100.0, 60.0, 40.0, 27.0):
        backwards.gain(time)
    assert [backwards.gain(time) for time in reversed(times)] == gains[0, ::-1].tolist()
