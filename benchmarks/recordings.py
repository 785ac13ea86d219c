"""Generates small, sound recordings of moving tags, for tests and benchmarks. It uses none of netsim's own models."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

RSS_AT_1M = -43.9  # dBm; these two are netsim's defaults
RSS_EXPONENT = 2.39
RSS_SIGMA = 3.0  # dB
BEARING_SIGMA = 0.03  # radians
SPEED_SIGMA = 0.03  # m/s, in each row of odometry
TURN_SIGMA = 0.03  # rad/s
TAG_HEIGHT = 1.0  # metres, about which a tag in 3-D rises and falls
PATH_STEP = 0.1  # seconds between the rows of the true path and of the odometry


@dataclass
class Route:
    """A smooth, closed route, along which a tag drives at a changing speed."""

    centre: np.ndarray
    radii: np.ndarray
    phases: np.ndarray
    rate: float  # radians of the loop per second; negative for a clockwise route
    climb: float  # metres up and down
    reverses: tuple[float, float] | None = None  # the seconds between which the tag backs up

    def poses(self, times):
        """Return rows of x, y, z and the heading."""
        progress = self._progress(np.asarray(times, float))
        places = self._places(progress)
        ahead = self._places(progress + 1e-4) - places
        return np.column_stack([places, np.arctan2(ahead[:, 1], ahead[:, 0])])

    def _progress(self, times):
        if self.reverses:
            start, end = self.reverses
            times = times - 2 * (np.clip(times, start, end) - start)
        return times + 0.8 * np.sin(0.4 * times + self.phases[0])

    def _places(self, progress):
        angle = self.rate * progress + self.phases[1]
        bulge = 1 + 0.2 * np.sin(3 * angle + self.phases[2])
        flat = self.centre + self.radii * bulge[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
        return np.column_stack([flat, TAG_HEIGHT + self.climb * np.sin(0.3 * progress + self.phases[3])])


@dataclass
class Log:
    """A recording as tables, which may be changed before they are written.

    Attributes:
        tables: By file name without its ending: nodes, readings or tdoa, and perhaps odometry and truth.
        settings: The scenario keys that describe the recording truly.
        routes: The real route of each tag, by its id.
        sigma: The noise of a range or a TDoA, in metres.
    """

    tables: dict[str, pd.DataFrame]
    settings: dict
    routes: dict[str, Route]
    sigma: float

    def write(self, folder):
        """Write the tables into a folder, and return a scenario that replays them with `ekf`."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in self.tables.items():
            in_order = table.sort_values("time", kind="stable") if "time" in table else table
            in_order.round(4).to_csv(folder / f"{name}.csv", index=False)
        scenario = {"recording": {"path": str(folder)}, "protocol": {"name": "ekf"}}
        for key, value in self.settings.items():
            section, name = key.split(".")
            scenario.setdefault(section, {})[name] = value
        return scenario

    def rmse(self, result, since=2.0):
        """Return a run's error in the plane against the real routes, in metres, from a time in seconds."""
        times = np.array(result.paths.time)
        squares = []
        for tag, route in self.routes.items():
            estimates = np.array([pose[:2] if pose else [np.nan] * 2 for pose in result.paths.estimates[tag]])
            errors = estimates - route.poses(times)[:, :2]
            squares.append((errors**2).sum(axis=1)[times >= since])
        return float(np.sqrt(np.nanmean(squares)))


def generate(
    seed,
    kinds=("range",),
    *,
    anchors=5,
    tags=1,
    dimensions=2,
    odometry=False,
    truth=True,
    duration=30.0,
    period=0.25,
    sigma=0.05,
    cooperate=False,
    reverses=None,
):
    """Return a sound recording in a hall of random size. The anchors are A, B, C and so on, and the tags T, U and V.

    Args:
        seed: Fixes the hall, the routes and the noise.
        kinds: Some of "range", "rss" and "bearing", or "tdoa" alone.
        anchors: How many anchors stand round the hall.
        tags: How many tags move, at most 7.
        dimensions: With 3, the anchors are high and low in turn, and the tags rise and fall.
        odometry: Whether the tags log their speed and rate of turn. The true path then has a heading.
        truth: Whether there is a true path.
        duration: The length in seconds.
        period: The seconds in which a tag measures each anchor once.
        sigma: The noise of a range or a TDoA, in metres.
        cooperate: Whether the tags measure each other too.
        reverses: The two times in seconds between which the first tag drives backwards.
    """
    rng = np.random.default_rng(seed)
    size = rng.uniform(10, 25) * np.array([1, rng.uniform(0.6, 1)])
    angles = (np.arange(anchors) + rng.uniform(-0.25, 0.25, anchors)) * 2 * np.pi / anchors + rng.uniform(0, 7)
    places = np.full((anchors, 3), TAG_HEIGHT)
    places[:, :2] = size * (0.5 + 0.6 * np.column_stack([np.cos(angles), np.sin(angles)]))
    if dimensions == 3:
        places[:, 2] = np.where(np.arange(anchors) % 2, 4.0, 0.2) + rng.uniform(0, 0.5, anchors)
    fixed = dict(zip("ABCDEFGHIJKLMNOPQRS", places, strict=False))
    routes = {tag: _route(rng, size, climb=0.5 * (dimensions == 3)) for tag in "TUVWXYZ"[:tags]}
    routes["T"].reverses = reverses

    axes = list("xyz"[:dimensions])
    nodes = pd.DataFrame(places[:, :dimensions], columns=axes).assign(id=list(fixed), anchor=1)
    nodes = pd.concat([nodes, pd.DataFrame({"id": list(routes), "anchor": 0})], ignore_index=True)
    tables = {"nodes": nodes[["id", *axes, "anchor"]]}
    rounds = np.arange(0, duration, period)
    if "tdoa" in kinds:
        tables["tdoa"] = _differences(rng, routes, fixed, rounds, sigma)
    else:
        readings = _readings(rng, routes, fixed, rounds, sigma, cooperate)
        if not odometry:  # such a tag faces along x
            readings["bearing"] += readings["heading"]
        readings["bearing"] = wrapped(readings["bearing"])
        tables["readings"] = readings[["time", "from", "to", *kinds]].copy()
    times = np.arange(0, duration + PATH_STEP, PATH_STEP)
    if odometry:
        tables["odometry"] = pd.concat([_odometry(rng, tag, routes[tag], times) for tag in routes], ignore_index=True)
    if truth:
        poses = pd.concat([_poses(tag, routes[tag], times) for tag in routes], ignore_index=True)
        tables["truth"] = poses[["time", "id", *axes, *(["heading"] if odometry else [])]].copy()
    return Log(tables, _settings(kinds, dimensions, sigma), routes, sigma)


