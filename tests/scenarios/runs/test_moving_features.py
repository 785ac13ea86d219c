"""What static and moving nodes share: light as a link, a source that moves, and anchors as nodes."""

import numpy as np
import pytest

import netsim
from netsim import run
from tests.support import assert_balanced, warned

SHORT = {"motion.duration": 10, "network.unknowns": 3}
SOURCE = {"motion.duration": 20, "ranging.outliers": 0, "ranging.sigma": 0.1, "protocol.name": "el-admm"}


class Beacon(netsim.Agent):
    def run(self):
        while True:
            self.send([0])
            yield self.wait(self.period * self.node.rng.uniform(0.5, 1.5))


@pytest.mark.slow
def test_light_carries_messages_while_the_units_face_each_other(tmp_path):
    """Halfway through, U2 goes behind U1, where neither LED shines on the other."""
    (tmp_path / "walk.csv").write_text("time,id,x,y\n0,U1,2,5\n0,U2,4,5.5\n5,U2,4,5.5\n5.1,U2,0.5,4\n")
    motion = {"model": "file", "path": tmp_path / "walk.csv"}
    settings = {"protocol.name": Beacon, "link": {"phy": "optical", "mac": "csma"}, "motion": motion}
    half, whole = (run("light-room", settings | {"motion.duration": seconds}) for seconds in (5, 10))
    assert half.receptions.delivered > 0.9 * half.total.frames
    assert whole.total.frames > 1.8 * half.total.frames
    assert whole.receptions.offered <= half.receptions.offered + 4
    assert_balanced(whole.receptions)


def test_a_filter_talks_by_light():
    settings = {"motion": {"duration": 3, "speeds": [0.01, 0.02]}, "link": {"phy": "optical", "mac": "csma"}}
    result = run("light-room", settings | {"protocol.name": "ci"})
    assert result.receptions.delivered > 10 and result.total.energy > 0


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["sync", "async", "barrier"])
def test_sensors_follow_a_source_that_moves(mode):
    result = run("source-outliers", SOURCE | {"schedule.mode": mode, "schedule.period": 0.05})
    path = np.array(result.paths.truth["a0"])
    late = np.sqrt(np.mean(np.square(result.history["rmse"][50:])))
    assert late < 0.25 * np.linalg.norm(path[-1] - path[0])
    assert result.per_second.readings == 20
    assert_balanced(result.receptions)


def test_the_reference_of_a_slow_source_is_at_the_bound_of_a_static_one():
    static = run("source-outliers", SOURCE | {"motion": None, "motion.duration": None, "stop.rounds": 1})
    slow = run("source-outliers", SOURCE | {"motion.speeds": [1e-4, 1e-4], "schedule.period": 0.2})
    assert slow.reference_rmse == pytest.approx(static.crlb, rel=0.15)


def test_a_solver_follows_the_source_and_a_process_sees_it():
    settings = SOURCE | {"motion.duration": 1, "schedule.period": 0.25}
    solved = run("source-outliers", settings | {"protocol.name": "source-ls"})
    assert solved.rmse == pytest.approx(solved.reference_rmse, rel=1e-3)
    seen = []

    def watcher(sim):
        yield sim.env.timeout(solved.paths.time[-1])
        seen.append(sim.position("n0"))

    run("source-outliers", settings, processes=[watcher])
    assert seen[0] == pytest.approx(solved.truth["a0"], abs=1e-4)


class Announcer(netsim.Tracker):
    def on_tick(self):
        self.send([self.node.is_anchor])

    def on_message(self, sender, values):
        if values[0]:
            self.warnings[:] = ["heard an anchor"]


class AnnouncingAnchors(Announcer):
    runs_on_anchors = True


def test_anchors_hear_broadcasts_and_run_handlers_only_if_asked():
    silent, talking = (
        run("robots", SHORT | {"network.radius": 30, "protocol.name": kind}) for kind in (Announcer, AnnouncingAnchors)
    )
    for result in (silent, talking):
        assert result.receptions.delivered == 5 * result.total.frames  # two other robots and three anchors
    assert warned(talking, "heard an anchor") and not warned(silent, "heard an anchor")
