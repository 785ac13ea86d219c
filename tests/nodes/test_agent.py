"""`netsim.Agent`, and the experimenter's own processes."""

import numpy as np
import pytest

import netsim
from netsim import InputError, RunError, check_protocol, from_arrays, run
from tests.support import CASES, ROOT, SMALL, assert_balanced, from_files, rows, warned

FOLLOWER = f"{ROOT}/examples/follower.py:Follower"
PAIR = from_arrays([[0, 0], [3, 0]], [0], overrides={"stop.rounds": 100})  # it lasts 10 s
ROBOTS = {"motion.duration": 10, "network.unknowns": 3, "network.radius": 30, "schedule.period": 0.2}


def run_pair(first, second, overrides=None, **options):
    """Runs one generator function on each of two nodes, and returns the result and what they noted."""
    noted = []

    class Pair(netsim.Agent):
        def run(self):
            yield from (first, second)[self.node.address](self, noted.append)

    return run(PAIR, {"protocol.name": Pair, **(overrides or {})}, **options), noted


def sending_at(*times):
    def sender(agent, _note):
        for time in times:
            yield agent.wait(time - agent.now)
            agent.send([time], to=1)

    return sender


def receiver(agent, note):
    while True:
        message = yield agent.receive()
        note((round(agent.now, 6), message.sender, *message.values))


def test_messages_arrive_in_order_after_the_latency_and_are_counted():
    result, noted = run_pair(sending_at(1, 1, 2), receiver, {"link.latency": 0.25})
    assert noted == [(1.25, 0, 1), (1.25, 0, 1), (2.25, 0, 2)]
    assert (result.total.messages, result.total.frames, result.total.bytes) == (3, 3, 3 * (7 + 8))


def test_a_receive_that_timed_out_takes_no_later_message():
    def late(agent, note):
        note((yield agent.receive(timeout=0.5)))
        yield agent.wait(2)
        yield from receiver(agent, note)

    assert run_pair(sending_at(1), late)[1] == [None, (2.5, 0, 1)]


@pytest.mark.parametrize("sent", [0.5, 1, 1.2, 2])
def test_a_receive_that_lost_a_race_takes_no_message(sent):
    def racing(agent, note):
        while True:
            receive = agent.receive()
            if receive in (yield receive | agent.wait(1)):
                note(receive.value.values[0])
            yield agent.wait(0.5)

    assert run_pair(sending_at(sent, sent), racing)[1] == [sent, sent]


@pytest.mark.parametrize("compute", [0, 0.01])
def test_open_receives_are_served_oldest_first_and_keep_their_messages(compute):
    def eager(agent, note):
        first = agent.receive()
        second = agent.receive()
        yield second & first
        third = agent.receive()
        yield third
        again = yield third  # which is past by now
        ended = yield third | agent.wait(1)
        note([message.values[0] for message in (first.value, second.value, again, ended[third])])

    assert run_pair(sending_at(1, 2, 3), eager, {"clock.compute": compute})[1] == [[1, 2, 3, 3]]


def test_a_wait_follows_the_nodes_own_clock_and_each_step_takes_its_computing():
    def sleeper(agent, note):
        yield agent.wait(4)
        note(agent.now)

    assert run_pair(sleeper, sleeper, {"clock.drift": 5e4, "clock.offset": 1})[1] == pytest.approx([4, 4])
    assert run_pair(sleeper, sleeper, {"clock.compute": 0.5})[1] == pytest.approx([5, 5])


def test_a_crash_stops_an_agent_and_loses_its_messages_and_a_restart_starts_it_anew():
    def slow(agent, note):
        note(round(agent.now))
        yield agent.wait(3)
        yield from receiver(agent, note)

    result, noted = run_pair(
        sending_at(1, 3, 5), slow, {"faults": [{"kind": "crash", "node": "1", "at": 2, "until": 4}]}
    )
    assert noted == [0, 4, (7, 0, 5)]
    assert result.receptions.dropped == {"node_down": 2}
    assert_balanced(result.receptions)


def test_an_agent_that_never_reads_fills_its_inbox():
    result, _ = run_pair(sending_at(1, 2, 3), sending_at(), {"link.inbox": 2})
    assert result.receptions.dropped == {"overflow": 1}
    assert warned(result, "Full inboxes dropped 1 message.")


def yields_a_number(agent, _note):
    yield 3


def forgets_yield_from(agent, note):
    yield receiver(agent, note)


def never_lets_time_pass(agent, _note):
    while True:
        yield agent.wait(0)


@pytest.mark.parametrize(
    ("steps", "words"),
    [(yields_a_number, "no event"), (forgets_yield_from, "yield from"), (never_lets_time_pass, "no time passing")],
)
def test_a_mistake_names_the_node_and_the_fix(steps, words):
    with pytest.raises(RunError, match=f"(?s)failed on node 1 at 0 s.*{words}"):
        run_pair(sending_at(), steps)


class WaitsInAHandler(netsim.Reactive):
    def on_start(self):
        yield


class Asynchronous(netsim.Protocol):
    async def update(self, heard):
        return None


