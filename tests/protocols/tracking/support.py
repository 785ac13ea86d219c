"""Tags on known paths, for tests that feed `joint-ekf` directly."""

import numpy as np

from nodes import Sighting, Tdoa
from nodes.measurements.odometry import Coasting
from nodes.measurements.range import Range, RangeErrors
from nodes.measurements.tdoa import difference_covariance
from nodes.tracker import TrackBriefing
from protocols.tracking.joint import JointEkf, TrackData

SIGMA = 0.05
TAG = 99
BOX = np.array([[0, 0, 0], [10, 0, 3], [10, 10, 0], [0, 10, 3], [5, -1, 1], [-1, 5, 2], [11, 5, 1.0]])


def briefing(dynamics=None, models=None, address=TAG):
    if models is None:
        models = [Range(None)]
        models[0].errors = RangeErrors(sigma=SIGMA)
    nobody = {"neighbours": np.zeros(0, int), "ranges": np.zeros(0), "sigma": 0.0, "network_size": 100, "seed": 0}
    nowhere = {"position": None, "start": None, "height": None, "initial": None}
    dynamics = dynamics or Coasting(1.0)
    return TrackBriefing(address, False, 3, **nowhere, **nobody, models=models, dynamics=dynamics)


def circling(time, height=0.0):
    return np.array([5 + 3 * np.cos(time / 3), 5 + 3 * np.sin(time / 3), height])


def ranges(path, anchors, times, rng, error=lambda time, anchor: 0.0):
    """At each time, a range to each anchor. `error` adds to it, and NaN means that it is not heard."""
    sightings = []
    for time in times:
        for address, anchor in enumerate(anchors):
            value = np.linalg.norm(path(time) - anchor) + rng.normal(0, SIGMA) + error(time, address)
            if not np.isnan(value):
                sightings.append(Sighting(float(time), address, anchor, (0,), (value,)))
    return sightings


def differences(time, position, anchors, errors):
    """One observation of all the anchors against the first. `errors` add to the distances."""
    pairs = np.array([[0, other] for other in range(1, len(anchors))])
    distances = np.linalg.norm(anchors - position, axis=1) + errors
    covariance = difference_covariance(pairs, np.full(len(anchors), SIGMA**2))
    return Tdoa(float(time), pairs, anchors[pairs], distances[1:] - distances[0], covariance)


def tracked(node, observations, path, times):
    """Return the error at each time, which is NaN with no estimate, and the warnings."""
    solver = JointEkf(JointEkf.Parameters())
    beliefs = solver.solve(TrackData({TAG: node}, [(TAG, seen) for seen in observations], np.asarray(times)))
    axes = node.dynamics.layout.dimensions
    errors = [
        np.linalg.norm(held[TAG].state[:axes] - path(time)[:axes]) if held else np.nan
        for time, held in zip(times, beliefs, strict=True)
    ]
    return np.array(errors), solver.warnings
