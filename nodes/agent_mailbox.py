"""Runs an `Agent`: SimPy's events resume its generator, and its messages wait until it asks for them."""

import math
import weakref
from collections import deque
from collections.abc import Callable, Generator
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

Succeed = Callable[[simpy.Event, Received], object]  # triggers a `receive` with its message


class AgentMailbox(Mailbox):
    """The mailbox of an `Agent`. It hands a message only to a `receive` that the agent is waiting for.

    A `receive` that timed out, or that lost a race such as `self.receive() | self.wait(1)`, takes no later message.
    """

    advice_if_late: ClassVar[str] = "Give `at` a later time."

    def __init__(self, around: Surroundings, program: Program, period: float, compute: float) -> None:
        super().__init__(around, program, period, compute)
        self._inbox: deque[Received] = deque()
        self._newest_receive: simpy.Event | None = None
        # Those that were still open when it made another. They are weak, so that the dropped ones are forgotten.
        self._older_receives: list[weakref.ref[simpy.Event]] = []
        self._on_event = self._compute if compute else self._wake
        self._succeed = self.network.courier.succeed
        self._awaited: simpy.Event | None = None
        self._steps: Any = None  # the agent's generator, once it has started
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
        self._awaited = self.env.timeout(0)  # stands for the start, and its value is the None that starts a generator
        self.env.process(self._begin(self._awaited))

    def close(self) -> None:
        super().close()
        self._inbox.clear()
        self._newest_receive = None
        self._older_receives.clear()
        self._sightings.clear()
        self._tdoas.clear()
        self._awaited = None
        if self._steps is not None:
            self.program.guarded(self.env.now, self._steps.close)

    def take(self, posted: Posted, link: int, sent: float) -> None:
        message = Received(posted.sender, posted.values, (self.around.stamping, posted, link, sent))
        awaited = self._awaited
        if awaited is not self._newest_receive or awaited is None or self._older_receives:
            self.put(message, self._succeed)
        elif awaited.triggered:
            self._inbox.append(message)
            self.unread += 1
        else:  # the usual case, in which the agent waits for nothing but this message
            self._succeed(awaited, message)

    def put(self, message: Received, succeed: Succeed = simpy.Event.succeed) -> None:
        """Add a message to those that wait for the agent. `succeed` triggers the `receive` that takes it."""
        self._inbox.append(message)
        self.unread += 1
        self._hand_over(succeed)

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
        previous = self._newest_receive
        if previous is not None and previous.callbacks is not None:
            self._older_receives.append(weakref.ref(previous))
        event = self._newest_receive = simpy.Event(self.env)
        if timeout is not None and timeout != math.inf:
            self.wait(timeout, event).callbacks.append(_give_up)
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

    def _begin(self, start: simpy.Event) -> Generator[simpy.Event, Any, None]:
        """A process that starts the agent. SimPy runs it before any other event of this moment."""
        self._on_event(start)
        yield from ()

    def _wake(self, event: simpy.Event) -> None:
        """Resume the agent, as the event that it yielded has happened, and wait for the next one that it yields."""
        while event is self._awaited:  # after a crash it is not
            if self._is_plain:
                self._steps_to_check -= 1
                if not self._steps_to_check:
                    self._check_time_passes()
                try:
                    awaited = self._resume(event.value)
                except Exception as error:
                    raise self.program.failure(self.env.now, error) from error
            else:
                awaited = self._step(self._resume, (event.value,))
            if awaited is None:
                return
            event = self._awaited = awaited
            if event.callbacks is not None:
                event.callbacks.append(self._on_event)
                if self._inbox or self._older_receives:
                    self._hand_over(simpy.Event.succeed)
                return
            if self.compute:  # it has yielded an event that is already past
                self._compute(event)
                return

    def _compute(self, event: simpy.Event) -> None:
        """Resume the agent once its processor has spent the time of a step."""
        self.env.timeout(self.compute).callbacks.append(lambda _: self._wake(event))

    def _resume(self, value: Any) -> simpy.Event | None:
        """Run the agent to its next `yield`, and return what it waits for. None means that it has ended."""
        try:
            event = self._steps.send(value)
        except StopIteration:
            return None
        if not isinstance(event, simpy.Event):
            advice = "Write `yield from` before it." if isinstance(event, Generator) else "Yield wait() or receive()."
            self._steps.throw(ProtocolError(f"it yielded {event!r:.40}, which is no event. {advice}"))
        return event

    def _hand_over(self, succeed: Succeed) -> None:
        """Give the waiting messages to the receives that the agent is waiting for, the oldest first."""
        awaited = self._awaited
        if awaited is None or awaited.triggered:  # it is computing or sleeping, or is about to wake for another reason
            return
        if self._older_receives:
            self._hand_to_older(succeed)
        newest = self._newest_receive
        if self._inbox and newest is not None and (newest is awaited or (newest.callbacks and not newest.triggered)):
            self.unread -= 1
            succeed(newest, self._inbox.popleft())

    def _hand_to_older(self, succeed: Succeed) -> None:
        still_open = []
        for reference in self._older_receives:
            receive = reference()
            if receive is None or receive.triggered:
                continue
            if self._inbox and receive.callbacks:
                self.unread -= 1
                succeed(receive, self._inbox.popleft())
            else:
                still_open.append(reference)
        self._older_receives = still_open


def _give_up(timer: simpy.Event) -> None:
    """End the `receive` that is the value of this timer, unless it has its message."""
    receive: Any = timer.value
    if receive.callbacks is not None and not receive.triggered:
        receive.succeed(None)
