"""The event log, `self.log` and labels, as a user meets them."""

import csv
from collections import Counter, defaultdict

import numpy as np
import pytest

import netsim
from netsim.events import Subscriber
from scenarios.runs import event_log
from scenarios.runs.runner import instance_of, outcome_of
from tests.support import command

SMALL = {"network.unknowns": 4, "network.radius": 80.0, "stop.rounds": 4, "link.loss": 0.2, "schedule.mode": "sync"}


class Counting(netsim.Protocol):
    def setup(self):
        self.estimate = np.zeros(2)
        self.log(note="=1+1")

    def update(self, heard):
        self.estimate[0] = heard.round
        self.log(**{"count": heard.round * self.node.address, "=name": self.estimate, "unknown": np.nan})
        return netsim.Message(self.estimate, label="=odd" if heard.round % 2 else "even")


def run(protocol=Counting, events=True, **overrides):
    return netsim.run("first-run", SMALL | {"protocol.name": protocol} | overrides, events=events)


def rows(result, event, **equal):
    chosen = result.events[result.events.event == event]
    for column, value in equal.items():
        chosen = chosen[chosen[column] == value]
    return chosen


def test_a_node_receives_what_the_log_says():
    heard = defaultdict(list)

    class Listener(netsim.Reactive):
        def on_start(self):
            self.send([self.node.address, 0.5], label="call")

        def on_message(self, sender, values):
            heard[self.node.address].append(values.tolist())
            self.log(last=values[0])

    result = run(Listener, **{"link.jitter": 0.01})
    assert list(result.events) == ["time", "node", "event", "peer", "frame", "kind", "bytes", "cause", "values"]
    for address, name in enumerate(result.estimates):
        assert rows(result, "receive", node=name)["values"].tolist() == heard[address] != []
        assert rows(result, "log", node=name)["values"].tolist() == [values[0] for values in heard[address]]
    assert len(rows(result, "measure")) == 2 * result.to_graph().number_of_edges()


def test_values_are_copied_when_they_are_logged_or_sent():
    result = run()
    expected = [[1, 0], [2, 0], [3, 0], [4, 0]]
    assert rows(result, "log", node="n1", kind="=name")["values"].tolist() == expected
    assert rows(result, "update", node="n1")["values"].tolist() == expected
    assert rows(result, "send", node="n1")["values"].tolist() == [[0, 0], *expected]


def test_logged_numbers_are_averaged_without_events():
    result = run(events=False)
    assert result.events is None
    assert result.logged["count"] == [3.5 * rounds or None for rounds in result.history["rounds"]]
    assert result.logged.keys() == {"count", "unknown"}
    assert set(result.logged["unknown"]) == {None}


def test_a_tracker_logs_and_its_measurements_and_faults_are_events():
    class Watcher(netsim.Tracker):
        def on_sighting(self, sighting):
            self.log(seen=1)

    crash = {"kind": "crash", "node": "n1", "at": 0.5, "until": 0.7}
    result = netsim.run("robots", {"protocol.name": Watcher, "motion.duration": 2, "faults": [crash]}, events=True)
    assert len(rows(result, "measure")) == len(rows(result, "log")) > 0
    assert len(result.logged["seen"]) == len(result.history["time"])
    assert rows(result, "fault", node="n1").kind.tolist() == ["crash", "restart"]


def test_a_subclass_may_have_its_own_log():
    class Diary(netsim.Protocol):
        def setup(self):
            self.log = []

        def update(self, heard):
            self.log.append(heard.round)
            self._log_values(length=len(self.log))

    assert run(Diary).logged["length"][-1] == 4


@pytest.mark.parametrize("events", [False, True])
@pytest.mark.parametrize("value", [{"a": 1}, 1j, [[1], [1, 2]], np.zeros(10_001)])
def test_a_value_that_cannot_be_stored_names_the_node_and_the_variable(value, events):
    class Wrong(netsim.Protocol):
        def update(self, heard):
            self.log(dual=value)

    with pytest.raises(netsim.RunError, match=r"Wrong failed on node \w+ .* it logged dual"):
        run(Wrong, events)