def wrapped(angles):
    return (angles + np.pi) % (2 * np.pi) - np.pi


def _settings(kinds, dimensions, sigma):
    settings = {}
    if "range" in kinds or "tdoa" in kinds:
        settings["ranging.sigma"] = sigma
    if "rss" in kinds:
        settings["measure.rss_sigma"] = RSS_SIGMA
    if "bearing" in kinds:
        settings["measure.bearing_sigma"] = BEARING_SIGMA
    if dimensions == 3:
        settings["recording.dimensions"] = 3
    return settings


def _route(rng, size, climb):
    radii = size * rng.uniform(0.15, 0.3, 2)
    speed = rng.uniform(0.6, 1.3)
    rate = rng.choice([-1, 1]) * speed / radii.mean()
    return Route(size * rng.uniform(0.4, 0.6, 2), radii, rng.uniform(0, 2 * np.pi, 4), rate, climb)


def _readings(rng, routes, fixed, rounds, sigma, cooperate):
    """Every kind of measurement, and the observer's heading. A tag measures the others 10 ms apart."""
    tables = []
    for tag, route in routes.items():
        others = [*fixed, *(other for other in routes if cooperate and other > tag)]
        for turn, other in enumerate(others):
            times = rounds + 0.01 * turn
            poses = route.poses(times)
            offsets = (fixed[other] if other in fixed else routes[other].poses(times)[:, :3]) - poses[:, :3]
            distances = np.linalg.norm(offsets, axis=1)
            noise = rng.standard_normal((3, len(times)))
            columns = {
                "time": times,
                "from": tag,
                "to": other,
                "range": np.abs(distances + sigma * noise[0]),
                "rss": np.round(RSS_AT_1M - 10 * RSS_EXPONENT * np.log10(distances) + RSS_SIGMA * noise[1]),
                "bearing": np.arctan2(offsets[:, 1], offsets[:, 0]) - poses[:, 3] + BEARING_SIGMA * noise[2],
                "heading": poses[:, 3],
            }
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _differences(rng, routes, fixed, rounds, sigma):
    """The TDoA of each anchor and the next."""
    tables = []
    names = list(fixed)
    for tag, route in routes.items():
        for turn, (first, second) in enumerate(zip(names, names[1:] + names[:1], strict=True)):
            times = rounds + 0.01 * turn
            places = route.poses(times)[:, :3]
            exact = np.linalg.norm(places - fixed[second], axis=1) - np.linalg.norm(places - fixed[first], axis=1)
            values = exact + rng.normal(0, sigma, len(times))
            columns = {"time": times, "id": tag, "anchor_a": first, "anchor_b": second, "tdoa": values}
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _poses(tag, route, times):
    return pd.DataFrame(route.poses(times), columns=["x", "y", "z", "heading"]).assign(time=times, id=tag)


def _odometry(rng, tag, route, times):
    """Each row holds the mean speed and rate of turn until the next."""
    before = route.poses(times)
    after = route.poses(times + PATH_STEP)
    turns = wrapped(after[:, 3] - before[:, 3])
    middle = before[:, 3] + turns / 2
    moves = after - before
    forward = moves[:, 0] * np.cos(middle) + moves[:, 1] * np.sin(middle)
    speeds = forward / PATH_STEP + rng.normal(0, SPEED_SIGMA, len(times))
    rates = turns / PATH_STEP + rng.normal(0, TURN_SIGMA, len(times))
    return pd.DataFrame({"time": times, "id": tag, "speed": speeds, "turn": rates})
