"""The labels under which the communication cost is split. A protocol may add labels of its own."""

from dataclasses import dataclass

UNLABELLED = "unlabelled"
START = "start values"
REPEATS = "repeats"  # messages that are sent again on request
EMPTY = "empty frames"  # which say that a node has nothing to say
RANGING = "ranging"

# The label of each kind of frame that carries no message.
OF_KIND = {
    **dict.fromkeys(["poll", "response", "final", "report", "confirm", "ranging", "ranging broadcast"], RANGING),
    "ack": "acknowledgements",
    "request": "requests",
    "alive": "signs of life",
    "hello": "hellos",
    "token": "tokens",
    "beacon": "beacons",
}
# The label of a frame that the medium sends again, by `Frame.again`.
OF_AGAIN = {"retransmission": "retransmissions", "copy": "lpl copies"}
RESERVED = frozenset([UNLABELLED, START, REPEATS, EMPTY, *OF_KIND.values(), *OF_AGAIN.values()])


@dataclass(slots=True)
class LabelCost:
    """The messages, frames, bytes and airtime (in seconds) that were spent under one label."""

    messages: int = 0
    frames: int = 0
    bytes: int = 0
    airtime: float = 0.0
