"""Runs the protocols that are written as handlers: `Reactive` and `Tracker`. Nothing runs between their events."""

from collections import deque
from collections.abc import Callable, Coroutine, Generator, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from nodes.mailbox import Mailbox, Surroundings
from nodes.measurements.sighting import Sighting
from nodes.measurements.tdoa import Tdoa
from nodes.program import Program
from nodes.protocol import ProtocolError
from nodes.reactive import Timer
from nodes.stamping import Posted
from nodes.tracker import Belief


class Call(NamedTuple):
    """A call of a handler that waits for the node's processor."""

    handler: Callable[..., Any]
    arguments: tuple[Any, ...]
    is_message: bool


class ReactiveMailbox(Mailbox):
    """Calls one handler after another. A `Reactive` names its neighbours by their rows, and not by their addresses."""

    def __init__(self, around: Surroundings, program: Program, period: float, compute: float) -> None:
        super().__init__(around, program, period, compute)
        self._calls: deque[Call] = deque()
        self._busy = True  # until it opens
        self._names = self._sender_names()

    @property
    def protocol(self) -> Any:
        """The protocol that the node is running now."""
        return self.program.protocol

    @property
    def work_waiting(self) -> float:
        return len(self._calls) * self.compute

    def open(self) -> None:
        super().open()
        self._calls.appendleft(Call(self.protocol.on_start, (), is_message=False))
        self._work()

    def close(self) -> None:
        super().close()
        self._calls.clear()
        self._busy = True

    def take(self, posted: Posted, link: int, sent: float) -> None:
        sender = self._names[posted.sender]
        if self._busy or not self._is_plain:
            self._handle(self.protocol.on_message, (sender, posted.values), is_message=True)
            return
        self._steps_to_check -= 1
        if not self._steps_to_check:
            self._check_time_passes()
        try:
            returned = self.program.protocol.on_message(sender, posted.values)  # type: ignore[attr-defined]
        except Exception as error:
            raise self.program.failure(self.env.now, error) from error
        if returned is not None:
            self._refuse_generator(returned)

    def after(self, seconds: float, action: Callable[..., Any], arguments: tuple[Any, ...]) -> Timer:
        """Call `action(*arguments)` once so many seconds have passed on the node's own clock."""
        timer = Timer()
        life = self.life

        def ring(_: object) -> None:
            if life != self.life or timer.cancelled:
                return
            if self._is_plain:
                self._call(action, arguments)
            else:  # it may yet be cancelled while it waits for the processor
                self._handle(lambda: timer.cancelled or action(*arguments))

        self.wait(seconds).callbacks.append(ring)
        return timer

    def _sender_names(self) -> Mapping[int, int] | range:
        """Return what the protocol calls each sender, by the sender's address."""
        topology = self.network.topology
        neighbours = topology.peer[topology.of(self.address)].tolist()
        return {address: row for row, address in enumerate(neighbours)}

    def _link_to(self, to: Any, links: np.ndarray) -> np.ndarray:
        if not (isinstance(to, int | np.integer) and 0 <= to < len(links)):
            raise ProtocolError(f"it sent to {to!r}. Give a row of node.neighbours, which has {len(links)}.")
        return links[to : to + 1]

    def _handle(self, handler: Callable[..., Any], arguments: tuple[Any, ...] = (), is_message: bool = False) -> None:
        """Call a handler now if that takes no time, and otherwise when the processor has worked it off."""
        if not (self._busy or self.compute):
            self._call(handler, arguments)
            return
        self._calls.append(Call(handler, arguments, is_message))
        self.unread += is_message
        if not self._busy:
            self._work()

    def _work(self) -> None:
        self._busy = True
        while self._calls:
            call = self._calls.popleft()
            self.unread -= call.is_message
            if self.compute:
                self.env.timeout(self.compute).callbacks.append(partial(self._computed, call, self.life))
                return
            self._call(call.handler, call.arguments)
        self._busy = False

    def _computed(self, call: Call, life: int, _: object) -> None:
        if life == self.life:
            self._call(call.handler, call.arguments)
            self._work()

    def _call(self, handler: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        returned = self._step(handler, arguments)
        if returned is not None:
            self._refuse_generator(returned)

    def _refuse_generator(self, returned: Any) -> None:
        if isinstance(returned, Generator | Coroutine):
            returned.close()
            name = getattr(returned, "__name__", "a handler")
            problem = f"{name} is a generator or a coroutine, so its code would never run. Use netsim.Agent to wait."
            raise self.program.failure(self.env.now, ProtocolError(problem))


class TrackerMailbox(ReactiveMailbox):
    """Adds the handlers for sightings and turns. A `Tracker` names other nodes by their addresses."""

    slot_payload = 160  # a pose with its covariance and a factor
    _link_to = Mailbox._link_to

    @cached_property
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
        super().take(posted, link, sent)

    def observe(self, observation: Sighting | Tdoa) -> None:
        if isinstance(observation, Tdoa):
            self.protocol._met.update(dict.fromkeys(observation.pairs.ravel().tolist(), self.now()))
            self._handle(self.protocol.on_tdoa, (observation,))
        else:
            self.protocol._met[observation.other] = self.now()
            self._handle(self.protocol.on_sighting, (observation,))

    def end_turn(self) -> None:
        self._handle(self.protocol.on_tick)

    def _sender_names(self) -> range:
        return range(self.network.topology.nodes)

    def _belief(self) -> Belief | None:
        return self.protocol.belief()

    def _estimate_after(self, action: Callable[..., Any]) -> np.ndarray | None:
        """A belief may be costly to work out and changes all the time, so it is published once in each turn."""
        belief = self.protocol.belief() if action == self.protocol.on_tick else None
        return None if belief is None else belief.state
