"""Runs an `Agent`: its generator becomes a SimPy process, and its messages wait until it asks for them."""

import math
import weakref
from collections import deque
from collections.abc import Generator
from numbers import Real
from typing import Any, ClassVar

import simpy
from numpy.typing import ArrayLike

from netsim.counters import leaving_stamp
from nodes.agent import Agent, Received
from nodes.mailbox import Mailbox, Surroundings
from nodes.measurements.sighting import Sighting
from nodes.measurements.tdoa import Tdoa
from nodes.program import Program
from nodes.protocol import ProtocolError
from nodes.stamping import Posted, required
from nodes.tracker import Belief, TrackBriefing


class AgentMailbox(Mailbox):
    """The mailbox of an `Agent`. It hands a message only to a `receive` that the agent is waiting for.

    A `receive` that timed out, or that lost a race such as `self.receive() | self.wait(1)`, takes no later message.
    """

    advice_if_late: ClassVar[str] = "Give `at` a later time."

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

    def take(self, posted: Posted, link: int, sent: float) -> None:
        self.put(Received(posted.sender, posted.values, (self.around.stamping, posted, link, sent)))

    def put(self, message: Received) -> None:
        """Add a message to those that wait for the agent."""
        self._inbox.append(message)
        self.unread += 1
        self._hand_over()

    def ticks(self) -> int:
        """The node's counter now."""
        return required(self.around.stamping).counters.stamp(self.address, self.env.now)

    def send_at(
        self, at: float, values: ArrayLike, to: int | None, integers: int, label: str | None, stamps: int
    ) -> int:
        """Send one frame when the node's counter reaches `at`, and return the stamp that it will leave with."""
        counters = required(self.around.stamping).counters
        if not (isinstance(at, Real) and math.isfinite(at)):
            raise ProtocolError(f"it sent at={at!r:.40}. Give a number of ticks, as in self.ticks + 10**8.")
        numbers, size = self._encoded(self._checked(values, integers, stamps, label), integers, stamps)
        if size > self.network.frame_payload():
            raise ProtocolError(
                f"a delayed send is one frame, which holds {self.network.frame_payload()} bytes and not {size}. "
                "Send less, or raise radio.largest_frame."
            )
        stamp = leaving_stamp(at)
        moment = counters.moment_of(self.address, stamp, self.env.now)
        if moment.time < self.env.now:
            late = self.env.now - moment.time
            raise ProtocolError(
                f"its delayed send is {1e6 * late:.4g} µs too late. A stamp marks the start of a "
                "frame, so a reply must wait for longer than that frame's airtime (see radio.rate and radio.preamble), "
                f"link.latency and clock.compute together. {self.advice_if_late} A send can be at most 8.6 s ahead."
            )
        self._links_to(to)  # so that a wrong address is reported with the protocol's own line
        life = self.life

        def leave(_: simpy.Event) -> None:
            if life == self.life:
                self._post(Posted(self.address, numbers, self.env.now, self._links_to(to), moment), size, to, label)
            else:
                self.network.ledger.unsent["node_down"] += 1

        if self.is_open:
            self.env.timeout(moment.time - self.env.now).callbacks.append(leave)
        return stamp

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
