"""Runs an `Agent`: its generator becomes a SimPy process, and its messages wait until it asks for them."""

import math
import weakref
from collections import deque
from collections.abc import Generator
from typing import Any

import numpy as np
import simpy

from nodes.agent import Agent, Received
from nodes.mailbox import Mailbox, Surroundings
from nodes.measurements.sighting import Sighting
from nodes.measurements.tdoa import Tdoa
from nodes.program import Program
from nodes.protocol import ProtocolError
from nodes.tracker import Belief, TrackBriefing


class AgentMailbox(Mailbox):
    """The mailbox of an `Agent`. It hands a message only to a `receive` that the agent is waiting for.

    A `receive` that timed out, or that lost a race such as `self.receive() | self.wait(1)`, takes no later message.
    """

    def __init__(self, around: Surroundings, program: Program, period: float, compute: float) -> None:
        super().__init__(around, program, period, compute)
        self._inbox: deque[Received] = deque()
        self._receives: list[weakref.ref[simpy.Event]] = []  # weak, so that those the agent has dropped are forgotten
        self._awaited: simpy.Event | None = None
        self._steps: Generator[Any, Any, None] | None = None
        self._sightings: dict[int, Sighting] = {}
        self._tdoas: dict[bytes, Tdoa] = {}  # by their pairs of anchors

    @property
    def agent(self) -> Agent:
        """The agent that the node is running now."""
        assert isinstance(self.program.protocol, Agent)
        return self.program.protocol

    @property
    def takes_turns(self) -> bool:
        return not self.program.briefing.is_anchor

    def open(self) -> None:
        super().open()
        self._steps = self.program.guarded(self.env.now, self.agent.run)
        if not isinstance(self._steps, Generator):
            problem = "its run() has no yield. Make it a generator, as with `yield self.wait(1.0)`."
            raise self.program.failure(self.env.now, ProtocolError(problem))
        self.env.process(self._live(self._steps, self.life))

    def close(self) -> None:
        super().close()
        self._inbox.clear()
        self._receives.clear()
        self._sightings.clear()
        self._tdoas.clear()
        self._awaited = None
        if self._steps is not None:
            self.program.guarded(self.env.now, self._steps.close)

    def take(self, sender: int, values: np.ndarray) -> None:
        self._inbox.append(Received(sender, values))
        self.unread += 1
        self._hand_over()

    def receive(self, timeout: float | None) -> simpy.Event:
        """An event whose value is the next message, or None after `timeout` seconds."""
        event = self.env.event()
        self._receives.append(weakref.ref(event))

        def give_up(_: simpy.Event) -> None:
            if not event.triggered:
                event.succeed(None)

        if timeout is not None and timeout != math.inf:
            self.wait(timeout).callbacks.append(give_up)
        return event

    def observe(self, observation: Sighting | Tdoa) -> None:
        if isinstance(observation, Tdoa):
            self._tdoas[observation.pairs.tobytes()] = observation
        else:
            self._sightings[observation.other] = observation

    def end_turn(self) -> None:
        briefing = self.program.briefing
        assert isinstance(briefing, TrackBriefing)
        sightings = [self._sightings[other] for other in sorted(self._sightings)]
        briefing._note_turn(sightings, sorted(self._tdoas.values(), key=lambda tdoa: tdoa.time))
        self._sightings.clear()
        self._tdoas.clear()

    def _belief(self) -> Belief | None:
        return self.agent.belief()

    def _live(self, steps: Generator[Any, Any, None], life: int) -> Generator[simpy.Event, Any, None]:
        value = None
        while True:
            if self.compute:
                yield self.env.timeout(self.compute)
            if life != self.life:
                return
            event = self._step(self._resume, steps, value)
            if event is None:
                return
            self._awaited = event
            self._hand_over()
            value = yield event

    def _resume(self, steps: Generator[Any, Any, None], value: Any) -> simpy.Event | None:
        """Run the agent to its next `yield`, and return what it waits for. None means that it has ended."""
        try:
            event = steps.send(value)
        except StopIteration:
            return None
        if not isinstance(event, simpy.Event):
            advice = "Write `yield from` before it." if isinstance(event, Generator) else "Yield wait() or receive()."
            steps.throw(ProtocolError(f"it yielded {event!r:.40}, which is no event. {advice}"))
        return event

    def _hand_over(self) -> None:
        awaited = self._awaited
        if awaited is None or awaited.triggered:  # it is computing or sleeping, or is about to wake for another reason
            return
        pending = []
        for reference in self._receives:
            event = reference()
            if event is None or event.triggered:
                continue
            if self._inbox and (event is awaited or event.callbacks):
                self.unread -= 1
                event.succeed(self._inbox.popleft())
            else:
                pending.append(reference)
        self._receives = pending
