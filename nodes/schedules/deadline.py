"""`sync`: all nodes update at the deadlines of a fixed timetable."""

from nodes.node import Node, Process
from nodes.schedules.retries import Retries


def by_deadlines(
    node: Node, origin: float, window: float, steps: int, compute: float, retries: Retries | None
) -> Process:
    """The process of a node that updates from its neighbours' messages of the same step.

    A node starts computing when it holds all those messages, or else at the deadline. It sends the result as the next
    step opens. Nothing is sent before the deadline either way, so the node is woken only then, and waits for whatever
    is left of its computing.

    Args:
        node: The node to drive.
        origin: The time at which its clock starts, in seconds.
        window: The length of one step, in seconds.
        steps: The number of updates.
        compute: The seconds that one update takes.
        retries: What asks for missing messages, or None to go on without them.
    """
    env = node.env
    yield env.timeout(origin - env.now)
    node.start()
    opened = env.now
    deadline = opened + window * node.topics  # the announcement has round 0 to itself
    for step in range(steps + 1):
        last = step == steps
        if last:
            node.finish()
        if retries:
            retries.remember(node)
        yield env.timeout(max(0.0, deadline - env.now))
        if last and not retries:
            return
        if not node.up:
            last_arrival = 0.0
        elif retries:
            last_arrival = retries.read(node, again=last)
        else:
            last_arrival = node.inboxes.read(node.address, step % node.topics, env.now, step, last)
        ready = max(opened, last_arrival) if compute and not node.missing().any() else env.now
        if retries and (yield from retries.collect(node)):
            ready = env.now
        if ready + compute > env.now:
            yield env.timeout(ready + compute - env.now)
        if not last:
            node.update(any_read=retries is not None or last_arrival >= 0)
        opened = env.now
        deadline = (opened if retries else deadline) + window
