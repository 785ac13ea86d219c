"""The faults that are planted in generated recordings, each with the words that name it."""

import re
from dataclasses import dataclass, field

import numpy as np

from benchmarks.recordings import wrapped

FAULTS = {}


@dataclass
class Plan:
    """The random choices of one trial. A fault that begins midway does so at `since` seconds."""

    rng: np.random.Generator
    options: dict
    since: float = -np.inf
    anchors: list[str] = field(default_factory=list)

    def size(self, least, most, signed=True):
        """Draw a size whose logarithm is uniform."""
        return (self.rng.choice([-1, 1]) if signed else 1) * np.exp(self.rng.uniform(np.log(least), np.log(most)))

    def rows(self, table, anchor=None):
        """Return a mask of the rows from `since` on that involve an anchor, or of all of them."""
        rows = table["time"] >= self.since
        if anchor:
            rows &= (table[[name for name in ("to", "anchor_a", "anchor_b") if name in table]] == anchor).any(axis=1)
        return rows


def fault(group, midway=False, **needs):
    """Register a function that changes a log, and returns a pattern of the words that name the fault."""

    def register(plant):
        FAULTS[plant.__name__] = (plant, group, midway, needs)
        return plant

    return register


RANGES = {"kinds": ("range",)}
RSS = {"kinds": ("rss",)}
BEARINGS = {"kinds": ("range", "bearing")}
TDOA = {"kinds": ("tdoa",), "odometry": False}


@fault("Ranges", midway=True, **RANGES)
def all_ranges_offset(log, plan):
    log.tables["readings"].loc[plan.rows(log.tables["readings"]), "range"] += abs(plan.size(0.3, 2))
    return "the ranges have an offset"


@fault("Ranges", **RANGES)
def all_ranges_unit(log, plan):
    unit, factor = [("cm", 100), ("mm", 1000), ("ft", 1 / 0.3048), ("round trips", 2)][plan.rng.integers(4)]
    log.tables["readings"]["range"] *= factor
    return f"the ranges are (in )?{unit}"


@fault("Ranges", midway=True, **RANGES)
def one_anchor_offset(log, plan):
    log.tables["readings"].loc[plan.rows(log.tables["readings"], plan.anchors[0]), "range"] += plan.size(0.5, 2)
    return f"ranges of {plan.anchors[0]} have an offset"


@fault("Ranges", **RANGES)
def one_anchor_scaled(log, plan):
    factor = plan.rng.choice([100, 1 / 0.3048, 1.2, 0.85])
    log.tables["readings"].loc[plan.rows(log.tables["readings"], plan.anchors[0]), "range"] *= factor
    return f"ranges of {plan.anchors[0]} (are in|have the wrong scale)"


@fault("Ranges", **RANGES)
def one_anchor_late(log, plan):
    log.tables["readings"].loc[plan.rows(log.tables["readings"], plan.anchors[0]), "time"] += plan.size(0.7, 2, False)
    return f"clock of the measurements of {plan.anchors[0]}"


@fault("Ranges", **RANGES)
def one_anchor_freezes(log, plan):
    table = log.tables["readings"]
    rows = plan.rows(table, plan.anchors[0]) & (table["time"] > plan.rng.uniform(5, 20))
    table.loc[rows, "range"] = table[rows].groupby("from")["range"].transform("first")
    return f"ranges of {plan.anchors[0]} freeze"


@fault("Ranges", **RANGES)
def placeholder(log, plan):
    table = log.tables["readings"]
    value = plan.rng.choice([65.535, 99.99, 0.01])
    table.loc[plan.rng.random(len(table)) < plan.rng.uniform(0.1, 0.4), "range"] = value
    return re.escape(f"{value:g}") + "|at full scale"


@fault("Anchors")
def anchor_mistyped(log, plan):
    move = plan.size(0.7, 6) * np.exp(2j * np.pi * plan.rng.random())
    nodes = log.tables["nodes"]
    nodes.loc[nodes["id"] == plan.anchors[0], ["x", "y"]] += [move.real, move.imag]
    return f"the anchor {plan.anchors[0]} stands"


