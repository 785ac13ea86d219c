"""Does `check` predict what `run` does? Both judge the same random floors with moving tags."""

from collections import Counter

import numpy as np

from netsim import check, run

FLOORS = 60
SIGMA = 0.1  # metres
POOR = 1.0  # metres; a run is poor if its RMSE or its 95th percentile over all the time is larger
SHAPES = ("scattered", "grid", "perimeter", "two walls", "aisle", "one wall")


def anchors_of(shape, size, rng):
    """The x and y of the anchors, mounted with an error of some centimetres or decimetres."""
    width, depth = size
    along = np.linspace(0, width, rng.integers(4, 9))
    corners = [[0, 0], [width, 0], [0, depth], [width, depth]]
    places = {
        "scattered": rng.uniform(0, size, (rng.integers(6, 16), 2)),
        "grid": [[x, y] for x in along[::2] for y in (0, depth / 2, depth)] + [[width, depth / 3]],
        "perimeter": [*corners, [width / 2, 0], [width / 2, depth], [0, depth / 2], [width, depth / 2]],
        "two walls": [[x, y] for x in along for y in (0, depth)],
        "aisle": [[x, depth / 2] for x in along] + corners[: rng.integers(0, 5)],
        "one wall": [[x, 0] for x in along] + [[width / 2, depth]] * int(rng.integers(0, 2)),
    }[shape]
    return np.array(places, float) + rng.normal(0, rng.choice([0.03, 0.3]), np.shape(places))


def random_floor(seed):
    """A scenario. A third of them range on the air, half of those through walls. Some use TDoA or estimate heights."""
    rng = np.random.default_rng(seed)
    size = [rng.uniform(20, 50), rng.uniform(10, 25)]
    anchors = anchors_of(SHAPES[seed % len(SHAPES)], size, rng)
    measure = {"nearest": [None, 4, 5, 6][rng.integers(4)]}
    if measure["nearest"] and rng.random() < 0.3:
        measure["choice"] = "distance"
    scenario = {
        "seed": seed,
        "network": {"layout": "random", "unknowns": 6, "radius": rng.uniform(22, 45), "cooperate": False},
        "motion": {"duration": 30},
        "measure": measure,
        "ranging": {"sigma": SIGMA},
        "schedule": {"period": 0.25, "mode": "sequential"},
        "protocol": {"name": "ekf"},
    }
    kind = rng.choice(["free", "tdoa", "3-D", "air", "walls"], p=[0.3, 0.2, 0.16, 0.17, 0.17])
    if kind == "tdoa":
        measure["kinds"] = ["tdoa"]
    if kind == "3-D":
        size.append(4.0)
        anchors = np.column_stack([anchors, 6 - rng.uniform(0, rng.choice([0.2, 6, 6]), len(anchors))])
        scenario["motion"]["dimensions"] = 3
    if kind in ("air", "walls"):
        scenario["ranging"]["method"] = "alternative"
        scenario["link"] = {"phy": "uwb", "mac": "csma"}
        measure["timeout"] = 0.002
    if kind == "walls":
        walls = zip(rng.uniform(0.2, 0.8, 2) * size[0], rng.choice(["concrete", "brick"], 2).tolist(), strict=True)
        scenario["network"]["walls"] = [[float(x), 0, float(x), 0.6 * size[1], material] for x, material in walls]
    scenario["network"] |= {"size": size, "anchors": anchors.tolist()}
    return scenario


def is_approved(checked):
    """Whether no node has a bad status, and no warning is about the floor."""
    statuses = {node.status for node in checked.nodes.values()}
    return statuses <= {"ok", "anchor"} and not any("of the floor" in warning for warning in checked.warnings)


def is_poor(result):
    return result.p95_all_time is None or max(result.rmse, result.p95_all_time) > POOR


def choice_of_anchors():
    """Tags that range on the air to four anchors, in a hall with a row along its middle and one in each corner."""
    anchors = [[x, 10] for x in range(0, 41, 4)] + [[0, 0], [40, 0], [0, 20], [40, 20]]
    hall = {
        "network": {"layout": "random", "unknowns": 6, "size": [40, 20], "anchors": anchors, "radius": 30},
        "motion": {"duration": 40},
        "ranging": {"sigma": SIGMA, "method": "alternative"},
        "schedule": {"period": 0.5, "mode": "sequential"},
        "protocol": {"name": "ekf"},
    }
    for choice in ("distance", "geometry"):
        settings = {"measure.nearest": 4, "measure.choice": choice, "network.cooperate": False}
        results = [run(hall, settings | {"seed": seed}) for seed in range(1, 6)]
        rmse = np.median([result.rmse for result in results])
        availability = np.median([result.availability for result in results])
        print(f"  by {choice}, the RMSE is {rmse:.2f} m, with estimates for {100 * availability:.0f} % of the time")


def main():
    choice_of_anchors()
    outcomes = Counter()
    for seed in range(FLOORS):
        scenario = random_floor(seed)
        outcomes[is_approved(check(scenario)), is_poor(run(scenario))] += 1
    for approved, verb in ((True, "approved"), (False, "warned of")):
        floors = outcomes[approved, True] + outcomes[approved, False]
        print(f"  check {verb} {floors} of {FLOORS} floors, and {outcomes[approved, True]} of those ran poorly")
