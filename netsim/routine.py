"""A lighter kind of SimPy process, for generators that mostly wait for a time."""

from collections.abc import Generator
from typing import Any

import simpy
from simpy.events import NORMAL


def start_routine(env: simpy.Environment, steps: Generator[Any, Any, Any]) -> None:
    """Run a generator that never ends, as `env.process` would, and with its events in the same order.

    Besides an event, the generator may yield a float, to wait for so many seconds. That costs half as much as a
    timeout, because one event is scheduled again and again, as in `Alarm`. Nothing can interrupt a routine.
    """
    schedule = env.schedule
    timer: simpy.Timeout | None = None

    def wait_for(awaited: simpy.Event | float) -> None:
        nonlocal timer
        if isinstance(awaited, simpy.Event):
            if awaited.callbacks is None:  # it has happened already
                after_event(awaited)
            else:
                awaited.callbacks.append(after_event)
            return
        if timer is None:
            timer = env.timeout(awaited)
        else:
            schedule(timer, NORMAL, awaited)
        timer.callbacks = timer_callbacks

    def after_event(event: simpy.Event) -> None:
        wait_for(steps.send(event.value))

    def after_timer(event: simpy.Event) -> None:
        awaited = next(steps)
        if type(awaited) is float:  # the usual case, which is worth saving a call for
            schedule(event, NORMAL, awaited)
            event.callbacks = timer_callbacks
        else:
            wait_for(awaited)

    def start() -> Generator[simpy.Event, Any, None]:
        wait_for(next(steps))
        yield from ()

    timer_callbacks: list[Any] = [after_timer]
    env.process(start())
