"""`async` and `sequential`: a node updates when it wakes, with whatever has arrived."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from netsim.alarm import Alarm
from nodes.node import Node, Process

GAPS_AT_ONCE = 128


def random_gaps(rng: np.random.Generator, mean: float, count: int, jitter: float | None) -> Iterator[float]:
    """Return the times between a node's wake-ups, in seconds.

    Args:
        rng: The node's own random stream.
        mean: The mean gap, in seconds.
        count: The number of gaps.
        jitter: The largest share by which a gap differs from the mean. None gives a Poisson process.
    """
    return chain.from_iterable(_batches_of_gaps(rng, mean, count, jitter))


def _batches_of_gaps(
    rng: np.random.Generator, mean: float, count: int, jitter: float | None
) -> Iterator[Iterable[float]]:
    if jitter is not None:
        yield [mean * rng.random()]  # periodic clocks start out of phase
        count -= 1
    for done in range(0, count, GAPS_AT_ONCE):
        size = min(GAPS_AT_ONCE, count - done)
        gaps = rng.exponential(mean, size) if jitter is None else mean * rng.uniform(1 - jitter, 1 + jitter, size)
        yield gaps.data  # plain floats, without a list of them for every node


def woken(node: Node, origin: float, gaps: Iterator[float], compute: float) -> Process:
    """The process of a node that updates after each gap, with whatever messages have arrived.

    Args:
        node: The node to drive.
        origin: The time at which its clock starts, in seconds.
        gaps: The seconds between its wake-ups.
        compute: The seconds that one update takes.
    """
    env = node.env
    yield env.timeout(origin - env.now)
    node.start()
    if compute:
        spent = 0.0
        for gap in gaps:
            yield env.timeout(max(0.0, gap - spent))
            if node.up:
                node.inboxes.read(node.address, node.step % node.topics, env.now)
            spent = compute
            yield env.timeout(compute)
            node.update(any_read=True)
    else:
        yield Alarm(env, gaps, node.update).done
    node.finish()
