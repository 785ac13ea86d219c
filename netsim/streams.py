"""Named random streams: what one model draws never changes what another draws."""

import zlib
from typing import Any

import numpy as np

from netsim.compiling import compiled

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
WORTH_A_JUMP = 2_000  # draws
MOST_AT_ONCE = 100_000


def stream(seed: int, name: str, index: int = 0) -> np.random.Generator:
    """The generator for one model (`name`), or for one node's copy of it (`index`)."""
    key = (zlib.crc32(name.encode()), index)  # not hash(), which changes between processes
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def words_at(rng: np.random.Generator, places: np.ndarray, total: int) -> np.ndarray:
    """Return those of the generator's next `total` draws of 64 bits that stand at the rising `places`.

    It jumps over most of the others, so the work grows with the places and not with the total.
    """
    generator: Any = rng.bit_generator
    words = [np.zeros(0, np.uint64)]
    drawn = 0
    is_far = (np.diff(places) > WORTH_A_JUMP) | (np.diff(places // MOST_AT_ONCE) > 0)
    for run in np.split(places, np.flatnonzero(is_far) + 1) if len(places) else []:
        first = int(run[0])
        generator.advance(first - drawn)
        drawn = int(run[-1]) + 1
        words.append(generator.random_raw(drawn - first)[run - first])
    generator.advance(total - drawn)
    return np.concatenate(words)


@compiled
def scrambled(state: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled
def keyed_uniform(salt: int, key: int, number: int) -> float:
    """Return a uniform draw strictly between 0 and 1 that depends only on the arguments.

    It needs no table, and is the same in whatever order the draws are made.
    """
    state = scrambled(np.uint64(salt) + np.uint64(key) * GOLDEN)
    return (float(scrambled(state + np.uint64(number) * GOLDEN) >> np.uint64(12)) + 0.5) / 2**52


@compiled
def keyed_uniforms(salt: int, keys: np.ndarray) -> np.ndarray:
    """Return the first `keyed_uniform` draw of each key."""
    return np.array([keyed_uniform(salt, key, 0) for key in keys], np.float64)
