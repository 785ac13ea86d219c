"""Nodes that wait for every message make the same iterates on any link, and do not pay for the queue's policy."""

from collections import defaultdict

import numpy as np
import pytest

from netsim import run
from nodes.node import Node
from nodes.reactive import only_reacts
from protocols import BUILT_IN
from protocols.central import Solver
from tests.support import assert_balanced, warned

# None is an exception. A protocol that adapts to missing messages, as `ncsg` does, sees none under a barrier.
SCHEDULED = [name for name, kind in BUILT_IN.items() if not issubclass(kind, Solver) and not only_reacts(kind)]
PROBLEMS = {
    "ranges": ("survey-grid", {"network.unknowns": 6}),
    "source": ("source-outliers", {"network.anchors": 6}),
    "light": ("light-room", {}),
}
BARRIER = {"schedule.mode": "barrier"}
RETRIES = {"schedule.mode": "sync", "schedule.on_loss": "retry"}
TDMA = {"link.phy": "uwb", "link.mac": "tdma"}
LOSSY_LINKS = [
    {"link.loss": 0.2, "link.jitter": 0.02, "schedule.retry_timeout": 0.005},
    {"link.loss": 0.2, "link.phy": "uwb", "link.mac": "csma"},
]
SURVEY = {"network.unknowns": 13, "protocol.name": "ncsg-tbls", "stop.rounds": 40}


def iterates(preset, settings):
    """Each node's estimate after each of its updates, and the final estimates."""
    by_node = defaultdict(list)
    update = Node.update

    def recording_update(node, **arguments):
        update(node, **arguments)
        by_node[node.address].append(np.copy(node.program.protocol.estimate))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Node, "update", recording_update)
        result = run(preset, settings)
    assert by_node
    assert_balanced(result.receptions)
    return dict(by_node), result.estimates


@pytest.mark.slow
@pytest.mark.parametrize("name", SCHEDULED)
def test_loss_changes_no_iterate_under_a_barrier(name):
    preset, settings = PROBLEMS[BUILT_IN[name].problem]
    settings = settings | {"protocol.name": name, "stop.rounds": 8}
    if name == "light-newton":
        settings["protocol.projections"] = 3
    lossless = iterates(preset, settings | {"schedule.mode": "sync"})
    for link in LOSSY_LINKS:
        np.testing.assert_equal(iterates(preset, settings | BARRIER | link), lossless)


@pytest.mark.slow
@pytest.mark.parametrize("schedule", [BARRIER, RETRIES | {"schedule.retries": 50}])
@pytest.mark.parametrize("name", ["ncsg-tbls", "admm"])
def test_a_late_repeat_is_not_used_again_when_its_sender_falls_silent(name, schedule):
    settings = {"network.unknowns": 6, "protocol.name": name, "stop": {"rounds": 30, "quiet": 0.3, "least_sends": 1}}
    lossless = iterates("survey-grid", settings | {"schedule.mode": "sync"})
    np.testing.assert_equal(iterates("survey-grid", settings | schedule | LOSSY_LINKS[0]), lossless)


@pytest.mark.slow
def test_the_last_messages_reach_a_node_that_finishes_early():
    lossy = run("survey-grid", SURVEY | BARRIER | {"link.loss": 0.2, "link.latency": 0.001})
    assert lossy.estimates == run("survey-grid", SURVEY | {"schedule.mode": "sync"}).estimates


@pytest.mark.slow
def test_a_barrier_needs_the_frames_of_sync_where_nothing_is_lost():
    barrier = run("survey-grid", SURVEY | TDMA | BARRIER)
    sync = run("survey-grid", SURVEY | TDMA | {"schedule.mode": "sync"})
    assert barrier.total.frames == sync.total.frames
    assert barrier.estimates == sync.estimates


@pytest.mark.parametrize("schedule", [BARRIER, RETRIES])
def test_the_policy_of_the_queue_changes_nothing_under_loss(schedule):
    settings = SURVEY | TDMA | schedule | {"network.unknowns": 6, "stop.rounds": 6, "link.loss": 0.2}
    replacing = run("survey-grid", settings)
    keeping = run("survey-grid", settings | {"link.replace": False})
    assert replacing.total == keeping.total
    assert "replaced" not in replacing.unsent
    assert warned(keeping, "link.replace has no effect")
