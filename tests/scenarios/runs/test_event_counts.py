"""The events add up to the reported counts, and keeping them changes no figure."""

import random
from collections import Counter

import pytest

import netsim
from netsim import labels

MACS = ["csma", "aloha", "tdma", "token", "lpl"]


class Chatter(netsim.Agent):
    """Sends long labelled messages, and reads too slowly for a small inbox."""

    def run(self):
        while True:
            self.send(self.node.rng.random(20), label="long")
            message = yield self.receive(timeout=self.period)
            if message is not None:
                self.send([1.0], to=message.sender, label="answer")
            yield self.wait(self.period)


def random_scenario(seed):
    """Return a preset and its overrides. The seeds take the links in turn, and draw all else."""
    draw = random.Random(seed)
    overrides = {
        "seed": seed,
        "link.loss": draw.choice([0.0, 0.1, 0.4]),
        "link.inbox": draw.choice([2, 256]),
        "link.jitter": draw.choice([0.0, 0.002, 0.25]),
        "schedule.period": 0.1,
    }
    mac = [None, None, *MACS][seed % 7]
    if mac:
        overrides |= {"link.phy": "ieee802154", "link.mac": mac, "link.queue": draw.choice([2, 256])}
    if seed % 4 == 3:
        overrides |= {"motion.duration": 1.5, "network.unknowns": 3}
        overrides["faults"] = [{"kind": "crash", "nodes": ["n1"], "at": 0.52, "until": 0.9}]
        if draw.random() < 0.5:
            overrides["protocol.name"] = Chatter
        if mac in (None, "aloha") and overrides["link.jitter"] < 0.1:
            return "warehouse-tags", overrides | {"link.phy": "uwb"}
        return "robots", overrides
    overrides |= {"network.unknowns": 6, "network.radius": 60.0, "stop.rounds": 8}
    overrides["protocol.name"] = draw.choice(["ppb", "admm", "gbp", "dv-distance", Chatter])
    overrides["schedule.mode"] = draw.choice(["sync", "async", "barrier"])
    if overrides["schedule.mode"] == "barrier":
        overrides["schedule.patience"] = 3  # or a congested radio carries requests for minutes
    if overrides["schedule.mode"] == "sync":
        overrides["schedule.on_loss"] = draw.choice(["stale", "retry"])
    if draw.random() < 0.3:
        overrides |= {"network.start_from": "dv-distance", "network.start_rounds": 3}
    if draw.random() < 0.3 and overrides["link.jitter"] < 0.1:
        overrides["ranging.method"] = "symmetric"
        if mac:
            overrides["link.phy"] = "uwb"
    overrides["faults"] = [
        {"kind": "crash", "nodes": ["n1"], "at": 0.22, "until": 0.5},
        {"kind": "partition", "nodes": ["n2"], "at": 0.1, "until": 0.3},
    ]
    return "first-run", overrides


def label_of(send):
    """Work out a frame's label from its row in the log alone."""
    if send.cause:
        return labels.OF_AGAIN[send.cause]
    return labels.UNLABELLED if send.kind in ("broadcast", "unicast") else labels.OF_KIND.get(send.kind, send.kind)


def assert_adds_up(result):
    events = result.events
    sends, receives, drops, unsent = (events[events.event == name] for name in ("send", "receive", "drop", "unsent"))
    assert (len(sends), sends.bytes.sum()) == (result.total.frames, result.total.bytes)
    assert len(receives) == result.receptions.delivered
    assert (receives.cause == "outdated").sum() == result.receptions.outdated
    assert Counter(drops.cause) == result.receptions.dropped
    assert Counter(unsent.cause) == {cause: n for cause, n in result.unsent.items() if cause != "still_queued"}
    assert events.time.is_monotonic_increasing

    outcomes = events[events.event.isin(["receive", "drop"])]
    assert not outcomes.duplicated(["frame", "node"]).any()
    joined = outcomes.merge(sends, on="frame", suffixes=("", "_sent"), validate="many_to_one")
    assert len(joined) == len(outcomes)
    assert (joined.peer == joined.node_sent).all()
    assert (joined.peer_sent.isna() | (joined.peer_sent == joined.node)).all()
    assert (joined.time >= joined.time_sent).all()

    for key in ("messages", "frames", "bytes", "airtime"):
        assert sum(getattr(cost, key) for cost in result.cost_by_label.values()) == getattr(result.total, key)
    if labels.START not in result.cost_by_label:
        sizes = Counter()
        for send in sends.itertuples():
            sizes[label_of(send)] += send.bytes
        assert sizes == {label: cost.bytes for label, cost in result.cost_by_label.items() if cost.frames}


@pytest.mark.slow
def test_the_events_of_random_scenarios_add_up_and_change_no_figure():
    causes = set()
    used_labels = set()
    for seed in range(28):
        preset, overrides = random_scenario(seed)
        result = netsim.run(preset, overrides, events=True)
        assert result.to_json() == netsim.run(preset, overrides).to_json(), seed
        assert_adds_up(result)
        causes |= result.receptions.dropped.keys()
        used_labels |= result.cost_by_label.keys()
    assert causes >= {"loss", "overflow", "outage", "node_down", "collision", "half_duplex", "asleep"}
    assert used_labels >= {"ranging", "start values", "acknowledgements", "retransmissions", "lpl copies", "tokens"}
