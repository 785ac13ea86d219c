"""`async` and `sequential`: a node updates when it wakes, with whatever has arrived."""

from collections.abc import Iterator

import numpy as np

from netsim.alarm import Alarm
from nodes.node import Node, Process

GAPS_AT_ONCE = 128


def random_gaps(rng: np.random.Generator, mean: float, count: int, jitter: float | None) -> Iterator[float]:
    """Yield the times between a node's wake-ups, in seconds.

    Args:
        rng: The node's own random stream.
        mean: The mean gap, in seconds.
        count: The number of gaps.
        jitter: The largest share by which a gap differs from the mean. None gives a Poisson process.
    """
    if jitter is not None:
        yield mean * rng.random()  # periodic clocks start out of phase
        count -= 1
    for done in range(0, count, GAPS_AT_ONCE):
        size = min(GAPS_AT_ONCE, count - done)
        gaps = rng.exponential(mean, size) if jitter is None else mean * rng.uniform(1 - jitter, 1 + jitter, size)
        yield from gaps.data  # plain floats, without a list of them for every node


def woken(node: Node, origin: float, gaps: Iterator[float], compute: float) -> Process:
    """The process of a node that updates after each gap, with whatever messages have arrived.

    Args:
        node: The node to drive.
        origin: The time at which its clock starts, in seconds.
        gaps: The seconds between its wake-ups.
        compute: The seconds that one update takes.
    """
    env = node.env
    read = node.inboxes.read
    address = node.address
    topics = node.topics
    update = node.update

    def update_at_once() -> float | None:
        update(node.up and read(address, node.step % topics, env.now) >= 0)
        gap = next(gaps, None)
        if gap is None:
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
