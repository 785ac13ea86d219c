"""`async` and `sequential`: a node updates when it wakes, with whatever has arrived."""

from collections.abc import Iterator

import numpy as np

from nodes.device import Device, Process

GAPS_AT_ONCE = 128


def random_gaps(rng: np.random.Generator, mean: float, count: int, jitter: float | None) -> Iterator[float]:
    if jitter is not None:
        yield mean * rng.random()  # periodic clocks start out of phase
        count -= 1
    for done in range(0, count, GAPS_AT_ONCE):
        size = min(GAPS_AT_ONCE, count - done)
        gaps = rng.exponential(mean, size) if jitter is None else mean * rng.uniform(1 - jitter, 1 + jitter, size)
        yield from gaps.data  # plain floats, without a list of them for every node


def woken(device: Device, origin: float, gaps: Iterator[float], compute: float) -> Process:
    """Update after each gap, with whatever has arrived."""
    env, read, address, topics = device.env, device.inboxes.read, device.address, device.topics
    timeout, spent = env.timeout, 0.0
    yield timeout(origin - env.now)
    device.announce()
    for gap in gaps:
        yield timeout(gap - spent if gap > spent else 0.0)
        if device.up:
            read(address, device.step % topics, env.now)
        if compute:
            spent = compute
            yield timeout(compute)
        device.update()
    device.finish()
