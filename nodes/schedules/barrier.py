"""`barrier`: lock step with no clock. A node goes on as soon as it holds the step's message of every neighbour."""

import math
from functools import partial

import numpy as np

from netsim import labels
from netsim.compiling import compiled
from netsim.errors import counted
from netsim.inboxes import HELD_STEP, complete_at
from netsim.network import INTEGER_BYTES, Network
from netsim.streams import stream
from nodes.node import Node, Process
from nodes.protocol import Message
from nodes.schedules.retries import Retries

# Once many requests went unanswered, each waits this much longer, so that an outage or a long burst is sat out.
BACK_OFF = 1.05
PRESSING_AFTER = 8  # a request is pressing once one in this many of those allowed has gone unanswered
NOT_WAITING = -1


class Barrier(Retries):
    """Keeps nodes in lock step by messages alone, all of which are counted in the communication cost.

    A node with nothing to say sends an empty frame, and a node that lacks a message asks for it. A neighbour is given
    up only if it answers none of `limit` requests, so a slow neighbour answers that it is alive.

    The wait before a request starts at `timeout` seconds, and can grow to `longest_timeout` seconds.
    """

    def __init__(self, network: Network, limit: int, timeout: float, longest_timeout: float, seed: int) -> None:
        super().__init__(network, limit, timeout)
        env = network.env
        topology = network.topology
        self.longest_timeout = max(timeout, longest_timeout)
        self.slowest = -1  # the latest step that all the nodes in lock step have made
        self._rng = stream(seed, "barrier")
        self._steps[:] = -1
        self._awaited = np.full(topology.nodes, NOT_WAITING)  # the step whose messages each node sleeps for
        self._wakers = [env.event() for _ in range(topology.nodes)]
        self._unanswered = np.zeros(topology.links, int)  # requests in this step, on each link
        self._held_when_given_up = np.zeros(topology.links, int)  # the held steps, summed over the topics
        self._in_step = topology.degree > 0  # whether each node has a neighbour to wait for
        self._behind = set(range(topology.nodes))  # the nodes that have not yet passed `slowest`
        self._moved_on = env.event()  # succeeds when `slowest` rises
        network.on_filing = self._wake_the_complete

    def run(self, node: Node, origin: float, steps: int, compute: float) -> Process:
        """The process of a node that starts at time `origin`, and makes `steps` updates of `compute` seconds each."""
        env = node.env
        yield env.timeout(origin - env.now)
        node.start()
        for step in range(steps + 1):
            self._tell_everyone(node)
            if step == steps:
                node.finish()
            yield from self._gather(node, step)
            if step < steps:
                yield env.timeout(compute)
                node.update(any_read=True)

    def warning(self) -> str:
        return (
            f"The barrier gave up on a neighbour {counted(self.given_up, 'time')}. Unless that one was down or cut "
            f"off, the result may differ from a lossless run's: raise schedule.patience, which is {self.limit}."
        )

    def _tell_everyone(self, node: Node) -> None:
        """Send an empty frame to each neighbour that this step's message did not address."""
        self.remember(node)
        sent = node.last_sent
        addressees = sent.to if isinstance(sent, Message) else None
        if node.up and addressees is not None and len(addressees) < len(node.links):
            others = np.delete(node.links, addressees)
            self._send_empty(node.address, others, node.step)
        self._passed(node.address)

    def _send_empty(self, sender: int, links: np.ndarray, step: int) -> None:
        """Say on each of these links that the sender has no message for this step."""
        topic = step % self.network.inboxes.topics
        no_values = np.empty((len(links), 0))
        self.network.unicast(sender, links, topic, step, no_values, label=labels.EMPTY)

    def _gather(self, node: Node, step: int) -> Process:
        """Wait until the node holds this step's message of every live neighbour, and ask for any that is late."""
        env = node.env
        address = node.address
        links = node.links
        self._unanswered[links] = 0
        timeout = self.timeout
        again = False  # whether the inbox has been read in this step
        self._notice_the_living(node)
        while node.up and not self._presumed_dead[links].all():
            self._in_step[address] = True
            stretch = 1 + self._rng.random() / 2  # so that neighbours do not all ask at once
            yield from self._wait(address, step, deadline=env.now + timeout * stretch)
            if not node.up:
                break
            self.read(node, again)
            lacking = links[node.missing() & ~self._presumed_dead[links]]
            self._give_up(lacking[self._unanswered[lacking] >= self.limit])
            lacking = lacking[~self._presumed_dead[lacking]]
            if not len(lacking):
                return
            self._unanswered[lacking] += 1
            pressing = self._unanswered[lacking].max() > self.limit // PRESSING_AFTER
            answer = partial(self._answer, step, pressing)
            self.network.signal(address, lacking, INTEGER_BYTES * len(lacking), answer, "request")
            if pressing:
                timeout = min(BACK_OFF * timeout, self.longest_timeout)
            again = True
        # With nobody to wait for it would race to its last round, so it keeps to the slowest of the rest.
        self._in_step[address] = False
        self._passed(address)
        while self.slowest < step:
            yield self._moved_on
        if node.up:
            self.read(node, again)

    def _wait(self, address: int, step: int, deadline: float) -> Process:
        """Sleep until all messages of `step` have arrived, or until the deadline.

        A delivery is not a SimPy event. The node is therefore woken when the last message is on its way, and then
        sleeps until that message's arrival time.
        """
        env = self.network.env
        while True:
            ready = self.network.inboxes.complete_at(address, step, self._presumed_dead)
            if math.isfinite(ready) or env.now >= deadline:
                break
            self._awaited[address] = step
            self._wakers[address] = env.event()
            timer = env.timeout(deadline - env.now)
            yield self._wakers[address] | timer
            self._awaited[address] = NOT_WAITING
            if timer.processed:
                return
        until = min(ready, deadline)
        while env.now < until:  # this runs twice where adding the delay rounds down
            yield env.timeout(until - env.now)

    def _wake_the_complete(self, sender: int) -> None:
        inboxes = self.network.inboxes
        topology = self.network.topology
        neighbours = topology.peer[topology.of(sender)]
        addresses = _complete(
            inboxes.pool, inboxes.stamps, topology.first, neighbours, self._awaited, self._presumed_dead
        )
        for address in addresses:
            self._wakers[address].succeed()

    def _answer(self, step: int, pressing: bool, link: int, sent: float) -> None:
        """Answer a request for the message of `step`, which has arrived on `link`."""
        topology = self.network.topology
        asked = int(topology.peer[link])
        back = topology.mirror[link : link + 1]
        if step in self._kept[asked]:
            self._repeat(step, link, sent)
        elif step <= self._steps[asked]:  # forgotten in a restart, or long past
            self._send_empty(asked, back, step)
        elif pressing:
            self.network.signal(asked, back, 0, partial(self._be_patient, link), "alive")

    def _be_patient(self, link: int, _back: int, _sent: float) -> None:
        self._unanswered[link] = 0

    def _give_up(self, links: np.ndarray) -> None:
        if len(links):
            self._presumed_dead[links] = True
            self._held_when_given_up[links] = self.network.inboxes.stamps[:, links, HELD_STEP].sum(axis=0)
            self.given_up += len(links)

    def _notice_the_living(self, node: Node) -> None:
        """Wait again for any neighbour that has been heard since it was given up."""
        dead = node.links[self._presumed_dead[node.links]]
        if len(dead):
            held = self.network.inboxes.stamps[:, dead, HELD_STEP].sum(axis=0)
            self._presumed_dead[dead] = held == self._held_when_given_up[dead]

    def _passed(self, address: int) -> None:
        """Update `slowest` after a node has made a step. All nodes are scanned only once per step."""
        if self._steps[address] > self.slowest or not self._in_step[address]:
            self._behind.discard(address)
        if not self._behind:
            pacing = self._in_step if self._in_step.any() else ~self._in_step
            slowest = int(self._steps[pacing].min())
            self._behind = set(np.flatnonzero(pacing & (self._steps == slowest)).tolist())
            if slowest > self.slowest:
                self.slowest = slowest
                self._moved_on.succeed()
                self._moved_on = self.network.env.event()


@compiled
def _complete(
    pool: np.ndarray,
    stamps: np.ndarray,
    first_links: np.ndarray,
    addresses: np.ndarray,
    awaited: np.ndarray,
    excused: np.ndarray,
) -> list[int]:
    """Return those of the `addresses` that wait, and whose messages are now all on their way. Their wait is ended."""
    complete = []
    for address in addresses:
        step = awaited[address]
        if step == NOT_WAITING:
            continue
        if complete_at(pool, stamps, first_links, address, step, excused) < math.inf:
            awaited[address] = NOT_WAITING
            complete.append(address)
    return complete
