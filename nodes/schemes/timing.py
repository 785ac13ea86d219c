"""The timing and the arithmetic of stamps that the built-in schemes share."""

from typing import NamedTuple

from nodes import TICK, TICK_METRES, ticks_between

LIGHT_SPEED = TICK_METRES / TICK  # m/s
LEAD = 10e-6  # seconds from deciding to send a frame until it leaves
GUARD = 10e-6  # seconds for which a receiver listens before a frame is due, and after it should have ended
INTEGER_BYTES = 2
STAMP_BYTES = 5
SEQUENCE_WRAP = 2**16
LEAST_SIGMA = 0.002  # metres, about the rounding of a stamp


def in_ticks(seconds: float) -> int:
    """Return the number of ticks in a time."""
    return round(seconds / TICK)


def payload(integers: int, stamps: int) -> int:
    """Return the bytes of a message that holds so many integers and stamps."""
    return integers * INTEGER_BYTES + stamps * STAMP_BYTES


class Stamped(NamedTuple):
    """A frame whose two stamps are known.

    Attributes:
        sent: The sender's stamp.
        received: The receiver's stamp.
        time: About when it was on the air, in seconds. It tells how often a counter has wrapped between two frames.
    """

    sent: int
    received: int
    time: float = 0.0


def double_sided_range(first: Stamped, middle: Stamped, last: Stamped) -> float:
    """Return the range in metres from three frames that go there, back and there again.

    This is the alternative formula of Neirynck, Luk and McLaughlin, which needs no equal reply delays.
    """
    before = middle.time - first.time
    after = last.time - middle.time
    first_round = ticks_between(first.sent, middle.received, before)
    first_reply = ticks_between(first.received, middle.sent, before)
    second_round = ticks_between(middle.sent, last.received, after)
    second_reply = ticks_between(middle.received, last.sent, after)
    products = first_round * second_round - first_reply * second_reply
    return TICK_METRES * products / max(1, first_round + second_round + first_reply + second_reply)
