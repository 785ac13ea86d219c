"""Streams a radio's frames to a capture file, as IEEE 802.15.4 frames that Wireshark can read."""

import struct
from binascii import crc_hqx
from typing import BinaryIO

from netsim.events import Frame, Subscriber

# The pcap format.
NANOSECOND_MAGIC = 0xA1B23C4D
VERSION = (2, 4)
LONGEST_RECORD = 65535  # bytes
IEEE_802_15_4_WITH_FCS = 195

# The frame control field of IEEE 802.15.4.
DATA = 0x0001
ACKNOWLEDGEMENT = 0x0002
ACK_REQUEST = 0x0020
ONE_PAN_AND_SHORT_ADDRESSES = 0x8840

PAN = 0x0001
BROADCAST = 0xFFFF
MOST_NODES = 0xFFFE  # the two highest short addresses are reserved
FCS_BYTES = 2

# A payload begins with its kind. Wireshark takes no byte from 0x30 to 0x3F for the start of 6LoWPAN, Zigbee or LwMesh.
OTHER_KIND = 0x30
KINDS = (
    "broadcast", "unicast", "request", "alive", "hello", "beacon", "token",
    "poll", "response", "final", "report", "confirm",
)  # fmt: skip
KIND_CODES = {kind: code for code, kind in enumerate(KINDS, OTHER_KIND + 1)}

REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Capture(Subscriber):
    """Writes each frame with its true length, addresses and time. Zeros stand for the numbers that it carries.

    Args:
        file: The file to write to, which stays open.
        acknowledged: Whether unicast messages ask for an acknowledgement.
    """

    def __init__(self, file: BinaryIO, acknowledged: bool) -> None:
        self._write = file.write
        self._acknowledged = acknowledged
        self._write(struct.pack("<IHHiIII", NANOSECOND_MAGIC, *VERSION, 0, 0, LONGEST_RECORD, IEEE_802_15_4_WITH_FCS))

    def sent(self, frame: Frame) -> None:
        """Append a frame. The run begins at the Unix epoch."""
        body = self._headers(frame).ljust(frame.size - FCS_BYTES, b"\0")
        seconds, nanoseconds = divmod(round(frame.time * 1e9), 10**9)
        self._write(struct.pack("<IIII", seconds, nanoseconds, frame.size, frame.size))
        self._write(body + frame_check_sequence(body))

    def _headers(self, frame: Frame) -> bytes:
        sequence = frame.sequence % 256
        if frame.kind == "ack":
            return struct.pack("<HB", ACKNOWLEDGEMENT, sequence)
        control = DATA | ONE_PAN_AND_SHORT_ADDRESSES
        if self._acknowledged and frame.kind == "unicast":
            control |= ACK_REQUEST
        destination = BROADCAST if frame.addressee is None else frame.addressee
        mac_header = struct.pack("<HBHHH", control, sequence, PAN, destination, frame.sender)
        return mac_header + bytes([KIND_CODES.get(frame.kind, OTHER_KIND)])


def frame_check_sequence(body: bytes) -> bytes:
    """Return the ITU-T CRC-16 of IEEE 802.15.4, which takes the least significant bit of each byte first."""
    remainder = crc_hqx(body.translate(REVERSED_BITS), 0)  # this takes the most significant bit first
    return remainder.to_bytes(FCS_BYTES, "big").translate(REVERSED_BITS)