@fault("Anchors", **RANGES)
def anchor_moved_midway(log, plan):
    table = log.tables["readings"]
    nodes = log.tables["nodes"].set_index("id")
    stated = np.array([*nodes.loc[plan.anchors[0], ["x", "y"]], nodes.loc[plan.anchors[0]].get("z", 1.0)], float)
    move = plan.size(0.8, 4) * np.exp(2j * np.pi * plan.rng.random())
    later = plan.rows(table, plan.anchors[0]) & (table["time"] > plan.rng.uniform(8, 20))
    for tag, route in log.routes.items():
        rows = later & (table["from"] == tag)
        offsets = route.poses(table["time"][rows])[:, :3] - stated
        change = np.linalg.norm(offsets - [move.real, move.imag, 0], axis=1) - np.linalg.norm(offsets, axis=1)
        table.loc[rows, "range"] += change
    return f"the anchor {plan.anchors[0]} stands.* from"


@fault("Anchors")
def anchors_swapped(log, plan):
    first, second = sorted(plan.anchors[:2])
    log.tables["nodes"]["id"] = log.tables["nodes"]["id"].replace({first: second, second: first})
    return f"ids ({first} and {second}|{second} and {first}) are swapped"


@fault("Anchors", truth=True, odometry=True, **RANGES)
def anchors_axes_swapped(log, plan):
    log.tables["nodes"] = log.tables["nodes"].rename(columns={"x": "y", "y": "x"})
    return "anchors' coordinates have x and y swapped"


@fault("Anchors", dimensions=2, **RANGES)
def slant_ranges(log, plan):
    table = log.tables["readings"]
    to_anchor = table["to"].isin(plan.anchors)
    table.loc[to_anchor, "range"] = np.hypot(table["range"][to_anchor], plan.size(2.5, 5))
    return "the height of the nodes"


@fault("Tags", tags=2, odometry=False, **RANGES)
def tags_swap_ids(log, plan):
    table = log.tables["readings"]
    later = table["time"] > plan.rng.uniform(8, 22)
    table.loc[later, ["from", "to"]] = table.loc[later, ["from", "to"]].replace({"T": "U", "U": "T"})
    return "ids T and U are swapped.* from"


@fault("Signal strength", **RSS)
def all_beacons_weaker(log, plan):
    log.tables["readings"]["rss"] += round(plan.size(7, 20))
    return r"signal strengths have an offset.*measure\.rss_at_1m"


@fault("Signal strength", **RSS)
def one_beacon_weaker(log, plan):
    log.tables["readings"].loc[plan.rows(log.tables["readings"], plan.anchors[0]), "rss"] -= round(
        plan.size(9, 20, False)
    )
    return f"signal strengths of {plan.anchors[0]} have an offset"


@fault("Bearings", **BEARINGS)
def bearings_clockwise(log, plan):
    log.tables["readings"]["bearing"] *= -1
    return "bearings have the opposite sign"


@fault("Bearings", **BEARINGS)
def bearings_offset(log, plan):
    log.tables["readings"]["bearing"] = wrapped(log.tables["readings"]["bearing"] + plan.size(0.3, 3))
    return "bearings have an offset"


@fault("TDoA", **TDOA)
def tdoa_sign(log, plan):
    log.tables["tdoa"]["tdoa"] *= -1
    return "TDoA values have the opposite sign"


@fault("TDoA", midway=True, **TDOA)
def tdoa_anchor_delay(log, plan):
    table = log.tables["tdoa"]
    signs = 1.0 * (table["anchor_b"] == plan.anchors[0]) - (table["anchor_a"] == plan.anchors[0])
    table["tdoa"] += plan.size(0.5, 3) * signs * plan.rows(table)
    return f"TDoA values of {plan.anchors[0]} have an offset"


@fault("Odometry", midway=True, odometry=True, **RANGES)
def speed_scaled(log, plan):
    log.tables["odometry"].loc[plan.rows(log.tables["odometry"]), "speed"] *= plan.rng.choice([100, 3.6, 0.5, 1.4])
    return "speeds (are in|have the wrong scale)"


@fault("Odometry", odometry=True, **RANGES)
def turn_scaled(log, plan):
    log.tables["odometry"]["turn"] *= plan.rng.choice([180 / np.pi, -1, -180 / np.pi, 2.5])
    return "rates of turn (are in degrees|have the wrong scale|have the opposite sign)"


@fault("Odometry", midway=True, odometry=True, **RANGES)
def gyro_bias(log, plan):
    log.tables["odometry"].loc[plan.rows(log.tables["odometry"]), "turn"] += plan.size(0.2, 0.6)
    return "rates of turn have an offset"


