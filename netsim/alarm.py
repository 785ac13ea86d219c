"""A SimPy event that repeats."""

from collections.abc import Callable, Iterator
from typing import Any

import simpy
from simpy.events import NORMAL


class Alarm(simpy.Timeout):
    """Calls a function again and again, which is faster than a process that yields a new timeout each time.

    It uses only public names of SimPy, but relies on this: an event that has been processed can be scheduled again.

    Args:
        env: The environment in which it rings.
        gaps: The seconds until the first ring, and from each ring to the next. There is at least one.
        ring: Called at each ring.

    Attributes:
        done: An event that succeeds after the last ring. A process waits for this, and not for the alarm itself.
    """

    def __init__(self, env: simpy.Environment, gaps: Iterator[float], ring: Callable[[], None]) -> None:
        super().__init__(env, next(gaps))
        self.done = env.event()
        schedule = env.schedule

        def ring_and_reset(_: simpy.Event) -> None:
            ring()
            gap = next(gaps, None)
            if gap is None:
                self.done.succeed()
            else:
                self.callbacks = callbacks  # SimPy clears them when it processes an event
                schedule(self, NORMAL, gap)

        callbacks: list[Any] = [ring_and_reset]
        self.callbacks = callbacks
