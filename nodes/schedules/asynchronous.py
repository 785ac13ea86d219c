"""`async` and `sequential`: a node updates when it wakes, with whatever has arrived."""

from collections.abc import Iterator

import numpy as np

from netsim.alarm import Alarm
from nodes.node import Node, Process

GAPS_AT_ONCE = 128


def random_gaps(rng: np.random.Generator, mean: float, count: int, jitter: float | None) -> Iterator[float]:
    if jitter is not None:
        yield mean * rng.random()  # periodic clocks start out of phase
        count -= 1
    for done in range(0, count, GAPS_AT_ONCE):
        size = min(GAPS_AT_ONCE, count - done)
        gaps = rng.exponential(mean, size) if jitter is None else mean * rng.uniform(1 - jitter, 1 + jitter, size)
        yield from gaps.data  # plain floats, without a list of them for every node


def woken(node: Node, origin: float, gaps: Iterator[float], compute: float) -> Process:
    """Update after each gap, with whatever has arrived."""
    env = node.env
    read = node.inboxes.read
    address = node.address
    topics = node.topics
    update = node.update

    def update_at_once() -> float | None:
        update(node.up and read(address, node.step % topics, env.now) >= 0)
        if (gap := next(gaps, None)) is None:
            node.finish()
        return gap

    yield env.timeout(origin - env.now)
    node.start()
    if not compute:
        yield Alarm(env, next(gaps), update_at_once).done
        return
    spent = 0.0
    for gap in gaps:
        yield env.timeout(max(0.0, gap - spent))
        if node.up:
            read(address, node.step % topics, env.now)
        spent = compute
        yield env.timeout(compute)
        node.update()
    node.finish()
