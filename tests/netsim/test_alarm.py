import re

import simpy

from netsim.alarm import Alarm
from tests.support import ROOT

GAPS = {"a": [1.0, 0.0, 2.0, 1.0], "b": [1.0, 2.0, 0.5], "c": [3.0]}  # with ties, whose order must be kept


def with_timeouts(env, name, log):
    for gap in GAPS[name]:
        yield env.timeout(gap)
        log.append((env.now, name))


def with_an_alarm(env, name, log):
    yield Alarm(env, iter(GAPS[name]), lambda: log.append((env.now, name))).done
    assert env.now == sum(GAPS[name])


def rings(process):
    env, log = simpy.Environment(), []
    env.run(env.all_of([env.process(process(env, name, log)) for name in GAPS]))
    return log


def test_an_alarm_rings_at_the_times_and_in_the_order_of_plain_timeouts():
    assert rings(with_an_alarm) == rings(with_timeouts)
    assert len(rings(with_an_alarm)) == 8


def test_no_private_name_of_simpy_is_used():
    private = re.compile(r"\._(now|ok|value|defused|eid|active_proc)\b|env\._")
    sources = [path for package in ("netsim", "nodes", "scenarios") for path in (ROOT / package).rglob("*.py")]
    assert [path.name for path in sources if private.search(path.read_text("utf-8"))] == []
