"""Runs the protocols that are written as handlers: `Reactive` and `Tracker`. Nothing runs between their events."""

from collections import deque
from collections.abc import Callable, Coroutine, Generator
from functools import cached_property, partial
from typing import Any

import numpy as np

from nodes.mailbox import Mailbox, Surroundings
from nodes.measurements.sighting import Sighting
from nodes.measurements.tdoa import Tdoa
from nodes.program import Program
from nodes.protocol import ProtocolError
from nodes.reactive import Timer
from nodes.stamping import Posted
from nodes.tracker import Belief


class ReactiveMailbox(Mailbox):
    """Calls one handler after another. A `Reactive` names its neighbours by their rows, and not by their addresses."""

    def __init__(self, around: Surroundings, program: Program, period: float, compute: float) -> None:
        super().__init__(around, program, period, compute)
        self._calls: deque[tuple[Callable[[], Any], bool]] = deque()  # each with whether it is for a message
        self._busy = True  # until it opens

    @property
    def protocol(self) -> Any:
        """The protocol that the node is running now."""
        return self.program.protocol

    @property
    def work_waiting(self) -> float:
        return len(self._calls) * self.compute

    def open(self) -> None:
        super().open()
        self._calls.appendleft((self.protocol.on_start, False))
        self._work()

    def close(self) -> None:
        super().close()
        self._calls.clear()
        self._busy = True

    def take(self, posted: Posted, link: int, sent: float) -> None:
        self._queue(partial(self.protocol.on_message, self._rows[posted.sender], posted.values), is_message=True)

    def after(self, seconds: float, action: Callable[[], Any]) -> Timer:
        """Call `action` once so many seconds have passed on the node's own clock."""
        timer = Timer()
        life = self.life

        def ring(_: object) -> None:
            if life == self.life and not timer.cancelled:
                self._queue(lambda: timer.cancelled or action())

        self.wait(seconds).callbacks.append(ring)
        return timer

    @cached_property
    def _rows(self) -> dict[int, int]:
        topology = self.network.topology
        neighbours = topology.peer[topology.of(self.address)].tolist()
        return {address: row for row, address in enumerate(neighbours)}

    def _link_to(self, to: Any, links: np.ndarray) -> np.ndarray:
        if not (isinstance(to, int | np.integer) and 0 <= to < len(links)):
            raise ProtocolError(f"it sent to {to!r}. Give a row of node.neighbours, which has {len(links)}.")
        return links[to : to + 1]

    def _queue(self, handler: Callable[[], Any], is_message: bool = False) -> None:
        self._calls.append((handler, is_message))
        self.unread += is_message
        if not self._busy:
            self._work()

    def _work(self) -> None:
        self._busy = True
        while self._calls:
            handler, is_message = self._calls.popleft()
            self.unread -= is_message
            if self.compute:
                self.env.timeout(self.compute).callbacks.append(partial(self._computed, handler, self.life))
                return
            self._call(handler)
        self._busy = False

    def _computed(self, handler: Callable[[], Any], life: int, _: object) -> None:
        if life == self.life:
            self._call(handler)
            self._work()

    def _call(self, handler: Callable[[], Any]) -> None:
        returned = self._step(handler)
        if returned is not None and isinstance(returned, Generator | Coroutine):  # as from a timer's action
            returned.close()
            name = getattr(returned, "__name__", "a handler")
            problem = f"{name} is a generator or a coroutine, so its code would never run. Use netsim.Agent to wait."
            raise self.program.failure(self.env.now, ProtocolError(problem))


class TrackerMailbox(ReactiveMailbox):
    """Adds the handlers for sightings and turns. A `Tracker` names other nodes by their addresses."""

    slot_payload = 160  # a pose with its covariance and a factor
    _link_to = Mailbox._link_to

    @property
    def takes_turns(self) -> bool:
        return self.protocol.runs_on_anchors or not self.program.briefing.is_anchor

    def open(self) -> None:
        self.protocol._met = {}
        if self.takes_turns:
            super().open()

    def take(self, posted: Posted, link: int, sent: float) -> None:
        if not self.takes_turns:  # an anchor that runs no handlers discards what it hears
            return
        if self.is_open:
            self.protocol._met[posted.sender] = self.now()
        self._queue(partial(self.protocol.on_message, posted.sender, posted.values), is_message=True)

    def observe(self, observation: Sighting | Tdoa) -> None:
        if isinstance(observation, Tdoa):
            self.protocol._met.update(dict.fromkeys(observation.pairs.ravel().tolist(), self.now()))
            self._queue(partial(self.protocol.on_tdoa, observation))
        else:
            self.protocol._met[observation.other] = self.now()
            self._queue(partial(self.protocol.on_sighting, observation))

    def end_turn(self) -> None:
        self._queue(self.protocol.on_tick)

    def _belief(self) -> Belief | None:
        return self.protocol.belief()

    def _estimate_after(self, action: Callable[..., Any]) -> np.ndarray | None:
        """A belief may be costly to work out and changes all the time, so it is published once in each turn."""
        belief = self.protocol.belief() if action == self.protocol.on_tick else None
        return None if belief is None else belief.state