class WaitsInATimer(netsim.Reactive):
    def on_start(self):
        self.after(1, self.later)

    def later(self):
        yield


class ChannelProcess(netsim.Channel):
    def start(self, links):
        yield links.env.timeout(1)


@pytest.mark.parametrize(
    ("key", "kind"),
    [
        ("protocol", WaitsInAHandler),
        ("protocol", Asynchronous),
        ("protocol", WaitsInATimer),
        ("channel", ChannelProcess),
    ],
)
def test_a_generator_that_would_never_run_is_refused(key, kind):
    with pytest.raises((InputError, RunError), match="would never run"):
        run(PAIR, {f"{key}.name": kind})


def test_one_agent_runs_on_static_and_on_moving_nodes():
    static = run("sensors-los", SMALL | {"protocol.name": FOLLOWER, "network.start_error": 5, "stop.rounds": 60})
    assert static.rmse < 1.2 * static.reference_rmse
    moving, standing = (
        run("robots", ROBOTS | {"protocol.name": FOLLOWER, "link.loss": loss}) for loss in (0, 1)
    )  # one that hears nobody keeps its start
    assert moving.availability == 1 and moving.rmse < 0.3 * standing.rmse


@pytest.mark.slow
@pytest.mark.parametrize("link", [{"loss": 0.3}, {"phy": "uwb", "mac": "csma"}, {"phy": "ieee802154", "mac": "tdma"}])
@pytest.mark.parametrize(("preset", "size"), [("sensors-los", SMALL), ("robots", ROBOTS)])
def test_it_runs_on_every_link_and_through_faults(preset, size, link):
    faults = [{"kind": "crash", "node": "n0", "at": 0.5, "until": 1}, {"kind": "partition", "node": "n1", "at": 1.5}]
    result = run(preset, size | {"protocol.name": FOLLOWER, "link": link, "faults": faults})
    assert result.estimates["n0"] is not None
    assert result.receptions.dropped["node_down"] and result.receptions.dropped["outage"]
    assert_balanced(result.receptions)


def test_it_passes_the_checks_of_every_protocol():
    check_protocol(FOLLOWER, overrides={"stop.rounds": 5, "network.unknowns": 5})


@pytest.mark.slow
def test_admm_as_an_agent_reaches_the_known_optimum():
    path = ROOT / "examples/admm_agent.py"
    settings = {"protocol.name": f"{path}:AdmmAgent", "link.latency": 0.001, "stop.rounds": 300}
    estimates = run(from_files(CASES / "ppm"), settings).estimates
    excesses = [
        max(0, np.linalg.norm(np.subtract(estimates[row["from"]], estimates[row["to"]])) - float(row["range"]))
        for row in rows(CASES / "ppm/ranges.csv")
    ]
    assert np.sum(np.square(excesses)) / 2 == pytest.approx(1.74692, rel=1e-3)
    assert len(path.read_text().splitlines()) < 60


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "size"), [("sensors-los", SMALL), ("robots", ROBOTS)])
def test_a_process_that_crashes_a_node_equals_the_same_fault_on_the_timetable(preset, size):
    def saboteur(sim):
        yield sim.env.timeout(0.55)
        sim.crash("n1")
        assert sim.estimate("n1") is None
        yield sim.env.timeout(0.5)
        sim.restart("n1")

    ours = run(preset, size, processes=[saboteur])
    planned = run(preset, size | {"faults": [{"kind": "crash", "node": "n1", "at": 0.55, "until": 1.05}]})
    assert (ours.estimates, ours.total, ours.recovery) == (planned.estimates, planned.total, planned.recovery)


@pytest.mark.slow
def test_a_process_sees_the_truth_and_the_estimates_and_changes_nothing():
    plain = run("robots", ROBOTS)
    seen = []

    def watcher(sim):
        yield sim.env.timeout(plain.paths.time[50])
        seen.extend([sim.position("n2"), sim.estimate("n2"), sim.position(plain.anchors[0]), sim.estimate("a0")])

    assert run("robots", ROBOTS, processes=[watcher]).rmse == plain.rmse
    expected = [plain.paths.truth["n2"][50][:2], plain.paths.estimates["n2"][50][:2], [2, 2], [2, 2]]
    assert np.array(seen) == pytest.approx(np.array(expected), abs=1e-4)


def test_a_process_that_cannot_run_is_refused_or_warned_of():
    def mistyped(sim):
        yield sim.env.timeout(1)
        sim.crash("N1x")

    with pytest.raises(RunError, match=r"process mistyped failed at 1 s.*Did you mean 'n1'"):
        run("sensors-los", SMALL, processes=[mistyped])
    with pytest.raises(InputError, match="not a generator"):
        run("sensors-los", SMALL, processes=[lambda sim: None])
    with pytest.raises(InputError, match="centralized"):
        run("sensors-los", SMALL | {"protocol.name": "central-fit"}, processes=[mistyped])
    assert warned(run("sensors-los", SMALL | {"schedule.mode": "barrier"}, processes=[mistyped]), "no simulated time")
