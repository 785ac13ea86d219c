"""The errors that simulated time stamps give each ranging scheme, beside their closed forms."""

import math

import numpy as np

import netsim
from scenarios.runs.runner import instance_of, outcome_of
from scenarios.schema.scenario import setup_of

LIGHT_SPEED = netsim.TICK_METRES / netsim.TICK
NOISE = 1e-10  # seconds
WALK = 2e-9  # after one second
DRIFT = 10e-6
CARRIER = 0.2e-6
HARDWARE = {"ranging.sigma": 0, "clock.drift": 1e6 * DRIFT, "clock.wander": 1e9 * WALK, "radio.stamp_noise": NOISE}
MASTER = [10, 10]
ANCHORS = [MASTER, [0, 0], [20, 0], [0, 20], [20, 20], [10, -3], [10, 23], [-3, 10]]


class Collector(netsim.Tracker):
    """Keeps every observation of the run, with its observer."""

    observations = []  # noqa: RUF012

    def on_sighting(self, sighting):
        self.observations.append((self.node.address, sighting))

    on_tdoa = on_sighting


def observed(method, tags, period, periods, overrides=None):
    """Returns the true positions and the observations of tags that stand all but still."""
    network = {"layout": "random", "unknowns": tags, "size": [20, 20], "anchors": ANCHORS}
    settings = {
        "motion": {"speeds": [1e-9, 1e-9], "duration": period * periods, "step": 100},
        "schedule.period": period,
        "ranging.method": method,
        "protocol.name": "benchmarks.stamps:Collector",
    }
    scenario = netsim.load({"network": network}, settings | HARDWARE | (overrides or {}))
    instance = instance_of(scenario).without_truth()
    kind = setup_of(scenario).protocol.kind
    kind.observations.clear()
    outcome_of(scenario, instance)
    return instance.trajectories.at(0.0), list(kind.observations)


def rms(errors):
    return math.sqrt(np.mean(np.square(errors)))


def two_way(method, reply, nodes=600):
    """Static pairs, so that many clocks take part."""
    network = {"layout": "random", "unknowns": nodes, "size": [200, 200], "radius": 14, "anchors": 4}
    settings = {"ranging.method": method, "ranging.reply": reply, "protocol.name": "ppm", "stop.rounds": 1}
    scenario = netsim.load({"network": network}, HARDWARE | settings | {"ranging.carrier_error": 1e6 * CARRIER})
    instance = instance_of(scenario)
    measured = outcome_of(scenario, instance).instance
    errors = measured.ranges - instance.lengths
    return rms(errors[errors > 0])  # a range is never negative, which cuts off some of the errors below 0


def two_way_expected(method, reply):
    if method == "alternative":
        return LIGHT_SPEED * NOISE * math.sqrt(6) / 4
    rate_error = CARRIER if method == "corrected" else DRIFT * math.sqrt(2 / 3)
    return LIGHT_SPEED * math.sqrt(NOISE**2 / 2 + (rate_error * reply / 2) ** 2)


def range_errors(method, tags, period, periods, overrides=None):
    positions, observations = observed(method, tags, period, periods, overrides)
    return [seen.values[0] - math.dist(positions[node], positions[seen.other]) for node, seen in observations]


def broadcast(period, periods=400):
    return rms(range_errors("broadcast", 12, period, periods, {"ranging.entries": 20}))


def broadcast_expected(period):
    return LIGHT_SPEED / 2 * math.sqrt(5 * NOISE**2 / 3 + WALK**2 * period**3 / 45)


def uplink(sync_period, sync, periods=1500):
    """The error of a difference between two anchors, neither of which is the master."""
    settings = {"ranging.sync_period": sync_period, "ranging.sync": sync}
    positions, observations = observed("tdoa-uplink", 1, 0.37 * sync_period, periods, settings)
    variances = []
    for node, tdoa in observations:
        errors = np.append(0.0, tdoa.values - tdoa.predict(positions[node]))
        is_master = (np.vstack([tdoa.anchors[:1, 0], tdoa.anchors[:, 1]])[:, :2] == MASTER).all(axis=1)
        variances.append(2 * np.var(errors[~is_master], ddof=1))
    return math.sqrt(np.mean(variances))


def uplink_expected(sync_period, sync):
    noise, wander = (10 / 3, 1 / 45) if sync == "interpolate" else (22 / 3, 7 / 18)
    return LIGHT_SPEED * math.sqrt(noise * NOISE**2 + wander * WALK**2 * sync_period**3)


def downlink(periods=500):
    """Eight anchors, in slots of 2.1 ms."""
    positions, observations = observed("tdoa-downlink", 2, 8 * 2.1e-3, periods)
    return rms(np.concatenate([tdoa.values - tdoa.predict(positions[node]) for node, tdoa in observations]))


def downlink_expected():
    """Two stamps at the tag and one at the anchor. The newest at the tag also gives an eighth of the rate."""
    return LIGHT_SPEED * NOISE * math.sqrt(2 + (7 / 8) ** 2 + (1 / 8) ** 2)


def rows():
    for method in ("single-sided", "corrected", "alternative"):
        for reply in (0.3e-3, 1e-3, 5e-3):
            yield f"{method}, reply {1e3 * reply:g} ms", two_way(method, reply), two_way_expected(method, reply)
    for period in (0.02, 1, 2):
        yield f"broadcast, period {period:g} s", broadcast(period), broadcast_expected(period)
    for sync in ("interpolate", "extrapolate"):
        for period in (0.02, 1, 2):
            yield f"tdoa-uplink, {sync}, every {period:g} s", uplink(period, sync), uplink_expected(period, sync)
    yield "tdoa-downlink", downlink(), downlink_expected()


def main():
    print("RMS error in metres: simulated, closed form, ratio")
    for name, simulated, expected in rows():
        print(f"  {name:40} {simulated:7.4f} {expected:7.4f} {simulated / expected:6.3f}", flush=True)
