"""Brings a frame that got through to each of its receivers, after the link's delay."""

from collections.abc import Callable
from typing import Any

import numpy as np
import simpy
from simpy.events import NORMAL

from netsim.compiling import direct, kernel
from netsim.events import MESSAGE_KINDS, Frame
from netsim.ledger import DELIVERED, NODE_DOWN, Ledger
from netsim.links import ANY_LINKS, Links, uniform
from netsim.topology import Topology

# Called with the link on which a signal arrived, and the time at which it was sent.
Arrival = Callable[[int, float], None]


class Triggered(list[simpy.Event]):
    """Stands in for the environment while an event is triggered, and keeps the event out of SimPy's queue."""

    schedule = list.append


class Courier:
    """Delivers the frames that their receivers act on at once, and counts those receptions.

    Receptions happen in the same order as if each had a timeout of its own. A memory view reads or writes one element
    of an array several times as fast as NumPy does, so the tables that each reception touches are held as views.

    Args:
        env: The SimPy environment.
        topology: The links of the network.
        links: Their random number generators.
        ledger: Where receptions are counted.
        down: Whether each node is down. The array is read at each arrival.
        latency: The least delay of a reception, in seconds.
        jitter: Each reception is delayed further by its own draw from U(0, `jitter`), in seconds.

    Attributes:
        under_way: The receptions that have not arrived yet.
        arriving: The frame whose arrival is being acted on, if frames are published.
        triggered: The events that the present delivery has triggered through `succeed`.
    """

    def __init__(
        self,
        env: simpy.Environment,
        topology: Topology,
        links: Links,
        ledger: Ledger,
        down: np.ndarray,
        latency: float,
        jitter: float,
    ) -> None:
        self.env = env
        self.links = links
        self.ledger = ledger
        self.latency = latency
        self.jitter = jitter
        self.under_way = 0
        self.arriving: Frame | None = None
        self.triggered = Triggered()
        self.receiver_of = topology.peer.data
        self.is_down = down.data
        self.delivered = ledger.receptions[:, DELIVERED].data
        most_receivers = topology.degree.max(initial=0)
        self._ordered = np.zeros(most_receivers, np.int64)
        self._delays = np.zeros(most_receivers)
        self._draw_delays = direct(_draw_delays, links.table, ANY_LINKS, 0.0, 0.0, 0.0, self._ordered, self._delays)

    def deliver(self, links: np.ndarray, arrival: Arrival, sent: float, frame: Frame | None) -> None:
        """Call `arrival(link, sent)` after each link's delay, unless its receiver is down by then.

        `frame` is for the subscribers, and is None if there are none.
        """
        count = len(links)
        if not count:
            return
        self.under_way += count
        # The draws are made without jitter too, so that runs with and without it lose the same frames.
        self._draw_delays(self.links.table, links, self.env.now, self.latency, self.jitter, self._ordered, self._delays)
        delays = self._delays[:count].tolist() if self.jitter else [self.latency]
        Delivery(self, self._ordered[:count].tolist(), delays, arrival, sent, frame)

    def succeed(self, event: simpy.Event, value: Any) -> None:
        """Do what `event.succeed(value)` does, at less cost. Only an `Arrival` that schedules nothing else may call it.

        All the events that one delivery triggers in this way would follow each other in SimPy's queue. So they need
        only one place there, and none if nothing else is due at this moment.
        """
        event.env = self.triggered  # type: ignore[assignment]
        event.succeed(value)
        event.env = self.env

    def process_triggered(self) -> None:
        """Process the events that were given to `succeed`, once all that was due before them has happened."""
        env = self.env
        events = self.triggered.copy()
        self.triggered.clear()
        if env.peek() > env.now:
            _process(events)
        else:
            env.timeout(0).callbacks.append(lambda _: _process(events))

    def drop(self, receiver: int, frame: Frame | None) -> None:
        """Count a reception that found its receiver down."""
        self.ledger.receptions[receiver, NODE_DOWN] += 1
        if frame and self.ledger.events:
            self.ledger.events.dropped(self.env.now, frame, receiver, "node_down")

    def publish(self, receiver: int, frame: Frame) -> None:
        """Publish a reception. A mailbox may yet lose a message, so it publishes those outcomes itself."""
        self.arriving = frame
        if self.ledger.events and frame.kind not in MESSAGE_KINDS:
            self.ledger.events.received(self.env.now, frame, receiver)


class Delivery(simpy.Timeout):
    """One event for all receptions of a frame. Like an `Alarm`, it can be scheduled more than once.

    Args:
        courier: The courier that counts the receptions.
        links: The links on which the frame arrives, in order of arrival.
        delays: The delay on each link, in seconds, or one delay that they all share.
        arrival: What to call for each reception.
        sent: The time at which the frame was sent, in seconds.
        frame: The frame, if frames are published.
    """

    def __init__(
        self,
        courier: Courier,
        links: list[int],
        delays: list[float],
        arrival: Arrival,
        sent: float,
        frame: Frame | None,
    ) -> None:
        env = courier.env
        super().__init__(env, delays[0])
        schedule = env.schedule
        for delay in delays[1:]:
            schedule(self, NORMAL, delay)
        self.callbacks = ARRIVE
        self.courier = courier
        # The links on which the frame arrives at each of the event's times.
        self.batches = zip(links) if len(delays) > 1 else iter([links])
        self.arrival = arrival
        self.sent = sent
        self.frame = frame

    def arrive(self) -> None:
        """Hand the frame to the receivers whose time has come."""
        self.callbacks = ARRIVE  # SimPy clears them when it processes an event
        courier = self.courier
        for link in next(self.batches):
            courier.under_way -= 1
            receiver = courier.receiver_of[link]
            if courier.is_down[receiver]:
                courier.drop(receiver, self.frame)
                continue
            courier.delivered[receiver] += 1
            if self.frame is not None:
                courier.publish(receiver, self.frame)
            self.arrival(link, self.sent)
        if courier.triggered:
            courier.process_triggered()


ARRIVE: list[Any] = [Delivery.arrive]  # the callbacks of every delivery


def _process(events: list[Any]) -> None:
    """Call the callbacks of triggered events, as SimPy's own loop does."""
    for event in events:
        callbacks = event.callbacks
        event.callbacks = None
        for callback in callbacks:
            callback(event)


@kernel
def _draw_delays(
    table: np.ndarray,
    links: np.ndarray,
    now: float,
    latency: float,
    jitter: float,
    ordered: np.ndarray,
    delays: np.ndarray,
) -> None:
    """Draw each link's delay, and fill `ordered` and `delays` with the links and their delays in order of arrival.

    Like SimPy, it compares the rounded times of arrival, and keeps the order of the links that tie.
    """
    for count, link in enumerate(links):
        delay = latency + jitter * uniform(table, link)
        place = count
        while place and now + delays[place - 1] > now + delay:
            ordered[place] = ordered[place - 1]
            delays[place] = delays[place - 1]
            place -= 1
        ordered[place] = link
        delays[place] = delay
