"""`async` and `sequential`: a node updates when it wakes, with whatever has arrived."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import simpy
from simpy.events import NORMAL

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
    yield env.timeout(origin - env.now)
    device.announce()
    if not compute:
        yield _Alarm(device, gaps).done
        return
    spent = 0.0
    for gap in gaps:
        yield env.timeout(gap - spent if gap > spent else 0.0)
        if device.up:
            read(address, device.step % topics, env.now)
        spent = compute
        yield env.timeout(compute)
        device.update()
    device.finish()


class _Alarm(simpy.Event):
    """One event that is set again and again, which takes half the time of a new timeout and a process resumed."""

    def __init__(self, device: Device, gaps: Iterator[float]) -> None:
        super().__init__(device.env)
        self._ok, self._value, self.done = True, None, device.env.event()
        env, read, update, address, topics = (
            device.env,
            device.inboxes.read,
            device.update,
            device.address,
            device.topics,
        )
        schedule = env.schedule

        def ring(_: simpy.Event) -> None:
            update(device.up and read(address, device.step % topics, env._now) >= 0)
            if (gap := next(gaps, None)) is None:
                device.finish()
                self.done.succeed()
            else:
                self.callbacks = callbacks
                schedule(self, NORMAL, gap)

        callbacks: list[Any] = [ring]
        self.callbacks = callbacks
        env.schedule(self, NORMAL, next(gaps))
