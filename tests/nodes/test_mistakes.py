"""What a newcomer is told about the usual mistakes in a protocol."""

import pytest

import netsim
from netsim import RunError, from_arrays, run

PAIR = from_arrays([[0, 0], [3, 0]], [0], overrides={"stop.rounds": 3})


class Idle(netsim.Agent):
    def run(self):
        yield self.wait(self.period)


class SendsItsEstimate(netsim.Agent):
    def run(self):
        self.send(self.estimate)
        yield self.wait(self.period)


class Silent(netsim.Protocol):
    def update(self, heard):
        return None


class ReturnsATuple(netsim.Protocol):
    def update(self, heard):
        return [0.0, 0.0], 1.0


class HasAnInit(Silent):
    def __init__(self):
        self.count = 0


class FailsInSetup(Silent):
    def setup(self):
        len(5)


def never_called(kind):
    return [warning for warning in run(PAIR, {"protocol.name": kind}).warnings if "never calls" in warning]


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (SendsItsEstimate, "Its estimate is None"),
        (ReturnsATuple, "a tuple that is not a flat list"),
        (HasAnInit, "Rename it to setup"),
        (FailsInSetup, "TypeError: object of type 'int'"),
    ],
)
def test_an_error_names_the_cause(kind, words):
    with pytest.raises(RunError, match=words):
        run(PAIR, {"protocol.name": kind})


@pytest.mark.parametrize(
    ("base", "method"),
    [(Idle, "update"), (Idle, "on_start"), (Idle, "on_message"), (Silent, "run"), (Silent, "on_message")],
)
def test_a_method_of_another_kind_of_protocol_gets_one_warning(base, method):
    (warning,) = never_called(type("Mixed", (base,), {method: lambda self: None, "__module__": __name__}))
    assert f"Mixed.{method}()" in warning


def test_a_helper_that_the_agent_calls_gets_no_warning():
    class Helped(netsim.Agent):
        def run(self):
            self.on_message((yield self.receive(timeout=self.period)))

        def on_message(self, message):
            self.last = message

    assert not never_called(Helped)


def test_the_summary_names_a_schedule_only_where_it_acts():
    agent = str(run(PAIR, {"protocol.name": Idle}))
    assert "its own timetable" in agent
    assert "async schedule" not in agent
    assert "async schedule" in str(run(PAIR, {"protocol.name": Silent}))