def test_a_label_costs_no_bytes():
    result = run(events=False)
    costs = {label: (cost.messages, cost.frames, cost.bytes) for label, cost in result.cost_by_label.items()}
    assert costs == {"=odd": (16, 16, 16 * 23), "even": (16, 16, 16 * 23), "unlabelled": (8, 8, 8 * 23)}
    assert "even: 16 frames, 368 bytes" in str(result)


@pytest.mark.parametrize("label", ["ranging", "", 3, ["x"], "two\nlines"])
def test_a_bad_label_is_refused(label):
    class Wrong(netsim.Protocol):
        def update(self, heard):
            return netsim.Message(np.zeros(2), label=label)

    with pytest.raises(netsim.RunError, match="used the label"):
        run(Wrong)


def test_a_limited_log_is_a_part_of_the_whole():
    whole = run().events
    part = run(events={"nodes": ["n1", "n2"], "times": (0.15, None), "types": ["send", "drop"]}).events
    expected = whole[whole.node.isin(["n1", "n2"]) & (whole.time >= 0.15) & whole.event.isin(["send", "drop"])]
    assert 0 < len(part) < len(whole)
    assert part.equals(expected.reset_index(drop=True))


@pytest.mark.parametrize(
    "events", ["all", {"node": "n1"}, {"nodes": ["x"]}, {"nodes": []}, {"types": "sent"}, {"times": (2, 1)}]
)
def test_a_bad_limit_is_refused(events):
    with pytest.raises(netsim.InputError, match=r"^events: "):
        run(events=events)


@pytest.mark.parametrize("most", [58, 100, 200])
def test_a_log_that_is_too_large_is_refused_with_advice(most, monkeypatch):
    monkeypatch.setattr(event_log, "MOST_EVENTS", most)
    with pytest.raises(netsim.InputError, match="--event-nodes"):
        run()
    assert len(run(events={"types": ["send"]}).events) == 40


def test_the_file_keeps_text_as_text_and_belongs_to_its_run(tmp_path, monkeypatch):
    monkeypatch.setattr(netsim.Result, "_drawn_files", lambda _: {})
    result = run()
    result.save(tmp_path)
    content = (tmp_path / "events.csv").read_text()
    cells = {cell for row in csv.reader(content.splitlines()) for cell in row}
    assert {"'=odd", "'=name", '"=1+1"'} <= cells
    assert not any(cell.startswith("=") for cell in cells)
    loaded = netsim.Result.load(tmp_path)

    run(events=False).save(tmp_path, overwrite=True)
    assert not (tmp_path / "events.csv").exists()
    assert loaded.events.equals(result.events)
    assert (loaded.logged, loaded.cost_by_label) == (result.logged, result.cost_by_label)
    (tmp_path / "events.csv").write_text(content)
    assert netsim.Result.load(tmp_path).events is None


@pytest.mark.slow
def test_the_command_writes_the_file_and_replaces_none(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = ["run", "first-run", "--set", "stop.rounds=3", "--event-types", "send", "--event-times", ":0.1"]
    assert command(*arguments).status == 0
    with (tmp_path / "events.csv").open() as file:
        assert {row["event"] for row in csv.DictReader(file)} == {"send"}
    assert command(*arguments).status == 2


def test_a_subscriber_can_match_acknowledgements_and_retransmissions():
    frames = []

    class Collector(Subscriber):
        sent = staticmethod(frames.append)

    scenario = netsim.load("first-run", SMALL | {"protocol.name": "admm", "link.phy": "ieee802154"})
    outcome_of(scenario, instance_of(scenario), [Collector()])
    latest = {}
    for frame in frames:
        if frame.kind == "ack":
            confirmed = latest[frame.addressee]
            assert (confirmed.addressee, confirmed.sequence) == (frame.sender, frame.sequence)
            continue
        if frame.sender in latest:
            assert frame.sequence == latest[frame.sender].sequence + (frame.again is None)
        latest[frame.sender] = frame
    assert Counter(frame.again for frame in frames)["retransmission"] > 0
