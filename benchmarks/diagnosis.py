"""How often sound data is warned of, and a planted fault found and named. The sets are random, and seeded."""

from collections import Counter
from itertools import combinations

import numpy as np

from netsim import check, from_arrays
from protocols.bounds import range_bounds
from protocols.central import RangeData
from protocols.central_fit import central_fit

KINDS = ("unit", "offset", "anchor", "swap", "link", "mirror")
UNITS = {"cm": 100, "mm": 1000, "ft": 1 / 0.3048, "in": 1 / 0.0254}


def site(rng, flat=False):
    """4 to 8 anchors round a hall of 8 to 60 m, a third in 3-D, with 1 to 10 tags and noise of 0.1 to 1 % of its size.

    The tags range to all anchors, and in half the sets to each other. In half the noise is stated.
    """
    size, anchors, tags = rng.uniform(8, 60), rng.integers(4, 9), rng.integers(1, 11)
    turns = (np.arange(anchors) + rng.uniform(-0.25, 0.25, anchors)) * 2 * np.pi / anchors
    places = np.vstack([np.column_stack([np.cos(turns), np.sin(turns)]) * 0.6, rng.uniform(-0.4, 0.4, (tags, 2))])
    places *= [size, size * rng.uniform(0.5, 1)]
    sigma = size * 10 ** rng.uniform(-3, -2)
    if flat:
        heights = np.r_[size / 4 + rng.uniform(0, 0.05 * size, anchors), rng.uniform(0, 0.1 * size, tags)]
        places = np.column_stack([places, heights])
    elif anchors > 5 and rng.random() < 0.55:
        places = np.column_stack([places, np.r_[np.arange(anchors) % 2, rng.random(tags)] * size / 2])
    cooperate = rng.random() < 0.5
    pairs = np.array(
        [(a, b) for a, b in combinations(range(len(places)), 2) if b >= anchors and (cooperate or a < anchors)]
    )
    ranges = np.abs(np.linalg.norm(np.subtract(*places[pairs.T]), axis=1) + rng.normal(0, sigma, len(pairs)))
    return places, anchors, pairs, ranges, sigma, size


def planted(rng, kind, given, anchors, pairs, ranges, size):
    """Changes `given` or `ranges`, and returns the words that name the fault."""
    amount, (first, second) = size * 10 ** rng.uniform(-1.7, -0.3), rng.permutation(anchors)[:2]
    if kind == "unit":
        unit = rng.choice(list(UNITS))
        ranges *= UNITS[unit]
        return [f'ranging.unit = "{unit}"']
    if kind == "offset":
        ranges += amount
        return ["ranging.offset"]
    if kind == "anchor":
        direction = rng.normal(size=given.shape[1])
        given[first] += amount * direction / np.linalg.norm(direction)
        return [f"the anchor {first} stands", *[f"suspect range {first}–"] * int((pairs == first).sum() == 1)]
    if kind == "swap":
        given[[first, second]] = given[[second, first]]
        return [f"anchors {first} and {second} are", f"anchors {second} and {first} are"]
    if kind == "link":
        ranges[link := rng.integers(len(pairs))] += amount
        return ["one range is left out ({}–{})".format(*pairs[link])]
    return ["mirror"]


def trial(seed, kind=None):
    """Whether it was warned of, and rightly named; None where the fault moves no node by five times its bound."""
    rng = np.random.default_rng([seed, KINDS.index(kind) + 1 if kind else 0])
    places, anchors, pairs, ranges, sigma, size = site(rng, kind == "mirror")
    free = np.repeat(np.arange(len(places))[:, None] >= anchors, places.shape[1], axis=1)
    given, names = np.where(free, np.nan, places), []
    if kind:
        names = planted(rng, kind, given, anchors, pairs, ranges, size)
        errors = np.linalg.norm(central_fit(RangeData(given, free, pairs, ranges, sigma)) - places, axis=1)
        if not (errors > 5 * range_bounds(places, free, pairs, np.full(len(pairs), sigma**-2)))[anchors:].any():
            return None
    settings = {"protocol.name": "central-fit", "ranging.sigma": sigma if rng.random() < 0.5 else None}
    warnings = check(from_arrays(given, ~free[:, 0], pairs, ranges), settings).warnings
    first = " ".join(warnings).partition("The ranges fit nearly as well")[0]
    return bool(warnings), any(name in first for name in names)


def counts(sets, first_seed=0):
    found, seed = Counter(sound=sum(trial(first_seed + k)[0] for k in range(sets))), first_seed
    while found["faulty"] < sets:
        kind, seed = KINDS[found["faulty"] % len(KINDS)], seed + 1
        if outcome := trial(seed, kind):
            found.update({"faulty": 1, kind: 1, "warned": outcome[0], "named": outcome[1]})
            found.update({f"{kind} warned": outcome[0], f"{kind} named": outcome[1]})
    return found


def main(first_seed=100_000):
    found = counts(500, first_seed)
    print(f"  of 500 sound sets, {found['sound']} are warned of (target under 10)")
    print(f"  of 500 faulty ones, {found['warned']} are (target 475), and {found['named']} with the right cause")
    for kind in KINDS:
        print(f"    {kind}: {found[f'{kind} warned']} and {found[f'{kind} named']} of {found[kind]}")
