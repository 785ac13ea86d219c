"""The settings of the transceiver that every node has."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from netsim.phy.layer import Draw, Phy

Fade = Callable[[int, np.ndarray, float], np.ndarray]  # a sender, its listeners and the time → factors on the power


@dataclass(frozen=True)
class Hardware:
    """The transceiver that every node has.

    Attributes:
        phy: The physical layer.
        draw: The power drawn in each state.
        capture: Whether a frame may survive a noticeable interferer.
        ack_retries: How often a frame without an acknowledgement is sent again. None turns acknowledgements off.
        queue: The largest number of packets that can wait at one node.
        replace: Whether a newer message replaces a waiting one for the same addressees.
        every_step: Whether the receivers wait for the message of every step. No message is then replaced, whatever
            `replace` says, and no repeat is queued for a message that is still waiting.
        fades: The `fade` methods of the channel models.
        delayed_receive: Whether a node turns its receiver off while it knows that no frame for it is due.
    """

    phy: Phy
    draw: Draw
    capture: bool = True
    ack_retries: int | None = 3
    queue: int = 256
    replace: bool = True
    every_step: bool = False
    fades: Sequence[Fade] = ()
    delayed_receive: bool = False