@fault("Odometry", odometry=True, **RANGES)
def odometry_late(log, plan):
    log.tables["odometry"]["time"] += plan.size(1.5, 5)
    return "clock of the rows of odometry"


@fault("Odometry", odometry=True, **RANGES)
def odometry_freezes(log, plan):
    table = log.tables["odometry"]
    rows = (table["id"] == "T") & (table["time"] > plan.rng.uniform(8, 18))
    table.loc[rows, ["speed", "turn"]] = table.loc[rows, ["speed", "turn"]].to_numpy()[0]
    return "of T freeze"


@fault("Odometry", odometry=True, reverses=True, **RANGES)
def speed_unsigned(log, plan):
    log.tables["odometry"]["speed"] = log.tables["odometry"]["speed"].abs()
    return "speeds (of T )?have the opposite sign.* from"


@fault("True path", truth=True, **RANGES)
def truth_late(log, plan):
    log.tables["truth"]["time"] += plan.size(0.3, 5)
    return "clock of the true positions"


@fault("True path", truth=True, midway=True, **RANGES)
def truth_moved(log, plan):
    move = plan.size(0.3, 20) * np.exp(2j * np.pi * plan.rng.random())
    log.tables["truth"].loc[plan.rows(log.tables["truth"]), ["x", "y"]] += [move.real, move.imag]
    return "true positions have their origin"


@fault("True path", truth=True)
def truth_rotated(log, plan):
    table = log.tables["truth"]
    angle = plan.size(0.1, 3)
    points = (table["x"] + 1j * table["y"]).to_numpy() * np.exp(1j * angle) + complex(*plan.rng.normal(0, 5, 2))
    table["x"] = points.real
    table["y"] = points.imag
    if "heading" in table:
        table["heading"] = wrapped(table["heading"] + angle)
    return "true positions are in a frame that is rotated"


@fault("True path", truth=True)
def truth_mirrored(log, plan):
    table = log.tables["truth"]
    swaps_axes = plan.rng.random() < 0.5
    table[["x", "y"]] = table[["y", "x"]].to_numpy() if swaps_axes else table[["x", "y"]] * [1, -1]
    if "heading" in table:
        table["heading"] = wrapped(swaps_axes * np.pi / 2 - table["heading"])
    return "true positions " + ("have x and y swapped" if swaps_axes else "are mirrored")


@fault("True path", truth=True, dimensions=2)
def truth_unit(log, plan):
    unit, factor = [("cm", 100), ("mm", 1000), ("ft", 1 / 0.3048)][plan.rng.integers(3)]
    log.tables["truth"][["x", "y"]] *= factor
    return f"true positions are in {unit}"


@fault("True path", truth=True, **RANGES)
def truth_freezes(log, plan):
    table = log.tables["truth"]
    since = plan.rng.uniform(5, 18)
    rows = (table["id"] == "T") & table["time"].between(since, since + plan.rng.uniform(4, 10))
    table.loc[rows, ["x", "y"]] = table.loc[rows, ["x", "y"]].to_numpy()[0]
    return "true positions (of T )?freeze"


@fault("True path", truth=True, odometry=True, **RANGES)
def lever_arm(log, plan):
    table = log.tables["readings"]
    nodes = log.tables["nodes"].set_index("id").reindex(columns=["x", "y", "z"], fill_value=1.0)
    arm = plan.size(0.25, 0.8) * np.exp(1j * plan.rng.uniform(-1, 1))
    for tag, route in log.routes.items():
        rows = (table["from"] == tag) & table["to"].isin(plan.anchors)
        poses = route.poses(table["time"][rows])
        offsets = poses[:, :3] - nodes.loc[table["to"][rows]].to_numpy()
        arms = arm * np.exp(1j * poses[:, 3])
        moved = offsets + np.column_stack([arms.real, arms.imag, 0 * arms.real])
        table.loc[rows, "range"] += np.linalg.norm(moved, axis=1) - np.linalg.norm(offsets, axis=1)
    return "lever arm"


@fault("True path", truth=True, odometry=True, **RANGES)
def heading_convention(log, plan):
    headings = log.tables["truth"]["heading"]
    conventions = [np.degrees(headings), np.pi / 2 - headings, np.degrees(np.pi / 2 - headings) % 360, headings + 1]
    log.tables["truth"]["heading"] = conventions[plan.rng.integers(4)]
    return "the true headings (are|have)|heading"
